"""Each gene's share of the evidence.

A peak of evidence gets one score, however many SNPs and genes it covers. That score is divided among its
SNPs by the square root of their evidence. So forty genes in one inversion share at most one score.

A SNP's evidence is a weighted 1/p. `rows` are the count store's rows of the SNPs that have any, ascending. A
site key packs a contig and a position into one integer.
"""

from typing import NamedTuple

import numpy as np

from bayenv_core.findings.regions.intervals import Regions
from bayenv_core.structure.stretches import Stretches

FLANK = 10_000  # bases. A SNP outside all genes goes to the nearest gene within this (a rule of thumb)
_PEAK_REACH = 25  # SNPs on each side that count as one peak, outside loci and blocks (a rule of thumb)
# A peak's score is log(1 + evidence/_USUAL_PEAK). The cap, reached at p = 10⁻⁶, keeps one locus from
# making a set significant by itself. Both are rules of thumb.
_USUAL_PEAK, MOST_SCORE = 1000, 7.0
# The best SNP of a peak is often not its cause, so SNPs share the score by this power of their
# evidence (a rule of thumb).
_SHARING_POWER = 0.5


class GeneScores(NamedTuple):
    scores: np.ndarray
    snps: np.ndarray  # how many belong to each gene


def _peak_sums(
    rows: np.ndarray, values: np.ndarray, contigs: Stretches, peaks: list[Stretches]
) -> np.ndarray:
    """For each SNP, the sum over its neighbours or over a peak that it lies in, whichever is more."""
    contig = contigs.index_of(rows)
    first = np.searchsorted(rows, np.maximum(rows - _PEAK_REACH, contigs.starts[contig]))
    stop = np.searchsorted(rows, np.minimum(rows + _PEAK_REACH + 1, contigs.stops[contig]))
    # Evidence spans hundreds of powers of ten, so differences of running sums would lose it.
    sums = np.add.reduceat(np.append(values, 0), np.column_stack([first, stop]).ravel())[::2]
    for stretches in peaks:
        numbers = stretches.index_of(rows) + 1
        sums = np.maximum(sums, np.where(numbers > 0, np.bincount(numbers, values)[numbers], 0))
    return np.asarray(sums)


def snp_scores(
    rows: np.ndarray, evidence: np.ndarray, contigs: Stretches, peaks: list[Stretches]
) -> np.ndarray:
    """Return each SNP's share of its peak's score. `peaks` are stretches known to be one locus each."""
    if not len(rows):
        return np.empty(0)
    heights = np.minimum(np.log1p(_peak_sums(rows, evidence, contigs, peaks) / _USUAL_PEAK), MOST_SCORE)
    claims = evidence**_SHARING_POWER
    return np.asarray(heights * claims / _peak_sums(rows, claims, contigs, peaks))


def _territories(genes: Regions) -> tuple[np.ndarray, np.ndarray]:
    """Each gene's first and last site key, with its flanks as far as halfway to its neighbours."""
    first, last = genes.bounds()
    order = np.argsort(first, kind="stable")
    far = 4 * FLANK + last.max()
    starts, furthest_end = np.append(first[order], far), np.append(-far, np.maximum.accumulate(last[order]))
    end_before, after = furthest_end[np.searchsorted(starts, first)], np.searchsorted(starts, last, "right")
    low = np.clip(first - (first - end_before - 1) // 2, first - FLANK, first)
    high = np.clip(last + (starts[after] - last) // 2, last, last + FLANK)
    return low, np.where(furthest_end[after] > last, last, high)  # no flank where another gene covers its end


def gene_scores(genes: Regions, site_keys: np.ndarray, rows: np.ndarray, scores: np.ndarray) -> GeneScores:
    """Sum the SNPs' scores by gene, splitting a SNP's score equally among genes that overlap there.

    `site_keys` has a key for every SNP, and `scores` a value for each SNP at `rows`.
    """
    low, high = _territories(genes)
    first, stop = np.searchsorted(site_keys, low), np.searchsorted(site_keys, high, "right")
    stop = np.where(genes.contigs < 0, first, stop)
    owners = np.searchsorted(np.sort(first), rows, "right") - np.searchsorted(np.sort(stop), rows, "right")
    running = np.append(0, (scores / np.maximum(owners, 1)).cumsum())
    return GeneScores(
        running[np.searchsorted(rows, stop)] - running[np.searchsorted(rows, first)], stop - first
    )

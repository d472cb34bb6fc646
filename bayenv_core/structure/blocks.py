"""Blocks: stretches whose SNPs share one pattern much further than is usual in the genome.

Inversions, sweeps, sex chromosomes and regions of low recombination all make them.

A SNP's pattern is how its frequency varies over the populations, and a stretch's gain measures how well its
SNPs share one (see patterns.py). A tag is the SNP whose pattern a block was found by.
"""

from typing import NamedTuple

import numpy as np

from bayenv_core.quality.check import QUARTILE_IN_SDS
from bayenv_core.structure.patterns import MOST_GAIN, Reach, core_of, gains, reach_of, unit

_WINDOW, _LEAST_WINDOW = 24, 8  # SNPs in a window, one of which starts a search; the fewest on a contig
_LEAST_GAIN = 11 * MOST_GAIN  # a block's least gain. Simulated unlinked SNPs gave at most a third of it
_ROBUST_SDS = 3  # how far a block's log gain must lie above the genome's median (a rule of thumb)
_LOG_OFFSET = 30  # added to gains before the log, so that those near 0 do not inflate the spread
# Caps the threshold, per SNP of the genome: about 1% of all SNPs with one pattern would distort Ω.
_HARMFUL_GAIN = 0.1


class Blocks(NamedTuple):
    bounds: np.ndarray  # (blocks, 3): the start, the stop, and a SNP that tags it. In order, with no overlap
    reached: np.ndarray  # for each SNP, whether it lies in a block or on its flanks


def _typical(patterns: np.ndarray, window: np.ndarray) -> int:
    """Return the row, among those in `window`, of the SNP that is most like the others."""
    directions = unit(patterns[window])
    return int(window[np.square(np.square(directions @ directions.T)).sum(axis=1).argmax()])


def _least_gain(reaches: list[Reach], snps: int) -> float:
    """Return the gain above which a stretch counts as a block in this genome."""
    # The spread is taken below the median, since blocks may fill a third of the genome.
    quartile, median = np.quantile(np.log([reach.gain + _LOG_OFFSET for reach in reaches]), [0.25, 0.5])
    unusual = np.exp(median + _ROBUST_SDS * (median - quartile) / QUARTILE_IN_SDS) - _LOG_OFFSET
    return float(max(_LEAST_GAIN, min(unusual, _HARMFUL_GAIN * snps)))


def _without_overlaps(cores: list[tuple[int, int, int]], snps: int) -> np.ndarray:
    """Trim each (start, stop, tag) to avoid earlier ones, and drop any that loses a quarter of its length."""
    taken, kept = np.zeros(snps, bool), []
    for start, stop, tag in cores:
        covered = start + np.flatnonzero(taken[start:stop])
        first, limit = (
            covered[covered <= tag].max(initial=start - 1) + 1,
            covered[covered >= tag].min(initial=stop),
        )
        if limit - first > 0.75 * (stop - start):
            taken[first:limit] = True
            kept.append((first, limit, tag))
    return np.array(sorted(kept), np.int64).reshape(-1, 3)


def find_blocks(patterns: np.ndarray, contigs: np.ndarray) -> Blocks:
    """Find the blocks, from (snps, axes) patterns in the genome's order and each SNP's contig number."""

    def between(start: int, stop: int) -> np.ndarray:
        return patterns[start:stop]

    edges, reaches = np.flatnonzero(np.diff(contigs, prepend=-1, append=-1)), {}
    for first, limit in np.column_stack([edges[:-1], edges[1:]])[np.diff(edges) >= _LEAST_WINDOW].tolist():
        for window in np.array_split(np.arange(first, limit), max(1, (limit - first) // _WINDOW)):
            tag = _typical(patterns, window)
            reaches[tag] = reach_of(between, tag, first, limit)
    least = _least_gain(list(reaches.values()), len(patterns)) if reaches else np.inf
    reached, cores = np.zeros(len(patterns), bool), {}
    for tag, reach in reaches.items():
        if reach.gain > least:
            reached[reach.start : reach.stop] = True
            start, stop = core_of(between, tag, reach)
            cores[start, stop, tag] = float(gains(patterns[start:stop], unit(patterns[tag])).sum())
    strong = sorted((core for core in cores if cores[core] > least), key=lambda core: -cores[core])
    return Blocks(_without_overlaps(strong, len(patterns)), reached)

"""Which loci are listed: one false discovery rate over the whole list, whichever tests found them.

A locus is one or more clumps of linked SNPs, and its lead is its strongest SNP. Evidence is a weighted 1/p.
Rows are those of the count store, and `snps` is the number of SNPs in the study.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from bayenv_core.counts.store import CountStore
from bayenv_core.findings.loci.clumps import Clump
from bayenv_core.findings.loci.evidence import Evidence, false_discovery_rates
from bayenv_core.structure.patterns import unit
from bayenv_core.structure.stretches import Stretches

_PROMISING_Q = 0.2  # loci with a q below this are joined and reweight the tests (a rule of thumb)
_PRIOR_LOCI = 3  # the tests' prior weights count as this many loci in `_learnt_weights` (a rule of thumb)
# A locus spans the SNPs with this share of its lead's log evidence, since linkage alone reaches much further
# (a rule of thumb).
_SUPPORT = 0.4
# Loci on different contigs are one haplotype if their patterns have this r², and unlinked SNPs would be so
# alike with at most this probability (rules of thumb).
_SAME_R2, _SAME_P = 0.9, 1e-4
_NEAR_END = 15  # a locus within this many SNPs of a contig's end may continue on another (a rule of thumb)


@dataclass(frozen=True)
class Locus:
    clumps: list[Clump]  # the strongest first
    evidence_indices: np.ndarray  # the indices of its SNPs in `Evidence.rows`
    support: np.ndarray  # the rows of the SNPs that make its extent
    by_test: np.ndarray  # (tests,): its evidence in each test, summed over its SNPs

    @property
    def lead(self) -> int:
        return self.clumps[0].lead

    @property
    def extent(self) -> tuple[int, int]:
        """The first and last supporting rows that lie within one clump's length of the lead's clump."""
        first, last = self.clumps[0].start, self.clumps[0].stop
        near = self.support[(self.support >= 2 * first - last) & (self.support < 2 * last - first)]
        return int(near.min(initial=self.lead)), int(near.max(initial=self.lead))

    @classmethod
    def of(cls, clumps: list[Clump], evidence: Evidence, snps: int) -> "Locus":
        runs = sorted(
            (evidence.within(clump.start, clump.stop) for clump in clumps), key=lambda run: run.start
        )
        indices = np.concatenate([np.arange(run.start, run.stop) for run in runs])
        totals = evidence.totals[indices]
        support = evidence.rows[indices[totals >= min(totals.max() ** _SUPPORT, totals.max(), snps)]]
        return cls(clumps, indices, support, evidence.by_test[indices].sum(axis=0))


def _expected(loci: list[Locus], weights: np.ndarray, snps: int) -> np.ndarray:
    """Return how many loci as strong as each a neutral genome would have, given the tests' `weights`."""
    sizes = np.array([sum(clump.stop - clump.start for clump in locus.clumps) for locus in loci])
    totals = (np.array([locus.by_test for locus in loci]) * weights).sum(axis=1)
    # The evidence of m neutral SNPs sums to about m·ln(m), so that much is subtracted.
    return np.asarray(snps / np.maximum(totals - sizes * np.log(sizes), 1))


def _learnt_weights(loci: list[Locus], prior: np.ndarray) -> np.ndarray:
    """Return (loci, tests) weights that favour the tests which found the other loci.

    Covariates that select nothing then cost little power. No locus counts toward its own weights.
    """
    shares = np.array([locus.by_test for locus in loci]) * prior
    shares /= shares.sum(axis=1, keepdims=True)
    weights = np.maximum(shares.sum(axis=0) - shares, 0) + _PRIOR_LOCI * prior
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _near_each_other(
    loci: list[Locus], store: CountStore, contigs: Stretches, window: int
) -> list[list[Clump]]:
    """Group the clumps of loci that lie within `window` bases of each other on a contig."""
    groups: list[list[Clump]] = []
    last_contig, last_position = -1, 0
    for locus in sorted(loci, key=lambda locus: locus.lead):
        first, last = (int(store.index(row, row + 1)["pos"][0]) for row in locus.support[[0, -1]])
        contig = int(contigs.index_of(np.array(locus.lead)))
        if contig != last_contig or first - last_position > window:
            groups.append([])
        groups[-1] += locus.clumps
        last_contig, last_position = contig, last
    return groups


def _across_contigs(groups: list[list[Clump]], store: CountStore, contigs: Stretches) -> list[list[Clump]]:
    """Join groups that reach the ends of contigs and share a pattern. `groups` are strongest first.

    In a fragmented assembly, one inversion runs off the ends of many contigs. A group that takes in another
    is extended in place.
    """
    if not store.has_positions:
        return groups
    joined: list[list[Clump]] = []
    hosts: list[list[Clump]] = []
    axes = len(groups[0][0].pattern)
    host_patterns, residual_limit = np.zeros((len(groups), axes)), chdtri(max(axes - 1, 1), 1 - _SAME_P)
    for group in groups:
        lead, pattern = group[0].lead, group[0].pattern
        contig = int(contigs.index_of(np.array(lead)))
        to_end = min(min(c.start - contigs.starts[contig], contigs.stops[contig] - c.stop) for c in group)
        if to_end <= _NEAR_END and store.index(lead, lead + 1)["pos"][0] > 0:
            along = unit(host_patterns[: len(hosts) + 1]) @ pattern
            best, squared_length = int(np.abs(along).argmax()), float(pattern @ pattern)
            if squared_length - along[best] ** 2 < min(residual_limit, (1 - _SAME_R2) * squared_length):
                hosts[best] += group
                host_patterns[best] += np.sign(along[best]) * pattern
                continue
            host_patterns[len(hosts)] = pattern
            hosts.append(group)
        joined.append(group)
    return joined


def list_loci(
    clumps: list[Clump], evidence: Evidence, store: CountStore, contigs: Stretches, window: int, fdr: float
) -> tuple[list[Locus], np.ndarray]:
    """Return the significant loci, strongest first, and their q-values. Any within `window` bases merge."""
    loci, prior = [Locus.of([clump], evidence, store.snps) for clump in clumps], evidence.test_weights
    q = false_discovery_rates(_expected(loci, prior, store.snps)) if loci else np.empty(0)
    if not (promising := [locus for locus, own in zip(loci, q, strict=True) if own < max(_PROMISING_Q, fdr)]):
        return [], q[:0]

    def strongest_first(clump: Clump) -> tuple[float, int]:
        return -clump.evidence, clump.lead

    groups = [
        sorted(group, key=strongest_first) for group in _near_each_other(promising, store, contigs, window)
    ]
    groups = _across_contigs(sorted(groups, key=lambda group: strongest_first(group[0])), store, contigs)
    loci = [Locus.of(group, evidence, store.snps) for group in groups]
    expected = _expected(loci, _learnt_weights(loci, prior), store.snps)
    q = false_discovery_rates(expected)
    listed = [number for number in np.argsort(expected, kind="stable") if q[number] < fdr]
    return [loci[number] for number in listed], q[listed]

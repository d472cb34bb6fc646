"""Which loci are listed: one false discovery rate over the whole list, whichever tests found them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from bayenv_core.counts.store import CountStore
from bayenv_core.findings.loci.clumps import Clump
from bayenv_core.findings.loci.evidence import Evidence, false_discovery_rates
from bayenv_core.structure.patterns import unit
from bayenv_core.structure.stretches import Stretches

_PROMISING_Q = 0.2  # loci below this may be joined, and say which tests are finding loci
_PRIOR_LOCI = 3  # what the tests' own weights are worth, against the loci that they found
# A locus spans the SNPs that have this much of its lead's log evidence. Linkage alone reaches much further.
_SUPPORT = 0.4
# Pieces of one haplotype differ less than drift and sampling would make unlinked SNPs differ.
_SAME_R2, _SAME_P = 0.9, 1e-4
_NEAR_END = 15  # SNPs from the end of a contig


@dataclass(frozen=True)
class Locus:
    clumps: list[Clump]  # the strongest first
    places: np.ndarray  # of its SNPs, in the evidence
    support: np.ndarray  # the rows of the SNPs that make its extent
    by_test: np.ndarray  # its evidence

    @property
    def lead(self) -> int:
        return self.clumps[0].lead

    @property
    def extent(self) -> tuple[int, int]:
        """The first and last rows of its support, among the clumps that lie beside its lead's."""
        first, last = self.clumps[0].start, self.clumps[0].stop
        near = self.support[(self.support >= 2 * first - last) & (self.support < 2 * last - first)]
        return int(near.min(initial=self.lead)), int(near.max(initial=self.lead))

    @classmethod
    def of(cls, clumps: list[Clump], evidence: Evidence, snps: int) -> "Locus":
        runs = sorted(
            (evidence.within(clump.start, clump.stop) for clump in clumps), key=lambda run: run.start
        )
        places = np.concatenate([np.arange(run.start, run.stop) for run in runs])
        totals = evidence.totals[places]
        support = evidence.rows[places[totals >= min(totals.max() ** _SUPPORT, totals.max(), snps)]]
        return cls(clumps, places, support, evidence.by_test[places].sum(axis=0))


def _expected(loci: list[Locus], weights: np.ndarray, snps: int) -> np.ndarray:
    """How many loci as strong as each a neutral genome would have. `weights` are of the tests."""
    sizes = np.array([sum(clump.stop - clump.start for clump in locus.clumps) for locus in loci])
    totals = (np.array([locus.by_test for locus in loci]) * weights).sum(axis=1)
    # The evidence of m neutral SNPs sums to about m·ln(m), which is no sign of anything.
    return np.asarray(snps / np.maximum(totals - sizes * np.log(sizes), 1))


def _learnt_weights(loci: list[Locus], prior: np.ndarray) -> np.ndarray:
    """(loci, tests): a test counts for more if it found the other loci, so idle covariates cost little."""
    shares = np.array([locus.by_test for locus in loci]) * prior
    shares /= shares.sum(axis=1, keepdims=True)
    weights = np.maximum(shares.sum(axis=0) - shares, 0) + _PRIOR_LOCI * prior
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _near_each_other(
    loci: list[Locus], store: CountStore, contigs: Stretches, window: int
) -> list[list[Clump]]:
    groups: list[list[Clump]] = []
    last_contig, last_position = -1, 0
    for locus in sorted(loci, key=lambda locus: locus.lead):
        first, last = (int(store.index(row, row + 1)["pos"][0]) for row in locus.support[[0, -1]])
        contig = int(contigs.number_of(np.array(locus.lead)))
        if contig != last_contig or first - last_position > window:
            groups.append([])
        groups[-1] += locus.clumps
        last_contig, last_position = contig, last
    return groups


def _across_contigs(groups: list[list[Clump]], store: CountStore, contigs: Stretches) -> list[list[Clump]]:
    """In a fragmented assembly, one inversion runs off the ends of many contigs. `groups` are best first."""
    if not store.has_positions:
        return groups
    joined: list[list[Clump]] = []
    hosts: list[list[Clump]] = []
    axes = len(groups[0][0].pattern)
    sums, most_rest = np.zeros((len(groups), axes)), chdtri(max(axes - 1, 1), 1 - _SAME_P)
    for group in groups:
        lead, pattern = group[0].lead, group[0].pattern
        contig = int(contigs.number_of(np.array(lead)))
        to_end = min(min(c.start - contigs.starts[contig], contigs.stops[contig] - c.stop) for c in group)
        if to_end <= _NEAR_END and store.index(lead, lead + 1)["pos"][0] > 0:
            along = unit(sums[: len(hosts) + 1]) @ pattern
            best, whole = int(np.abs(along).argmax()), float(pattern @ pattern)
            if whole - along[best] ** 2 < min(most_rest, (1 - _SAME_R2) * whole):
                hosts[best] += group
                sums[best] += np.sign(along[best]) * pattern
                continue
            sums[len(hosts)] = pattern
            hosts.append(group)
        joined.append(group)
    return joined


def list_loci(
    clumps: list[Clump], evidence: Evidence, store: CountStore, contigs: Stretches, window: int, fdr: float
) -> tuple[list[Locus], np.ndarray]:
    """The significant loci, strongest first, and their q-values. Those within `window` bases become one."""
    loci, prior = [Locus.of([clump], evidence, store.snps) for clump in clumps], evidence.test_weights
    q = false_discovery_rates(_expected(loci, prior, store.snps)) if loci else np.empty(0)
    if not (promising := [locus for locus, own in zip(loci, q, strict=True) if own < max(_PROMISING_Q, fdr)]):
        return [], q[:0]

    def weakness(clump: Clump) -> tuple[float, int]:
        return -clump.evidence, clump.lead

    groups = [sorted(group, key=weakness) for group in _near_each_other(promising, store, contigs, window)]
    groups = _across_contigs(sorted(groups, key=lambda group: weakness(group[0])), store, contigs)
    loci = [Locus.of(group, evidence, store.snps) for group in groups]
    expected = _expected(loci, _learnt_weights(loci, prior), store.snps)
    q = false_discovery_rates(expected)
    listed = [number for number in np.argsort(expected, kind="stable") if q[number] < fdr]
    return [loci[number] for number in listed], q[listed]

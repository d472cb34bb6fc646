"""Telling a lineage's own alleles from selection.

Where a few populations have been isolated, or have been through a bottleneck, SNPs all over the genome are
common in them and absent elsewhere. If those populations lie at a covariate's extreme, every such SNP fits
it. What shows this is a narrow pattern with many twins that are not linked to it. Selected SNPs that share a
cline have twins too, but are broad. A sweep in one population is narrow, but has no twins. And where a
covariate itself sets those few populations apart, the pattern is what the study was designed to find.

A SNP's pattern here is its `departures`: how far its frequency in each of the J populations is from their
median. A twin is another SNP with nearly the same pattern.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.linkage.background import Background, sample_rows
from bayenv_core.linkage.patterns import departures, is_narrow, unit
from bayenv_core.loci.evidence import Evidence, false_discovery_rates
from bayenv_core.model.observed import observed_frequencies

# A twin's pattern has at least this cosine with the SNP's, and this share of its length. With `is_narrow`,
# these limits marked every locus of two neutral genomes with a lineage, and none of 361 in seven other
# studies.
_TWIN_COSINE, _TWIN_LENGTH = 0.8, 0.7
LEAST_TWINS = 10  # parts of the genome, other than the SNP's own, that must hold a twin
# Among few populations, drift alone gives any pattern twins, and the p-value has allowed for those.
_TWIN_EXCESS = 3  # twins must be this many times as common as among the null SNPs (a rule of thumb)
_PARTS = 200  # the genome is cut into this many parts. Twins in one part may be linked, and count once
_PAIRS_AT_ONCE = 10_000_000  # limits the memory that comparing patterns takes


class Lineage(NamedTuple):
    populations: list[str]
    snps: int  # how many of its SNPs would have been significant


class History(NamedTuple):
    set_aside: np.ndarray  # a mask of `Evidence.rows`
    lineages: list[Lineage]
    confounded: np.ndarray  # the rows of SNPs that would be set aside if no covariate had their pattern


def _counted_departures(counts: np.ndarray) -> np.ndarray:
    """Return the (snps, J) `departures` of (snps, J, 2) allele counts."""
    return departures(observed_frequencies(counts[:, :, 1], counts[:, :, 0] + counts[:, :, 1]))


def _are_alike(patterns: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return a (patterns, others) mask of which `departures` point the same way, whichever allele is ALT."""
    return np.asarray(np.abs(unit(patterns) @ unit(others).T) > _TWIN_COSINE)


def _parts(rows: np.ndarray, store: CountStore, background: Background) -> np.ndarray:
    """Return the part of the genome that each row is in. A linked stretch is one part, however long."""
    stretch = background.left_out.index_of(rows)
    return np.where(stretch < 0, rows * _PARTS // store.snps, _PARTS + stretch)


class _Sample:
    """SNPs at even steps through a store, among which twins are sought."""

    def __init__(self, store: CountStore) -> None:
        self.rows = sample_rows(store)
        self._patterns = store.at(self.rows, lambda *span: _counted_departures(store.counts(*span)))
        self._lengths = np.linalg.norm(self._patterns, axis=1)

    def twins(self, patterns: np.ndarray) -> list[np.ndarray]:
        """For each pattern, the rows of its twins."""
        least = _TWIN_LENGTH * np.linalg.norm(patterns, axis=1)
        long = np.flatnonzero(self._lengths > least.min())
        found = _are_alike(patterns, self._patterns[long]) & (self._lengths[long] > least[:, None])
        return [self.rows[long[own]] for own in found]


def _have_twins(
    store: CountStore,
    controls: CountStore | None,
    null_store: CountStore,
    background: Background,
    rows: np.ndarray,
    patterns: np.ndarray,
) -> np.ndarray:
    """Return which SNPs have twins in many other parts of the genome, far more often than drift gives.

    Twins are sought among the user's `controls` if there are any. Those are taken to be unlinked.
    """
    real, null = _Sample(controls or store), _Sample(null_store)
    own_parts, found = _parts(rows, store, background), np.zeros(len(rows), bool)
    # In order of length, so that long patterns meet only the few SNPs that are long enough.
    order, batches = (
        np.argsort(np.linalg.norm(patterns, axis=1)),
        len(rows) * len(real.rows) // _PAIRS_AT_ONCE,
    )
    for batch in np.array_split(order, 1 + batches):
        for snp, twins, by_drift in zip(
            batch, real.twins(patterns[batch]), null.twins(patterns[batch]), strict=True
        ):
            unlinked = twins
            if not controls:
                parts = _parts(twins, store, background)
                unlinked = parts[parts != own_parts[snp]]
            in_excess = len(unlinked) / len(real.rows) > _TWIN_EXCESS * len(by_drift) / len(null.rows)
            found[snp] = in_excess and len(np.unique(unlinked)) >= LEAST_TWINS
    return found


def _lineages(patterns: np.ndarray, populations: list[str]) -> list[Lineage]:
    """Group similar patterns, given strongest first, and name each group by its most extreme populations."""
    lineages: dict[tuple[str, ...], Lineage] = {}
    while len(patterns):
        alike = _are_alike(patterns[:1], patterns)[0]
        mean = np.abs(patterns[alike]).mean(axis=0)
        names = tuple(name for name, size in zip(populations, mean, strict=True) if size >= mean.max() / 2)
        earlier = lineages.get(names, Lineage(list(names), 0))
        lineages[names], patterns = earlier._replace(snps=earlier.snps + int(alike.sum())), patterns[~alike]
    return sorted(lineages.values(), key=lambda lineage: -lineage.snps)


def find_history(
    store: CountStore,
    controls: CountStore | None,
    null_store: CountStore | None,
    background: Background,
    evidence: Evidence,
    covariates: Mapping[str, np.ndarray],
    fdr: float,
) -> History:
    """Find the SNPs that are a lineage's own. `fdr` only decides which lineages are named."""
    indices = evidence.notable()
    patterns = _counted_departures(store.take(evidence.rows[indices]).counts)
    chosen = np.flatnonzero(is_narrow(patterns))
    if null_store and len(chosen):
        rows = evidence.rows[indices[chosen]]
        chosen = chosen[_have_twins(store, controls, null_store, background, rows, patterns[chosen])]
    indices, patterns = indices[chosen], patterns[chosen]

    values = np.array(list(covariates.values())).reshape(-1, len(store.populations))
    contrasts = np.nan_to_num(values - np.nanmedian(values, axis=1, keepdims=True))
    contrasts = unit(contrasts)[is_narrow(unit(contrasts))]
    by_design = _are_alike(patterns, contrasts).any(axis=1)
    significant = false_discovery_rates(store.snps / evidence.totals[indices]) < fdr
    set_aside = np.isin(np.arange(len(evidence.rows)), indices[~by_design])
    lineages = _lineages(patterns[significant & ~by_design], store.populations)
    return History(set_aside, lineages, evidence.rows[indices[by_design]])

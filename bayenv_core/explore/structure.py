"""Diversity, F_ST and principal components. See docs/reference/explore.md.

J is the number of populations, and p a SNP's ALT frequency in one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import eigsh

from bayenv_core.counts.store import CountStore
from bayenv_core.io.results import Columns
from bayenv_core.linkage.patterns import deviations, evenly_spaced
from bayenv_core.quality.snps import Snps
from bayenv_core.variants.records import NO_CALL

COMPONENTS = 10
# Comparing all pairs takes SNPs × members² steps. Past this many, an even sample of the SNPs is used.
_MOST_STEPS, _LEAST_SNPS = 10**10, 5000
_CELLS_AT_ONCE = 4_000_000


def affordable(members: int) -> int:
    """Return the most SNPs on which to compare every pair of so many individuals or populations."""
    return max(_MOST_STEPS // members**2, _LEAST_SNPS)


def batches(store: CountStore, rows: np.ndarray) -> Iterator[Snps]:
    """Yield the SNPs at ascending `rows`, a few at a time."""
    width = store.cells_per_snp + len(store.called.names if store.called else ())
    for part in np.array_split(rows, 1 + len(rows) * width // _CELLS_AT_ONCE):
        yield Snps.at(store, part)


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.asarray(top / np.where(bottom > 0, bottom, np.nan))


class Differences:
    """Sums over SNPs of the chance that two allele copies differ, within a population and between two.

    `pools` has each population's chromosomes, or 0 if it is no pool. A population needs two copies at a SNP.
    """

    def __init__(self, store: CountStore, pools: np.ndarray) -> None:
        rows, populations = evenly_spaced(np.arange(store.snps), affordable(len(pools))), len(pools)
        self.snps, self._store, self._pools = len(rows), store, pools
        # Each matrix sums over the SNPs that both populations have. `_within` is of the row's population.
        self._between, self._within = np.zeros((2, populations, populations), np.float32)
        self._seen, self._copies, self._calls, self._heterozygous, self._expected = np.zeros((5, populations))
        for snps in batches(store, rows):
            self._add(snps)

    def _add(self, snps: Snps) -> None:
        totals, pools = snps.totals.astype(np.float32), self._pools
        seen = (totals >= 2).astype(np.float32)
        p = seen * snps.counts[:, :, 1].astype(np.float32) / np.maximum(totals, 1)
        # Two draws may be the same copy, or in a pool two reads of the same chromosome.
        distinct = np.where(pools > 1, pools / np.maximum(pools - 1, 1), 1).astype(np.float32)
        diversity = 2 * p * (1 - p) * totals / np.maximum(totals - 1, 1) * distinct
        unlike = p.T @ (seen - p)
        self._between += unlike + unlike.T
        self._within += diversity.T @ seen
        self._seen += seen.sum(axis=0)
        if snps.calls:
            genotypes = snps.calls.genotypes()
            calls = snps.by_population(genotypes != NO_CALL)
            self._calls += calls.sum(axis=0)
            self._copies += totals.sum(axis=0, dtype=np.float64)
            self._heterozygous += snps.by_population(genotypes == 1).sum(axis=0)
            self._expected += (calls * diversity).sum(axis=0, dtype=np.float64)

    def fst(self) -> np.ndarray:
        """Return Hudson's F_ST for each pair, (J, J), as a ratio of sums (Bhatia et al. 2013)."""
        return np.asarray(1 - _ratio((self._within + self._within.T) / 2, self._between))

    def diversity(self) -> Columns:
        """Return the columns of results/diversity.tsv."""
        store = self._store
        sizes = np.zeros(len(self._pools)) if store.individuals is None else store.individuals
        if store.called:
            sizes = np.bincount(store.called.populations, minlength=len(sizes))
        sizes = np.where(self._pools > 0, self._pools, sizes)
        ploidy = np.rint(_ratio(self._copies, self._calls))
        has_f = (ploidy == 2) & (sizes > 1)
        return {
            "population": np.array(store.populations, object),
            "size": np.where(sizes > 0, sizes, np.nan),
            "observed_heterozygosity": np.where(ploidy > 1, _ratio(self._heterozygous, self._calls), np.nan),
            "expected_heterozygosity": _ratio(np.diag(self._within), self._seen),
            "fis": np.where(has_f, 1 - _ratio(self._heterozygous, self._expected), np.nan),
        }


class Standardised(NamedTuple):
    """Genotypes or frequencies less their mean, over their SD: (snps, members), and 0 where unknown."""

    values: np.ndarray
    known: np.ndarray  # 1 for a call and 0 for none. With likelihoods, the share of the variance told
    frequencies: np.ndarray  # (snps, 1), of ALT

    @classmethod
    def of_populations(cls, snps: Snps) -> "Standardised":
        mean = np.nanmean(snps.frequencies, axis=1, keepdims=True)
        return cls(deviations(snps.counts), (snps.totals > 0).astype(np.float32), mean)

    @classmethod
    def of_individuals(cls, snps: Snps) -> "Standardised":
        if snps.calls:
            genotypes = snps.calls.genotypes()
            known = (genotypes != NO_CALL).astype(np.float32)
            copies = genotypes * known
            p = copies.sum(axis=1, keepdims=True) / np.maximum(2 * known.sum(axis=1, keepdims=True), 1)
            return cls((copies - 2 * p * known) / np.sqrt(np.maximum(2 * p * (1 - p), 1e-6)), known, p)
        p = (snps.counts[:, :, 1].sum(axis=1) / snps.totals.sum(axis=1))[:, None].astype(np.float32)
        ref, het, alt = np.moveaxis(snps.genotype_likelihoods, 2, 0)
        ref, het, alt = ref * (1 - p) ** 2, het * 2 * p * (1 - p), alt * p**2
        mean, square = (het + 2 * alt) / (ref + het + alt), (het + 4 * alt) / (ref + het + alt)
        variance = np.maximum(2 * p * (1 - p), 1e-6)
        return cls((mean - 2 * p) / np.sqrt(variance), (1 - (square - mean**2) / variance).clip(0), p)


class Components(NamedTuple):
    scores: np.ndarray  # (members, components), with the variance of each
    shares: np.ndarray  # of the total variance


def principal_components(parts: Iterator[Standardised], members: int) -> Components:
    """Return the main axes of the relationship matrix, which is PLINK's.

    Each pair is averaged over the SNPs that both have, so missing data draw no sample toward the centre.
    """
    products, shared = np.zeros((2, members, members), np.float32)
    known = np.zeros(members)
    for part in parts:
        products += part.values.T @ part.values
        shared += len(part.known) if part.known.min(initial=1) == 1 else part.known.T @ part.known
        known += part.known.sum(axis=0)
    np.fill_diagonal(shared, known)
    products /= np.maximum(shared, 1)
    if not products.any():
        return Components(np.zeros((members, 0)), np.zeros(0))
    start = np.random.default_rng(0).standard_normal(members, np.float32)
    variances, axes = eigsh(products, min(COMPONENTS, members - 1), which="LA", v0=start)
    variances, axes = variances[::-1].clip(0), axes[:, ::-1]
    signs = np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(len(variances))])
    return Components(np.float64(1) * axes * signs * np.sqrt(variances), variances / np.trace(products))


_PERMUTATIONS, _MOST_PERMUTED = 999, 150  # of the Mantel test, and the most populations that it takes


def isolation_by_distance(fst: np.ndarray, distances: np.ndarray) -> tuple[float, float] | None:
    """Return Mantel's r and one-sided p for F_ST/(1 − F_ST) against log distance (Rousset 1997).

    Returns None for fewer than four sites. Both matrices are (J, J), with NaN where unknown.
    """
    sites = evenly_spaced(np.flatnonzero(np.isfinite(np.diag(distances + fst))), _MOST_PERMUTED)
    fst, distances = fst[np.ix_(sites, sites)].clip(max=0.99), distances[np.ix_(sites, sites)]
    first, second = np.nonzero(np.triu(distances > 0))
    if len(sites) < 4 or len(first) < 6 or np.isnan(fst).any() or not np.ptp(fst[first, second]):
        return None
    linear, x = fst / (1 - fst), np.log(distances[first, second])
    x = (x - x.mean()) / max(x.std(), 1e-9)
    rng = np.random.default_rng(0)
    orders = [np.arange(len(sites)), *(rng.permutation(len(sites)) for _ in range(_PERMUTATIONS))]
    pairs = (linear[order[first], order[second]] for order in orders)
    r = np.array([x @ y / len(y) / max(y.std(), 1e-9) for y in pairs])
    return float(r[0]), float(np.mean(r >= r[0] - 1e-9))

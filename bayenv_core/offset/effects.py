"""The covariates' effects on allele frequencies, summarised for the offset in two passes over the SNPs.

J is the number of populations, and K that of covariates. β holds one SNP's K effects, per SD of each
covariate. The offset of a change d in the covariates is the weighted mean over SNPs of (βᵀd)². The plain
distance is the offset that would follow if all covariates mattered alike. A row is a SNP's index in the
genome's order.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg, atomic
from bayenv_core.limits import LEAST_OFFSET_POPULATIONS
from bayenv_core.model.spec import spanning_axes
from bayenv_core.offset.independence import shared_patterns, single_loci, snps_per_locus
from bayenv_core.offset.regression import mean_square_effects, span_of
from bayenv_core.offset.weights import Mixture, fit_mixture
from bayenv_core.structure.patterns import departures, is_narrow
from bayenv_core.structure.stretches import Stretches
from bayenv_core.user_tables.names import listing

# A function that reads rows `start` to `stop` as ALT frequencies (SNPs, J), with NaN for no data.
Frequencies = Callable[[int, int], np.ndarray]

_EVEN_WEIGHT = 1  # SNPs' worth, spread over them all, so that there is a mean where no SNP stands out
# With this many loci, the fitted effects and the plain environmental distance get equal weight. Neutral
# genomes gave up to 2 loci by chance.
_HALF_TRUSTED_LOCI = 2
RESAMPLES = 200  # of the bootstrap that gives the 95% intervals
_LEAST_SNPS = 20  # the fewest usable SNPs; a rule of thumb, as are the limits below
_MOST_BLOCKS, _LEAST_BLOCK_SNPS = 100, 10  # the bootstrap's blocks of neighbouring SNPs
_MOST_SAMPLED_SNPS, _CELLS_AT_ONCE = 50_000, 4_000_000  # bound the first pass's sample, and memory
_LEAST_CALLED = 0.2  # a population needs data at over this share of the median population's SNP count


@dataclass(frozen=True)
class Effects:
    """All that is needed to compute the offset of any change in the covariates, with its interval."""

    today: np.ndarray  # (J, K): today's covariates in their own units, with NaN where missing
    fitted: np.ndarray  # (J,): whether the population's SNPs were used
    mean_square: np.ndarray  # (K, K): the weighted mean of ββᵀ per SD, shrunk toward the distance
    resampled: np.ndarray  # (resamples, K, K): `mean_square`, with the loci weighted at random
    snps: int  # the number of SNPs used
    skipped: int  # SNPs with no data in most of the fitted populations, or the same frequency in all
    loci: float  # the number of loci that stand out from drift, each weighted by its certainty

    @property
    def distance_share(self) -> float:
        return _distance_share(self.loci)

    @property
    def scales(self) -> np.ndarray:
        """Each covariate's SD among the fitted populations."""
        return np.asarray(self.today[self.fitted].std(axis=0, ddof=1))

    def offsets(self, change: np.ndarray) -> np.ndarray:
        """The mean over SNPs of (βᵀd)², for each row d of `change`, which is in the covariates' units."""
        return _quadratic_form(change / self.scales, self.mean_square)

    def interval(self, change: np.ndarray) -> np.ndarray:
        """Return (2, rows): the ends of the central 95% of the resampled offsets of each row of `change`."""
        scaled = change / self.scales
        return np.quantile(
            [_quadratic_form(scaled, matrix) for matrix in self.resampled], [0.025, 0.975], axis=0
        )

    def outside(self, values: np.ndarray) -> np.ndarray:
        """For each of (..., K) values, whether it lies beyond those of the fitted populations."""
        return beyond(self.today[self.fitted], values)

    def save(self, path: PathArg) -> None:
        with atomic(path) as scratch, scratch.open("wb") as file:
            np.savez(file, **{field.name: getattr(self, field.name) for field in fields(self)})

    @classmethod
    def load(cls, path: PathArg) -> "Effects":
        with np.load(path) as stored:
            return cls(**{name: values if values.ndim else values.item() for name, values in stored.items()})


def beyond(sampled: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each of (..., K) values, whether it lies outside the range of the (J, K) `sampled` ones."""
    slack = 1e-6 * np.abs(sampled).max(axis=0)  # rasters hold float32
    return np.asarray((values < sampled.min(axis=0) - slack) | (values > sampled.max(axis=0) + slack))


def _distance_share(loci: float) -> float:
    """Return the weight that the offset gives to the plain environmental distance: 1 with no loci."""
    return 1 / (1 + (loci / _HALF_TRUSTED_LOCI) ** 2)


def _quadratic_form(scaled: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Return dᵀ·matrix·d for each d along the last axis of `scaled`. No frequency changes by more than 1."""
    return np.asarray(np.einsum("...k,...k->...", scaled @ matrix, scaled).clip(0, 1))


class _Usable(NamedTuple):
    """The SNPs that vary, and have data in half the populations."""

    rows: np.ndarray
    frequencies: np.ndarray
    deviations: np.ndarray  # from their mean p, with 0 for no data
    standardised: np.ndarray  # those over √(p(1 − p))


def _usable(frequencies: np.ndarray, rows: np.ndarray, ignored: np.ndarray) -> _Usable:
    """Select and centre the usable SNPs, projecting out `ignored`: orthonormal rows of nuisance variables."""
    called = np.flatnonzero(2 * np.isnan(frequencies).sum(axis=1) <= frequencies.shape[1])
    mean = np.nanmean(frequencies[called], axis=1, keepdims=True)
    deviations = np.nan_to_num(frequencies[called] - mean)
    deviations -= deviations @ ignored.T @ ignored
    varies = np.abs(deviations).max(axis=1) > 1e-9
    kept, deviations, mean = called[varies], deviations[varies], mean[varies]
    return _Usable(rows[kept], frequencies[kept], deviations, deviations / np.sqrt(mean * (1 - mean)))


def _spans(start: int, stop: int, step: int) -> Iterator[tuple[int, int]]:
    return ((first, min(first + step, stop)) for first in range(start, stop, step))


def _fitted_covariates(today: np.ndarray, fitted: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """Return the fitted populations' covariates with mean 0 and SD 1, or refuse if there is too little."""
    cure = "Fill in the missing values, or choose other covariates with `offset.covariates`."
    if fitted.sum() < LEAST_OFFSET_POPULATIONS:
        problem = f"An offset needs {LEAST_OFFSET_POPULATIONS} populations with genotypes and every covariate"
        raise InputError(f"{problem}, and there are {fitted.sum()}.", cure)
    values = today[fitted]
    if constant := [name for name, spread in zip(names, np.ptp(values, axis=0), strict=True) if spread == 0]:
        raise InputError(f"Covariate {listing(constant)} is the same in all populations of the offset.", cure)
    return np.asarray((values - values.mean(axis=0)) / values.std(axis=0, ddof=1))


class _GroupSums:
    """The regression's sums for each group of SNPs, weighted by their probabilities of following a covariate.

    The groups are the stretches that are single loci, then the SNPs that only a few populations have, and
    last the blocks that the rest of the genome is cut into.

    `single` holds those stretches, and `snps` counts all SNPs. With a SNP's whitened deviations y, and Q and
    `loadings` from `span_of`, `products` sums Qᵀy·yᵀQ, `squares` sums |y|², and `totals` sums the weights.
    """

    def __init__(self, mixture: Mixture, single: Stretches, snps: int) -> None:
        self._mixture, self._single, self._snps, self._whitener = mixture, single, snps, mixture.whitener()
        self._axes, self.loadings = span_of(self._whitener @ mixture.covariates)
        self._blocks = min(_MOST_BLOCKS, snps // _LEAST_BLOCK_SNPS)
        groups, rank = len(single) + 1 + self._blocks, len(self.loadings)
        self.products, self.used = np.zeros((groups, rank, rank)), 0
        self.squares, self.totals, self._sure = np.zeros((3, groups))

    def add(self, snps: _Usable) -> None:
        probabilities, narrow_group = self._mixture.responding(snps.standardised), len(self._single)
        groups = narrow_group + 1 + snps.rows * self._blocks // self._snps
        groups[is_narrow(departures(snps.frequencies))] = narrow_group
        groups = np.where((stretch := self._single.index_of(snps.rows)) < 0, groups, stretch)
        weights, whitened = probabilities + _EVEN_WEIGHT / self._snps, snps.deviations @ self._whitener
        along = whitened @ self._axes
        for group in np.unique(groups):
            own = groups == group
            self.products[group] += (along[own].T * weights[own]) @ along[own]
        summed = (
            (self.squares, weights * (whitened**2).sum(axis=1)),
            (self.totals, weights),
            (self._sure, probabilities**2),
        )
        for sums, values in summed:
            sums += np.bincount(groups, values, len(sums))
        self.used += len(probabilities)

    def shares(self, most: float) -> np.ndarray:
        """Return a factor for each group's sums, so that no single locus weighs more than `most` SNPs."""
        shares, singles = np.ones(len(self.totals)), slice(len(self._single) + 1)
        shares[singles] = most / np.maximum(self.totals[singles], most)
        return shares

    def loci(self) -> float:
        """Count the loci by their SNPs' squared probabilities, without those of only a few populations."""
        return float(np.delete(self.shares(1) * self._sure, len(self._single)).sum())


def fit_effects(
    read: Frequencies,
    snps: int,
    today: np.ndarray,
    names: Sequence[str],
    seed: int,
    adjusted_for: Sequence[Sequence[float]] = (),
) -> Effects:
    """Fit the effects of the (J, K) covariates `today`, with bootstrap resamples for intervals.

    The first pass fits the mixture of neutral and responding SNPs to an evenly spaced sample, and the second
    sums over every SNP. `read` must give the SNPs in the genome's order, since linked neighbours count
    together.

    `snps` counts the rows that `read` can give, and `names` are the covariates'. `adjusted_for` has a row of
    J values for each nuisance variable, which is projected out.
    """
    step = min(_MOST_SAMPLED_SNPS, _CELLS_AT_ONCE // max(len(today), 3 * len(names)))
    stride = max(1, -(-snps // step))
    parts = (read(start, stop)[-start % stride :: stride].copy() for start, stop in _spans(0, snps, step))
    sampled = np.vstack([np.empty((0, len(today))), *parts])
    called = (~np.isnan(sampled)).sum(axis=0)
    fitted = ~np.isnan(today).any(axis=1) & (called > _LEAST_CALLED * np.median(called))
    scaled = _fitted_covariates(today, fitted, names)
    nuisance = [row for row in np.reshape(adjusted_for, (-1, len(today)))[:, fitted] if np.ptp(row)]
    ignored = spanning_axes(np.array(nuisance)) if nuisance else np.empty((0, len(scaled)))
    sample = _usable(sampled[:, fitted], np.arange(0, snps, stride), ignored)
    if len(sample.rows) < _LEAST_SNPS:
        problem = f"An offset needs {_LEAST_SNPS} SNPs that vary and have data in half the populations"
        raise InputError(f"{problem}, and there are {len(sample.rows)}.", "Loosen the filters.")

    stretches = shared_patterns(sample.frequencies, sample.standardised, sample.rows)
    covariates = scaled - ignored.T @ (ignored @ scaled)
    mixture = fit_mixture(sample.standardised, covariates, ~stretches.contains(sample.rows))
    probabilities, residuals = mixture.responding(sample.standardised), mixture.residuals(sample.standardised)
    single = single_loci(stretches, sample.rows, probabilities, residuals)
    sums = _GroupSums(mixture, single, snps)
    locus_snps = snps_per_locus(probabilities[~single.contains(sample.rows)], stride)
    for start, stop in _spans(0, snps, step):
        sums.add(_usable(read(start, stop)[:, fitted], np.arange(start, stop), ignored))

    shares, loci = sums.shares(locus_snps), sums.loci()
    correlations, distance_weight = scaled.T @ scaled / (len(scaled) - 1), _distance_share(loci)

    def fit_groups(weights: np.ndarray) -> np.ndarray:
        """Return the (K, K) mean of ββᵀ, with each group's sums multiplied by its weight."""
        weights = weights / (weights @ sums.totals)
        means = np.tensordot(weights, sums.products, 1), weights @ sums.squares
        return mean_square_effects(sums.loadings, *means, len(scaled) - 1 - len(ignored))

    def shrink(learnt: np.ndarray, importance: np.ndarray) -> np.ndarray:
        """Blend `learnt` with the plain distance, scaled to the same mean offset among today's sites."""
        distance = np.diag(importance) * (learnt * correlations).sum()
        return np.asarray((1 - distance_weight) * learnt + distance_weight * distance)

    # The Bayesian bootstrap, in which a group that holds less than a locus may well weigh nothing. Where the
    # distance stands in, any covariate may be the one that matters.
    rng, evenly = np.random.default_rng(seed), 1 / len(names)
    gamma_shapes = np.clip(shares * sums.totals / locus_snps, 0.05, 1)
    resampled = [
        shrink(
            fit_groups(shares * rng.gamma(gamma_shapes) / gamma_shapes),
            rng.dirichlet(np.full(len(names), 2 * evenly)),
        )
        for _ in range(RESAMPLES)
    ]
    mean_square = shrink(fit_groups(shares), np.full(len(names), evenly))
    return Effects(today, fitted, mean_square, np.array(resampled), sums.used, snps - sums.used, loci)

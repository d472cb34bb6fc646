"""From a statistic to a p-value: null SNPs, a far tail and genomic control. See significance.md.

Each test's null is made from SNPs simulated under Ω. Its far tail is extended by importance sampling or a
saddlepoint. Two numbers, measured on real SNPs, then correct it. Neither looks where selected SNPs are: λ
leaves out the tail, and the variation of drift is measured at right angles to the covariates. J is the number
of populations.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, fdtrc, log_ndtr

from bayenv_core.counts.store import CountStore
from bayenv_core.files import PathArg
from bayenv_core.linkage.background import sample_rows
from bayenv_core.linkage.patterns import Stretches, deviations, whitener_of
from bayenv_core.model.algebra import factors_if_large, inverse_with
from bayenv_core.model.alternatives import main_components
from bayenv_core.model.observed import Observed
from bayenv_core.model.spec import Model, Sampling
from bayenv_core.omega.estimate import neutral_model
from bayenv_core.scan.chunks import Scans
from bayenv_core.scan.measuring import SelectedSnps, measure, scan_selected_snps
from bayenv_core.scan.tests import Test, covariates_of

# Extrapolates a null distribution beyond the range in which there are enough null SNPs to count.

_LN10 = math.log(10)
_STEPS = np.append(0, np.geomspace(0.01, 400, 600))  # the tail's grid, in log10 BF; 400 is past any p-value
_WELL_FITTED = 12  # the greatest log10 BF that the draws' density is measured at
_KNOTS = 60  # at which that density is worked out
_LEAST_DRAWS = 10  # draws needed to fit a line or estimate a density (a rule of thumb)
_BANDWIDTH = 0.12  # of the kernel, relative to the root of log10 BF. The density is smooth (a rule of thumb)
_HIDDEN_WEIGHT = 0.1  # a rule of thumb
_TOP_SHARE = 0.1  # of the null SNPs, whose mean excess sets the scale. With fewer it depends on the seed


class Tail(NamedTuple):
    values: np.ndarray  # of the statistic, ascending from where the tail starts
    log_share: np.ndarray  # the log of the share of the tail that lies beyond each value


def bayes_factor_tail(top: np.ndarray, drawn: SelectedSnps) -> Tail:
    """Estimate the null's tail of log10 BF, from SNPs `drawn` under the alternative.

    It starts at the first of the `top` null SNPs' values, which are ascending.

    The null's density of log BF is the alternative's divided by BF, and the alternative's is estimated with a
    kernel. Past the draws it is taken as flat, which is cautious: p falls no faster than 1/BF.
    """
    start, drawn_bf, slope, offset = float(top[0]), drawn.log10_bf, 1.0, 0.0
    in_range = (drawn_bf > 0) & (drawn_bf < _WELL_FITTED) & np.isfinite(drawn.as_scanned)
    if in_range.sum() > _LEAST_DRAWS:
        # The scan's Ω may differ from the one that the SNPs were drawn under, so map between the two.
        slope, offset = np.polyfit(drawn_bf[in_range], drawn.as_scanned[in_range], 1)
        slope = max(slope, 0.5)
    values, log_density = (start - offset) / slope + _STEPS, -_LN10 * _STEPS
    if (drawn_bf > values[0]).sum() > _LEAST_DRAWS:
        least, last = (
            min(drawn_bf.min(), values[0]) - 0.1,
            min(np.sort(drawn_bf)[-_LEAST_DRAWS], _WELL_FITTED),
        )
        knots = np.linspace(min(values[0], last), last, _KNOTS)
        roots = np.sqrt(knots - least)[:, None]
        kernel = np.exp(-0.5 * ((np.sqrt(drawn_bf - least) / roots - 1) / _BANDWIDTH) ** 2) / roots**2
        log_density += np.interp(values, knots, np.log(kernel @ drawn.weights + 1e-300))
    log_beyond = np.logaddexp.accumulate((log_density + np.log(np.gradient(values)))[::-1])[::-1]
    log_share = log_beyond - log_beyond[0]
    # If the two Ω differ much, the draws say little. So the tail is never clearly lighter than `top` shows.
    least_excess = (top - start).mean() * (1 - 3 / math.sqrt(len(top)))
    slope = max(slope, least_excess / np.trapezoid(np.exp(log_share), _STEPS))
    return Tail(start + slope * _STEPS, log_share)


def xtx_weights(model: Model, like: Observed) -> np.ndarray:
    """Return the weights of the squares that XᵀX sums, for samples as large as `like`'s.

    There is one for each axis of Ω: the share of that axis's variance that is drift.
    """
    noise = model.sampling_variances(like.total)
    if factors := factors_if_large(model.drift):
        # The factors' few axes are taken apart from the populations' own.
        own, loadings = factors
        shared, weights = np.linalg.eigvalsh(loadings.T / (own + noise) @ loadings), own / (own + noise)
        return np.append((shared + weights.mean()) / (shared + 1), weights[len(shared) + 1 :])
    precision = inverse_with(model.omega, noise)
    precision -= np.outer(precision.sum(axis=0), precision.sum(axis=0)) / precision.sum()  # ε is unknown
    return np.asarray(np.linalg.eigvals(model.drift @ precision).real.clip(0))


def degrees_of(weights: np.ndarray) -> int:
    """Return the degrees of freedom with which a sum of squares with these `weights` is corrected.

    Where sampling noise hides the drift along most axes, as among single individuals, the few others set the
    sum's spread and hardly move its mean. A λ for many degrees would miss that.
    """
    return 1 if np.median(weights) < _HIDDEN_WEIGHT else len(weights) - 1


def squares_tail(beyond: int, ascending: np.ndarray, weights: np.ndarray) -> Tail:
    """Estimate the tail of a weighted sum of squares above the `beyond`-th largest of its null values.

    The shape is the saddlepoint approximation for normal variables (Kuonen 1999). The scale is fitted to the
    null's values, which are in `ascending`.
    """
    weights = weights / weights.max()
    tilts = (1 - np.geomspace(0.999, 2e-4, len(_STEPS))) / 2
    tilted = weights / (1 - 2 * tilts[:, None] * weights)
    sums = tilted.sum(axis=1)
    cumulants = -np.log1p(-2 * tilts[:, None] * weights).sum(axis=1) / 2
    roots = np.sqrt(2 * (tilts * sums - cumulants))
    scores = tilts * np.sqrt(2 * np.square(tilted).sum(axis=1))
    log_p = log_ndtr(-roots - np.log(scores / roots) / roots)

    top = max(beyond, int(_TOP_SHARE * len(ascending)))
    log_ranks = np.log((np.arange(top + 1) + 0.5) / len(ascending))
    quantiles = np.interp(-log_ranks, -log_p, sums)
    scale = (ascending[-top:] - ascending[-top - 1]).mean() / (quantiles[:-1] - quantiles[-1]).mean()
    start, further = quantiles[beyond - 1], sums > quantiles[beyond - 1]
    values = ascending[-beyond] + scale * np.append(0, sums[further] - start)
    return Tail(values, np.append(0, log_p[further] - log_ranks[beyond - 1]))


# p-values from simulated neutral SNPs, and q-values from those.

SMALLEST_P = 1e-300
MIN_SNPS_FOR_TAIL = 1000  # with fewer null SNPs, the tail is not extrapolated (a rule of thumb)
_COUNTED = 100  # p-values are empirical while this many null SNPs lie beyond, for a standard error of 10%


@dataclass(frozen=True)
class NullDistribution:
    """A statistic's null distribution: empirical where there are enough null SNPs, and `tail` beyond."""

    simulated: np.ndarray  # the null SNPs' statistics, ascending
    tail: Tail

    @classmethod
    def of(cls, simulated: np.ndarray, shape: SelectedSnps | np.ndarray | None) -> "NullDistribution":
        """Build it from the null SNPs' values.

        The `shape` of a Bayes factor's tail comes from SNPs simulated under the alternative, and that of a
        sum of squares from their weights. With None, the tail is not extended.
        """
        ascending = np.sort(simulated[np.isfinite(simulated)])
        if shape is None or len(ascending) < MIN_SNPS_FOR_TAIL or ascending[-_COUNTED] == ascending[-1]:
            return cls(ascending, Tail(np.array([np.inf]), np.zeros(1)))
        if isinstance(shape, SelectedSnps):
            return cls(ascending, bayes_factor_tail(ascending[-_COUNTED:], shape))
        return cls(ascending, squares_tail(_COUNTED, ascending, shape))

    def p_values(self, values: np.ndarray) -> np.ndarray:
        """The chance that a neutral SNP is at least as great. NaN stays NaN."""
        snps, start = len(self.simulated), self.tail.values[0]
        p = (1 + snps - np.searchsorted(self.simulated, np.minimum(values, start))) / (1 + snps)
        beyond = np.flatnonzero(values > start)
        p[beyond] *= np.exp(np.interp(values[beyond], *self.tail))
        return np.where(np.isnan(values), np.nan, np.maximum(p, SMALLEST_P))


def q_values(p: np.ndarray) -> np.ndarray:
    """Return Benjamini and Hochberg's q-values. NaN stays NaN, and is not counted as a test."""
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))][::-1]
    q = np.full(len(p), np.nan)
    q[order] = np.minimum.accumulate(p[order] * len(order) / np.arange(len(order), 0, -1))
    return q


# Genomic control: the simulated null, corrected by two numbers that are measured on real neutral SNPs. Each
# p-value under the model is read as a χ² with the test's degrees of freedom. That χ² is divided by the
# inflation λ (Devlin and Roeder 1999), which is fitted to the centre of the distribution (Efron 2004). Drift
# also varies from SNP to SNP, so the result is referred to an F distribution, whose tail is heavier.

_CENTRE_P = 0.01  # SNPs beyond this may be selected, and say nothing of λ
# Under gene flow the centre is narrower than the model's, and the tail less so. For one degree of freedom.
_LEAST_INFLATION = 0.9
_GREATEST_SQUARE = 16  # of a SNP along one axis, so that a few extreme SNPs cannot pass for uneven drift
# Sampling noise hides part of the unevenness on the usual axis, and less of it along a covariate.
_HIDDEN = 1.5
_LOG_P = np.append(0, np.geomspace(1e-5, -np.log(SMALLEST_P), 2000))  # chdtri is slow, so it is tabulated


@cache
def _tabulated(degrees: int) -> np.ndarray:
    return np.asarray(chdtri(degrees, np.exp(-_LOG_P)))


def _chi_squares(p: np.ndarray, degrees: int) -> np.ndarray:
    return np.asarray(np.interp(-np.log(p), _LOG_P, _tabulated(degrees)))


def fit_inflation(real_p: np.ndarray, null_p: np.ndarray, degrees: int) -> float:
    """Return λ: the ratio of real to simulated SNPs' mean χ², each cut off where its own tail begins."""
    real, null = np.sort(_chi_squares(real_p, degrees)), _chi_squares(null_p, degrees)
    limit = chdtri(degrees, _CENTRE_P)
    running_means = real.cumsum() / np.arange(1, len(real) + 1)
    inflations = running_means / max(null[null < limit].mean(), SMALLEST_P)
    # The centre grows from its lower half until the next SNP is in the tail. Shrinking it from above would
    # let many selected SNPs keep each other in.
    in_tail = np.append(real[1:] >= limit * inflations[:-1], True)
    half = len(real) // 2
    return float(inflations[half + in_tail[half:].argmax()])


def _shared_variance(patterns: np.ndarray) -> tuple[float, float]:
    """Return the mean covariance of SNPs' squares on two different axes, and its standard error.

    It is 0 for normal SNPs, and the variance of the scale if each SNP has a scale of its own.
    """
    variances, axes = np.linalg.eigh(patterns.T @ patterns / len(patterns))
    squares = np.minimum(np.square(patterns @ axes) / np.maximum(variances, 1e-9), _GREATEST_SQUARE)
    excess = squares / np.maximum(squares.mean(axis=0), 1e-9) - 1
    pairs = excess.shape[1] * (excess.shape[1] - 1)
    products = (np.square(excess.sum(axis=1)) - np.square(excess).sum(axis=1)) / pairs
    return float(products.mean()), float(products.std() / np.sqrt(len(products)))


def fit_unevenness(real: np.ndarray, null: np.ndarray, covariates: np.ndarray) -> float:
    """Return the variance of drift among real SNPs, relative to its mean, beyond that of simulated SNPs.

    `real` and `null` are (snps, J) `deviations`, and `covariates` is (K, J). Two standard errors are taken
    off, since chance alone would otherwise cost power.
    """
    whitener = whitener_of(real).astype(np.float64)
    if len(covariates):
        directions = main_components(covariates).axes[: whitener.shape[1] // 2] @ whitener
        whitener = whitener @ np.linalg.svd(directions)[2][len(directions) :].T
    if whitener.shape[1] < 2:
        return 0.0
    found, error = _shared_variance(real @ whitener)
    expected, null_error = _shared_variance(null @ whitener)
    return max(found - expected - 2 * float(np.hypot(error, null_error)), 0.0)


@dataclass(frozen=True)
class Calibration:
    """One test's simulated null, and how the real SNPs depart from it."""

    null: NullDistribution
    degrees: int  # of freedom: the number of directions in which the test looks
    inflation: float | None = None  # λ, or None if the p-values rest on the model alone
    unevenness: float = 0.0  # from `fit_unevenness`
    rare_below: float = 0.0  # SNPs with a lower MAF have a λ of their own, if it is greater
    rare_inflation: float | None = None

    def _corrected(self, p: np.ndarray, inflation: float) -> np.ndarray:
        drift_degrees = 2 / max(_HIDDEN * self.unevenness, 1e-6)  # of a χ² scale with that variance
        ratios = _tabulated(self.degrees) / self.degrees / inflation
        corrected = np.maximum(fdtrc(self.degrees, drift_degrees, ratios), SMALLEST_P)
        return np.asarray(np.exp(np.interp(-np.log(p), _LOG_P, np.log(corrected))))

    def p_values(self, values: np.ndarray, maf: np.ndarray | float = 0.5) -> np.ndarray:
        """The chance that a neutral SNP is at least as great. NaN stays NaN."""
        p = self.null.p_values(values)
        if self.inflation is None:
            return p
        inflation = max(self.inflation, _LEAST_INFLATION ** (1 / np.sqrt(self.degrees)))
        rare = np.broadcast_to(maf, p.shape) < self.rare_below
        p[rare] = self._corrected(p[rare], max(inflation, self.rare_inflation or 0))
        p[~rare] = self._corrected(p[~rare], inflation)
        return p

    def deflated(self, log10_bf: np.ndarray) -> np.ndarray:
        """Return the log10 BFs, lowered where real SNPs vary more than the model expects."""
        return np.asarray(np.minimum(log10_bf, log10_bf / max(self.inflation or 1, 1)))


# The SNPs that each test's null is made from: simulated neutral ones, and real ones taken to be neutral.

_TEMPLATE_CELLS = 2_000_000  # limits the memory of the null SNPs that serve as templates for selected ones
_LEAST_SNPS = 200  # that λ is fitted to. With fewer, its standard error passes 15%


def _deviations(store: CountStore, rows: np.ndarray) -> np.ndarray:
    return store.at(rows, lambda start, stop: deviations(store.counts(start, stop)))


def _inflation(real: np.ndarray, null: NullDistribution, degrees: int) -> float | None:
    """Return λ from real SNPs' statistics and the null of SNPs like them, or None if either are too few."""
    real = real[np.isfinite(real)]  # few may vary where a covariate is known
    if min(len(real), len(null.simulated)) < _LEAST_SNPS:
        return None
    return fit_inflation(null.p_values(real), null.p_values(null.simulated), degrees)


@dataclass(frozen=True)
class NullSnps:
    """The simulated neutral SNPs, and how they are to be used."""

    scans: Scans
    neutral: Model  # that they were drawn from
    model: Model  # that they and the real SNPs were scanned under
    controls: CountStore | None  # the user's own neutral SNPs
    fit_to_bulk: bool  # whether to apply genomic control
    seed: int

    def _tail_shape(self, test: Test, values: np.ndarray) -> SelectedSnps | np.ndarray | None:
        """Return what `NullDistribution.of` needs to extend the null SNPs' `values`."""
        store = self.scans.store
        templates = store.observed(0, min(len(values), _TEMPLATE_CELLS // store.cells_per_snp))
        if not test.test_type.is_bayes_factor:
            return xtx_weights(self.model, templates)
        if np.isfinite(values).sum() < MIN_SNPS_FOR_TAIL:
            return None
        return scan_selected_snps(test, templates, self.neutral, self.model, self.seed)

    def _scan_controls(self, rows: np.ndarray, tests: Sequence[Test]) -> np.ndarray:
        """Scan the controls at `rows`, which need not be among the study's SNPs."""
        assert self.controls
        test_types = list(dict.fromkeys(test.test_type for test in tests))
        covariates = np.array(list(covariates_of(tests).values()))
        sampling = Sampling(self.seed).for_null_snps()
        return measure(self.controls.take(rows).observed, self.model, test_types, covariates, sampling)

    def calibrate(self, scans: Scans, tests: Sequence[Test], left_out: Stretches) -> Iterator[Calibration]:
        """Yield each test's calibration, on the user's controls or else the `scans` outside `left_out`.

        The commoner and the rarer half of the SNPs are fitted apart, since rare alleles have Bayes factors
        near 1 whatever their drift, and drift less normally.
        """
        maf = self.scans.index["maf"]
        middle, store = float(np.median(maf)), self.controls or scans.store
        rows = sample_rows(store)
        rows = rows if self.controls else rows[~left_out.contains(rows)]
        common = store.at(rows, store.index)["maf"] >= middle
        fitted = self.fit_to_bulk and min(common.sum(), len(maf) // 2) >= _LEAST_SNPS
        if fitted:
            simulated = _deviations(self.scans.store, sample_rows(self.scans.store, np.nextafter(middle, 0)))
            covariates = np.array(list(covariates_of(tests).values()))
            unevenness = fit_unevenness(_deviations(store, rows[common]), simulated, covariates)
            records = self._scan_controls(rows, tests) if self.controls else None

        for test in tests:
            values = self.scans.values(test)
            shape = self._tail_shape(test, values)
            degrees = degrees_of(shape) if isinstance(shape, np.ndarray) else test.degrees(self.model)
            null = NullDistribution.of(values, shape)
            if not fitted:
                yield Calibration(null, degrees)
                continue
            if records is None:
                real = scans.values(test)[rows]
            else:
                real = records[test.test_type.name][test.test_type.statistic][:, test.number]
            inflation = _inflation(real[common], NullDistribution.of(values[maf >= middle], shape), degrees)
            of_rare = _inflation(real[~common], NullDistribution.of(values[maf < middle], shape), degrees)
            yield Calibration(null, degrees, inflation, unevenness, middle, of_rare)


def open_null(
    scans: Scans, model: PathArg, account: PathArg, controls: PathArg | None, fit_to_bulk: bool, seed: int
) -> NullSnps:
    """`account` is the JSON record of Ω's fit, and `controls` the count store of the user's own controls."""
    own = CountStore(controls) if controls else None
    return NullSnps(scans, neutral_model(model, account), Model.load(model), own, fit_to_bulk, seed)

"""Genomic control: the simulated null, corrected by two numbers that are measured on real neutral SNPs.

Each p-value under the model is read as a χ² with the test's degrees of freedom. That χ² is divided by the
inflation λ (Devlin and Roeder 1999), which is fitted to the centre of the distribution (Efron 2004). Drift
also varies from SNP to SNP, so the result is referred to an F distribution, whose tail is heavier.

Neither number looks where selected SNPs are: λ leaves out the tail, and the variation of drift is measured
at right angles to the covariates. J is the number of populations.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, fdtrc

from bayenv_core.findings.ranking.pvalues import SMALLEST_P, NullDistribution
from bayenv_core.model.components import main_components
from bayenv_core.structure.patterns import whitener_of

_CENTRE_P = 0.01  # SNPs beyond this may be selected, and say nothing of λ
# Under gene flow the centre is narrower than the model's, and the tail less so. For one degree of freedom.
_LEAST_INFLATION = 0.9
_GREATEST_SQUARE = 16  # of a SNP along one axis, so that a few extreme SNPs cannot pass for uneven drift
# Sampling noise hides part of the unevenness on the usual axis, and less of it along a covariate.
_HIDDEN = 1.5
_LOG_P = np.append(0, np.geomspace(1e-5, -np.log(SMALLEST_P), 2000))  # chdtri is slow, so it is tabulated


def _chi_squares(p: np.ndarray, degrees: int) -> np.ndarray:
    return np.asarray(np.interp(-np.log(p), _LOG_P, chdtri(degrees, np.exp(-_LOG_P))))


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
        ratios = chdtri(self.degrees, np.exp(-_LOG_P)) / self.degrees / inflation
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

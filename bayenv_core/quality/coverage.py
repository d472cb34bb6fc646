"""Missing calls that follow the covariate or the allele.

Where one allele fails to be read, or one batch fails at a SNP, the calls that are left are a biased sample.
For a pool, the reads take the place of the calls.

J is the number of populations.
"""

import numpy as np

from bayenv_core.quality.check import Check, Picture, Setting, series
from bayenv_core.quality.snps import Snps

_LEAST_CHANGE = 0.2  # in the relative call rate, over the covariate's or frequency's range (a rule of thumb)
_LEAST_T = 3.5  # the slope's t-statistic. It is below FAR, since a few populations cannot give much more
# Degrees of freedom given to the controls' variance, beside a SNP's own (a rule of thumb).
_PRIOR_DEGREES = 10


class Coverage(Check):
    name = "missing calls"

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._usual = self._amounts(setting.controls).mean(axis=0)
        variances = self._relative(setting.controls).var(axis=1, ddof=1)
        self._usual_variance = float(np.median(variances))

    def _amounts(self, snps: Snps) -> np.ndarray:
        """Return the (snps, J) amount of data: allele copies, a pool's reads, or individuals with reads.

        The effective counts of genotype likelihoods would not do, as they depend on the allele frequency.
        """
        return (
            np.where(self.setting.pools, snps.totals, snps.by_population(snps.typed))
            if snps.likelihoods
            else snps.totals
        )

    def _relative(self, snps: Snps) -> np.ndarray:
        """Return the amounts divided by each population's usual amount, and then by each SNP's mean."""
        shares = self._amounts(snps) / np.maximum(self._usual, 1e-9)
        return np.asarray(shares / np.maximum(shares.mean(axis=1, keepdims=True), 1e-9))

    def _trend(self, snps: Snps, along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Regress each SNP's relative amounts on `along`. Return |t| and the |change| over the range."""
        known = np.isfinite(along) & np.ones(snps.totals.shape, bool)
        count = np.maximum(known.sum(axis=1, keepdims=True), 1)
        x, y = (np.where(known, values, 0) for values in (along, self._relative(snps)))
        x, y = (known * (values - values.sum(axis=1, keepdims=True) / count) for values in (x, y))
        squares = np.maximum(np.square(x).sum(axis=1), 1e-12)
        slope = (x * y).sum(axis=1) / squares
        residual_squares = np.square(y - slope[:, None] * x).sum(axis=1)
        variance = (residual_squares + _PRIOR_DEGREES * self._usual_variance) / (
            count[:, 0] - 2 + _PRIOR_DEGREES
        )
        return np.abs(slope) * np.sqrt(squares / np.maximum(variance, 1e-12)), np.abs(slope) * np.ptp(
            x, axis=1
        )

    def faults(self, snps: Snps, covariate: np.ndarray | None) -> dict[str, np.ndarray]:
        trends = [self._trend(snps, along) for along in (snps.frequencies, covariate) if along is not None]
        return {
            "missing_calls": np.any([(t > _LEAST_T) & (rise > _LEAST_CHANGE) for t, rise in trends], axis=0)
        }

    def picture(self, snp: Snps, covariate: tuple[str, np.ndarray] | None) -> Picture:
        choices = [("ALT frequency", snp.frequencies[0]), *filter(None, [covariate])]
        label, along = max(choices, key=lambda choice: self._trend(snp, choice[1])[0][0])
        own = series("populations", along, self._amounts(snp)[0] / np.maximum(self._usual, 1e-9))
        usual = series("usual", np.array([min(own.x), max(own.x)]), np.ones(2))
        return Picture(
            label, f"{'Reads' if self.setting.pools.all() else 'Calls'}, over the usual", [own], usual
        )

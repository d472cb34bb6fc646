"""Missing calls that follow the covariate or the allele.

Where one allele fails to be read, or one batch fails at a SNP, the calls that are left are a biased sample.
For a pool, the reads take the place of the calls.
"""

import numpy as np

from bayenv_core.quality.check import Check, Picture, Setting, series
from bayenv_core.quality.snps import Snps

_LEAST_CHANGE = 0.2  # in the share of calls, from one end of the covariate or the frequency to the other
_LEAST_T = 3.5  # a few populations cannot give much more
_PRIOR_DEGREES = 10  # what the controls' scatter is worth, beside a SNP's own


class Coverage(Check):
    name = "missing calls"

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._usual = self._amounts(setting.controls).mean(axis=0)
        variances = self._relative(setting.controls).var(axis=1, ddof=1)
        self._usual_variance = float(np.median(variances))

    def _amounts(self, snps: Snps) -> np.ndarray:
        """(snps, J). Effective counts would not do for likelihoods, as they depend on the frequency."""
        return (
            np.where(self.setting.pools, snps.totals, snps.by_population(snps.typed))
            if snps.likelihoods
            else snps.totals
        )

    def _relative(self, snps: Snps) -> np.ndarray:
        """Against what is usual for the population, and then for the SNP."""
        shares = self._amounts(snps) / np.maximum(self._usual, 1e-9)
        return np.asarray(shares / np.maximum(shares.mean(axis=1, keepdims=True), 1e-9))

    def _trend(self, snps: Snps, along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each SNP, the size of a straight line's t-statistic, and of its rise over the range."""
        known = np.isfinite(along) & np.ones(snps.totals.shape, bool)
        count = np.maximum(known.sum(axis=1, keepdims=True), 1)
        x, y = (np.where(known, values, 0) for values in (along, self._relative(snps)))
        x, y = (known * (values - values.sum(axis=1, keepdims=True) / count) for values in (x, y))
        squares = np.maximum(np.square(x).sum(axis=1), 1e-12)
        slope = (x * y).sum(axis=1) / squares
        rest = np.square(y - slope[:, None] * x).sum(axis=1)
        variance = (rest + _PRIOR_DEGREES * self._usual_variance) / (count[:, 0] - 2 + _PRIOR_DEGREES)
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

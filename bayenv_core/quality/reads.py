"""A depth far from the usual one, and lopsided reads in heterozygotes."""

from abc import abstractmethod

import numpy as np

from bayenv_core.quality.check import FAR, Check, Picture, Setting, robust_sd, series
from bayenv_core.quality.snps import Snps

_LEAST_CONTROLS = 30  # the fewest control SNPs to take a median and an SD from (a rule of thumb)


class _UnlikeControls(Check):
    """Flags a SNP whose measure is further from the controls' median than both FAR SDs and `least_gap`."""

    flag: str
    label: str  # of the plot's y axis
    needs: str  # the data that it cannot run without
    least_gap: float

    @abstractmethod
    def _measure(self, snps: Snps) -> tuple[np.ndarray, np.ndarray]:
        """Return each SNP's measure, on a roughly symmetric scale, and its standard error. NaN if unknown."""

    def _shown(self, values: np.ndarray) -> np.ndarray:
        """Convert measures to the scale that is plotted."""
        return values

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        values, errors = self._measure(setting.controls)
        self._controls = np.sort(values[np.isfinite(values)])
        if len(self._controls) < _LEAST_CONTROLS:
            self.missing = self.needs
            return
        self._usual = float(np.median(self._controls))
        self._variance = max(robust_sd(self._controls) ** 2 - np.median(errors[np.isfinite(values)]) ** 2, 0)

    def faults(self, snps: Snps, covariate: np.ndarray | None) -> dict[str, np.ndarray]:
        values, errors = self._measure(snps)
        limits = np.maximum(FAR * np.sqrt(self._variance + errors**2), self.least_gap)
        return {self.flag: np.abs(values - self._usual) > limits}

    def picture(self, snp: Snps, covariate: tuple[str, np.ndarray] | None) -> Picture:
        shares, value = np.linspace(0, 1, 101), self._measure(snp)[0]
        own = series(
            "this SNP", 100 * np.searchsorted(self._controls, value) / len(self._controls), self._shown(value)
        )
        usual = series("control SNPs", 100 * shares, self._shown(np.quantile(self._controls, shares)))
        return Picture("Percentile", self.label, [own], usual)


class Depth(_UnlikeControls):
    """Measures the log of a SNP's mean read depth."""

    name = flag = "depth"
    label, needs = "Mean reads", "reads (DP or AD, or pools)"
    least_gap = np.log(1.5)  # as if half of the individuals had a second copy mapped here

    def _measure(self, snps: Snps) -> tuple[np.ndarray, np.ndarray]:
        pools = self.setting.pools
        depths = snps.calls.depths if snps.calls else np.full(len(snps.counts), np.nan)
        if pools.any() and np.isnan(depths).all():
            depths = np.maximum(snps.totals[:, pools].mean(axis=1), 0.1)
        return np.log(depths), np.zeros(len(depths))

    def _shown(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.exp(values))


class ReadBalance(_UnlikeControls):
    """Measures ALT's share of the reads in a SNP's heterozygotes."""

    name, flag = "heterozygotes' reads", "lopsided_reads"
    label, needs = "ALT reads in heterozygotes", "individuals' calls with their reads (AD)"
    least_gap = 0.12  # about half of the 0.25 shift in ALT's share that a fixed second copy causes

    def _measure(self, snps: Snps) -> tuple[np.ndarray, np.ndarray]:
        reads = snps.calls.heterozygotes_reads if snps.calls else np.zeros((len(snps.counts), 2))
        total = np.where(reads.any(axis=1), reads.sum(axis=1), np.nan)
        return reads[:, 1] / total, 0.5 / np.sqrt(total)

"""p-values from simulated neutral SNPs, and q-values from those."""

from dataclasses import dataclass

import numpy as np

from bayenv_core.findings.ranking.tails import Tail, bayes_factor_tail, squares_tail
from bayenv_core.scans.selected_snps import SelectedSnps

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
            return cls(ascending, bayes_factor_tail(float(ascending[-_COUNTED]), shape))
        return cls(ascending, squares_tail(_COUNTED, ascending, shape))

    def p_values(self, values: np.ndarray) -> np.ndarray:
        """The chance that a neutral SNP is at least as great. NaN stays NaN."""
        snps, start = len(self.simulated), self.tail.values[0]
        p = (1 + snps - np.searchsorted(self.simulated, np.minimum(values, start))) / (1 + snps)
        beyond = np.flatnonzero(values > start)
        p[beyond] *= np.exp(np.interp(values[beyond], *self.tail))
        return np.where(np.isnan(values), np.nan, np.maximum(p, SMALLEST_P))


def q_values(p: np.ndarray, counts: np.ndarray | None = None) -> np.ndarray:
    """Benjamini and Hochberg's adjustment, where `counts` tests have each value of `p`."""
    order = np.argsort(p)[::-1]
    tests = np.ones(len(p)) if counts is None else counts[order]
    at_most = tests[::-1].cumsum()[::-1]
    q = np.empty(len(p))
    q[order] = np.minimum.accumulate(p[order] * tests.sum() / at_most)
    return q

"""p-values from simulated neutral SNPs, and q-values from those."""

from dataclasses import dataclass

import numpy as np

from bayenv_core.findings.ranking.search import search
from bayenv_core.findings.ranking.tails import Tail, bayes_factor_tail, gamma_tail
from bayenv_core.scans.selected_snps import SelectedSnps

SMALLEST_P = 1e-300
MIN_SNPS_FOR_TAIL = 1000
_COUNTED = 100  # a p-value is counted while this many null SNPs lie beyond it, which is good to 10%


@dataclass(frozen=True)
class NullDistribution:
    """Counted where the simulation has enough SNPs, and by its `tail` beyond."""

    simulated: np.ndarray  # rising
    tail: Tail

    @classmethod
    def of(cls, simulated: np.ndarray, selected: SelectedSnps | None = None) -> "NullDistribution":
        """The tail of a Bayes factor needs `selected`."""
        rising = np.sort(simulated[np.isfinite(simulated)])
        if len(rising) < MIN_SNPS_FOR_TAIL or rising[-_COUNTED] == rising[-1]:
            return cls(rising, Tail(np.array([np.inf]), np.zeros(1)))
        start = float(rising[-_COUNTED])
        return cls(rising, bayes_factor_tail(start, selected) if selected else gamma_tail(_COUNTED, rising))

    def p_values(self, values: np.ndarray) -> np.ndarray:
        """The chance that a neutral SNP is at least as great. NaN stays NaN."""
        snps, start = len(self.simulated), self.tail.values[0]
        p = (1 + snps - search(self.simulated, np.minimum(values, start))) / (1 + snps)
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

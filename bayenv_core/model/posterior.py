"""The interface through which a SNP's statistics are read, from the fast path or the plain sampler.

There are J populations and K covariates. X holds a SNP's J standardised frequencies, from which the
covariance between populations has been removed. A test is one hypothesis test, such as that of one covariate.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from bayenv_core.model.alternatives import Alternative
from bayenv_core.model.observed import Observed
from bayenv_core.model.spec import Model

# Spearman's ρ and Pearson's r between the standardised frequencies X and a whitened covariate Y′. Both have a
# value for each of J populations. Whitening removes the covariance between populations.


def _unit_rows(rows: np.ndarray) -> np.ndarray:
    """Centre each row and scale it to length 1. A row that centres to zeros stays so."""
    centred = rows - rows.mean(axis=-1, keepdims=True)
    return centred / np.maximum(np.linalg.norm(centred, axis=-1, keepdims=True), 1e-300)


def _tied_ranks(values: np.ndarray) -> np.ndarray:
    """Return ranks centred on 0, averaged over ties. Values that differ by rounding alone are tied."""
    ordered, rounding = np.sort(values), 1e-9 * np.abs(values).max()
    below, not_above = (
        ordered.searchsorted(values - rounding),
        ordered.searchsorted(values + rounding, "right"),
    )
    return np.asarray((below + not_above - len(values)) / 2)


def mean_ranks_and_direction(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Average X's centred ranks, and X centred and scaled to unit length, over draws: (draws, J) → (J,)."""
    ranks = draws.argsort(axis=-1).argsort(axis=-1) - (draws.shape[-1] - 1) / 2
    return ranks.mean(axis=-2), _unit_rows(draws).mean(axis=-2)


def correlations(
    ranks: np.ndarray, direction: np.ndarray, whitened: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the posterior means of ρ and r, (...), from `mean_ranks_and_direction`, (..., J), and Y′."""
    populations = len(whitened)
    rank_length = np.sqrt(populations * (populations**2 - 1) / 12)
    rho = (ranks * _unit_rows(_tied_ranks(whitened))).sum(axis=-1) / rank_length
    return np.clip(rho, -1, 1), np.clip((direction * _unit_rows(whitened)).sum(axis=-1), -1, 1)


# Statistics by name, each (snps, tests).
Values = dict[str, np.ndarray]


class Posterior(ABC):
    """The null posterior of some SNPs, and the evidence for alternatives to it. SNPs are the first axis.

    A subclass's constructor fills in the arrays that start empty here. `minor` is the data with each SNP's
    minor allele as ALT. It and `signs` come from `Observed.minor`.
    """

    def __init__(self, minor: Observed, signs: np.ndarray, model: Model) -> None:
        self.minor, self.model = minor, model
        self.signs = signs  # +1 where the minor allele is the input's ALT, else −1
        self._xtx = np.full(len(minor), np.nan)
        # The relative excess of the draws' mean XᵀX over the fast sampler's analytic approximation to it.
        # It is 0 for a SNP that had no draws.
        self.xtx_gap = np.zeros(len(minor))
        self.diagnostic = np.zeros(len(minor), np.uint8)  # `spec.Diagnostic` codes; higher is worse
        # Posterior means, (snps, J), of X's centred ranks and of X centred and scaled to unit length.
        self.ranks, self.direction = np.zeros(minor.total.shape), np.zeros(minor.total.shape)

    @property
    def xtx(self) -> np.ndarray:
        """The posterior mean of XᵀX."""
        return self._xtx

    @abstractmethod
    def _bayes_factors(self, alternatives: Sequence[Alternative]) -> list[Values]:
        """Do the work of `bayes_factors`, with β signed for the minor allele."""

    def bayes_factors(self, alternatives: Sequence[Alternative]) -> list[Values]:
        """Return each alternative's `log10_bf`, and the worse of its own and the null's `diagnostic`.

        A linear effect β (an alternative without `sizes`) also gets `beta`, signed for the input's ALT,
        `beta_sd`, and `z`, the distance of P(β > 0) from ½. Alternatives passed in one call share work.
        """
        found = self._bayes_factors(alternatives) if alternatives else []
        for values in found:
            values["diagnostic"] = np.maximum(values["diagnostic"], self.diagnostic[:, None])
            if "beta" in values:
                values["beta"] *= self.signs[:, None]
        return found

    def correlations(self, covariates: np.ndarray) -> Values:
        """Return Spearman's `rho` and Pearson's `r` of X with each whitened covariate, (snps, K).

        `covariates` is (K, J), in any units. The signs are those of the input's ALT.
        """
        if not self.ranks.any():  # as without chains, when they are not needed
            return dict.fromkeys(("rho", "r"), np.zeros((len(self.ranks), len(covariates))))
        pairs = [correlations(self.ranks, self.direction, y) for y in self.model.whitened(covariates)]
        rho, r = np.transpose(pairs, (1, 2, 0)) * self.signs[:, None]
        return {"rho": rho, "r": r}

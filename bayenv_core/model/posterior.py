"""The interface through which tests get a posterior's statistics, from the fast or the plain sampler."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from bayenv_core.model.alternatives import Alternative
from bayenv_core.model.correlations import correlations
from bayenv_core.model.observed import Observed
from bayenv_core.model.spec import Model

# Statistics by name, each (snps, tests), and always a `diagnostic`.
Values = dict[str, np.ndarray]


class Posterior(ABC):
    """The null posterior of some SNPs, and the evidence for alternatives to it. SNPs are the first axis."""

    def __init__(self, minor: Observed, signs: np.ndarray, model: Model) -> None:
        self.minor, self.model = minor, model
        self.signs = signs  # +1 where the minor allele is ALT
        self.xtx = np.zeros(len(minor))
        self.xtx_gap = np.zeros(len(minor))  # the draws' mean XᵀX less the fit's, over the fit's
        self.diagnostic = np.zeros(len(minor), np.uint8)
        # Means of the centred ranks of X, and of X centred to unit length, for the minor allele.
        self.ranks, self.direction = np.zeros(minor.total.shape), np.zeros(minor.total.shape)

    @abstractmethod
    def _bayes_factors(self, alternatives: Sequence[Alternative]) -> list[Values]:
        """Do the work of `bayes_factors`, with β signed for the minor allele."""

    def bayes_factors(self, alternatives: Sequence[Alternative]) -> list[Values]:
        """Return each alternative's `log10_bf`, and for the paper's also `beta`, `beta_sd` and `z`.

        Alternatives passed in one call share work, and so cost less.
        """
        found = self._bayes_factors(alternatives) if alternatives else []
        for values in found:
            values["diagnostic"] = np.maximum(values["diagnostic"], self.diagnostic[:, None])
            if "beta" in values:
                values["beta"] *= self.signs[:, None]
        return found

    def correlations(self, covariates: np.ndarray) -> Values:
        """Return `rho` and `r`, each (snps, K). `covariates` is (K, J), in any units."""
        pairs = [correlations(self.ranks, self.direction, y) for y in self.model.whitened(covariates)]
        rho, r = np.transpose(pairs, (1, 2, 0)) * self.signs[:, None]
        return {"rho": rho, "r": r}

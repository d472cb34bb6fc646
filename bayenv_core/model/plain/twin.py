"""The `Posterior` of the plain sampler, which gets every statistic from long chains, one SNP at a time."""

from collections.abc import Sequence

import numpy as np

from bayenv_core.model.alternatives import Alternative
from bayenv_core.model.observed import Observed
from bayenv_core.model.plain.long_chains import plain_evidence, plain_null
from bayenv_core.model.posterior import Posterior, Values
from bayenv_core.model.spec import Model


class PlainPosterior(Posterior):
    """The constructor runs each SNP's null chain, seeded by its entry in `keys`."""

    def __init__(
        self, minor: Observed, signs: np.ndarray, model: Model, keys: np.ndarray, effort: float
    ) -> None:
        super().__init__(minor, signs, model)
        self._effort, self._snps = effort, [(minor[row], key) for row, key in enumerate(keys.tolist())]
        for row, (snp, key) in enumerate(self._snps):
            self.xtx[row], self.ranks[row], self.direction[row], self.diagnostic[row] = plain_null(
                snp, model, key, effort
            )

    def _bayes_factor(self, alternative: Alternative) -> Values:
        """Run chains for every SNP and hypothesis test, and return the statistics as (snps, tests)."""
        tests = range(len(alternative.directions))
        found = [
            [plain_evidence(snp, self.model, alternative, test, key, self._effort) for test in tests]
            for snp, key in self._snps
        ]
        return {name: np.array([[test[name] for test in snp] for snp in found]) for name in found[0][0]}

    def _bayes_factors(self, alternatives: Sequence[Alternative]) -> list[Values]:
        return list(map(self._bayes_factor, alternatives))

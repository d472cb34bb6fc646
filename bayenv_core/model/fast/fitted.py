"""The fast path: fit, sample, and where the two disagree let a long chain decide.

A fit is an analytic approximation to the null posterior, on a grid for the ancestral frequency. It is sound
if it converged and the grid was adequate, and trusted if a Markov chain's draws, where made, agree as well.
"""

import math
from collections.abc import Sequence

import numpy as np

from bayenv_core.model.alternatives import Alternative
from bayenv_core.model.chains.agreement import summarize
from bayenv_core.model.chains.sampler import FITTED_XTX
from bayenv_core.model.fast.bayes_factors import NullFit, bayes_factors
from bayenv_core.model.fast.block import Block
from bayenv_core.model.fit.evidence import CAREFUL, FINE, QUICK, Fit, FitSettings
from bayenv_core.model.posterior import Posterior, Values
from bayenv_core.model.spec import Diagnostic, Sampling, default_draws

_LONG_CHAIN = 32  # a long chain's multiple of the usual draws; a rule of thumb


class FittedPosterior(Posterior):
    """The posterior of a block of SNPs, whose ALT must be the minor allele. The constructor computes it."""

    def __init__(self, block: Block, signs: np.ndarray, sampling: Sampling, defer: bool = False) -> None:
        """With `defer`, SNPs that lack only a long chain are marked `unfinished`, for the caller to redo."""
        super().__init__(block.observed, signs, block.model)
        self._block, self._sampling, effort = block, sampling, sampling.effort
        self._draws, cold = math.ceil(effort * default_draws(block.observed.populations)), block.cold_start()
        fit, all_rows = block.fit(cold, QUICK), np.arange(len(signs))
        self._start, self._log_evidence, self._sound = fit.as_start(cold), fit.log_evidence, fit.sound()
        self._trusted = np.zeros(len(signs), bool)  # whether the draws agreed with the fit
        self._fits = [(all_rows, block, fit)]
        draws = self._draws if sampling.chains else 0
        self._check(all_rows, block, fit, draws)

        # A poor grid needs only a better one; a sound fit that the draws contradict needs a long chain.
        for settings in (FINE, CAREFUL):
            if not self._sound.all():
                self._redo(np.flatnonzero(~self._sound), settings, draws)
        self.unfinished = self._sound & ~self._trusted & defer
        self._trusted |= self.unfinished
        if len(rows := np.flatnonzero(~self._trusted)):
            precise = self._redo(rows, CAREFUL, _LONG_CHAIN * self._draws)
            self.diagnostic[rows] = Diagnostic.LONG_CHAIN
            for row in rows[~(self._trusted[rows] | precise)]:
                from bayenv_core.model.plain.long_chains import plain_null

                self.xtx[row], self.ranks[row], self.direction[row], self.diagnostic[row] = plain_null(
                    block.observed[row], self.model, int(block.keys[row]), effort
                )

    def _check(self, rows: np.ndarray, part: Block, fit: Fit, draws: int) -> np.ndarray:
        """Run chains for `rows`, whose block is `part`. Store their statistics, and whether to trust `fit`.

        Returns where the draws are precise enough to stand alone. With no `draws`, a sound fit is trusted.
        """
        sums = part.sample(fit, draws)
        if not draws:
            self.xtx[rows], self._trusted[rows] = sums.scalars[:, FITTED_XTX], self._sound[rows]
            return np.zeros(len(rows), bool)
        found = summarize(sums, self._sound[rows])
        self.xtx[rows], self.xtx_gap[rows], self._trusted[rows] = found.xtx, found.xtx_gap, found.agrees
        self.ranks[rows], self.direction[rows] = found.ranks, found.direction
        return found.precise

    def _redo(self, rows: np.ndarray, settings: FitSettings, draws: int) -> np.ndarray:
        """Fit these rows again with finer `settings`, store the new fit, and return its `_check`."""
        part = self._block[rows]
        better = part.refit(self._start[rows], settings)
        self._sound[rows], self._log_evidence[rows] = better.sound(), better.log_evidence
        self._fits.append((rows, part, better))
        return self._check(rows, part, better, draws)

    def _bayes_factors(self, alternatives: Sequence[Alternative]) -> list[Values]:
        null = NullFit(self._block, self._fits, self._start, self._log_evidence, self._trusted)
        return bayes_factors(null, alternatives, self._sampling)

"""MCMC chains for Ω and the ancestral shape, jointly with θ and ε at the control SNPs.

Ω is the populations' covariance. θ is a SNP's frequency in each population, before clipping to [0, 1]. The
ancestral shape is the a of Beta(a, a), the prior of a SNP's ancestral frequency ε. A sweep updates every
parameter once.
"""

import math
from collections.abc import Sequence

import numpy as np

from bayenv_core.model.fast.block import Block
from bayenv_core.model.fit.evidence import Start
from bayenv_core.model.spec import Model
from bayenv_core.omega.estimation.conditionals import PRIOR_DEGREES, SHAPE_RANGE, next_omega, next_shape
from bayenv_core.omega.estimation.control_counts import ControlCounts
from bayenv_core.omega.estimation.latent import Latents, fitted
from bayenv_core.omega.estimation.moments import moment_omega
from bayenv_core.omega.estimation.record import ChainDiverged, OmegaChain, burn_in

_TRACE_POINTS = 150  # about how many points are traced in the shortest run, for R-hat and the report
_KEPT_DRAWS, _KEPT_NUMBERS = 150, 4_000_000  # limits on the stored draws of Ω and on their total entries
_SETTLING_SWEEPS = 8  # of θ and ε alone, so that their first values do not throw Ω off its start
# Rules of thumb for starting values. Moments miss the drift that clipping θ hides (a factor on Ω), and the
# drift that all populations share (a share of the mean variance).
_CLIPPED, _SHARED = 1.2, 0.12
_APART = 1.4  # chains start this factor above and below the first guess
_RETUNING = 2.0  # proposals are fitted again once Ω's trace has changed by this factor
_RUNAWAY_VARIANCE = 1000.0  # a draw past this has diverged, since drift gives at most about 1


def _start(counts: ControlCounts) -> tuple[np.ndarray, float]:
    """Guess Ω and the ancestral shape by moments. This Ω lacks the drift that all populations share."""
    variances, axes = np.linalg.eigh(moment_omega(counts.frequencies))
    prior_variance = (np.median(counts.sampling_variances()) ** 2 / len(counts.total)) ** (1 / 3)
    diversity = counts.frequencies.diversity.mean()  # under Beta(a, a), the mean of ε(1−ε) is a/(4a + 2)
    shape = np.clip(2 * diversity / max(1 - 4 * diversity, 1e-3), *SHAPE_RANGE)
    return axes * np.maximum(_CLIPPED * variances, min(prior_variance, 1)) @ axes.T, float(shape)


class OmegaSampler:
    """One MCMC chain. At each of `lengths` it can be stopped, summarised and continued.

    `block` holds the control SNPs, `fit` approximates their posteriors for the proposals, and `start` is the
    first Ω and shape. `lengths` and `done` count sweeps.
    """

    def __init__(
        self,
        block: Block,
        fit: Start,
        start: tuple[np.ndarray, float],
        free: tuple[bool, bool],  # whether Ω, and whether the shape, is sampled
        rng: np.random.Generator,
        lengths: Sequence[int],
    ) -> None:
        (self.omega, self.shape), (self._free_omega, self._free_shape) = start, free
        self._rng, self._latents, self._tuned_size = rng, Latents(block, fit, rng), block.model.omega.trace()
        for _ in range(_SETTLING_SWEEPS):
            self._latents.advance(self.omega, self.shape)
        self._burn_ins = set(map(burn_in, lengths))
        self._tunings = {burn_in(lengths[0]) // 4, *self._burn_ins}
        self._trace_every = max(1, lengths[0] // _TRACE_POINTS)
        self._draw_every, self._draws = 1, dict[int, np.ndarray]()
        self._traces: list[np.ndarray] = []
        self.done, self._sum, self._shape_sum = 0, np.zeros_like(self.omega), 0.0
        self._sums_at: dict[int, tuple[np.ndarray, float]] = {}

    def _sweep(self) -> np.ndarray:
        """Update every parameter once. Return Ω's mean given θ and ε, which is less noisy than its draw."""
        snps, expected = self._latents.snps, self.omega
        products, mean_log_scale = self._latents.advance(self.omega, self.shape)
        if self._free_omega:
            scatter, degrees = products + np.eye(len(products)), snps + PRIOR_DEGREES
            try:
                self.omega = next_omega(self._rng, self.omega, scatter, degrees)
            except np.linalg.LinAlgError:  # rounding has swamped the least variance
                raise ChainDiverged from None
            if not self.omega.diagonal().max() < _RUNAWAY_VARIANCE:
                raise ChainDiverged
            expected = scatter / (degrees - len(products) - 1)
        if self._free_shape:
            self.shape = next_shape(self._rng, self.shape, mean_log_scale, snps)
        return expected

    def _retune(self) -> None:
        """Fit the proposals again if Ω's trace has changed much since they were last fitted."""
        latents, size = self._latents, self.omega.trace()
        if not 1 / _RETUNING < size / self._tuned_size < _RETUNING:
            latents.propose_from(fitted(latents.block, latents.fit, self.omega, self.shape))
            self._tuned_size = size

    def _record(self, expected: np.ndarray) -> None:
        """Add this sweep to the running sums and traces, and keep an evenly thinned set of draws."""
        self._sum, self._shape_sum = self._sum + expected, self._shape_sum + self.shape
        if self.done % self._trace_every == 0:
            scalars = np.linalg.slogdet(self.omega)[1], math.log(self.shape)
            about_mean = self.omega.diagonal() - 2 * self.omega.mean(axis=0) + self.omega.mean()
            self._traces.append(np.concatenate([scalars, np.log(about_mean)]))
        if self.done % self._draw_every == 0:
            self._draws[self.done] = self.omega
            if len(self._draws) > min(_KEPT_DRAWS, max(8, _KEPT_NUMBERS // self.omega.size)):
                self._draw_every *= 2
                self._draws = {at: draw for at, draw in self._draws.items() if at % self._draw_every == 0}

    def run(self, sweeps: int) -> None:
        """Advance the chain until it has done `sweeps` sweeps in all."""
        while self.done < sweeps:
            if self.done in self._tunings:
                self._retune()
            if self.done in self._burn_ins:
                self._sums_at[self.done] = self._sum, self._shape_sum
            self._record(self._sweep())
            self.done += 1

    def summary(self) -> OmegaChain:
        """Return the means and draws after burn-in, and the traces. `done` must be one of `lengths`."""
        burn = burn_in(self.done)
        before, shape_before = self._sums_at[burn]
        return OmegaChain(
            (self._sum - before) / (self.done - burn) if self._free_omega else self.omega,
            (self._shape_sum - shape_before) / (self.done - burn) if self._free_shape else self.shape,
            np.array([draw for at, draw in self._draws.items() if at >= burn]),
            np.arange(0, self.done, self._trace_every) + 1,
            np.array(self._traces),
        )


def start_chains(
    counts: ControlCounts,
    fixed_shape: float | None,
    fixed_omega: np.ndarray | None,
    seed: int,
    chains: int,
    lengths: Sequence[int],
) -> list[OmegaSampler]:
    """Start chains alternately below and above the first guess, so that agreement shows convergence.

    The shape or Ω is sampled if its `fixed_` argument is None. `lengths` is as for `OmegaSampler`.
    """
    minor = counts.observed.minor()[0]
    # SNPs of similar frequency then share a SIMD vector, so they can all take the same short cuts.
    minor = minor[np.argsort(minor.frequency(), kind="stable")]
    omega, shape = _start(counts)

    def start(side: float) -> tuple[np.ndarray, float]:
        shared = side * _SHARED * omega.diagonal().mean()
        moved_shape = float(np.clip(shape / side, *SHAPE_RANGE))
        return side * (omega + shared) if fixed_omega is None else fixed_omega, fixed_shape or moved_shape

    model = Model(*start(1.0), pool_chromosomes=counts.pool_chromosomes)
    block = Block(minor, model, seed, np.float64 if model.needs_float64(minor.total).any() else np.float32)
    fit = fitted(block, block.cold_start(), model.omega, model.ancestral_shape)
    free = fixed_omega is None, fixed_shape is None
    return [
        OmegaSampler(
            block,
            fit,
            start(_APART ** (1 if chain % 2 else -1)),
            free,
            np.random.default_rng([seed, chain]),
            lengths,
        )
        for chain in range(chains)
    ]

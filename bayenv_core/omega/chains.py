"""MCMC chains for Ω and the ancestral shape, jointly with θ and ε at the control SNPs.

Ω's prior is inverse-Wishart with the identity for its scale and one degree of freedom. The shape's is uniform
on its log. Ω is the populations' covariance. θ is a SNP's frequency in each population, before clipping to
[0, 1]. The ancestral shape is the a of Beta(a, a), the prior of a SNP's ancestral frequency ε. An overrelaxed
draw lands on the far side of the mean from the last one. A `Start` holds a normal approximation to each SNP's
posterior. A sweep updates every parameter once.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

import numba
import numpy as np

from bayenv_core.model.chains.moves import FLATTENING, make_chain
from bayenv_core.model.fast import Block
from bayenv_core.model.fit.evidence import QUICK, SHORT, Fit, Start, logit_at, position_of
from bayenv_core.model.fit.prior import dense_drift, make_prior
from bayenv_core.model.fit.propagation import make_problem
from bayenv_core.model.lanes.special import random_states
from bayenv_core.model.lanes.vectors import LaneArray
from bayenv_core.model.spec import Model
from bayenv_core.omega.convergence import ChainDiverged, OmegaChain, burn_in
from bayenv_core.omega.moments import ControlCounts, moment_omega
from bayenv_core.omega.sweep import Controls, evaluate_likelihoods, sweep

PRIOR_DEGREES = 1
SHAPE_RANGE = (0.05, 100.0)  # the bounds of the shape's prior
_RELAXATION = 0.9  # 0 gives an independent draw, and 1 a reflection about the mean; a rule of thumb
_FURTHEST = 6.0  # in SDs. Only a chain in burn-in is further out, and a full reflection would overshoot


def _mirrored(rng: np.random.Generator, standard: np.ndarray) -> np.ndarray:
    """Take an overrelaxed step (Adler 1981), which leaves the standard normal distribution invariant."""
    fresh = math.sqrt(1 - _RELAXATION**2) * rng.standard_normal(standard.shape)
    return np.asarray(fresh - _RELAXATION * np.clip(standard, -_FURTHEST, _FURTHEST))


def _overrelaxed(
    rng: np.random.Generator,
    old: np.ndarray,
    mode: np.ndarray | float,
    sd: float,
    log_density: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Take an overrelaxed Metropolis–Hastings step for independent values, each roughly normal.

    `mode` and `sd` describe that normal, and `log_density` is the exact one. Returns the values after the
    step.
    """
    before = (old - mode) / sd
    after = _mirrored(rng, before)
    new = mode + sd * after
    density = log_density(new)
    log_ratio = density - log_density(old) + (after**2 - before**2) / 2
    returning_from_tail = (np.abs(before) > _FURTHEST) & (density > log_density(old))
    return np.where(returning_from_tail | (-rng.exponential(size=old.shape) < log_ratio), new, old)


def next_omega(rng: np.random.Generator, omega: np.ndarray, scatter: np.ndarray, degrees: int) -> np.ndarray:
    """Return the Ω that follows `omega`, under the inverse-Wishart with scale `scatter` and `degrees`.

    The step is taken on the normal and χ entries of Ω's Bartlett factor.
    """
    root = np.linalg.cholesky(scatter)
    old = np.linalg.cholesky(root.T @ np.linalg.solve(omega, root))
    powers = degrees - 1 - np.arange(len(omega))

    def log_chi(values: np.ndarray) -> np.ndarray:
        return np.where(values > 0, powers * np.log(np.abs(values)) - values**2 / 2, -np.inf)

    bartlett = np.tril(_mirrored(rng, old), -1)
    np.fill_diagonal(bartlett, _overrelaxed(rng, old.diagonal(), np.sqrt(powers + 0.5), 0.5**0.5, log_chi))
    factor = np.linalg.solve(bartlett, root.T)
    return np.asarray(factor.T @ factor)


def next_shape(rng: np.random.Generator, shape: float, mean_log_scale: float, snps: int) -> float:
    """Return the ancestral shape that follows `shape`. `mean_log_scale` is the mean of log ε(1−ε)."""
    low, high = map(math.log, SHAPE_RANGE)

    def per_snp(log_shape: float) -> float:
        a = math.exp(log_shape)
        return a * mean_log_scale + math.lgamma(2 * a) - 2 * math.lgamma(a)

    def log_density(value: np.ndarray) -> np.ndarray:
        return np.array(snps * per_snp(float(value)) if low <= value <= high else -np.inf)

    # Find the mode by bisection on the sign of the slope.
    mode, step = (low + high) / 2, 1e-3
    for halvings in range(2, 16):
        mode += math.copysign((high - low) / 2**halvings, per_snp(mode + step) - per_snp(mode - step))
    curvature = (2 * per_snp(mode) - per_snp(mode + step) - per_snp(mode - step)) / step**2
    sd = 1 / math.sqrt(snps * max(curvature, 0.1))
    old = _overrelaxed(rng, np.array(math.log(shape)), mode, sd, log_density)
    # With few SNPs, or at the end of its range, the shape is far from normal and needs a random walk.
    new = old + 3 * sd * rng.normal() * rng.uniform() ** 2
    return math.exp(new if -rng.exponential() < log_density(new) - log_density(old) else old)


# One chain's latent variables: each control SNP's population frequencies θ and ancestral frequency ε.

_FITTED_CELLS = 500_000  # SNPs × populations fitted at once, which bounds memory


def fitted(block: Block, start: Start, omega: np.ndarray, shape: float) -> Start:
    """Approximate each SNP's posterior under this Ω by expectation propagation, to guide MCMC proposals."""
    null, parts = make_problem(omega, shape, block.dtype), []
    for rows in np.array_split(np.arange(len(block.observed)), block.observed.alt.size // _FITTED_CELLS + 1):
        counts = block.counts if len(rows) == len(block.observed) else block[rows].counts
        with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
            parts.append(Fit(counts, null, start[rows], QUICK).as_start(start[rows]))
    return Start(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Start)))


class Latents:
    """θ and ε at the SNPs of `block`, kept in batches of one SIMD vector, with proposals tuned to `fit`."""

    def __init__(self, block: Block, fit: Start, rng: np.random.Generator) -> None:
        self.block, (self.snps, self._populations) = block, block.observed.alt.shape
        frequency = 1 / (1 + np.exp(-fit.logit[:, None]))
        theta = LaneArray.from_snps(
            (block.observed.alt + frequency) / (block.observed.total + 1), block.dtype
        )
        self._batches = len(theta.values)

        def zeros(*shape: int) -> LaneArray:
            return LaneArray(shape, block.dtype)

        self._state = Controls(
            theta=theta,
            log_likelihood=zeros(self._batches, self._populations),
            tau=zeros(self._batches, self._populations),
            pull=zeros(self._batches, self._populations),
            centre=LaneArray.from_snps(fit.logit, block.dtype),
            spacing=zeros(self._batches),
            position=zeros(self._batches),
            random=random_states(rng.integers(0, 2**64, self.snps, np.uint64)),
            drift=zeros(self._populations, self._batches),
            log_scale=zeros(self._batches),
        )
        self._scratch = make_chain(np.ones(self._populations), block.dtype)
        self._sweep: Callable[..., Any] | None = None
        evaluate_likelihoods(block.counts, self._state, self._batches)
        self.propose_from(fit)

    def propose_from(self, fit: Start) -> None:
        """Tune the proposals and ε's grid to a new fit, leaving the values of ε and θ unchanged."""
        state, self.fit = self._state, fit
        logit = logit_at(SHORT, state.centre.values, state.spacing.values, state.position.values)
        tuned = (fit.logit, 1.4 * fit.spread, fit.tau, FLATTENING * fit.nu)
        for rows, values in zip((state.centre, state.spacing, state.tau, state.pull), tuned, strict=True):
            rows.values[...] = LaneArray.from_snps(values, self.block.dtype).values
        state.position.values[...] = position_of(SHORT, state.centre.values, state.spacing.values, logit)

    def advance(self, omega: np.ndarray, shape: float) -> tuple[np.ndarray, float]:
        """Update θ and ε once. Return Σuuᵀ for u = (θ − ε)/√(ε(1−ε)), and the mean of log ε(1−ε)."""
        precision = np.linalg.inv(omega)
        prior, drift = make_prior(precision.sum(axis=1), shape), dense_drift(precision, 0.0, self.block.dtype)
        self._scratch.weighted_ones.values[: self._populations] = precision.sum(axis=1)[:, None]
        arguments = self.block.counts, prior, drift, self._state, self._scratch, self._batches
        # Numba takes as long to find these arguments' types as a small sweep takes, so it is done once.
        self._sweep = self._sweep or sweep.compile(tuple(map(numba.typeof, arguments)))
        self._sweep(*arguments)
        u = self._state.drift.values.reshape(self._populations, -1)[:, : self.snps]
        log_scales = self._state.log_scale.values.reshape(-1)[: self.snps]
        return (u @ u.T).astype(np.float64), float(log_scales.mean(dtype=np.float64))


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

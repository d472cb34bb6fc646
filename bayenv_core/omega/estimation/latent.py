"""One chain's latent variables: each control SNP's population frequencies θ and ancestral frequency ε.

Ω is the populations' covariance, and `shape` is the a of ε's prior, Beta(a, a). A `Start` holds a normal
approximation to each SNP's posterior.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numba
import numpy as np

from bayenv_core.model.chains.moves import FLATTENING, make_chain
from bayenv_core.model.fast.block import Block
from bayenv_core.model.fit.evidence import QUICK, Fit, Start
from bayenv_core.model.fit.grid import SHORT, logit_at, position_of
from bayenv_core.model.fit.prior import dense_drift, make_prior
from bayenv_core.model.fit.propagation import make_problem
from bayenv_core.model.lanes.special import random_states
from bayenv_core.model.lanes.vectors import LaneArray
from bayenv_core.omega.estimation.control_sweep import Controls, evaluate_likelihoods, sweep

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
        self._scratch = make_chain(np.eye(self._populations), block.dtype)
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
        prior, drift = make_prior(precision, shape), dense_drift(precision, 0.0, self.block.dtype)
        self._scratch.weighted_ones.values[: self._populations] = precision.sum(axis=1)[:, None]
        arguments = self.block.counts, prior, drift, self._state, self._scratch, self._batches
        # Numba takes as long to find these arguments' types as a small sweep takes, so it is done once.
        self._sweep = self._sweep or sweep.compile(tuple(map(numba.typeof, arguments)))
        self._sweep(*arguments)
        u = self._state.drift.values.reshape(self._populations, -1)[:, : self.snps]
        log_scales = self._state.log_scale.values.reshape(-1)[: self.snps]
        return (u @ u.T).astype(np.float64), float(log_scales.mean(dtype=np.float64))

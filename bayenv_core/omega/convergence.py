"""The results of the chains for Ω, and how well they agree.

Ω is the covariance of the J populations. The ancestral shape a sets Beta(a, a), the prior of a SNP's
ancestral frequency ε. Every distance is a `matrix_distance`.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# The results of one MCMC chain for Ω, and the schedule of chain lengths.

_LEAST_SWEEPS = 300  # when convergence is first checked with `sweeps: auto`; a rule of thumb
SHAPE_ALONE = 5  # chains are this many times shorter if Ω is given; a rule of thumb


class ChainDiverged(ArithmeticError):
    """A chain has diverged: its Ω will not come back, and its sums would soon lose all precision."""


class OmegaChain(NamedTuple):
    mean: np.ndarray  # (J, J): Ω's mean after burn-in
    shape: float  # the ancestral shape's mean after burn-in
    draws: np.ndarray  # (some, J, J), after burn-in
    trace_sweeps: np.ndarray  # (points,): the sweep, counted from 1, of each row of `traces`
    traces: np.ndarray  # (points, J + 2): log det Ω, log a, and the log variances about the populations' mean


def stages(setting: int | str, populations: int, omega_given: bool = False) -> list[int]:
    """Return the rising chain lengths, in sweeps, at which convergence is checked and the chains may stop.

    `setting` is the config's `omega.sweeps`: a number, or "auto".
    """
    lengths = [_LEAST_SWEEPS if setting == "auto" else int(setting)]
    # With few populations a sweep is cheap, and the drift that they all share is slow to tell from ε.
    most = min(max(90_000 // populations, 3000), 7500)
    while setting == "auto" and lengths[-1] < most:
        lengths.append(min(lengths[-1] * 4 // 3 // 50 * 50, most))
    # With Ω given, the chains have only the ancestral shape to find.
    return sorted({max(60, sweeps // SHAPE_ALONE) for sweeps in lengths}) if omega_given else lengths


def burn_in(sweeps: int) -> int:
    return sweeps // 3


_RHAT_LIMIT = 1.2  # above this the run warns; a rule of thumb, as are the next three
_PRECISE_RHAT = 1.15  # chains may stop at or below this
# To stop, the chains' means must be within this distance, or this share of the posterior's spread if more.
_PRECISE_DISTANCE, _PRECISE_SHARE = 0.45, 0.22
# A looser share for an Ω that will be factored, which removes most of its noise. At 90 populations, chains
# stopped by it had means within a quarter of the posterior's spread of chains up to four times as long.
_SHARE_BEFORE_FACTORING = 0.45


def matrix_distance(first: np.ndarray, second: np.ndarray) -> float:
    """Return Förstner and Moonen's distance: the root of the summed squared log generalised eigenvalues."""
    whitener = np.linalg.inv(np.linalg.cholesky(first))
    return float(np.linalg.norm(np.log(np.linalg.eigvalsh(whitener @ second @ whitener.T))))


def _max_rhat(traces: np.ndarray) -> float:
    """Return the greatest Gelman–Rubin R-hat of (chains, points, quantities). A fixed quantity gives 1.

    Each chain is cut in two, so that a trend shows even if all chains share it.
    """
    half = traces.shape[1] // 2
    traces = np.concatenate([traces[:, :half], traces[:, -half:]])
    within, between = traces.var(axis=1, ddof=1).mean(axis=0), traces.mean(axis=1).var(axis=0, ddof=1)
    return float(np.sqrt(1 + between / np.maximum(within, 1e-12)).max())


class Convergence(NamedTuple):
    chain_distance: float  # the greatest between two chains' means
    posterior_spread: float  # the typical distance of a draw from its chain's mean
    max_rhat: float  # over log det Ω, the shape and each population's variance about their mean

    @classmethod
    def of(cls, chains: Sequence[OmegaChain], sweeps: int) -> "Convergence":
        """Compare two or more chains of `sweeps` sweeps each, after their burn-in."""
        distance = max(matrix_distance(a.mean, b.mean) for a, b in itertools.combinations(chains, 2))
        spreads = [
            matrix_distance(c.mean, draw) for c in chains for draw in c.draws[:: len(c.draws) // 10 + 1]
        ]
        rhat = _max_rhat(np.array([chain.traces[chain.trace_sweeps > burn_in(sweeps)] for chain in chains]))
        return cls(distance, float(np.mean(spreads)), rhat)

    def disagree(self) -> bool:
        """Whether the chains differ enough to warn the user."""
        return self.max_rhat > _RHAT_LIMIT or self.chain_distance > max(self.posterior_spread, 1e-6)

    def precise(self, to_be_factored: bool = False) -> bool:
        """Whether the chains may stop. The average of two chains is off by about half their distance."""
        share, rhat = (
            (_SHARE_BEFORE_FACTORING, _RHAT_LIMIT) if to_be_factored else (_PRECISE_SHARE, _PRECISE_RHAT)
        )
        close = self.chain_distance <= max(_PRECISE_DISTANCE, share * self.posterior_spread)
        return close and self.max_rhat <= rhat and not self.disagree()

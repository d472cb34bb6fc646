"""The results of one MCMC chain for Ω, and the schedule of chain lengths.

Ω is the covariance of the J populations. The ancestral shape a sets Beta(a, a), the prior of a SNP's
ancestral frequency ε.
"""

from typing import NamedTuple

import numpy as np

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

"""What a chain for Ω leaves behind, and how long it runs."""

from typing import NamedTuple

import numpy as np

_LEAST_SWEEPS = 300
SHAPE_ALONE = 5  # times fewer sweeps


class RanOff(ArithmeticError):
    """A chain's Ω has grown so far that it will not come back, and its sums would soon lose all precision."""


class OmegaChain(NamedTuple):
    mean: np.ndarray  # (J, J), after burn-in, as is `shape`
    shape: float
    draws: np.ndarray  # (some, J, J), after burn-in
    trace_sweeps: np.ndarray
    traces: np.ndarray  # (points, J + 2): log det Ω, log a, and the log variances about the populations' mean


def stages(setting: int | str, populations: int, omega_given: bool = False) -> list[int]:
    """The lengths at which the chains may end."""
    lengths = [_LEAST_SWEEPS if setting == "auto" else int(setting)]
    # With few populations a sweep is cheap, and the drift that they all share is slow to tell from ε.
    most = min(max(90_000 // populations, 3000), 7500)
    while setting == "auto" and lengths[-1] < most:
        lengths.append(min(lengths[-1] * 4 // 3 // 50 * 50, most))
    # With Ω given, the chains have only the ancestral shape to find.
    return sorted({max(60, sweeps // SHAPE_ALONE) for sweeps in lengths}) if omega_given else lengths


def burn_in(sweeps: int) -> int:
    return sweeps // 3

"""Telling a change of units from a change of climate."""

from collections.abc import Sequence

import numpy as np

# Rules of thumb for when to warn that a scenario is in other units.
_STRETCH = 3.0  # factor by which the SD between sites must grow or shrink
_SHIFT = 2.5  # how far the mean must move, in multiples of today's range
_GARDEN_SHIFT = 6.0  # the same for a common garden, which is often chosen to lie well beyond that range
_SITES_PER_GARDEN = 4  # this many times fewer distinct values than today suggests common gardens


def _is_shifted(before: np.ndarray, after: np.ndarray, ranges: float) -> bool:
    """Whether the mean moved by more than `ranges` times today's range, and by over half of itself.

    The second test is there because sites that differ little may all warm by several times their range.
    """
    shift = abs(after.mean() - before.mean())
    return bool(shift > ranges * np.ptp(before) and shift > 0.5 * abs(before.mean()))


def other_units(today: Sequence[float | None], new: Sequence[float | None]) -> bool:
    """Whether `new` seems to be in other units than `today`. Both have one covariate's value per population.

    That is so if the values are stretched or shifted as no change of climate would leave them.
    """
    both = np.array([today, new], dtype=np.float64)
    before, after = both[:, ~np.isnan(both).any(axis=0)]
    if len(before) < 2 or not np.ptp(before):
        return False
    # A scenario of transplants to common gardens gives many sites one value, so its spread says nothing.
    distinct = len(np.unique(after))
    if distinct == 1 or distinct * _SITES_PER_GARDEN <= len(np.unique(before)):
        return _is_shifted(before, after, _GARDEN_SHIFT)
    stretched = not 1 / _STRETCH < after.std() / before.std() < _STRETCH
    fahrenheit = any(
        1.5 < other.std() / celsius.std() < 2.2 and abs(other.mean() - 32 - 1.8 * celsius.mean()) < 15
        for celsius, other in ((before, after), (after, before))
    )
    return bool(stretched or _is_shifted(before, after, _SHIFT) or fahrenheit)

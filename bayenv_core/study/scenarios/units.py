"""Telling a change of units from a change of climate."""

from collections.abc import Sequence

import numpy as np

_STRETCH = 3.0  # of the SD between the sites
_SHIFT = 2.5  # in ranges of the sites
_GARDEN_SHIFT = 6.0  # a garden is often chosen to lie well beyond them
_SITES_PER_GARDEN = 4


def _is_shifted(before: np.ndarray, after: np.ndarray, ranges: float) -> bool:
    """Sites that differ little may all warm by several times their range, but not by their own mean."""
    shift = abs(after.mean() - before.mean())
    return bool(shift > ranges * np.ptp(before) and shift > 0.5 * abs(before.mean()))


def other_units(today: Sequence[float | None], new: Sequence[float | None]) -> bool:
    """Whether the values are stretched or shifted as no change of climate would leave them."""
    both = np.array([today, new], dtype=np.float64)
    before, after = both[:, ~np.isnan(both).any(axis=0)]
    if len(before) < 2 or not np.ptp(before):
        return False
    # Common gardens give many sites one value, so that their spread says nothing of the units.
    values = len(np.unique(after))
    if values == 1 or values * _SITES_PER_GARDEN <= len(np.unique(before)):
        return _is_shifted(before, after, _GARDEN_SHIFT)
    stretched = not 1 / _STRETCH < after.std() / before.std() < _STRETCH
    fahrenheit = any(
        1.5 < warm.std() / cold.std() < 2.2 and abs(warm.mean() - 32 - 1.8 * cold.mean()) < 15
        for cold, warm in ((before, after), (after, before))
    )
    return bool(stretched or _is_shifted(before, after, _SHIFT) or fahrenheit)

"""A faster `np.searchsorted` for many unsorted values, on which a binary search mispredicts branches."""

from typing import Literal

import numpy as np

_FEW = 32  # up to this length, each value is compared with every entry instead (a rule of thumb)


def search(ascending: np.ndarray, values: np.ndarray, side: Literal["left", "right"] = "left") -> np.ndarray:
    """Return each value's insertion index in the vector `ascending`, which has no NaN. NaN goes last."""
    if len(ascending) <= _FEW:
        after = ascending[:, None] > values if side == "right" else ascending[:, None] >= values
        return np.asarray(len(ascending) - after.sum(axis=0, dtype=np.uint8).astype(np.int64))
    order, indices = np.argsort(values), np.empty(len(values), np.int64)
    indices[order] = np.searchsorted(ascending, values[order], side)
    return indices

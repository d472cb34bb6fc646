"""A standard deviation that outliers do not move."""

from statistics import NormalDist
from typing import Any

import numpy as np

QUARTILE_IN_SDS = NormalDist().inv_cdf(0.75)  # from a normal distribution's median to its quartile


def robust_sd(values: np.ndarray) -> Any:
    """Estimate the SD along the first axis from the median absolute deviation."""
    return np.median(np.abs(values - np.median(values, axis=0)), axis=0) / QUARTILE_IN_SDS

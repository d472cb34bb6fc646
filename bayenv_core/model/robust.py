"""A standard deviation that outliers do not move."""

from statistics import NormalDist
from typing import Any

import numpy as np

QUARTILE_IN_SDS = NormalDist().inv_cdf(0.75)  # a normal distribution's, from its median


def robust_sd(values: np.ndarray) -> Any:
    """Along the first axis, from the median absolute deviation."""
    return np.median(np.abs(values - np.median(values, axis=0)), axis=0) / QUARTILE_IN_SDS

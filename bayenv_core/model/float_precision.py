"""Choosing the SNPs that need float64, which costs over twice as much as float32."""

import numpy as np

from bayenv_core.model.algebra import condition_number
from bayenv_core.model.observed import effective_share
from bayenv_core.model.spec import Model

# Past this condition number of Ω, or this many chromosomes in a sample, float32's rounding shows in results.
_MAX_FLOAT32_CONDITION = 2e4
_MAX_FLOAT32_SAMPLE = 4000


def needs_float64(total: np.ndarray, model: Model) -> np.ndarray:
    """Return a mask, (snps,), of the SNPs for which float32 is too coarse. `total` is (snps, J)."""
    sample = (total * effective_share(total, model.pool_chromosomes)).max(axis=1)
    return (sample > _MAX_FLOAT32_SAMPLE) | (condition_number(model.omega) > _MAX_FLOAT32_CONDITION)

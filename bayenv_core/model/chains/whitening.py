"""W, as the chains apply it to each draw."""

from typing import Any

import numpy as np

from bayenv_core.model.algebra import cholesky, remembered, whitener
from bayenv_core.model.factors import factors_of
from bayenv_core.model.lanes.shared import Shared, low_rank, whole

# The most that X may be off along any one direction, in its SDs. ρ and r are then off by a 300th of theirs.
_TOLERANCE = 0.003


@remembered
def shared_whitener(omega: np.ndarray, whitening: str, dtype: Any) -> Shared:
    """The root of a factored Ω is not itself factored, but it differs from a diagonal along few axes."""
    matrix = whitener(omega, whitening)
    if (factors := factors_of(omega)) is None:
        return whole(matrix, dtype)
    diagonal = 1 / np.sqrt(factors.own)
    rest = matrix - np.diag(diagonal)
    effect = rest @ cholesky(omega)  # on X, of independent standard normals
    variances, axes = np.linalg.eigh(effect @ effect.T)
    axes = axes[:, variances > _TOLERANCE**2]
    if 2 * axes.shape[1] >= len(omega):
        return whole(matrix, dtype)
    return low_rank(diagonal, axes, axes.T @ rest, dtype)

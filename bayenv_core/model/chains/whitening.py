"""The whitening matrix W, in the form in which the chains apply it to each draw.

WΩWᵀ = I for the drift covariance Ω. W turns scaled frequencies into the standardised X, whose correlations
with a covariate are ρ and r.
"""

from typing import Any

import numpy as np

from bayenv_core.model.algebra import cached_by_matrix, cholesky, whitener
from bayenv_core.model.factors import factors_of
from bayenv_core.model.lanes.shared import Shared, dense, low_rank

# The most that approximating W may move X along any direction, in SDs. ρ and r move by a 300th of their SDs.
_TOLERANCE = 0.003


@cached_by_matrix
def shared_whitener(omega: np.ndarray, whitening: str, dtype: Any) -> Shared:
    """Return W. If Ω is factors plus a diagonal, a diagonal plus a low rank stands in where cheaper."""
    matrix = whitener(omega, whitening)
    if (factors := factors_of(omega)) is None:
        return dense(matrix, dtype)
    diagonal = 1 / np.sqrt(factors.own)
    rest = matrix - np.diag(diagonal)
    effect = rest @ cholesky(omega)  # on X, of independent standard normals
    variances, axes = np.linalg.eigh(effect @ effect.T)
    axes = axes[:, variances > _TOLERANCE**2]
    if 2 * axes.shape[1] >= len(omega):
        return dense(matrix, dtype)
    return low_rank(diagonal, axes, axes.T @ rest, dtype)

"""Cached inverses and factorisations of Ω, the populations' drift covariance.

They are slow to compute with hundreds of populations.
"""

from collections import deque
from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

_OfMatrix = TypeVar("_OfMatrix", bound=Callable[..., Any])
_KEPT_RESULTS = 4  # a job may alternate between two models, each in float32 and float64


def cached_by_matrix(function: _OfMatrix) -> _OfMatrix:
    """Cache a function of a matrix, keyed on the matrix's values. Callers must not change the result."""
    known: deque[tuple[np.ndarray, tuple[Hashable, ...], Any]] = deque(maxlen=_KEPT_RESULTS)

    @wraps(function)
    def recall(matrix: np.ndarray, *options: Hashable) -> Any:
        for seen, seen_options, result in list(known):
            if seen_options == options and np.array_equal(seen, matrix):
                return result
        matrix = np.array(matrix, np.float64, order="C")
        result = function(matrix, *options)
        if isinstance(result, np.ndarray):
            result.flags.writeable = False
        known.appendleft((matrix, options, result))
        return result

    return cast(_OfMatrix, recall)


@cached_by_matrix
def inverse(omega: np.ndarray) -> np.ndarray:
    return np.linalg.inv(omega)


@cached_by_matrix
def cholesky(omega: np.ndarray) -> np.ndarray:
    return np.linalg.cholesky(omega)


@cached_by_matrix
def condition_number(omega: np.ndarray) -> float:
    variances = np.abs(np.linalg.eigvalsh(omega))
    return float(variances.max() / variances.min())


@cached_by_matrix
def whitener(omega: np.ndarray, whitening: str) -> np.ndarray:
    """Return W, with W Ω Wᵀ = I: the inverse of Ω's Cholesky factor, or of its symmetric square root."""
    if whitening == "cholesky":
        return np.linalg.inv(cholesky(omega))
    variances, axes = np.linalg.eigh(omega)
    return np.asarray((axes / np.sqrt(variances)) @ axes.T)

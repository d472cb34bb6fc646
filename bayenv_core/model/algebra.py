"""Ω, the drift covariance of J populations: its inverses, and its form as k factors plus a diagonal.

Inverses are slow to compute with hundreds of populations, so they are cached. With factors, fitting a SNP
takes Jk² operations instead of J³. That form is read off the matrix itself. So Ω needs no second file, and it
keeps the form when populations are left out, when it is scaled, and when it is adjusted for a batch effect.
"""

from collections import deque
from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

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


# Up to this many populations (a rule of thumb), an unrestricted Ω costs little more than factors.
MOST_UNFACTORED_POPULATIONS = 60
_ROUNDING = 1e-10  # error allowed in a correlation, so that an Ω saved with 15 digits keeps its factors


class Factors(NamedTuple):
    """Ω = diag(own) + loadings·loadingsᵀ."""

    own: np.ndarray  # (J,): the drift that each population shares with no other
    loadings: np.ndarray  # (J, k)

    def matrix(self) -> np.ndarray:
        shared = self.loadings @ self.loadings.T
        return np.asarray((shared + shared.T) / 2 + np.diag(self.own))


def _shared_variances(correlations: np.ndarray) -> np.ndarray | None:
    """Find the diagonal that gives the off-diagonal correlations a low rank, or None if none can.

    Any block that avoids the diagonal has that rank, so each third of the diagonal follows from the blocks
    that involve the other two thirds of the populations.
    """
    # Shuffled, so that each third has some of every lineage, however the table orders them.
    thirds = np.array_split(np.random.default_rng(0).permutation(len(correlations)), 3)
    shared = np.empty(len(correlations))
    for third, rows, columns in zip(thirds, thirds[1:] + thirds[:1], thirds[2:] + thirds[:2], strict=True):
        left, lengths, right = np.linalg.svd(correlations[np.ix_(rows, columns)], full_matrices=False)
        if (kept := lengths > _ROUNDING).all():
            return None
        through_rows = correlations[np.ix_(third, rows)] @ left[:, kept]
        through_columns = correlations[np.ix_(third, columns)] @ right[kept].T
        shared[third] = (through_rows * through_columns / lengths[kept]).sum(axis=1)
    return shared


@cached_by_matrix
def factors_of(omega: np.ndarray) -> Factors | None:
    """Recover Ω's factors. Returns None unless J is large and Ω has that form exactly, with k < J/3."""
    if len(omega) <= MOST_UNFACTORED_POPULATIONS:
        return None
    scales = np.sqrt(omega.diagonal())
    correlations = omega / np.outer(scales, scales)
    if (shared := _shared_variances(correlations)) is None or not (shared < 1).all():
        return None
    variances, axes = np.linalg.eigh(correlations - np.diag(1 - shared))
    kept = np.flatnonzero(variances > _ROUNDING * len(omega))[::-1][: len(omega) // 3]
    loadings = axes[:, kept] * np.sqrt(variances[kept])
    if np.abs(Factors(1 - shared, loadings).matrix() - correlations).max() > _ROUNDING * len(omega):
        return None
    return Factors((1 - shared) * scales**2, loadings * scales[:, None])


def solve_with_noise(
    omega: np.ndarray, noise: np.ndarray, vectors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return P·vectors and the diagonal of P, where P = (Ω + diag(noise))⁻¹ for each SNP.

    `noise` is (snps, J), and `vectors` is (snps, J, n).
    """
    if (factors := factors_of(omega)) is None:
        precision = np.linalg.inv(omega + noise[:, :, None] * np.eye(len(omega)))
        return precision @ vectors, np.einsum("sjj->sj", precision)
    own = 1 / (factors.own + noise)
    weighted = own[:, :, None] * factors.loadings
    inner = np.linalg.inv(np.eye(weighted.shape[2]) + factors.loadings.T @ weighted)
    solved, shared = own[:, :, None] * vectors, weighted @ inner
    return solved - shared @ (factors.loadings.T @ solved), own - (shared * weighted).sum(axis=2)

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
# A job may alternate between two models, each with and without what it is adjusted for.
_KNOWN: deque[tuple[np.ndarray, dict[Hashable, Any]]] = deque(maxlen=4)


def _known_of(matrix: np.ndarray) -> tuple[np.ndarray, dict[Hashable, Any]]:
    """Return a copy of the matrix that cannot change, and the results that are kept for it."""
    for entry in list(_KNOWN):
        seen = entry[0]
        if seen is matrix or np.array_equal(seen[0], matrix[0]) and np.array_equal(seen, matrix):
            return entry
    if matrix.flags.writeable or not matrix.flags.c_contiguous or matrix.dtype != np.float64:
        matrix = np.array(matrix, np.float64, order="C")
        matrix.flags.writeable = False
    _KNOWN.appendleft(entry := (matrix, {}))
    return entry


def cached_by_matrix(function: _OfMatrix) -> _OfMatrix:
    """Cache a function of a matrix, keyed on the matrix's values. Callers must not change the result."""

    @wraps(function)
    def recall(matrix: np.ndarray, *options: Hashable) -> Any:
        matrix, results = _known_of(matrix)
        if (key := (function, *options)) not in results:
            results[key] = function(matrix, *options)
            if isinstance(results[key], np.ndarray):
                results[key].flags.writeable = False
        return results[key]

    return cast(_OfMatrix, recall)


def inverse_with(omega: np.ndarray, added: np.ndarray | float) -> np.ndarray:
    """Return the inverse of Ω with `added` to its diagonal."""
    if (factors := factors_of(omega)) is None:
        return np.linalg.inv(omega + added * np.eye(len(omega)))
    factors = Factors(factors.own + added, factors.loadings)
    return -Factors(-1 / factors.own, factors.inverse_part()).matrix()


def times_inverse(omega: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return rows·Ω⁻¹. For a factored Ω, it touches no (J, J) matrix."""
    if (factors := factors_of(omega)) is None:
        return np.asarray(rows @ inverse(omega))
    shared = _woodbury(omega)
    return np.asarray(rows / factors.own - rows @ shared @ shared.T)


@cached_by_matrix
def _woodbury(omega: np.ndarray) -> np.ndarray:
    factors = factors_of(omega)
    assert factors
    return factors.inverse_part()


@cached_by_matrix
def inverse(omega: np.ndarray) -> np.ndarray:
    return inverse_with(omega, 0)


@cached_by_matrix
def cholesky(omega: np.ndarray) -> np.ndarray:
    return np.linalg.cholesky(omega)


@cached_by_matrix
def condition_number(omega: np.ndarray) -> float:
    """For a factored Ω this is an upper bound, which is close since the factors are few."""
    if factors := factors_of(omega):
        return float((factors.own.max() + np.linalg.norm(factors.loadings, 2) ** 2) / factors.own.min())
    variances = np.abs(np.linalg.eigvalsh(omega))
    return float(variances.max() / variances.min())


@cached_by_matrix
def whitener(omega: np.ndarray, whitening: str) -> np.ndarray:
    """Return W, with W Ω Wᵀ = I: the inverse of Ω's Cholesky factor, or of its symmetric square root."""
    if whitening == "cholesky":
        return np.linalg.inv(cholesky(omega))
    if factors := factors_if_large(omega):
        return -Factors(-1 / np.sqrt(factors.own), factors.inverse_root_part()).matrix()
    variances, axes = np.linalg.eigh(omega)
    return np.asarray((axes / np.sqrt(variances)) @ axes.T)


def centred(matrix: np.ndarray) -> np.ndarray:
    """Return the matrix with its rows and its columns centred."""
    return np.asarray(matrix - matrix.mean(axis=0) - (matrix.mean(axis=1, keepdims=True) - matrix.mean()))


# A whole eigendecomposition takes the cube of the populations in time: a few seconds for 3,000.
MOST_DECOMPOSED = 1000
_SPARE_AXES, _POWER_STEPS = 20, 6  # rules of thumb


def leading_axes(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return at least `count` eigenvalues of a covariance matrix, greatest first, and their vectors.

    A small matrix gives all. A large one's come from subspace iteration (Halko et al. 2011), where axes of
    nearly equal variance may be mixed.
    """
    if len(matrix) <= max(MOST_DECOMPOSED, 3 * count):
        variances, axes = np.linalg.eigh(matrix)
        return variances[::-1], axes[:, ::-1]
    basis = np.random.default_rng(0).standard_normal((len(matrix), count + _SPARE_AXES))
    for _ in range(_POWER_STEPS):
        basis = np.linalg.qr(matrix @ basis)[0]
    variances, axes = np.linalg.eigh(basis.T @ matrix @ basis)
    return variances[::-1][:count], basis @ axes[:, ::-1][:, :count]


# Up to this many populations (a rule of thumb), an unrestricted Ω costs little more than factors.
MOST_UNFACTORED_POPULATIONS = 60
_USUAL_RANK = 150  # fewer factors than this are found quickly
_ROUNDING = 1e-10  # error allowed in a correlation, so that an Ω saved with 15 digits keeps its factors


class Factors(NamedTuple):
    """Ω = diag(own) + loadings·loadingsᵀ."""

    own: np.ndarray  # (J,): the drift that each population shares with no other
    loadings: np.ndarray  # (J, k)

    def matrix(self) -> np.ndarray:
        matrix = self.loadings @ self.loadings.T  # numpy makes this exactly symmetric
        matrix.flat[:: len(matrix) + 1] += self.own
        return np.asarray(matrix)

    def inverse_part(self) -> np.ndarray:
        """Return the B, (J, factors), for which the inverse is diag(1/own) − BBᵀ: Woodbury's identity."""
        weighted = self.loadings.T / self.own
        root = np.linalg.cholesky(np.eye(len(weighted)) + weighted @ self.loadings)
        return np.asarray(np.linalg.solve(root, weighted).T)

    def inverse_root_part(self) -> np.ndarray:
        """Return the B for which the symmetric root of the inverse is diag(1/√own) − BBᵀ, to five digits.

        That root is 2/π times the integral over t > 0 of (Ω + t²I)⁻¹, which is summed at even steps of log t.
        """
        step, greatest = 0.8, self.own.max() + np.square(self.loadings).sum()
        nodes = np.exp(np.arange(np.log(self.own.min()) / 2 - 11, np.log(greatest) / 2 + 4, step))
        parts = (Factors(self.own + t * t, self.loadings).inverse_part() for t in nodes)
        return np.hstack([np.sqrt(2 / np.pi * step * t) * part for t, part in zip(nodes, parts, strict=True)])


def _shared_variances(correlations: np.ndarray, most: int) -> np.ndarray | None:
    """Find the diagonal that gives the off-diagonal correlations a low rank, or None if none can.

    Any block that avoids the diagonal has that rank, so each third of the diagonal follows from the blocks
    that involve the other two thirds of the populations. Up to `most` of each are used.
    """
    # Shuffled, so that each third has some of every lineage, however the table orders them.
    thirds = np.array_split(np.random.default_rng(0).permutation(len(correlations)), 3)
    shared = np.empty(len(correlations))
    for third, rows, columns in zip(thirds, thirds[1:] + thirds[:1], thirds[2:] + thirds[:2], strict=True):
        rows, columns = rows[:most], columns[:most]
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
    for most in (_USUAL_RANK, len(omega) // 3 + 1):
        if (shared := _shared_variances(correlations, most)) is None or not (shared < 1).all():
            continue
        # The low-rank part's range is that of a few random mixtures of its columns.
        low_rank = correlations - np.diag(1 - shared)
        mixtures = np.random.default_rng(0).standard_normal((len(omega), min(most, len(omega) // 3 + 1)))
        basis = np.linalg.qr(low_rank @ mixtures)[0]
        variances, axes = np.linalg.eigh(basis.T @ low_rank @ basis)
        kept = np.flatnonzero(variances > _ROUNDING * len(omega))[::-1][: len(omega) // 3]
        loadings = basis @ axes[:, kept] * np.sqrt(variances[kept])
        low_rank -= loadings @ loadings.T
        if np.abs(low_rank).max() <= _ROUNDING * len(omega):
            loadings *= np.where(loadings.sum(axis=0) < 0, -1, 1)
            return Factors((1 - shared) * scales**2, loadings * scales[:, None])
    return None


def factors_if_large(omega: np.ndarray) -> Factors | None:
    return factors_of(omega) if len(omega) > MOST_DECOMPOSED else None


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

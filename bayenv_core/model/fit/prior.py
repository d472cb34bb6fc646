"""The prior of θ in the form that the kernels take, with either a dense Ω or its factors.

θ holds the J populations' unclipped frequencies, ε is the ancestral frequency, and θ's covariance is ε(1−ε)Ω.
Y is a standardised covariate with the effect β. A batch is the SNPs of one SIMD vector, each in its own lane.
`size` is J, padded to a multiple of 4.
"""

from typing import Any, NamedTuple

import numpy as np

from bayenv_core.model.algebra import cached_by_matrix, inverse
from bayenv_core.model.factors import factors_of
from bayenv_core.model.lanes.matrices import padded
from bayenv_core.model.lanes.shared import Shared, dense, low_rank, pad
from bayenv_core.model.lanes.vectors import LaneArray, Rows, SharedArray


class Prior(NamedTuple):
    """The constants that the conditional density of ε needs."""

    total_precision: float  # 1ᵀΩ⁻¹1
    shape: float  # the a of ε ~ Beta(a, a)
    populations: int
    size: int  # `populations`, padded


class Drift(NamedTuple):
    """Ω in the form that the kernels take. For a dense Ω, `factors` is 0."""

    precision: Shared  # Ω⁻¹
    blocks: Rows  # (size, 4): the 4 × 4 blocks on Ω⁻¹'s diagonal
    own: Rows  # (size,): with `loadings`, as in `Factors`
    loadings: Rows  # (size, factors)
    factors: int  # their number, padded
    half_log_determinant: float  # of Ω⁻¹, if Ω is dense


class Effect(NamedTuple):
    """The alternative that each lane is fitted under. Under the null it has no rows.

    If `bound` is above 0, the rows are Y and Ω⁻¹Y. Otherwise they add variance to the prior: as
    extra factors of a factored Ω, or for a dense Ω as the rows of W in the precision Ω⁻¹ − WᵀW.
    """

    rows: Rows  # (rows, size), for each batch or for one
    widening: int  # how many of them widen the prior
    bound: float  # β ~ Uniform(−bound, bound)


def _diagonal_blocks(matrix: np.ndarray) -> SharedArray:
    """Return the 4 × 4 blocks on a matrix's diagonal, stacked as (size, 4)."""
    rows = np.arange(len(matrix))[:, None]
    return SharedArray(matrix[rows, rows // 4 * 4 + np.arange(4)])


def dense_drift(precision: np.ndarray, half_log_determinant: float, dtype: Any) -> Drift:
    """Build the `Drift` of a dense Ω from its inverse."""
    shared = dense(precision, dtype)
    spare = np.arange(len(precision), shared.size)
    shared.left.values[spare, spare] = 1
    blocks = _diagonal_blocks(shared.left.values)
    return Drift(shared, blocks, shared.diagonal, shared.right, 0, half_log_determinant)


@cached_by_matrix
def make_drift(omega: np.ndarray, dtype: Any) -> Drift:
    """Build the `Drift` of Ω, in factored form if Ω has one."""
    if (factors := factors_of(omega)) is None:
        return dense_drift(inverse(omega), float(-0.5 * np.linalg.slogdet(omega)[1]), dtype)
    own, loadings = factors
    # Woodbury's identity: Ω⁻¹ = diag(1/own) − BᵀB.
    weighted = loadings.T / own
    b = np.linalg.solve(np.linalg.cholesky(np.eye(len(weighted)) + weighted @ loadings), weighted)
    blocks = _diagonal_blocks(pad(inverse(omega), dtype))
    precision, parts = (
        low_rank(1 / own, -b.T, b, dtype),
        [SharedArray(pad(part, dtype)) for part in factors],
    )
    return Drift(precision, blocks, parts[0], parts[1], precision.rank, 0.0)


def make_prior(precision: np.ndarray, shape: float) -> Prior:
    """Build the `Prior` from Ω⁻¹."""
    return Prior(float(precision.sum()), float(shape), len(precision), padded(len(precision)))


def make_effect(rows: np.ndarray | None, bound: float, dtype: Any) -> Effect:
    """Pack `rows`, (snps, rows, J), into an `Effect`. None gives the null."""
    if rows is None:
        return Effect(LaneArray((0, 0, 0), dtype), 0, 0.0)
    filled = np.pad(rows, ((0, 0), (0, 0), (0, -rows.shape[2] % 4)))
    return Effect(LaneArray.from_snps(filled, dtype), 0 if bound else rows.shape[1], float(bound))

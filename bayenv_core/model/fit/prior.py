"""The prior of θ in the form that the kernels take, and the posterior covariance that follows from it.

θ holds the J populations' unclipped frequencies, ε is the ancestral frequency, and θ's covariance is ε(1−ε)Ω.
Y is a standardised covariate with the effect β. A batch is the SNPs of one SIMD vector, each in its own lane.
`size` is J, padded to a multiple of 4. u is the J populations' departure from the ancestral frequency, scaled
so that its prior covariance is Ω. A site is the Gaussian factor that stands in for a population's likelihood,
and `added` is A's diagonal. Each SNP has its own matrices, in one SIMD lane.
"""

from typing import Any, NamedTuple

import numpy as np

from bayenv_core.jit import inlined, step
from bayenv_core.model.algebra import cached_by_matrix, factors_of, inverse
from bayenv_core.model.lanes.matrices import (
    Shared,
    dense,
    factorize,
    inverse_root,
    low_rank,
    multiply_four,
    multiply_rows,
    multiply_transposed,
    multiply_transposed_four,
    pad,
    padded,
    solve_four,
    sum_squares,
)
from bayenv_core.model.lanes.vectors import LaneArray, Lanes, Rows, SharedArray, log, sqrt, zero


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
    own, b = factors.own, factors.inverse_part().T
    blocks = _diagonal_blocks(pad(inverse(omega), dtype))
    precision, parts = (
        low_rank(1 / own, -b.T, b, dtype),
        [SharedArray(pad(part, dtype)) for part in factors],
    )
    return Drift(precision, blocks, parts[0], parts[1], precision.rank, 0.0)


def make_prior(weighted_ones: np.ndarray, shape: float) -> Prior:
    """Build the `Prior` from Ω⁻¹1."""
    return Prior(float(weighted_ones.sum()), float(shape), len(weighted_ones), padded(len(weighted_ones)))


def make_effect(rows: np.ndarray | None, bound: float, dtype: Any) -> Effect:
    """Pack `rows`, (snps, rows, J), into an `Effect`. None gives the null."""
    if rows is None:
        return Effect(LaneArray((0, 0, 0), dtype), 0, 0.0)
    filled = np.pad(rows, ((0, 0), (0, 0), (0, -rows.shape[2] % 4)))
    return Effect(LaneArray.from_snps(filled, dtype), 0 if bound else rows.shape[1], float(bound))


# The posterior covariance (Ω⁻¹ + A)⁻¹ of the drift u, where the diagonal A holds the sites' precisions. It is
# held as diag(own) + RRᵀ. For a dense Ω, `own` is 0 and R is triangular. For a factored one, R has a column
# for each factor, and no J × J matrix is touched.


class Covariance(NamedTuple):
    own: Rows  # (size,)
    root: Rows  # (size, columns): R
    lower: Rows  # (columns, columns): the Cholesky factor that R comes from
    vectors: Rows  # (4, size): scratch
    projected: Rows  # (4, columns): scratch
    size: int
    columns: int
    factored: bool


def make_covariance(drift: Drift, dtype: Any, more_factors: int = 0) -> Covariance:
    """Allocate a `Covariance`. A factored one gets room for the `more_factors` that an effect adds."""
    size = drift.precision.size
    columns = padded(drift.factors + more_factors) if drift.factors else size
    # An odd row length spreads the rows over the cache.
    shapes = [(size,), (size, columns + 1), (columns, columns + 1), (4, size + 1), (4, columns + 1)]
    own, root, lower, vectors, projected = (LaneArray(shape, dtype) for shape in shapes)
    return Covariance(own, root, lower, vectors, projected, size, columns, drift.factors > 0)


@inlined
def with_root(covariance: Covariance, own: Rows, root: Rows) -> Covariance:
    """Return a `Covariance` that shares this one's scratch, but keeps its result in `own` and `root`."""
    return Covariance(own, root, *covariance[2:])


@inlined
def _from_precision(drift: Drift, effect: Effect, added: Rows, result: Covariance, variances: Rows) -> Lanes:
    """Do the work of `condition` for a dense Ω, by the Cholesky factor of Ω⁻¹ + A."""
    for i in range(result.size):
        row, precision, stop = result.lower[i], drift.precision.left[i], i // 4 * 4 + 4
        for j in range(stop):
            row[j] = precision[j]
        row[i] += added[i]
        for k in range(effect.widening):
            shift = effect.rows[k]
            own = shift[i]
            for j in range(stop):
                row[j] -= own * shift[j]
    log_determinant = factorize(result.lower, result.size)
    inverse_root(result.lower, result.root, variances, result.size)
    return drift.half_log_determinant - log_determinant


@inlined
def _from_factors(drift: Drift, effect: Effect, added: Rows, result: Covariance, variances: Rows) -> Lanes:
    """Do the work of `condition` for an Ω with loadings F.

    Given the factors, the populations are independent. So each one's own drift is integrated out, which
    leaves the factors a precision of I + FᵀA·SF, where S = (I + own·A)⁻¹. Then R = SF·L⁻ᵀ.
    """
    nothing, root, factors = zero(added), result.root, drift.factors
    log_determinant = nothing
    for first in range(0, result.size, 4):
        growths = nothing + 1
        for j in range(first, first + 4):
            growth = 1 + added[j] * drift.own[j]
            shrink, row, loadings = 1 / growth, root[j], drift.loadings[j]
            growths, result.own[j], variances[j] = growths * growth, shrink * drift.own[j], added[j] * growth
            for k in range(factors):
                row[k] = shrink * loadings[k]
            for k in range(result.columns - factors):
                row[factors + k] = shrink * effect.rows[k][j] if k < effect.widening else nothing
        log_determinant += 0.5 * log(growths)
    # The loadings are the same in every lane, and so take far less of the cache than `root` does.
    for first in range(0, factors, 4):
        for j in range(result.size):
            weight = added[j] / (1 + added[j] * drift.own[j])
            for k in range(4):
                result.vectors[k][j] = weight * drift.loadings[j][first + k]
        multiply_transposed_four(drift.loadings, result.vectors, result.lower, first, result.size, first + 4)
    for first in range(factors, result.columns, 4):
        for j in range(result.size):
            for k in range(4):
                result.vectors[k][j] = variances[j] * root[j][first + k]
        multiply_transposed_four(root, result.vectors, result.lower, first, result.size, first + 4)
    for k in range(result.columns):
        result.lower[k][k] += 1
    log_determinant += factorize(result.lower, result.columns)
    for first in range(0, result.size, 4):
        solve_four(result.lower, root, first, 0, result.columns)
        sum_squares(root, variances, first, 0, result.columns)
        for j in range(first, first + 4):
            variances[j] += result.own[j]
    return -log_determinant


@step
def condition(drift: Drift, effect: Effect, added: Rows, result: Covariance, variances: Rows) -> Lanes:
    """Compute the covariance into `result`, and its diagonal into `variances`. Returns −½ log det(I + ΩA).

    If `effect` adds variance to a dense Ω, the caller must add its share of that determinant.
    """
    if result.factored:
        return _from_factors(drift, effect, added, result, variances)
    return _from_precision(drift, effect, added, result, variances)


@step
def times(covariance: Covariance, vector: Rows, product: Rows) -> None:
    """Set product = covariance·vector."""
    size, columns, triangular = covariance.size, covariance.columns, int(not covariance.factored)
    multiply_transposed(covariance.root, vector, covariance.projected[0], size, columns, triangular)
    multiply_rows(covariance.root, covariance.projected[0], product, size, columns, triangular)
    for j in range(size if covariance.factored else 0):
        product[j] += covariance.own[j] * vector[j]


@step
def times_four(covariance: Covariance, matrix: Rows, product: Rows, first: int) -> None:
    """Set product[r] = covariance·matrix[r] for four rows r from `first` on, which is faster than `times`."""
    size, vectors, root = covariance.size, covariance.vectors, covariance.root
    for k in range(4):
        for j in range(size):
            vectors[k][j] = matrix[first + k][j]
    if not covariance.factored:
        solve_four(covariance.lower, vectors, 0, 0, size)
        multiply_four(root, vectors, product, first, size, size, 1)
        return
    multiply_transposed_four(root, vectors, covariance.projected, 0, size, covariance.columns)
    multiply_four(root, covariance.projected, product, first, size, covariance.columns, 0)
    for k in range(4):
        for j in range(size):
            product[first + k][j] += covariance.own[j] * vectors[k][j]


@inlined
def normals_needed(covariance: Covariance) -> int:
    return covariance.columns + covariance.size * covariance.factored


@step
def draw(covariance: Covariance, normals: Rows, drawn: Rows) -> None:
    """Turn `normals_needed` standard normals into a vector, `drawn`, with this covariance."""
    columns = covariance.columns
    multiply_rows(covariance.root, normals, drawn, covariance.size, columns, int(not covariance.factored))
    for j in range(covariance.size if covariance.factored else 0):
        drawn[j] += sqrt(covariance.own[j]) * normals[columns + j]

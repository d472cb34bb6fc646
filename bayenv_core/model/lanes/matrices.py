"""Linear algebra on several SNPs at once, with a matrix for each lane or one for all.

A `Lanes` holds one number for each SNP, and `Rows` is a vector or matrix of them. Rows are taken four at a
time, from `row` on, which keeps the arithmetic units busy, so sizes are `padded`. Large matrices are taken
tile by tile, which keeps the work in the CPU's cache and changes no rounding.

`start` and `stop` bound a range of columns, and `top` and `bottom` one of rows, without its end. `triangular`
is 1 to skip what lies left of the 4 × 4 diagonal blocks of an upper triangular matrix, else 0. `lower` is a
Cholesky factor L as `factorize` leaves it, with the reciprocals of its diagonal.
"""

from typing import Any, NamedTuple

import numpy as np

from bayenv_core.jit import inlined, step
from bayenv_core.model.lanes.vectors import LaneArray, Lanes, Rows, SharedArray, constant, log, sqrt, zero

_TILE = 96  # rows and columns of a tile; it affects speed only


def padded(size: int) -> int:
    """Round up to a multiple of 4."""
    return -(-size // 4) * 4


@inlined
def copy(source: Rows, target: Rows, size: int) -> None:
    for j in range(size):
        target[j] = source[j]


@inlined
def four_dots(matrix: Rows, row: int, vector: Rows, start: int, stop: int) -> tuple[Lanes, ...]:
    """Return the dot products of four rows of `matrix` with `vector`, over an even number of columns."""
    r0, r1, r2, r3 = matrix[row], matrix[row + 1], matrix[row + 2], matrix[row + 3]
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = zero(vector)
    for k in range(start, stop, 2):
        u, v = vector[k], vector[k + 1]
        a0, a1, a2, a3 = a0 + r0[k] * u, a1 + r1[k] * u, a2 + r2[k] * u, a3 + r3[k] * u
        b0, b1, b2, b3 = b0 + r0[k + 1] * v, b1 + r1[k + 1] * v, b2 + r2[k + 1] * v, b3 + r3[k + 1] * v
    return a0 + b0, a1 + b1, a2 + b2, a3 + b3


@step
def multiply_rows(
    matrix: Rows, vector: Rows, product: Rows, rows: int, columns: int, triangular: int
) -> None:
    """Set product = matrix·vector, for a matrix of `rows` × `columns`."""
    for i in range(0, rows, 4):
        product[i], product[i + 1], product[i + 2], product[i + 3] = four_dots(
            matrix, i, vector, i * triangular, columns
        )


@step
def multiply_transposed(
    matrix: Rows, vector: Rows, product: Rows, rows: int, columns: int, triangular: int
) -> None:
    """Set product = matrixᵀ·vector, for a matrix of `rows` × `columns`."""
    for i in range(0, columns, 4):
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = zero(vector)
        for k in range(0, i + 4 if triangular else rows, 2):
            r, s, u, v = matrix[k], matrix[k + 1], vector[k], vector[k + 1]
            a0, a1, a2, a3 = a0 + r[i] * u, a1 + r[i + 1] * u, a2 + r[i + 2] * u, a3 + r[i + 3] * u
            b0, b1, b2, b3 = b0 + s[i] * v, b1 + s[i + 1] * v, b2 + s[i + 2] * v, b3 + s[i + 3] * v
        product[i], product[i + 1], product[i + 2], product[i + 3] = a0 + b0, a1 + b1, a2 + b2, a3 + b3


@inlined
def _subtract_dots(x: Rows, row: int, lower: Rows, i: int, start: int, stop: int) -> tuple[Lanes, ...]:
    """Return x[r][c] − Σₖ x[r][k]·lower[c][k], with k from `start` to `stop`.

    The eight values are those of four rows r at c = i, and then at c = i + 1.
    """
    x0, x1, x2, x3, first, second = x[row], x[row + 1], x[row + 2], x[row + 3], lower[i], lower[i + 1]
    a0, a1, a2, a3 = x0[i], x1[i], x2[i], x3[i]
    b0, b1, b2, b3 = x0[i + 1], x1[i + 1], x2[i + 1], x3[i + 1]
    for k in range(start, stop):
        u, v = first[k], second[k]
        a0, a1, a2, a3 = a0 - x0[k] * u, a1 - x1[k] * u, a2 - x2[k] * u, a3 - x3[k] * u
        b0, b1, b2, b3 = b0 - x0[k] * v, b1 - x1[k] * v, b2 - x2[k] * v, b3 - x3[k] * v
    return a0, a1, a2, a3, b0, b1, b2, b3


@step
def solve_four(lower: Rows, x: Rows, row: int, start: int, stop: int) -> None:
    """Replace four rows of `x` by L⁻¹ times each, by forward substitution from column `start` to `stop`.

    Columns before `start` are not read: they must be zero, or their terms already subtracted from the rest.
    """
    x0, x1, x2, x3 = x[row], x[row + 1], x[row + 2], x[row + 3]
    for i in range(start, stop, 2):
        a0, a1, a2, a3, b0, b1, b2, b3 = _subtract_dots(x, row, lower, i, start, i)
        first, link, second = lower[i][i], lower[i + 1][i], lower[i + 1][i + 1]
        a0, a1, a2, a3 = a0 * first, a1 * first, a2 * first, a3 * first
        x0[i], x1[i], x2[i], x3[i] = a0, a1, a2, a3
        x0[i + 1], x1[i + 1] = (b0 - link * a0) * second, (b1 - link * a1) * second
        x2[i + 1], x3[i + 1] = (b2 - link * a2) * second, (b3 - link * a3) * second


@step
def _subtract_tile(x: Rows, row: int, lower: Rows, first: int, last: int, start: int, stop: int) -> None:
    """Store the results of `_subtract_dots` in four rows of `x`, for its columns from `first` to `last`."""
    x0, x1, x2, x3 = x[row], x[row + 1], x[row + 2], x[row + 3]
    for i in range(first, last, 2):
        x0[i], x1[i], x2[i], x3[i], x0[i + 1], x1[i + 1], x2[i + 1], x3[i + 1] = _subtract_dots(
            x, row, lower, i, start, stop
        )


@step
def _solve_tiles(lower: Rows, x: Rows, top: int, bottom: int, start: int, stop: int, triangular: int) -> None:
    """Replace rows `top` to `bottom` of `x` by L⁻¹ times each, tile by tile, from column `start` to `stop`.

    Columns before `start` must hold their solution already. `triangular` describes `x`.
    """
    for first in range(start, stop, _TILE):
        last = min(first + _TILE, stop)
        for k in range(top * triangular, first, _TILE):
            for row in range(top, bottom, 4):
                _subtract_tile(x, row, lower, first, last, max(k, row * triangular), k + _TILE)
        for row in range(top, bottom, 4):
            solve_four(lower, x, row, first, last)


@step
def multiply_four(
    matrix: Rows, x: Rows, product: Rows, row: int, rows: int, columns: int, triangular: int
) -> None:
    """Set product[row + k] = matrix·x[k] for k from 0 to 3. The matrix is `rows` × `columns`."""
    x0, x1, x2, x3 = x[0], x[1], x[2], x[3]
    p0, p1, p2, p3 = product[row], product[row + 1], product[row + 2], product[row + 3]
    for i in range(0, rows, 2):
        first, second = matrix[i], matrix[i + 1]
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = zero(x)
        for k in range(i * triangular, columns):
            u, v = first[k], second[k]
            a0, a1, a2, a3 = a0 + x0[k] * u, a1 + x1[k] * u, a2 + x2[k] * u, a3 + x3[k] * u
            b0, b1, b2, b3 = b0 + x0[k] * v, b1 + x1[k] * v, b2 + x2[k] * v, b3 + x3[k] * v
        p0[i], p1[i], p2[i], p3[i] = a0, a1, a2, a3
        p0[i + 1], p1[i + 1], p2[i + 1], p3[i + 1] = b0, b1, b2, b3


@step
def multiply_transposed_four(matrix: Rows, x: Rows, product: Rows, row: int, rows: int, columns: int) -> None:
    """Set product[row + k] = matrixᵀ·x[k] for k from 0 to 3, using the matrix's first `rows` × `columns`."""
    x0, x1, x2, x3 = x[0], x[1], x[2], x[3]
    p0, p1, p2, p3 = product[row], product[row + 1], product[row + 2], product[row + 3]
    for i in range(0, columns, 2):
        a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = zero(x)
        for k in range(rows):
            u, v = matrix[k][i], matrix[k][i + 1]
            a0, a1, a2, a3 = a0 + x0[k] * u, a1 + x1[k] * u, a2 + x2[k] * u, a3 + x3[k] * u
            b0, b1, b2, b3 = b0 + x0[k] * v, b1 + x1[k] * v, b2 + x2[k] * v, b3 + x3[k] * v
        p0[i], p1[i], p2[i], p3[i] = a0, a1, a2, a3
        p0[i + 1], p1[i + 1], p2[i + 1], p3[i + 1] = b0, b1, b2, b3


@step
def factorize(lower: Rows, size: int) -> Lanes:
    """Replace a symmetric matrix's lower triangle by its Cholesky factor L. Returns log det L.

    The diagonal is stored as its reciprocals. What lies above it is left meaningless.
    """
    log_determinant = zero(lower)
    for top in range(0, size, _TILE):
        bottom = min(top + _TILE, size)
        _solve_tiles(lower, lower, top, bottom, 0, top, 0)
        for k in range(0, top, _TILE):
            for row in range(top, bottom, 4):
                _subtract_tile(lower, row, lower, top, row + 4, k, k + _TILE)
        log_determinant = _factorize_tile(lower, top, bottom, log_determinant)
    return log_determinant


@step
def _factorize_tile(lower: Rows, top: int, bottom: int, log_determinant: Lanes) -> Lanes:
    """Factorise in place the diagonal tile of rows `top` to `bottom`.

    The terms of earlier columns must be subtracted already. Returns `log_determinant` plus the log
    determinant of the tile's factor.
    """
    for row in range(top, bottom, 4):
        solve_four(lower, lower, row, top, row)
        _subtract_tile(lower, row, lower, row, row + 4, top, row)
        pivots = constant(log_determinant, 1)
        for i in range(row, row + 4):
            pivot = sqrt(lower[i][i])
            pivots *= pivot
            lower[i][i] = 1 / pivot
            for below in range(i + 1, row + 4):
                lower[below][i] *= lower[i][i]
                for k in range(i + 1, below + 1):
                    lower[below][k] -= lower[below][i] * lower[k][i]
        log_determinant += log(pivots)
    return log_determinant


@step
def inverse_root(lower: Rows, root: Rows, variances: Rows, size: int) -> None:
    """Set `root` to the upper triangular R = L⁻ᵀ, for which RRᵀ = (LLᵀ)⁻¹, and `variances` to diag(RRᵀ).

    What lies left of the 4 × 4 blocks on the diagonal of `root` is not written.
    """
    nothing = zero(root)
    for top in range(0, size, _TILE):
        bottom = min(top + _TILE, size)
        for row in range(top, bottom, 4):
            x0, x1, x2, x3 = root[row], root[row + 1], root[row + 2], root[row + 3]
            for k in range(row, size):
                x0[k] = x1[k] = x2[k] = x3[k] = nothing
            x0[row] = x1[row + 1] = x2[row + 2] = x3[row + 3] = nothing + 1
            solve_four(lower, root, row, row, bottom)
        _solve_tiles(lower, root, top, bottom, bottom, size, 1)
        for row in range(top, bottom, 4):
            sum_squares(root, variances, row, row, size)


@inlined
def sum_squares(matrix: Rows, sums: Rows, row: int, start: int, stop: int) -> None:
    """Write into `sums` the sums of squares of four rows, over the columns from `start` to `stop`."""
    x0, x1, x2, x3 = matrix[row], matrix[row + 1], matrix[row + 2], matrix[row + 3]
    a0 = a1 = a2 = a3 = zero(matrix)
    for k in range(start, stop):
        a0, a1, a2, a3 = a0 + x0[k] * x0[k], a1 + x1[k] * x1[k], a2 + x2[k] * x2[k], a3 + x3[k] * x3[k]
    sums[row], sums[row + 1], sums[row + 2], sums[row + 3] = a0, a1, a2, a3


# Matrices that are the same for every SNP, and so in every lane (element) of a SIMD vector. They are stored
# once, which spares the CPU's cache. The vectors that they multiply differ between lanes.


class Shared(NamedTuple):
    """The matrix diag(diagonal) + left·right. At a `rank` of 0, `right` stands for the identity."""

    diagonal: Rows  # (size,)
    left: Rows  # (size, rank or size)
    right: Rows  # (rank, size)
    size: int  # both are padded to a multiple of 4
    rank: int


def pad(values: np.ndarray, dtype: Any) -> np.ndarray:
    """Pad each axis with zeros to a multiple of 4, as the kernels need. An empty axis gets length 4."""
    filled = np.zeros([padded(max(size, 1)) for size in values.shape], dtype)
    filled[tuple(slice(size) for size in values.shape)] = values
    return filled


def in_every_lane(values: np.ndarray, dtype: Any) -> LaneArray:
    """Return `values`, padded, with a copy in each lane."""
    filled = pad(values, dtype)
    rows = LaneArray(filled.shape, dtype)
    rows.values[...] = filled[..., None]
    return rows


def low_rank(diagonal: np.ndarray, left: np.ndarray, right: np.ndarray, dtype: Any) -> Shared:
    """Wrap diag(diagonal) + left·right as a `Shared`."""
    arrays = (SharedArray(pad(values, dtype)) for values in (diagonal, left, right))
    return Shared._make([*arrays, padded(len(diagonal)), padded(max(len(right), 1))])


def dense(matrix: np.ndarray, dtype: Any) -> Shared:
    """Wrap a dense matrix as a `Shared`."""
    return low_rank(np.zeros(len(matrix)), matrix, np.zeros((0, 0)), dtype)._replace(rank=0)


@step
def project(matrix: Shared, vector: Rows, scratch: Rows) -> Rows:
    """Return `matrix.right` times `vector`: in `scratch`, or the vector itself if `right` is the identity."""
    for i in range(0, matrix.rank, 4):
        scratch[i], scratch[i + 1], scratch[i + 2], scratch[i + 3] = four_dots(
            matrix.right, i, vector, 0, matrix.size
        )
    return scratch if matrix.rank else vector


@inlined
def four_products(matrix: Shared, row: int, vector: Rows, projected: Rows) -> tuple[Lanes, ...]:
    """Return four elements of matrix·vector, from `row` on. `projected` is the result of `project`."""
    a0, a1, a2, a3 = four_dots(matrix.left, row, projected, 0, matrix.rank or matrix.size)
    diagonal = matrix.diagonal
    return (
        a0 + diagonal[row] * vector[row],
        a1 + diagonal[row + 1] * vector[row + 1],
        a2 + diagonal[row + 2] * vector[row + 2],
        a3 + diagonal[row + 3] * vector[row + 3],
    )


@step
def multiply(matrix: Shared, vector: Rows, product: Rows, scratch: Rows) -> None:
    """Set product = matrix·vector, overwriting `scratch`."""
    projected = project(matrix, vector, scratch)
    for i in range(0, matrix.size, 4):
        product[i], product[i + 1], product[i + 2], product[i + 3] = four_products(
            matrix, i, vector, projected
        )

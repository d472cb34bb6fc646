"""Matrices that are the same for every SNP, and so in every lane (element) of a SIMD vector.

They are stored once, which spares the CPU's cache. The vectors that they multiply differ between lanes.
"""

from typing import Any, NamedTuple

import numpy as np

from bayenv_core.jit import inlined, step
from bayenv_core.model.lanes.matrices import four_dots, padded
from bayenv_core.model.lanes.vectors import LaneArray, Lanes, Rows, SharedArray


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

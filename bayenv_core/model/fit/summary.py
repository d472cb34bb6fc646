"""The posterior means that ρ and r need, from the fit of the null model with no draws.

X = W(θ − ε)/√(ε(1−ε)) holds a SNP's standardised frequencies in J populations. The fit gives its mean and its
total variance. Ranks and lengths then follow from taking its elements as independent and normal. A batch is
the SNPs of one SIMD vector, each in its own lane.
"""

from typing import Any, NamedTuple

import numpy as np

from bayenv_core.jit import kernel, step
from bayenv_core.model.algebra import cached_by_matrix, factors_of, leading_axes, whitener
from bayenv_core.model.fit.evidence import Fit
from bayenv_core.model.lanes.matrices import Shared, copy, dense, low_rank, multiply, pad
from bayenv_core.model.lanes.special import sort
from bayenv_core.model.lanes.vectors import (
    LaneArray,
    Lanes,
    Rows,
    SharedArray,
    exp,
    maximum,
    sqrt,
    zero,
)
from bayenv_core.model.spec import Model

# The most that approximating W may move X along any direction, in SDs. ρ and r move by a 300th of their SDs.
_TOLERANCE = 0.003
_AXES_PER_FACTOR = 6  # more than that tolerance needs, as a rule of thumb


@cached_by_matrix
def shared_whitener(omega: np.ndarray, whitening: str, dtype: Any) -> Shared:
    """Return W. If Ω is factors plus a diagonal, a diagonal plus a low rank stands in where cheaper."""
    matrix = whitener(omega, whitening)
    if (factors := factors_of(omega)) is None:
        return dense(matrix, dtype)
    diagonal = 1 / np.sqrt(factors.own)
    rest = matrix - np.diag(diagonal)
    basis = leading_axes(rest @ rest.T, _AXES_PER_FACTOR * (1 + factors.loadings.shape[1]))[1]
    within = basis.T @ rest
    variances, axes = np.linalg.eigh(within @ omega @ within.T)  # of what it adds to X
    axes = basis @ axes[:, variances > _TOLERANCE**2]
    if 2 * axes.shape[1] >= len(omega) or axes.shape == basis.shape:
        return dense(matrix, dtype)
    return low_rank(diagonal, axes, axes.T @ rest, dtype)


_MOST_COMPARED = 64  # a rank among more populations is taken among this many of their quantiles
_PROBIT = 1.702  # Φ(z) is within 0.01 of the logistic function of this times z


class Summary(NamedTuple):
    """Each SNP's posterior means."""

    ranks: np.ndarray  # (snps, J): X's centred ranks
    direction: np.ndarray  # (snps, J): X, centred and scaled to unit length


class _Scratch(NamedTuple):
    mean: Rows  # of X, centred
    variance: Rows
    other_means: Rows  # what each element is ranked among
    other_variances: Rows


@step
def centre(values: Rows, populations: int) -> Lanes:
    """Subtract the mean in place. Returns the sum of squares that is left."""
    mean = squares = zero(values)
    for j in range(populations):
        mean += values[j]
    mean /= populations
    for j in range(populations):
        values[j] -= mean
        squares += values[j] * values[j]
    return squares


@step
def _mean_ranks(scratch: _Scratch, usual_variance: Lanes, populations: int, ranks: Rows) -> None:
    """An element's mean rank adds up its chances of exceeding each of the others."""
    compared, others = min(populations, _MOST_COMPARED), scratch.other_means
    copy(scratch.mean, others, populations)
    copy(scratch.variance, scratch.other_variances, populations)
    if compared < populations:
        sort(others, populations)
        for k in range(compared):
            others[k] = others[(2 * k + 1) * populations // (2 * compared)]
            scratch.other_variances[k] = usual_variance
    for j in range(populations):
        above = zero(ranks)
        for k in range(compared):
            z = (scratch.mean[j] - others[k]) / sqrt(scratch.variance[j] + scratch.other_variances[k])
            above += 1 / (1 + exp(-_PROBIT * maximum(z, -40.0)))
        ranks[j] = (above / compared - 0.5) * populations


@kernel
def _summarise_batches(
    sums: Rows,
    scalars: Rows,
    whitening: Shared,
    own_drift: Rows,
    scratch: _Scratch,
    vectors: Rows,
    populations: int,
    batches: int,
) -> None:
    """Fill `vectors`, (batches, 2, size), with the fields of a `Summary`.

    `sums` are the `Grid`'s, and `scalars` has each SNP's XᵀX and the weight of its heaviest node.
    """
    mean, variance = scratch.mean, scratch.variance
    for batch in range(batches):
        xtx, heaviest = scalars[batch][0], scalars[batch][1]
        multiply(whitening, sums[batch][0], mean, scratch.other_means)
        total = squares = zero(mean)
        for j in range(populations):
            mean[j] *= heaviest
            variance[j] = 1 / (1 + heaviest * sums[batch][1][j] * own_drift[j])
            total, squares = total + variance[j], squares + mean[j] * mean[j]
        # The variances are scaled to what the mean leaves of XᵀX, less the 1 that ε's own uncertainty adds.
        left, squares = maximum(xtx - squares - 1, 1e-3), centre(mean, populations)
        length, spread = squares + left, zero(mean)  # the mean and the variance of X's squared length
        for j in range(populations):
            variance[j] *= left / total
            spread += variance[j] * (4 * mean[j] * mean[j] + 2 * variance[j])
        for j in range(populations):  # to second order
            vectors[batch][1][j] = (
                mean[j] / sqrt(length) * (1 - variance[j] / length + 0.375 * spread / (length * length))
            )
        _mean_ranks(scratch, left / populations, populations, vectors[batch][0])


def summarise_fit(fit: Fit, model: Model) -> Summary:
    prior, dtype, batches = fit.problem.prior, fit.dtype, len(fit.grid.centre.values)
    whitening = shared_whitener(model.omega, model.whitening, dtype)
    own_drift = SharedArray(pad(whitener(model.omega, model.whitening).diagonal() ** -2.0, dtype))
    scratch = _Scratch._make(LaneArray((prior.size,), dtype) for _ in _Scratch._fields)
    scalars = LaneArray.from_snps(np.column_stack([fit.xtx(), fit.weights.max(axis=1)]), dtype)
    vectors = LaneArray((batches, 2, prior.size), dtype)
    _summarise_batches(
        fit.grid.sums, scalars, whitening, own_drift, scratch, vectors, prior.populations, batches
    )
    return Summary(*vectors.to_snps(fit.snps)[:, :, : prior.populations].swapaxes(0, 1))

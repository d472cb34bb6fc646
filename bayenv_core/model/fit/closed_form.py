"""Approximate Bayes factors, and estimates of their error, from the fit of the null model alone.

With the null's sites in place of the likelihoods, the effect's likelihood at each node is normal. Each
population's skewness and kurtosis then correct it to first order. The error is judged by the size of that
correction, and by the weight that the alternative puts on the grid's last nodes.

θ holds the populations' frequencies, and Ω is their drift covariance. A node is one value on the fit's grid
for the ancestral frequency, and a site is the Gaussian factor that stands in for one population's likelihood.
An effect is either β with a uniform prior, or normal with the size τ, which is not the sites' precision
`tau`. A batch is the SNPs of one SIMD vector, each in its own lane. `size` in a shape is the padded number of
populations. Logs are natural.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayenv_core.jit import inlined, kernel, step
from bayenv_core.model.algebra import times_inverse
from bayenv_core.model.alternatives import Alternative
from bayenv_core.model.fit.evidence import LOG_WEIGHT, XTX, Fit, Grid, node_logit
from bayenv_core.model.fit.prior import Prior, times_four
from bayenv_core.model.fit.propagation import Problem, Workspace, cavity, combine, make_workspace, problem_of
from bayenv_core.model.fit.tilted import count_cumulants, effect_moments
from bayenv_core.model.lanes.matrices import copy, padded
from bayenv_core.model.lanes.special import IMPOSSIBLE, ancestral_frequency, clip
from bayenv_core.model.lanes.vectors import (
    LaneArray,
    Lanes,
    Mask,
    Rows,
    SharedArray,
    any_lane,
    exp,
    log,
    maximum,
    minimum,
    sqrt,
    where,
    zero,
)
from bayenv_core.model.likelihood import Counts, batch_of

# Each component's running sums over nodes. _TOP is the greatest log weight; the rest are over exp(_TOP).
_TOP, _TOTAL, _ERROR, _BETA, _BETA_SQUARE, _POSITIVE = range(6)
_GROWTH = 4.0  # a rule of thumb that allows for a Bayes factor that rises past the last node
_MOST_CORRECTION = 1.0  # cap on the correction to a log BF: past it the series fails, and a fit is needed


class Components(NamedTuple):
    """The alternatives as one list. A component is one variant of one test at one effect size τ."""

    directions: Rows  # (rows, size): the distinct directions of all variants
    weighted: Rows  # Ω⁻¹ times each
    rows: int
    members: np.ndarray  # (variants, greatest rank): its rows of `directions`
    ranks: np.ndarray  # (variants,)
    starts: np.ndarray  # (variants + 1,): its first component; the others follow it
    sizes: np.ndarray  # (components,): τ, or 0 for β
    bound: float  # β ~ Uniform(−bound, bound)


class Scratch(NamedTuple):
    responses: Rows  # (n, size): of θ's mean to a shift along each direction
    held: Rows  # (size,): one response times the sites' precisions
    excess: Rows  # (size, 5): each population's 4 cumulants, less the fit's, over powers of its variance
    along: Rows  # (5,): their sums along one response. The fifth term measures what is left out
    information: Rows  # (rank, rank + 1): of the effect, with its slope last
    root: Rows  # (rank, rank + 1): the information's Cholesky factor, with the slope solved last
    solved: Rows  # (rank,)


class Estimate(NamedTuple):
    """The results for one alternative. Each is (snps, tests, variants × sizes)."""

    log_bf: np.ndarray
    error: np.ndarray  # the estimated error of `log_bf`
    beta: np.ndarray  # β's posterior mean; this and the rest are 0 for a normal effect
    beta_sd: np.ndarray
    positive: np.ndarray  # P(β > 0)


@step
def _excess_cumulants(counts: Counts, work: Workspace, scratch: Scratch) -> None:
    """Fill `scratch.excess` with how each θⱼ's cumulants change when its likelihood replaces its site."""
    for j in range(counts.populations):
        mean, precision, _ = cavity(work, j)
        first, second, third, fourth = count_cumulants(counts, j, mean, precision)
        precision, excess = 1 / work.variance[j], scratch.excess[j]
        excess[0] = (first - work.mean[j]) * precision
        excess[1] = (second * precision - 1) * precision
        excess[2] = third * precision * precision * precision
        excess[3] = fourth * precision * precision * precision * precision
        excess[4] = abs(excess[3]) + excess[2] * excess[2] * work.variance[j]


@step
def _effect_information(
    prior: Prior, work: Workspace, components: Components, variant: int, scratch: Scratch
) -> None:
    """Fill `scratch.information` with the information matrix (lower half) and score of a variant's effect."""
    rank, members, held = components.ranks[variant], components.members[variant], scratch.held
    for k in range(rank):
        response, slope, own = scratch.responses[members[k]], zero(work.mean), zero(work.mean)
        for j in range(prior.populations):
            held[j] = response[j] * work.tau[j]
            slope, own = (
                slope + response[j] * work.pull[j],
                own + held[j] * components.directions[members[k]][j],
            )
        scratch.information[k][rank], scratch.information[k][k] = slope, own
        for i in range(k):
            other, even, odd = components.directions[members[i]], zero(work.mean), zero(work.mean)
            for j in range(0, prior.size, 2):
                even, odd = even + held[j] * other[j], odd + held[j + 1] * other[j + 1]
            scratch.information[k][i] = even + odd


@step
def _project(prior: Prior, response: Rows, scratch: Scratch) -> None:
    """Sum the excess cumulants into `scratch.along`, for an effect that moves θ along one `response`."""
    a1 = a2 = a3 = a4 = rest = zero(response)
    for j in range(prior.populations):
        r, excess = response[j], scratch.excess[j]
        square = r * r
        a1, a2, a3 = a1 + excess[0] * r, a2 + excess[1] * square, a3 + excess[2] * (square * r)
        a4, rest = a4 + excess[3] * (square * square), rest + excess[4] * (square * square)
    along = scratch.along
    along[0], along[1], along[2], along[3], along[4] = a1, a2, a3, a4, rest


@inlined
def _likelihood_over_site(excess: Rows, shift: Lanes, variance: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Compare the true likelihood with its site when θ's mean moves by Normal(shift, variance).

    Returns the means of their log ratio, its slope and its curvature, and the size of the omitted terms.
    `excess` is a row of `Scratch.excess`, or `Scratch.along`.
    """
    a1, a2, a3, a4 = excess[0], excess[1], excess[2], excess[3]
    square = shift * shift
    second, third = square + variance, shift * (square + 3 * variance)
    fourth = square * square + 3 * variance * (square + second)
    value = a1 * shift + 0.5 * a2 * second + (1 / 6) * a3 * third + (1 / 24) * a4 * fourth
    slope = a1 + a2 * shift + 0.5 * a3 * second + (1 / 6) * a4 * third
    return (value, slope, a2 + a3 * shift + 0.5 * a4 * second, (1 / 24) * fourth * excess[4])


@inlined
def _add(
    sums: Rows, log_weight: Lanes, error: Lanes, beta: Lanes, variance: Lanes, positive: Lanes, fitted: Mask
) -> None:
    """Add one node to a component's running sums, in the lanes where it was `fitted`."""
    top = maximum(log_weight, sums[_TOP])
    old, new = exp(sums[_TOP] - top), exp(log_weight - top)
    sums[_TOP] = where(fitted, top, sums[_TOP])
    values = (zero(sums) + 1, error, beta, beta * beta + variance, positive)
    for i in range(len(values)):
        sums[_TOTAL + i] = where(fitted, old * sums[_TOTAL + i] + new * values[i], sums[_TOTAL + i])


@step
def _uniform_effect(scratch: Scratch, bound: float) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """For a uniform β at one node, return the log BF, its error, β's mean and variance, and P(β > 0)."""
    precision, slope = scratch.information[0][0], scratch.information[0][1]
    beta, variance, _, _ = effect_moments(slope, precision, bound)
    level, tilt, bend, error = _likelihood_over_site(scratch.along, beta, variance)
    # The correction is taken as the parabola that fits it best where β lies.
    bend = clip(bend, -0.5 / variance, minimum(0.5 / variance, precision))
    new, new_variance, positive, log_mass = effect_moments(
        slope + tilt - bend * beta, precision - bend, bound
    )
    moved = new - beta
    level += moved * tilt + 0.5 * bend * (moved * moved - variance)
    log_bf = (
        log_mass + new * (slope - 0.5 * precision * new) + clip(level, -_MOST_CORRECTION, _MOST_CORRECTION)
    )
    return log_bf, error, new, new_variance, positive


@step
def _normal_effect(
    prior: Prior,
    work: Workspace,
    components: Components,
    variant: int,
    scratch: Scratch,
    prior_variance: Lanes,
) -> tuple[Lanes, Lanes]:
    """For an effect with a normal prior, return the log Bayes factor at one node and its error."""
    rank, root, log_bf = components.ranks[variant], scratch.root, zero(work.mean)
    for k in range(rank):
        slope = scratch.information[k][rank]
        for i in range(k + 1):
            rest = scratch.information[k][i]
            for earlier in range(i):
                rest -= root[k][earlier] * root[i][earlier]
            if i < k:
                root[k][i] = rest * root[i][i]
                slope -= root[k][i] * root[i][rank]
            else:
                rest = maximum(rest, 0.0) + 1 / prior_variance
                root[k][k] = 1 / sqrt(rest)  # stored inverted
                root[k][rank] = slope * root[k][k]
                log_bf += 0.5 * (root[k][rank] * root[k][rank] - log(rest * prior_variance))
    if rank == 1:
        level, _, _, error = _likelihood_over_site(
            scratch.along, root[0][0] * root[0][1], root[0][0] * root[0][0]
        )
        return log_bf + clip(level, -_MOST_CORRECTION, _MOST_CORRECTION), error
    level = error = zero(work.mean)
    for j in range(prior.populations):
        shift = variance = zero(work.mean)
        for k in range(rank):
            rest = scratch.responses[components.members[variant, k]][j]
            for i in range(k):
                rest -= root[k][i] * scratch.solved[i]
            rest *= root[k][k]
            scratch.solved[k] = rest
            shift, variance = shift + rest * root[k][rank], variance + rest * rest
        value, _, _, left_out = _likelihood_over_site(scratch.excess[j], shift, variance)
        level, error = level + value, error + left_out
    return log_bf + clip(level, -_MOST_CORRECTION, _MOST_CORRECTION), error


@inlined
def _beyond(log_weights: Rows, node: int, last: int) -> Lanes:
    """Estimate the weight past the last fitted node, relative to this node's. It is 0 for an inner node."""
    below = log_weights[node - 1] if node > 0 else zero(log_weights) + IMPOSSIBLE
    above = log_weights[node + 1] if node < last else zero(log_weights) + IMPOSSIBLE
    fall = exp(minimum(log_weights[node] - maximum(below, above), 0.0))
    return where(minimum(below, above) > 0.5 * IMPOSSIBLE, 0.0, _GROWTH * fall)


@step
def _conclude(all_sums: Rows, estimate: Rows, components: int) -> None:
    """Turn the sums over nodes into results. The rows of `estimate` are the fields of an `Estimate`."""
    for c in range(components):
        sums = all_sums[c]
        share = 1 / sums[_TOTAL]
        estimate[0][c] = where(sums[_TOTAL] > 0, sums[_TOP] + log(sums[_TOTAL]), np.nan)
        estimate[1][c], estimate[2][c] = sums[_ERROR] * share, sums[_BETA] * share
        estimate[3][c] = sqrt(sums[_BETA_SQUARE] * share - estimate[2][c] * estimate[2][c])
        estimate[4][c] = sums[_POSITIVE] * share


@kernel
def _weigh_batches(
    counts: Counts,
    null: Problem,
    work: Workspace,
    grid: Grid,
    components: Components,
    scratch: Scratch,
    log_evidence: Rows,
    size_factors: Rows,
    sums: Rows,
    estimates: Rows,
    batches: int,
) -> None:
    """Fill `estimates`, (batches, the fields of an `Estimate`, components), by summing over the nodes.

    `log_evidence` is the null's, and `size_factors` scale each SNP's τ. `work`, `scratch` and `sums` are
    overwritten.
    """
    nothing, last, prior = zero(work.mean), 2 * grid.layout.middle, null.prior
    for batch in range(batches):
        log_weights = grid.nodes[batch][LOG_WEIGHT]
        for component in range(len(components.sizes)):
            for i in range(_POSITIVE + 1):
                sums[component][i] = nothing + (IMPOSSIBLE if i == _TOP else 0.0)
        for node in range(last + 1):
            fitted = log_weights[node] > 0.5 * IMPOSSIBLE
            if not any_lane(fitted):
                continue
            epsilon, scale = ancestral_frequency(node_logit(grid, batch, node))
            copy(grid.tau[batch][node], work.tau, prior.size)
            copy(grid.nu[batch][node], work.nu, prior.size)
            xtx = combine(problem_of(null, batch), work, epsilon, scale).xtx
            grid.nodes[batch][XTX][node] = where(fitted, xtx, 0.0)
            _excess_cumulants(batch_of(counts, batch), work, scratch)
            for first in range(0, components.rows, 4):
                times_four(null.covariance, components.weighted, scratch.responses, first)
            unit = scale * size_factors[batch] * size_factors[batch]
            log_weight, beyond = log_weights[node] - log_evidence[batch], _beyond(log_weights, node, last)
            for variant in range(len(components.ranks)):
                _effect_information(prior, work, components, variant, scratch)
                if components.ranks[variant] == 1:
                    _project(prior, scratch.responses[components.members[variant, 0]], scratch)
                for component in range(components.starts[variant], components.starts[variant + 1]):
                    size, beta, variance, positive = components.sizes[component], nothing, nothing, nothing
                    if size > 0:
                        log_bf, error = _normal_effect(
                            prior, work, components, variant, scratch, (size * size) * unit
                        )
                    else:
                        log_bf, error, beta, variance, positive = _uniform_effect(scratch, components.bound)
                    _add(
                        sums[component], log_weight + log_bf, error + beyond, beta, variance, positive, fitted
                    )
        _conclude(sums, estimates[batch], len(components.sizes))


def list_components(alternatives: Sequence[Alternative], omega: np.ndarray, bound: float) -> Components:
    """Flatten alternatives into `Components`, in order of alternative, test, variant and size.

    `directions` and `weighted` are numpy arrays here, which `closed_form` converts for the kernel.
    """
    row_of: dict[bytes, int] = {}
    variants, sizes = [], []
    for alternative in alternatives:
        for variant in alternative.directions.reshape(-1, *alternative.directions.shape[2:]):
            variants.append([row_of.setdefault(row.tobytes(), len(row_of)) for row in variant])
            sizes.append(alternative.sizes or (0.0,))
    directions, weighted = np.zeros((2, padded(len(row_of)), padded(len(omega))))
    for row, direction in enumerate(map(np.frombuffer, row_of)):
        directions[row, : len(omega)], weighted[row, : len(omega)] = (
            direction,
            times_inverse(omega, direction),
        )
    ranks = np.array(list(map(len, variants)))
    members = np.array([variant + [0] * (ranks.max() - len(variant)) for variant in variants])
    starts = np.cumsum([0, *map(len, sizes)])
    return Components(
        directions, weighted, len(directions), members, ranks, starts, np.concatenate(sizes), float(bound)
    )


def closed_form(counts: Counts, null: Fit, components: Components, size_factors: np.ndarray) -> np.ndarray:
    """Estimate each component's Bayes factor. Returns (snps, the fields of an `Estimate`, components).

    It takes one more step of the fit at each node, and so also makes `null.xtx` more precise.
    """
    prior, rank = null.problem.prior, components.members.shape[1]
    dtype, batches = null.dtype, len(null.grid.centre.values)
    square = (rank, rank + 1)
    shapes = [
        (components.rows, prior.size + 1),
        (prior.size,),
        (prior.size, 5),
        (5,),
        square,
        square,
        (rank,),
    ]
    scratch = Scratch(*(LaneArray(shape, dtype) for shape in shapes))
    sums = LaneArray((len(components.sizes), _POSITIVE + 1), dtype)
    estimates = LaneArray((batches, len(Estimate._fields), len(components.sizes)), dtype)
    in_precision = components._replace(
        directions=SharedArray(components.directions.astype(dtype)),
        weighted=SharedArray(components.weighted.astype(dtype)),
    )
    work = make_workspace(prior.size, dtype)
    by_snp = [LaneArray.from_snps(values, dtype) for values in (null.log_evidence, size_factors)]
    _weigh_batches(
        counts, null.problem, work, null.grid, in_precision, scratch, *by_snp, sums, estimates, batches
    )
    return estimates.to_snps(null.snps)

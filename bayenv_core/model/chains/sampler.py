"""The null chain of a block of SNPs: running it, and checking its statistics against the fit.

θ holds the J populations' unclipped frequencies, ε is the ancestral frequency, and θ's covariance is ε(1−ε)Ω.
X = W(θ − ε)/√(ε(1−ε)), where WΩWᵀ = I. ρ and r are X's rank and linear correlations with a covariate. The fit
approximates θ's posterior by a Gaussian at each node of a grid for ε. A sweep updates each θⱼ once. A batch
is the SNPs of one SIMD vector, each in its own lane. `size` is J, padded. X holds a SNP's standardised
frequencies in J populations, and r is its correlation with a covariate. The fit is an analytic approximation
to the posterior that the chain draws from. It is sound if it passed its own checks.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayenv_core.jit import kernel, step
from bayenv_core.model.algebra import times_inverse
from bayenv_core.model.chains.moves import (
    Ancestor,
    Chain,
    Mixture,
    Span,
    make_chain,
    move_ancestor,
    move_each_population,
    move_jointly,
    with_new_drift,
)
from bayenv_core.model.fit.evidence import LOG_WEIGHT, SHORT, Fit, Grid, Layout, node_logit
from bayenv_core.model.fit.prior import with_root
from bayenv_core.model.fit.propagation import Problem, Workspace, combine, make_workspace, problem_of
from bayenv_core.model.fit.summary import centre, shared_whitener
from bayenv_core.model.lanes.matrices import Shared, copy, multiply
from bayenv_core.model.lanes.special import IMPOSSIBLE, ancestral_frequency, random_states, rank
from bayenv_core.model.lanes.vectors import (
    LaneArray,
    Lanes,
    Rows,
    any_lane,
    exp,
    log,
    maximum,
    sqrt,
    where,
    zero,
)
from bayenv_core.model.likelihood import Counts, batch_of, log_likelihood
from bayenv_core.model.spec import Model

GROUPS = 8  # successive draws are split into this many groups, whose means give the Monte Carlo error
# Among many populations a joint move costs more and is accepted less often. So, as a rule of thumb, each is
# followed by one more sweep for every 16 populations, up to 4 sweeps.
_POPULATIONS_PER_SWEEP, _MOST_SWEEPS = 16, 4

# Rows of `Sums.vectors`. FITTED is the fit's mean of X, GAP a draw of X less that, RANK X's ranks, and UNIT X
# scaled to unit length, all centred over populations. The last three sum the products that they name.
FITTED, GAP, RANK, UNIT, GAP_GAP, GAP_RANK, GAP_UNIT = range(7)
# Rows of `Sums.scalars`. XTX sums each draw's XᵀX less the fit's. The GROUP_SQUARES sum the squares of the
# groups' totals. The last two, divided by the number of draws, are acceptance rates.
FITTED_XTX, XTX, XTX_GROUP_SQUARES, GAP_GROUP_SQUARES, JOINT_MOVES, LOCAL_MOVES = range(6)


class Plan(NamedTuple):
    """The schedule of a chain, which all SNPs share."""

    nodes: np.ndarray  # the node to propose from at each iteration
    probabilities: np.ndarray  # with which each node was chosen
    sweeps: int  # of the populations, each giving a draw, in one iteration
    burn_in: int  # in sweeps
    per_group: int  # draws in each of the GROUPS
    keep_every: int  # 0 keeps no draw


class Sums(NamedTuple):
    """Each batch's running sums over its draws, and the draws that are kept."""

    vectors: Rows  # (7, size)
    scalars: Rows  # (6,)
    kept: Rows  # (draws, size)


class Whitening(NamedTuple):
    """W, and the working arrays that turn a draw of θ into X and its ranks."""

    matrix: Shared  # W
    x: Rows
    keys: Rows  # scratch for `rank`
    ranks: Rows
    group: Rows  # (7, size): the current group's `Sums.vectors`; short sums keep float32 precise


@step
def _build_mixture(
    null: Problem,
    work: Workspace,
    grid: Grid,
    batch: int,
    probabilities: np.ndarray,
    mixture: Mixture,
    drift: Rows,
) -> tuple[Span, Lanes]:
    """Fill `mixture` with the fit's Gaussian at each node, and `drift` with its mean of (θ − ε)/√(ε(1−ε)).

    Returns the span of the fitted nodes, and the fit's mean of XᵀX.
    """
    nothing = zero(drift)
    nodes, prior = grid.nodes[batch], null.prior
    first = last = nothing + grid.layout.middle
    heaviest = nothing + IMPOSSIBLE
    for node in range(len(probabilities)):
        heaviest = maximum(heaviest, nodes[LOG_WEIGHT][node])
    total = xtx = nothing
    for j in range(prior.populations):
        drift[j] = nothing
    for node in range(len(probabilities)):
        fitted = nodes[LOG_WEIGHT][node] > 0.5 * IMPOSSIBLE
        if not any_lane(fitted):
            continue
        first, last = where(fitted & (first > node), node, first), where(fitted & (last < node), node, last)
        epsilon, scale = ancestral_frequency(node_logit(grid, batch, node))
        copy(grid.tau[batch][node], work.tau, prior.size)
        copy(grid.nu[batch][node], work.nu, prior.size)
        covariance = with_root(null.covariance, mixture.own[node], mixture.roots[node])
        gaussian = combine(Problem(prior, null.drift, null.effect, covariance), work, epsilon, scale)
        weight = exp(nodes[LOG_WEIGHT][node] - heaviest)
        share = weight / sqrt(scale)
        for j in range(prior.populations):
            mixture.tau[node][j], mixture.mean[node][j] = work.tau[j], work.mean[j]
            mixture.pull[node][j] = work.nu[j] - work.tau[j] * work.mean[j]
            drift[j] += where(weight > 0, share * (work.mean[j] - epsilon), 0.0)
        total, xtx = total + weight, xtx + where(weight > 0, weight * gaussian.xtx, 0.0)
        mixture.epsilon[node], mixture.scale[node] = epsilon, scale
        log_normalizer = gaussian.log_mass + 0.5 * prior.populations * log(scale)
        mixture.log_constant[node] = math.log(probabilities[node]) - log_normalizer
    for j in range(prior.populations):
        drift[j] /= total
    return Span(grid.layout, grid.centre[batch], grid.spacing[batch], first, last), xtx / total


@step
def _standardize(chain: Chain, white: Whitening, scale: Lanes, populations: int) -> Lanes:
    """Leave X = W(θ − ε)/√(ε(1−ε)) in `white.x`. Returns XᵀX."""
    multiply(white.matrix, chain.drift, white.x, chain.projected)
    inverse_spread, xtx = 1 / sqrt(scale), zero(white.x)
    for j in range(populations):
        white.x[j] *= inverse_spread
        xtx += white.x[j] * white.x[j]
    return xtx


@step
def _record(white: Whitening, fitted: Rows, populations: int) -> None:
    """Centre the draw `white.x` in place, and add it to `white.group`. `fitted` is the fit's mean of X.

    ρ and r are linear in these sums, so no covariate is needed yet.
    """
    inverse_length = 1 / sqrt(centre(white.x, populations) + 1e-30)
    rank(white.x, inverse_length * math.sqrt(populations), white.keys, white.ranks, populations)
    group = white.group
    for j in range(populations):
        gap, unit = white.x[j] - fitted[j], white.x[j] * inverse_length
        centred_rank = white.ranks[j] - 0.5 * (populations - 1)
        group[GAP][j] += gap
        group[RANK][j] += centred_rank
        group[UNIT][j] += unit
        group[GAP_GAP][j] += gap * gap
        group[GAP_RANK][j] += gap * centred_rank
        group[GAP_UNIT][j] += gap * unit


@step
def _close_group(group: Rows, xtx: Lanes, sums: Sums, populations: int) -> None:
    """Add a finished group of draws to the chain's sums, and reset it."""
    sums.scalars[XTX] += xtx
    sums.scalars[XTX_GROUP_SQUARES] += xtx * xtx
    for j in range(populations):
        sums.scalars[GAP_GROUP_SQUARES] += group[GAP][j] * group[GAP][j]
        for row in range(GAP, GAP_UNIT + 1):
            sums.vectors[row][j] += group[row][j]
            group[row][j] = zero(sums.scalars)


@kernel
def _sample_batches(
    counts: Counts,
    null: Problem,
    work: Workspace,
    grid: Grid,
    mixture: Mixture,
    chain: Chain,
    white: Whitening,
    plan: Plan,
    randoms: Rows,
    all_sums: Sums,
    batches: int,
) -> None:
    """Run each batch's chain, and fill `all_sums`. `work`, `mixture`, `chain` and `white` are scratch."""
    prior, omega = null.prior, null.drift
    populations, middle, nothing = prior.populations, grid.layout.middle, zero(chain.theta)
    for batch in range(batches):
        snps, random = batch_of(counts, batch), randoms[batch]
        sums = Sums(all_sums.vectors[batch], all_sums.scalars[batch], all_sums.kept[batch])
        problem = problem_of(null, batch)
        span, fitted_xtx = _build_mixture(
            problem, work, grid, batch, plan.probabilities, mixture, chain.drift
        )
        sums.scalars[FITTED_XTX], fitted = fitted_xtx, sums.vectors[FITTED]
        multiply(white.matrix, chain.drift, fitted, chain.projected)
        centre(fitted, populations)

        epsilon = mixture.epsilon[middle]
        for j in range(populations):
            chain.theta[j] = mixture.mean[middle][j]
            chain.drift[j] = chain.theta[j] - epsilon
            chain.log_likelihood[j] = log_likelihood(snps, j, chain.theta[j])
        # The mean is not a typical draw, so it gets a density of 0, which makes the chain leave it at once.
        ancestor = Ancestor(nothing, epsilon, mixture.scale[middle], nothing, nothing, nothing + IMPOSSIBLE)

        xtx, draws = nothing, -plan.burn_in
        for node in plan.nodes:
            ancestor, jumped = move_jointly(
                snps, prior, omega, null.covariance, mixture, span, chain, ancestor, node, random
            )
            # ε stays put through these sweeps, so that they can all propose from one node's sites.
            for _ in range(plan.sweeps):
                moved = move_each_population(
                    snps, omega, chain, ancestor.epsilon, ancestor.scale, 0.0, random
                )
                draws += 1
                if not 0 < draws <= GROUPS * plan.per_group:
                    continue
                xtx += _standardize(chain, white, ancestor.scale, populations) - fitted_xtx
                if plan.keep_every and draws % plan.keep_every == 0:
                    copy(white.x, sums.kept[draws // plan.keep_every - 1], populations)
                sums.scalars[JOINT_MOVES] += where(jumped, nothing + 1, 0.0)
                sums.scalars[LOCAL_MOVES] += moved / populations
                _record(white, fitted, populations)
                if draws % plan.per_group == 0:
                    _close_group(white.group, xtx, sums, populations)
                    xtx = nothing
            ancestor = move_ancestor(prior, span, with_new_drift(prior, omega, span, chain, ancestor), random)


class Draws(NamedTuple):
    """Sums over the draws of each SNP, which is the first axis."""

    length: int  # the number of draws
    vectors: np.ndarray  # (snps, 7, J), with the rows of `Sums.vectors`
    scalars: np.ndarray  # (snps, 6)
    kept: np.ndarray  # (snps, kept draws, J): draws of X


def _node_probabilities(layout: Layout) -> np.ndarray:
    """Return the probability of proposing from each node. It is fixed, as all lanes use the same node."""
    distance = np.abs(layout.positions())
    if layout == SHORT:
        probabilities = np.exp(-(distance**2) / 1.5) + 0.03 * np.exp(-distance / 1.5)
    else:
        probabilities = np.exp(-(distance**2) / 6) + 0.2 * np.exp(-distance / 8)
    return np.asarray(probabilities / probabilities.sum())


def _plan(fit: Fit, seed: int, draws: int, keep_every: int) -> Plan:
    """Schedule a burn-in and then `draws` draws, rounded up to a multiple of GROUPS."""
    layout, per_group = fit.grid.layout, -(-draws // GROUPS)
    sweeps = min(1 + fit.problem.prior.populations // _POPULATIONS_PER_SWEEP, _MOST_SWEEPS)
    burn_in, probabilities = min(max(6, draws // 20), 500), _node_probabilities(layout)
    iterations = -(-(burn_in + per_group * GROUPS) // sweeps)
    nodes = np.random.default_rng([seed, per_group * GROUPS]).choice(
        len(probabilities), iterations, p=probabilities
    )
    nodes[:1] = layout.middle
    return Plan(nodes, probabilities, sweeps, burn_in, per_group, keep_every)


def run_chains(
    counts: Counts, fit: Fit, model: Model, keys: np.ndarray, seed: int, draws: int, keep_every: int = 0
) -> Draws:
    """Run each SNP's chain, seeded by its key, for at least `draws` draws."""
    null, plan, batches = fit.problem, _plan(fit, seed, draws, keep_every), len(fit.grid.centre.values)
    populations, size = null.prior.populations, null.prior.size
    draws, nodes = plan.per_group * GROUPS, len(plan.probabilities)

    def arrays(*shapes: tuple[int, ...]) -> list[LaneArray]:
        return [LaneArray(shape, fit.dtype) for shape in shapes]

    roots = nodes, size, null.covariance.columns + 1
    mixture = Mixture(*arrays(*[(nodes, size)] * 3, *[(nodes,)] * 3, (nodes, size), roots))
    chain = make_chain(times_inverse(model.omega, np.ones(populations)), fit.dtype)
    whitener = shared_whitener(model.omega, model.whitening, fit.dtype)
    white = Whitening(whitener, *arrays(*[(size,)] * 3, (7, size)))
    kept = draws // keep_every if keep_every else 0
    sums = Sums(*arrays((batches, 7, size), (batches, 6), (batches, kept, size)))
    work, randoms = make_workspace(size, fit.dtype), random_states(keys)
    _sample_batches(counts, null, work, fit.grid, mixture, chain, white, plan, randoms, sums, batches)
    vectors, scalars, kept_draws = (rows.to_snps(fit.snps) for rows in sums)
    return Draws(draws, vectors[:, :, :populations], scalars, kept_draws[:, :, :populations])


# Turning a chain's sums into statistics, and checking them against the fit.

# Rules of thumb for how far the draws' means may lie from the fit's. They catch gross failures of the fit.
XTX_TOLERANCE = 0.02  # relative
X_TOLERANCE = 0.03  # root mean square over populations; it bounds the error of r
_STANDARD_ERRORS = 4.0  # Monte Carlo errors allowed on top; up to about 1 SNP in 1,000 fails by chance
_LEAST_MOVEMENT = 0.1  # least acceptance rate, of joint or of local moves, in a chain that is not stuck


@dataclass(frozen=True)
class NullSummary:
    """Each SNP's posterior means. Where the draws agree with the fit, the fit is used to reduce noise."""

    xtx: np.ndarray
    xtx_gap: np.ndarray  # the draws' mean XᵀX less the fit's, over the fit's; 0 where they disagree
    ranks: np.ndarray  # (snps, J): X's centred ranks
    direction: np.ndarray  # (snps, J): X, centred and scaled to unit length
    agrees: np.ndarray  # whether the fit is sound, the chain moved, and their means match
    precise: np.ndarray  # whether the draws alone would meet the tolerances


def _squared_error(total_squared: np.ndarray, group_squares: np.ndarray, count: int) -> np.ndarray:
    """Return the squared standard error of a mean of `count` draws, by the method of batch means.

    `total_squared` is the square of the draws' sum, and `group_squares` adds up those of the groups' sums.
    """
    return np.maximum(GROUPS * group_squares - total_squared, 0) / (GROUPS - 1) / count**2


def _controlled(means: np.ndarray, value: int, cross: int, trusted: np.ndarray) -> np.ndarray:
    """Return row `value` of `means`, (snps, rows, J), with less noise where the fit is `trusted`.

    The control variate is X less the fit's mean of it. Row `cross` holds its mean product with the value.
    """
    gap = means[:, GAP]
    covariance = means[:, cross] - gap * means[:, value]
    variance = means[:, GAP_GAP] - gap**2
    slope = covariance / np.maximum(variance, 1e-12)
    return means[:, value] - np.where(trusted[:, None], slope * gap, 0)


def summarize(draws: Draws, fit_is_sound: np.ndarray) -> NullSummary:
    """Compute each SNP's posterior means, and whether its draws agree with its fit."""
    means, scalars = draws.vectors / draws.length, draws.scalars
    populations = means.shape[2]
    fitted_xtx, xtx_gap = scalars[:, FITTED_XTX], scalars[:, XTX] / draws.length
    xtx_error = np.sqrt(_squared_error(scalars[:, XTX] ** 2, scalars[:, XTX_GROUP_SQUARES], draws.length))
    gap_squared = (draws.vectors[:, GAP] ** 2).sum(axis=1)
    x_gap = np.sqrt(gap_squared / populations) / draws.length
    x_error = np.sqrt(_squared_error(gap_squared, scalars[:, GAP_GROUP_SQUARES], draws.length) / populations)
    acceptance = scalars[:, JOINT_MOVES] / draws.length
    moving = np.maximum(acceptance, scalars[:, LOCAL_MOVES] / draws.length) > _LEAST_MOVEMENT
    agrees = (
        fit_is_sound
        & moving
        & (np.abs(xtx_gap) < XTX_TOLERANCE * fitted_xtx + _STANDARD_ERRORS * xtx_error)
        & (x_gap < X_TOLERANCE + _STANDARD_ERRORS * x_error)
    )
    xtx = fitted_xtx + np.where(agrees, 0, xtx_gap)
    return NullSummary(
        xtx=xtx,
        xtx_gap=np.where(agrees, xtx_gap / fitted_xtx, 0),
        ranks=_controlled(means, RANK, GAP_RANK, agrees),
        direction=_controlled(means, UNIT, GAP_UNIT, agrees),
        agrees=agrees,
        precise=moving & (xtx_error < XTX_TOLERANCE * xtx) & (x_error < X_TOLERANCE),
    )

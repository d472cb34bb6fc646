"""The marginal likelihood of one model: expectation propagation (EP) at each node of a grid on ε.

ε is a SNP's ancestral frequency, and β a covariate's effect. EP replaces the likelihood of each of the J
populations by a Gaussian site, with precision `tau` and precision times mean `nu`. A node's weight is its
part of the marginal likelihood. A batch is the SNPs of one SIMD vector, each in its own lane.

Nodes are visited outward from the mode, each starting from its neighbour's sites, until the rest cannot
matter. Where populations share much drift, ε can have a second mode near 1 − ε, whose variance is the same.

A node is one point of the grid. `size` is the padded number of populations.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from bayenv_core.jit import inlined, kernel, step
from bayenv_core.model.fit.propagation import (
    Problem,
    Workspace,
    ancestral_derivatives,
    combine,
    make_workspace,
    match_moments,
    move_sites,
    problem_of,
)
from bayenv_core.model.lanes.matrices import copy
from bayenv_core.model.lanes.special import IMPOSSIBLE, ancestral_frequency, clip
from bayenv_core.model.lanes.vectors import (
    LaneArray,
    Lanes,
    Mask,
    Rows,
    any_lane,
    exp,
    log,
    maximum,
    sqrt,
    where,
    zero,
)
from bayenv_core.model.likelihood import Counts, batch_of

# The grid on which ε is integrated: logit ε = centre + spacing·stretch·sinh(t/stretch) at whole t. The
# trapezoid rule converges exponentially on it, and its steps grow to follow the long tail of a rare allele.

# The greatest |logit ε| that is fitted. Further out the likelihood is flat, and only the prior changes.
LOGIT_RANGE = 14.0
# Rows of `Grid.nodes`: log posterior weight; β's mean, variance and P(β > 0); 1 if EP did not converge; XᵀX.
LOG_WEIGHT, BETA, BETA_VARIANCE, BETA_POSITIVE, UNSETTLED, XTX = range(6)


class Layout(NamedTuple):
    middle: int  # the node at t = 0, and the number of nodes on each side of it
    stretch: float  # the |t| beyond which the steps grow exponentially

    def positions(self) -> np.ndarray:
        """The t of each node."""
        return np.arange(-self.middle, self.middle + 1.0)


SHORT = Layout(middle=12, stretch=3.0)  # up to 25 nodes, for a first fit
LONG = Layout(middle=56, stretch=14.0)  # up to 113, for SNPs whose posterior the short grid does not resolve


class Grid(NamedTuple):
    """Each batch's nodes and their sites. A fit starts from `centre`, `spacing` and the middle sites."""

    layout: Layout
    centre: Rows
    spacing: Rows
    nodes: Rows  # (6, nodes)
    tau: Rows  # (nodes, size)
    nu: Rows
    # (2, size): sums over nodes of (θ − ε)/√(ε(1−ε)), and of the precision that the data add to that. Each
    # node counts by its weight over the heaviest's.
    sums: Rows


@register_jitable(forceinline=True, error_model="numpy")
def logit_at(layout: Layout, centre: Any, spacing: Any, position: Any) -> Any:
    """Return logit ε at the grid position t = `position`, for numbers, arrays or lanes."""
    return centre + spacing * (layout.stretch * np.sinh(position * (1 / layout.stretch)))


@register_jitable(forceinline=True, error_model="numpy")
def step_at(layout: Layout, position: Any) -> Any:
    """Return the derivative of `logit_at` in t, in units of the spacing."""
    return np.cosh(position * (1 / layout.stretch))


def position_of(layout: Layout, centre: np.ndarray, spacing: np.ndarray, logit: np.ndarray) -> np.ndarray:
    """Return the grid position t of a logit ε: the inverse of `logit_at`."""
    return np.asarray(layout.stretch * np.arcsinh((logit - centre) / spacing / layout.stretch))


@inlined
def node_logit(grid: Grid, batch: int, node: int) -> Lanes:
    """Return logit ε at a batch's node number `node`, clipped to the range that is fitted."""
    logit = logit_at(grid.layout, grid.centre[batch], grid.spacing[batch], node - grid.layout.middle)
    return clip(logit, -LOGIT_RANGE, LOGIT_RANGE)


# The thresholds here are rules of thumb. The first three are log weights, relative to the heaviest node's.
_NEGLIGIBLE = -6.0  # the outward walk may stop when the next node is expected to fall below this
_POSSIBLE_MODE = -9.0  # it goes on toward 1 − ε if the density predicted there is above this
_DEEPEST_VALLEY = -40.0  # but it does not look for a second mode across nodes lighter than this
_WIDEST_SPREAD = 1.07  # cap on the SD of logit ε that sets the spacing: wider posteriors are far from normal
_MOST_ROUGHNESS = 0.03  # the greatest estimated relative error of the trapezoid rule in a sound fit
# With this much weight on each side of ε = ½ there may be two modes, and XᵀX changes fast between them. The
# error of the trapezoid rule and the step in logit ε are then held to these stricter limits.
_TWO_SIDED_WEIGHT, _TWO_SIDED_ROUGHNESS, _TWO_SIDED_STEP = 0.02, 0.003, 1.1


class FitSettings(NamedTuple):
    """Settings that trade a fit's speed against its accuracy."""

    layout: Layout
    searches: int  # most steps toward ε's mode; at 0 the start is taken as it is
    spacing: float  # of the nodes, in standard deviations of logit ε
    tolerance: float  # the mismatch of moments at which EP stops, at the heaviest node
    iterations: int  # most EP iterations at one node
    damping: float  # the share of each update of the sites that is applied, at first


# Every SNP gets the first. A fit that is not `sound` is repeated with the second, and then the third.
QUICK = FitSettings(SHORT, searches=25, spacing=1.4, tolerance=0.01, iterations=15, damping=1.0)
FINE = FitSettings(LONG, searches=0, spacing=0.8, tolerance=0.01, iterations=15, damping=1.0)
CAREFUL = FitSettings(LONG, searches=0, spacing=0.7, tolerance=0.002, iterations=200, damping=0.7)


@step
def _find_mode(
    counts: Counts, problem: Problem, work: Workspace, settings: FitSettings, logit: Lanes, spread: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """Find the mode of logit ε by Newton's method from `logit`, updating the sites in `work` at each step.

    Returns the mode, its SD, and the approximate log density at 1 − ε relative to that at the mode. With no
    `settings.searches`, these are `logit`, `spread` and 0.
    """
    searching, mirror = logit == logit, zero(work.mean)
    damping, limit, last_move = zero(work.mean) + settings.damping, zero(work.mean) + 1, zero(work.mean)
    for _ in range(settings.searches):
        epsilon, scale = ancestral_frequency(logit)
        gaussian = combine(problem, work, epsilon, scale)
        mismatch = match_moments(counts, work)[1]
        slope, curvature, mirrored = ancestral_derivatives(problem, work, gaussian, epsilon, scale)
        move_sites(work, counts.populations, damping, searching)
        turned = slope * last_move < 0
        limit, damping = where(turned, 0.6 * limit, limit), where(turned, 0.9 * damping, damping)
        last_move = clip(slope / curvature, -limit, limit)
        logit = where(searching, clip(logit + last_move, -LOGIT_RANGE, LOGIT_RANGE), logit)
        spread = where(searching, 1 / sqrt(curvature), spread)
        mirror = where(searching, mirrored, mirror)
        searching = searching & ((abs(last_move) > 0.6 * spread) | (mismatch > 1))
        if not any_lane(searching):
            break
    return logit, spread, mirror


@step
def _settle(
    counts: Counts,
    problem: Problem,
    work: Workspace,
    settings: FitSettings,
    logit: Lanes,
    log_step: Lanes,
    heaviest: Lanes,
    wanted: Mask,
    nodes: Rows,
    node: int,
) -> None:
    """Run EP at one node in the `wanted` lanes, updating the sites in `work` and the results in `nodes`.

    `log_step` is the log of the node's width in logit ε. The further the node's log weight lies below
    `heaviest`, the greatest so far, the looser its tolerance. A lane that has converged stays exactly as it
    was, so that no SNP's result depends on its neighbours.
    """
    epsilon, scale = ancestral_frequency(clip(logit, -LOGIT_RANGE, LOGIT_RANGE))
    log_prior = log_step - problem.prior.shape * (abs(logit) + 2 * log(1 + exp(-abs(logit))))
    moving, damping, previous = wanted, zero(nodes) + settings.damping, zero(nodes) - IMPOSSIBLE
    for _ in range(settings.iterations):
        gaussian = combine(problem, work, epsilon, scale)
        correction, mismatch = match_moments(counts, work)
        log_weight = gaussian.log_mass + correction + log_prior
        nodes[LOG_WEIGHT][node] = where(wanted, log_weight, IMPOSSIBLE)
        nodes[BETA][node] = where(wanted, gaussian.beta, 0.0)
        nodes[BETA_VARIANCE][node] = where(wanted, gaussian.beta_variance, 0.0)
        nodes[BETA_POSITIVE][node] = where(wanted, gaussian.beta_positive, 0.0)
        nodes[XTX][node] = where(wanted, gaussian.xtx, 0.0)
        moving = moving & (
            mismatch > clip(settings.tolerance * exp(heaviest - log_weight), settings.tolerance, 2.0)
        )
        if not any_lane(moving):
            break
        # Strongly correlated populations' sites overshoot when all move at once, so damp slow progress.
        damping = where(moving & (mismatch > 0.7 * previous), maximum(0.7 * damping, 0.1), damping)
        previous = mismatch
        move_sites(work, counts.populations, damping, moving)
    nodes[UNSETTLED][node] = where(moving, zero(nodes) + 1, 0.0)
    move_sites(work, counts.populations, damping, wanted)


@step
def _add_node(work: Workspace, logit: Lanes, excess: Lanes, wanted: Mask, sums: Rows, size: int) -> None:
    """Add the node in `work` to `Grid.sums`. Its log weight is `excess` above the greatest so far."""
    epsilon, scale = ancestral_frequency(clip(logit, -LOGIT_RANGE, LOGIT_RANGE))
    old, new = exp(clip(-excess, -60.0, 0.0)), exp(clip(excess, -60.0, 0.0))
    share = new / sqrt(scale)
    for j in range(size):
        sums[0][j] = where(wanted, old * sums[0][j] + share * (work.mean[j] - epsilon), sums[0][j])
        sums[1][j] = where(wanted, old * sums[1][j] + new * work.added[j], sums[1][j])


@kernel
def _fit_batches(
    counts: Counts, problems: Problem, work: Workspace, settings: FitSettings, grid: Grid, batches: int
) -> None:
    """For each batch, centre `grid` on ε's mode and fill it by EP, outward in both directions."""
    layout, middle, prior = grid.layout, grid.layout.middle, problems.prior
    for batch in range(batches):
        snps, nodes, taus, nus = batch_of(counts, batch), grid.nodes[batch], grid.tau[batch], grid.nu[batch]
        problem = problem_of(problems, batch)
        copy(taus[middle], work.tau, prior.size)
        copy(nus[middle], work.nu, prior.size)
        centre, spread, mirror = _find_mode(
            snps, problem, work, settings, grid.centre[batch], grid.spacing[batch]
        )
        spacing = settings.spacing * clip(spread, 1e-4, _WIDEST_SPREAD)
        grid.centre[batch], grid.spacing[batch] = centre, spacing
        heaviest, peak = zero(work.mean) + IMPOSSIBLE, centre
        for node in range(2 * middle + 1):
            nodes[LOG_WEIGHT][node] = heaviest
        for first, stop, direction in ((middle, 2 * middle + 1, 1), (middle - 1, -1, -1)):
            wanted = centre == centre
            for node in range(first, stop, direction):
                logit = logit_at(layout, centre, spacing, node - middle)
                log_step = log(spacing) + math.log(step_at(layout, node - middle))
                _settle(snps, problem, work, settings, logit, log_step, heaviest, wanted, nodes, node)
                copy(work.tau, taus[node], prior.size)
                copy(work.nu, nus[node], prior.size)
                log_weight = nodes[LOG_WEIGHT][node]
                _add_node(work, logit, log_weight - heaviest, wanted, grid.sums[batch], prior.populations)
                heaviest, peak = maximum(heaviest, log_weight), where(log_weight > heaviest, logit, peak)
                if node != middle:
                    level, rise = log_weight - heaviest, log_weight - nodes[LOG_WEIGHT][node - direction]
                    crossing = (mirror > _POSSIBLE_MODE) & (logit * direction < abs(peak))
                    climbing = (crossing | (rise > 0)) & (level > _DEEPEST_VALLEY)
                    wanted = wanted & ((level + rise > _NEGLIGIBLE) | (level > -3) | climbing)
                    if not any_lane(wanted):
                        break
            copy(taus[middle], work.tau, prior.size)
            copy(nus[middle], work.nu, prior.size)


@dataclass(frozen=True)
class Start:
    """Starting values for fits: the mean and SD of logit ε, (snps,), and the sites, (snps, J)."""

    logit: np.ndarray
    spread: np.ndarray
    narrowest_sd: np.ndarray  # the SD of logit ε's narrowest mode, which sets the grid's spacing
    tau: np.ndarray
    nu: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Start":
        return Start(
            self.logit[rows], self.spread[rows], self.narrowest_sd[rows], self.tau[rows], self.nu[rows]
        )


def cold_start(alt: np.ndarray, total: np.ndarray) -> Start:
    """Guess starting values from the counts alone, (snps, J). For pools, pass the effective counts."""
    frequency = (alt + 0.5) / (total + 1)
    tau = total / (frequency * (1 - frequency))
    # Counts of one allele only set a limit on θ, which says far less than their binomial variance.
    tau = np.where((alt > 0) & (alt < total), tau, np.minimum(tau, 4 * total))
    observed = alt / np.maximum(total, 1e-9)
    sampled = np.maximum((total > 0).sum(axis=1), 1)
    mean = np.clip((observed.sum(axis=1) + 0.1) / (sampled + 0.2), 1e-4, 1 - 1e-4)
    return Start(np.log(mean / (1 - mean)), np.ones(len(alt)), np.ones(len(alt)), tau, tau * observed)


class Fit:
    """One model fitted to a block of SNPs. Arrays are (snps,) unless they say otherwise.

    The constructor does the fitting. `log_evidence` is the log marginal likelihood, up to a constant that all
    models of a SNP share, and `weights` is ε's posterior over the nodes of `grid`.
    """

    def __init__(self, counts: Counts, problem: Problem, start: Start, settings: FitSettings) -> None:
        self.snps, self.problem, self.dtype = len(start.logit), problem, counts.alt.values.dtype
        prior, dtype = problem.prior, self.dtype
        centre = LaneArray.from_snps(start.logit, dtype)
        batches, self._positions = len(centre.values), settings.layout.positions()
        sites = [LaneArray((batches, len(self._positions), prior.size), dtype) for _ in range(2)]
        for rows, values in zip(sites, (start.tau, start.nu), strict=True):
            rows.values[:, settings.layout.middle, : prior.populations] = LaneArray.from_snps(
                values, dtype
            ).values
        spacing = LaneArray.from_snps(start.narrowest_sd, dtype)
        nodes = LaneArray((batches, 6, len(self._positions)), dtype)
        sums = LaneArray((batches, 2, prior.size), dtype)
        self.grid = Grid(settings.layout, centre, spacing, nodes, sites[0], sites[1], sums)
        _fit_batches(counts, problem, make_workspace(prior.size, dtype), settings, self.grid, batches)

        self._centre, self._spacing, self._nodes = (
            rows.to_snps(self.snps) for rows in (centre, spacing, nodes)
        )
        log_weights = self._nodes[:, LOG_WEIGHT]
        heaviest = log_weights.max(axis=1)
        relative = log_weights - heaviest[:, None]
        self.weights = np.exp(relative, out=np.zeros_like(relative), where=~(relative < -30))  # (snps, nodes)
        total = self.weights.sum(axis=1)
        self.log_evidence = heaviest + np.log(total)
        self.weights /= total[:, None]
        # How sharply the log density bends at each node: the squared step, in SDs of a normal curve.
        self._bends = np.zeros_like(log_weights)
        bends = -np.diff(log_weights, 2)
        self._bends[:, 1:-1] = np.where((bends > 0) & (bends < -0.1 * IMPOSSIBLE), bends, 0)
        # Where on the grid the weight lies, and how widely.
        self._offset = self._average(self._positions)
        self._spread = np.sqrt(np.maximum(self._average(self._positions**2) - self._offset**2, 0))

    def _average(self, by_node: np.ndarray) -> np.ndarray:
        """Return each SNP's posterior mean of values that are (snps, nodes) or (nodes,)."""
        return np.einsum("...n,...n->...", self.weights, by_node)

    def _logit_at(self, t: np.ndarray) -> np.ndarray:
        """Return logit ε at the grid positions `t`, which are (snps, n), or (n,) for all SNPs."""
        return np.asarray(logit_at(self.grid.layout, self._centre[:, None], self._spacing[:, None], t))

    def _resolved(self) -> np.ndarray:
        """Whether the grid is fine enough, by the trapezoid rule's relative error for a normal curve."""
        roughness = self._average(2 * np.exp(-2 * np.pi**2 / np.maximum(self._bends, 0.5)))
        above_half = self._average(self._logit_at(self._positions) > 0)
        # Both modes can hide between two nodes. The long layout's steps are never so wide.
        close = (np.hypot(self._spacing, self._centre / SHORT.stretch) < _TWO_SIDED_STEP) | (
            self.grid.layout == LONG
        )
        return np.where(
            np.minimum(above_half, 1 - above_half) > _TWO_SIDED_WEIGHT,
            (roughness < _TWO_SIDED_ROUGHNESS) & close,
            roughness < _MOST_ROUGHNESS,
        )

    def sound(self) -> np.ndarray:
        """Whether EP converged, and the grid both resolved and covered ε's posterior."""
        return (
            np.isfinite(self.log_evidence)
            & (self._average(self._nodes[:, UNSETTLED]) < 0.01)
            & (self.weights[:, 0] + self.weights[:, -1] < 0.002)
            & self._resolved()
            & (self._spread > 0.5)
            & (np.abs(self._offset) < 1 + self._spread)
        )

    def xtx(self) -> np.ndarray:
        """Return the posterior mean of XᵀX. It may be 1% off until `closed_form` has run."""
        return self._average(self.grid.nodes.to_snps(self.snps)[:, XTX])

    def effect(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return β's posterior mean and SD, and P(β > 0)."""
        mean = self._average(self._nodes[:, BETA])
        variance = self._average(self._nodes[:, BETA_VARIANCE] + (self._nodes[:, BETA] - mean[:, None]) ** 2)
        return mean, np.sqrt(variance), self._average(self._nodes[:, BETA_POSITIVE])

    def as_start(self, otherwise: Start) -> Start:
        """Return this fit as the start of another, with `otherwise` for SNPs where it is not finite."""
        layout, populations = self.grid.layout, self.problem.prior.populations
        logit, spacing = self._logit_at(self._offset[:, None])[:, 0], self._spacing
        spread = spacing * step_at(layout, self._offset) * np.maximum(self._spread, 0.3)
        sharpness = np.where(self.weights > 0.01, self._bends / step_at(layout, self._positions) ** 2, 0)
        narrowest_sd = np.minimum(spread, spacing / np.sqrt(np.clip(sharpness.max(axis=1), 1e-6, 25)))
        tau, nu = (
            np.moveaxis(rows.values[:, layout.middle, :populations], -1, 1).reshape(-1, populations)[
                : self.snps
            ]
            for rows in (self.grid.tau, self.grid.nu)
        )
        good = np.isfinite(logit + spread + tau.sum(axis=1) + nu.sum(axis=1))
        return Start(
            np.where(good, np.clip(logit, -LOGIT_RANGE, LOGIT_RANGE), otherwise.logit),
            np.where(good, spread, otherwise.spread),
            np.where(good, narrowest_sd, otherwise.narrowest_sd),
            np.where(good[:, None], tau, otherwise.tau),
            np.where(good[:, None], nu, otherwise.nu),
        )

"""Metropolis–Hastings moves on the exact null posterior of ε and θ. The fit only supplies proposals.

θ holds the J populations' unclipped frequencies, ε is the ancestral frequency, and θ's covariance is ε(1−ε)Ω.
`scale` is ε(1−ε), and `size` is J, padded. The fit has a Gaussian for θ at each node of a grid for ε, in
which a site is the Gaussian factor that stands in for one population's likelihood. A batch is the SNPs of one
SIMD vector, each in its own lane. Each move advances the random number state `random`.

ε is carried as its position t on the fit's grid, so that the nearest node is t rounded.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayenv_core.jit import inlined, step
from bayenv_core.model.fit.evidence import Layout, logit_at, step_at
from bayenv_core.model.fit.prior import Covariance, Drift, Prior, draw, normals_needed, with_root
from bayenv_core.model.lanes.matrices import four_dots, four_products, in_every_lane, project
from bayenv_core.model.lanes.special import IMPOSSIBLE, ancestral_frequency, clip, fill_normal, metropolis
from bayenv_core.model.lanes.vectors import (
    LaneArray,
    Lanes,
    Mask,
    Rows,
    any_lane,
    floor,
    log,
    sqrt,
    uniform,
    where,
    zero,
)
from bayenv_core.model.likelihood import Counts, log_likelihood

# Scales the sites' precision in proposals for one population, because the fit's normal tails are lighter than
# the likelihood's. The value is a rule of thumb.
FLATTENING = 0.7


class Mixture(NamedTuple):
    """The fit of one batch: a Gaussian for θ at each node."""

    tau: Rows  # (nodes, size): the precision of each site
    pull: Rows  # the slope of each log site at the mean
    mean: Rows
    epsilon: Rows  # (nodes,)
    scale: Rows
    log_constant: Rows  # of the proposal's density, with the chance of choosing the node
    own: Rows  # (nodes, size), and (nodes, size, columns): as in a `Covariance`
    roots: Rows


class Span(NamedTuple):
    """The grid for ε of one batch, and the range of its nodes that were fitted."""

    layout: Layout
    centre: Lanes
    spacing: Lanes
    first: Lanes  # node numbers
    last: Lanes


class Ancestor(NamedTuple):
    """ε, and all that its conditional distribution needs to know of θ."""

    position: Lanes  # ε's position t on the grid
    epsilon: Lanes
    scale: Lanes
    square: Lanes  # (θ − ε)ᵀΩ⁻¹(θ − ε)
    linear: Lanes  # 1ᵀΩ⁻¹(θ − ε)
    log_density: Lanes  # of t and θ under the prior


class Chain(NamedTuple):
    """The state of one batch's chains, and their working arrays."""

    theta: Rows
    log_likelihood: Rows
    tau: Rows  # the sites of the nearest node
    pull: Rows
    mean: Rows
    proposal: Rows
    proposed_log_likelihood: Rows
    normals: Rows
    drift: Rows  # θ − ε
    weighted: Rows  # Ω⁻¹(θ − ε), for four populations at a time
    projected: Rows  # scratch, for products with a `Shared` matrix
    weighted_ones: Rows  # Ω⁻¹1


def make_chain(weighted_ones: np.ndarray, dtype: Any) -> Chain:
    """Allocate a `Chain`, given Ω⁻¹1."""
    ones = in_every_lane(weighted_ones, dtype)
    # A draw may take a normal for each factor too.
    return Chain._make([*(LaneArray((2 * len(ones.values),), dtype) for _ in Chain._fields[:-1]), ones])


@step
def prior_square(omega: Drift, drift: Rows, scratch: Rows) -> Lanes:
    """Return the quadratic form driftᵀ·Ω⁻¹·drift."""
    precision, square = omega.precision, zero(drift)
    if omega.factors:
        projected = project(precision, drift, scratch)
        for j in range(precision.size):
            square += precision.diagonal[j] * drift[j] * drift[j]
        for k in range(precision.rank):
            square -= projected[k] * projected[k]
        return square
    for i in range(0, precision.size, 4):
        # The matrix is symmetric, so what lies left of the diagonal counts twice.
        left = four_dots(precision.left, i, drift, 0, i)
        middle = four_dots(precision.left, i, drift, i, i + 4)
        for k in range(4):
            square += (2 * left[k] + middle[k]) * drift[i + k]
    return square


@inlined
def square_about(prior: Prior, ancestor: Ancestor, epsilon: Lanes) -> Lanes:
    """Return (θ − ε)ᵀΩ⁻¹(θ − ε) for the same θ and another ε."""
    shift = epsilon - ancestor.epsilon
    return ancestor.square + shift * (shift * prior.total_precision - 2 * ancestor.linear)


@inlined
def ancestral_prior(prior: Prior, span: Span, position: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """At the grid position t, return ε, ε(1−ε) and its log, and the log density of t if ε ~ Beta(a, a)."""
    logit = logit_at(span.layout, span.centre, span.spacing, position)
    epsilon, scale = ancestral_frequency(logit)
    log_scale = log(scale)
    log_density = prior.shape * log_scale + log(step_at(span.layout, position))
    return epsilon, scale, log_scale, where(abs(logit) < 30, log_density, IMPOSSIBLE)


@step
def relocated(prior: Prior, span: Span, ancestor: Ancestor, position: Lanes) -> Ancestor:
    """Return the `Ancestor` for the same θ, with ε moved to `position` on the grid."""
    epsilon, scale, log_scale, log_density = ancestral_prior(prior, span, position)
    square = square_about(prior, ancestor, epsilon)
    linear = ancestor.linear - (epsilon - ancestor.epsilon) * prior.total_precision
    log_density -= 0.5 * (prior.populations * log_scale + square / scale)
    return Ancestor(position, epsilon, scale, square, linear, log_density)


@step
def with_new_drift(prior: Prior, omega: Drift, span: Span, chain: Chain, old: Ancestor) -> Ancestor:
    """Return the `Ancestor` for the same ε after θ has moved. `chain.drift` must be up to date."""
    linear = zero(chain.drift)
    for j in range(prior.populations):
        linear += chain.weighted_ones[j] * chain.drift[j]
    square = prior_square(omega, chain.drift, chain.projected)
    measured = Ancestor(old.position, old.epsilon, old.scale, square, linear, old.log_density)
    return relocated(prior, span, measured, old.position)


@inlined
def _choose(mask: Mask, new: Ancestor, old: Ancestor) -> Ancestor:
    return Ancestor(
        where(mask, new.position, old.position),
        where(mask, new.epsilon, old.epsilon),
        where(mask, new.scale, old.scale),
        where(mask, new.square, old.square),
        where(mask, new.linear, old.linear),
        where(mask, new.log_density, old.log_density),
    )


@step
def move_ancestor(prior: Prior, span: Span, ancestor: Ancestor, random: Rows) -> Ancestor:
    """Update ε given θ by two random-walk Metropolis steps, one long and one short."""
    for window in (3.0, 1.0):
        position = ancestor.position + window * (uniform(random, ancestor.position) - 0.5)
        moved = relocated(prior, span, ancestor, position)
        ancestor = _choose(metropolis(moved.log_density - ancestor.log_density, random), moved, ancestor)
    return ancestor


@inlined
def _take_sites(mixture: Mixture, node: int, chain: Chain, lanes: Mask, populations: int) -> None:
    """Copy the sites and mean of `node` into `chain`, in the given `lanes` only."""
    for j in range(populations):
        chain.tau[j] = where(lanes, mixture.tau[node][j], chain.tau[j])
        chain.pull[j] = where(lanes, mixture.pull[node][j], chain.pull[j])
        chain.mean[j] = where(lanes, mixture.mean[node][j], chain.mean[j])


@step
def _log_importance(prior: Prior, mixture: Mixture, span: Span, chain: Chain, ancestor: Ancestor) -> Lanes:
    """Return log(posterior/proposal density) at the chain's state, and give it the nearest node's sites."""
    nearest = floor(ancestor.position + (span.layout.middle + 0.5))
    node = where(nearest == nearest, clip(nearest, span.first, span.last), span.layout.middle)
    log_constant = epsilon = scale = zero(chain.theta)
    # The lanes are at a few nodes, and blending those costs less than gathering lane by lane.
    for n in range(2 * span.layout.middle + 1):
        here = node == n
        if not any_lane(here):
            continue
        log_constant = where(here, mixture.log_constant[n], log_constant)
        epsilon, scale = where(here, mixture.epsilon[n], epsilon), where(here, mixture.scale[n], scale)
        _take_sites(mixture, n, chain, here, prior.populations)
    total = ancestor.log_density - log_constant + 0.5 * square_about(prior, ancestor, epsilon) / scale
    for j in range(prior.populations):
        tau, pull, mean = chain.tau[j], chain.pull[j], chain.mean[j]
        gap = chain.theta[j] - mean
        total += chain.log_likelihood[j] - gap * (pull - 0.5 * tau * gap)
    # The mixture cannot propose a return to an ε off its grid, so such a state rejects every joint move.
    return where(node == nearest, total, -IMPOSSIBLE)


@step
def move_jointly(
    counts: Counts,
    prior: Prior,
    omega: Drift,
    covariance: Covariance,
    mixture: Mixture,
    span: Span,
    chain: Chain,
    old: Ancestor,
    node: int,
    random: Rows,
) -> tuple[Ancestor, Mask]:
    """Make an independence Metropolis–Hastings move of ε and θ together, from the Gaussian at `node`.

    Returns the new `Ancestor` and the lanes that accepted. It updates `chain`, but leaves `chain.drift` at
    the proposal's value even where that was rejected.
    """
    current = _log_importance(prior, mixture, span, chain, old)
    fill_normal(chain.normals, normals_needed(covariance), random)
    draw(with_root(covariance, mixture.own[node], mixture.roots[node]), chain.normals, chain.proposal)
    epsilon, scale = mixture.epsilon[node], mixture.scale[node]
    spread = sqrt(scale)
    log_sites = log_data = linear = zero(chain.theta)
    for j in range(prior.populations):
        gap = spread * chain.proposal[j]
        chain.proposal[j] = theta = mixture.mean[node][j] + gap
        chain.proposed_log_likelihood[j], chain.drift[j] = log_likelihood(counts, j, theta), theta - epsilon
        log_data += chain.proposed_log_likelihood[j]
        log_sites += gap * (mixture.pull[node][j] - 0.5 * mixture.tau[node][j] * gap)
        linear += chain.weighted_ones[j] * (theta - epsilon)
    square = prior_square(omega, chain.drift, chain.projected)
    at_node = Ancestor(old.position, epsilon, scale, square, linear, old.log_density)
    new = relocated(prior, span, at_node, uniform(random, scale) + (node - span.layout.middle - 0.5))
    proposed = new.log_density + log_data + 0.5 * square / scale - log_sites - mixture.log_constant[node]
    accepted = metropolis(proposed - current, random) & (span.first <= node) & (span.last >= node)
    accepted = accepted & (log_data > 0.5 * IMPOSSIBLE)
    for j in range(prior.populations):
        chain.theta[j] = where(accepted, chain.proposal[j], chain.theta[j])
        chain.log_likelihood[j] = where(accepted, chain.proposed_log_likelihood[j], chain.log_likelihood[j])
    _take_sites(mixture, node, chain, accepted, prior.populations)
    return _choose(accepted, new, old), accepted


@step
def move_each_population(
    counts: Counts, omega: Drift, chain: Chain, epsilon: Lanes, scale: Lanes, relaxation: float, random: Rows
) -> Lanes:
    """Update each θⱼ in `chain`, proposing from its conditional prior times its site.

    Returns how many were accepted. A `relaxation` of 0 is Gibbs's draw, and 1 would mirror θⱼ about the mean.
    `chain.drift` is left current.
    """
    fill_normal(chain.normals, counts.populations, random)
    for j in range(counts.populations):
        chain.drift[j] = chain.theta[j] - epsilon
    accepted, inverse_scale, fresh = zero(chain.theta), 1 / scale, math.sqrt(1 - relaxation**2)
    precision, weighted, jumps = omega.precision, chain.weighted, chain.proposal
    projected = project(precision, chain.drift, chain.projected)
    for row in range(0, precision.size, 4):
        weighted[0], weighted[1], weighted[2], weighted[3] = four_products(
            precision, row, chain.drift, projected
        )
        jumps[1] = jumps[2] = jumps[3] = zero(jumps)
        for j in range(row, min(row + 4, counts.populations)):
            theta, tau, block = chain.theta[j], FLATTENING * chain.tau[j], omega.blocks[j]
            site_slope = chain.pull[j] - tau * (theta - chain.mean[j])
            variance = 1 / (block[j - row] * inverse_scale + tau)
            reach = (1 + relaxation) * variance
            noise = fresh * sqrt(variance) * chain.normals[j]
            jump = (reach * site_slope + noise) - (reach * inverse_scale) * weighted[j - row]
            log_data = log_likelihood(counts, j, theta + jump)
            gain = log_data - (chain.log_likelihood[j] + jump * (site_slope - 0.5 * tau * jump))
            moved = metropolis(gain, random)
            jumps[j - row] = jump = where(moved, jump, 0.0)
            chain.theta[j], chain.drift[j] = theta + jump, chain.drift[j] + jump
            chain.log_likelihood[j] = where(moved, log_data, chain.log_likelihood[j])
            accepted += where(moved, zero(weighted) + 1, 0.0)
            for i in range(4):
                weighted[i] += block[i] * jump
        for k in range(precision.rank):
            b = precision.right[k]
            projected[k] += (b[row] * jumps[0] + b[row + 1] * jumps[1]) + (
                b[row + 2] * jumps[2] + b[row + 3] * jumps[3]
            )
    return accepted

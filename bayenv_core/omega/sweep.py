"""One MCMC sweep of θ and ε over the control SNPs, given Ω.

Moves are overrelaxed (Adler 1981): they propose on the far side of the conditional mean. Successive steps
then keep one direction along ridges of the posterior, where a Gibbs sampler would only diffuse. Such ridges
arise as related populations move together, and as the drift that all populations share trades against ε.

Ω is the populations' covariance. θ is a SNP's frequency in each population, before clipping to [0, 1], and ε
is its ancestral frequency. ε is stored as a `position` on the SNP's own grid, `span`, and `scale` is ε(1−ε).
SNPs are handled in batches: a `Lanes` is a SIMD vector with one value for each SNP of a batch, and `Rows` is
an array of those. `chain` holds the current batch's θ and scratch arrays. `random` is the generator's state,
which each draw advances.
"""

from typing import NamedTuple

from bayenv_core.jit import inlined, kernel, step
from bayenv_core.model.chains.moves import (
    Ancestor,
    Chain,
    Span,
    ancestral_prior,
    move_each_population,
    relocated,
    with_new_drift,
)
from bayenv_core.model.fit.evidence import SHORT
from bayenv_core.model.fit.prior import Drift, Prior
from bayenv_core.model.lanes.matrices import copy, multiply
from bayenv_core.model.lanes.special import fill_normal, metropolis
from bayenv_core.model.lanes.vectors import (
    Lanes,
    Rows,
    any_lane,
    exp,
    log,
    minimum,
    sqrt,
    uniform,
    where,
    zero,
)
from bayenv_core.model.likelihood import Counts, batch_of, log_likelihood

_POPULATION_RELAXATION, _ANCESTOR_RELAXATION = 0.5, 0.7  # rules of thumb: 0 is a Gibbs draw, 1 a reflection


class Controls(NamedTuple):
    """The chain's state, by batch of SNPs. ε is stored as its position t on the SNP's grid."""

    theta: Rows
    log_likelihood: Rows
    tau: Rows  # precisions of the Gaussians that approximate the likelihoods, for proposals
    pull: Rows  # the slopes of those Gaussians' logs at θ = 0
    centre: Rows  # of the grid, in logit ε
    spacing: Rows
    position: Rows
    random: Rows
    drift: Rows  # out: (θ − ε)/√(ε(1−ε)), with the population as the first axis
    log_scale: Rows  # out: log ε(1−ε)


@kernel
def evaluate_likelihoods(counts: Counts, controls: Controls, batches: int) -> None:
    """Fill in `controls.log_likelihood` at the current θ."""
    for batch in range(batches):
        for j in range(counts.populations):
            controls.log_likelihood[batch][j] = log_likelihood(
                batch_of(counts, batch), j, controls.theta[batch][j]
            )


@step
def _move_with_drift_held(
    counts: Counts, prior: Prior, span: Span, chain: Chain, position: Lanes, random: Rows
) -> tuple[Lanes, Lanes, Lanes]:
    """Move ε with (θ − ε)/√(ε(1−ε)) fixed, as slight drift pins ε to θ. Return its position, ε and ε(1−ε).

    θ and its log likelihoods are updated in `chain`.
    """
    new_position = position + 2.5 * (uniform(random, position) - 0.5)
    epsilon, scale, _, log_density = ancestral_prior(prior, span, position)
    new_epsilon, new_scale, _, new_log_density = ancestral_prior(prior, span, new_position)
    stretch, log_ratio = sqrt(new_scale / scale), new_log_density - log_density
    for j in range(prior.populations):
        chain.proposal[j] = new_epsilon + stretch * (chain.theta[j] - epsilon)
        chain.proposed_log_likelihood[j] = log_likelihood(counts, j, chain.proposal[j])
        log_ratio += chain.proposed_log_likelihood[j] - chain.log_likelihood[j]
    moved = metropolis(log_ratio, random)
    for j in range(prior.populations):
        chain.theta[j] = where(moved, chain.proposal[j], chain.theta[j])
        chain.log_likelihood[j] = where(moved, chain.proposed_log_likelihood[j], chain.log_likelihood[j])
    return (
        where(moved, new_position, position),
        where(moved, new_epsilon, epsilon),
        where(moved, new_scale, scale),
    )


@inlined
def _scoring_step(prior: Prior, span: Span, ancestor: Ancestor) -> tuple[Lanes, Lanes]:
    """Return the Fisher scoring step toward the mode of ε's position given θ, and the information."""
    growth = exp(ancestor.position * (1 / span.layout.stretch))
    jacobian, scale, skew = (
        0.5 * span.spacing * (growth + 1 / growth),
        ancestor.scale,
        1 - 2 * ancestor.epsilon,
    )
    slope = skew * (prior.shape + 0.5 * (ancestor.square / scale - prior.populations)) + ancestor.linear
    curvature = scale * (prior.total_precision + 2 * prior.shape) + 0.5 * prior.populations * skew * skew
    return slope / (curvature * jacobian), curvature * jacobian * jacobian


@step
def _overrelax_ancestor(prior: Prior, span: Span, old: Ancestor, normal: Lanes, random: Rows) -> Ancestor:
    """Take a Metropolis–Hastings step for ε given θ, proposing on the far side of its mode."""
    reach, fresh = 1 + _ANCESTOR_RELAXATION, 1 - _ANCESTOR_RELAXATION**2
    to_mode, information = _scoring_step(prior, span, old)
    new = relocated(prior, span, old, old.position + reach * to_mode + sqrt(fresh / information) * normal)
    new_to_mode, new_information = _scoring_step(prior, span, new)
    back = old.position - new.position - reach * new_to_mode
    proposals = log(new_information / information) + normal * normal - back * back * new_information / fresh
    moved = metropolis(new.log_density - old.log_density + 0.5 * proposals, random)
    return relocated(prior, span, old, where(moved, new.position, old.position))


@inlined
def _stretched(old: Ancestor, gained: Lanes, square: Lanes, cross: Lanes, linear: Lanes) -> Ancestor:
    """Return `old` as it would be at θ + `gained`·v, for some vector v.

    `square`, `cross` and `linear` are vᵀΩ⁻¹ times v, θ − ε and 1.
    """
    new_square = old.square + gained * (2 * cross + gained * square)
    return Ancestor(
        old.position, old.epsilon, old.scale, new_square, old.linear + gained * linear, old.log_density
    )


@step
def _move_with_losses(
    prior: Prior, omega: Drift, span: Span, chain: Chain, old: Ancestor, random: Rows
) -> Ancestor:
    """Move ε, and rescale with it every θ below 0, where the allele is lost. Return the new ε.

    Such θ leave the likelihood unchanged, yet hold ε back. They are changed in `chain.theta`.
    """
    lost, weighted_lost, zeros = chain.proposal, chain.proposed_log_likelihood, zero(chain.theta)
    square = cross = linear = losses = zeros
    for j in range(prior.populations):
        lost[j] = minimum(chain.theta[j], 0.0)
        losses += where(lost[j] < 0, zeros + 1, 0.0)
    if any_lane(losses > 0):
        multiply(omega.precision, lost, weighted_lost, chain.projected)
        for j in range(prior.populations):
            square += lost[j] * weighted_lost[j]
            cross += (chain.theta[j] - old.epsilon) * weighted_lost[j]
            linear += weighted_lost[j]
    position, gained, log_density = old.position, zeros, old.log_density
    for _ in range(3):
        new_position = position + 3 * (uniform(random, position) - 0.5)
        stretch = sqrt(ancestral_prior(prior, span, new_position)[1] / old.scale)
        stretched = _stretched(old, stretch - 1, square, cross, linear)
        new_log_density = relocated(prior, span, stretched, new_position).log_density + losses * log(stretch)
        moved = metropolis(new_log_density - log_density, random)
        position, gained = where(moved, new_position, position), where(moved, stretch - 1, gained)
        log_density = where(moved, new_log_density, log_density)
    for j in range(prior.populations):
        chain.theta[j] += gained * lost[j]
    return relocated(prior, span, _stretched(old, gained, square, cross, linear), position)


@kernel
def sweep(counts: Counts, prior: Prior, omega: Drift, controls: Controls, chain: Chain, batches: int) -> None:
    """Update θ and ε once at every SNP of `controls`, in place, and fill in its `drift` and `log_scale`."""
    populations, zeros = prior.populations, zero(chain.theta)
    for batch in range(batches):
        snps, random = batch_of(counts, batch), controls.random[batch]
        span = Span(SHORT, controls.centre[batch], controls.spacing[batch], zeros, zeros)
        copy(controls.theta[batch], chain.theta, populations)
        copy(controls.log_likelihood[batch], chain.log_likelihood, populations)
        copy(controls.tau[batch], chain.tau, populations)
        copy(controls.pull[batch], chain.pull, populations)

        position, epsilon, scale = _move_with_drift_held(
            snps, prior, span, chain, controls.position[batch], random
        )
        move_each_population(snps, omega, chain, epsilon, scale, _POPULATION_RELAXATION, random)
        ancestor = with_new_drift(
            prior, omega, span, chain, Ancestor(position, epsilon, scale, zeros, zeros, zeros)
        )
        fill_normal(chain.normals, 1, random)
        new = _overrelax_ancestor(prior, span, ancestor, chain.normals[0], random)
        new = _move_with_losses(prior, omega, span, chain, new, random)

        copy(chain.theta, controls.theta[batch], populations)
        copy(chain.log_likelihood, controls.log_likelihood[batch], populations)
        controls.position[batch], controls.log_scale[batch] = new.position, log(new.scale)
        inverse = 1 / sqrt(new.scale)
        for j in range(populations):
            controls.drift[j][batch] = (chain.theta[j] - new.epsilon) * inverse

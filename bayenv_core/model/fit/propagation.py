"""Expectation propagation (Minka 2001) for θ, and β if there is a covariate, at one value of ε.

θ holds the populations' unclipped frequencies, ε is the ancestral frequency, and `scale` is ε(1−ε). β is the
effect of a standardised covariate Y. Each population's likelihood is approximated by a site, exp(ν·θ −
τ·θ²/2). The algebra is in units of drift, u = (θ − ε)/√(ε(1−ε)), whose prior is Normal(βY/√(ε(1−ε)), Ω) for
every SNP. A batch is the SNPs of one SIMD vector, each in its own lane.
"""

from typing import Any, NamedTuple

import numpy as np

from bayenv_core.jit import inlined, step
from bayenv_core.model.algebra import times_inverse
from bayenv_core.model.fit.prior import (
    Covariance,
    Drift,
    Effect,
    Prior,
    condition,
    make_covariance,
    make_drift,
    make_effect,
    make_prior,
    times,
)
from bayenv_core.model.fit.tilted import count_moments, effect_moments
from bayenv_core.model.lanes.vectors import LaneArray, Lanes, Mask, Rows, log, maximum, minimum, where, zero
from bayenv_core.model.likelihood import Counts


class Workspace(NamedTuple):
    """Working arrays for one batch, each with a value for every population."""

    added: Rows  # the sites' precision, in units of drift
    pull: Rows  # the sites' slopes at ε
    covariate: Rows  # Y, if the alternative has a β
    response: Rows  # the change in θ's posterior mean per unit of β
    mean: Rows  # of θ
    variance: Rows
    tau: Rows  # the current sites
    nu: Rows
    next_tau: Rows  # the sites that would match the moments
    next_nu: Rows


class Problem(NamedTuple):
    """The model that a batch is being fitted under, and the memory for its posterior covariance."""

    prior: Prior
    drift: Drift
    effect: Effect
    covariance: Covariance


class Gaussian(NamedTuple):
    """Summaries of the prior times the sites. θ's mean and variance are in the `Workspace`."""

    log_mass: Lanes  # the log of their integral, with each site scaled to 1 at θ's mean
    xtx: Lanes  # the mean of uᵀΩ⁻¹u, with u taken about its prior mean
    beta: Lanes  # β's mean
    beta_variance: Lanes
    beta_positive: Lanes  # P(β > 0)


def make_workspace(size: int, dtype: Any) -> Workspace:
    return Workspace._make(LaneArray((size,), dtype) for _ in Workspace._fields)


def make_problem(
    omega: np.ndarray, shape: float, dtype: Any, rows: np.ndarray | None = None, bound: float = 0.0
) -> Problem:
    """Set up the null model or, given each SNP's `rows` for an `Effect`, an alternative.

    `shape` is the a of ε ~ Beta(a, a). A `bound` above 0 makes β ~ Uniform(−bound, bound).
    """
    drift, effect = make_drift(omega, dtype), make_effect(rows, bound, dtype)
    return Problem(
        make_prior(times_inverse(omega, np.ones(len(omega))), shape),
        drift,
        effect,
        make_covariance(drift, dtype, effect.widening),
    )


@inlined
def problem_of(problems: Problem, batch: int) -> Problem:
    """Select one batch's problem."""
    prior, drift, effects, covariance = problems
    return Problem(prior, drift, Effect(effects.rows[batch], effects.widening, effects.bound), covariance)


@step
def combine(problem: Problem, work: Workspace, epsilon: Lanes, scale: Lanes) -> Gaussian:
    """Multiply the prior by the sites, and leave θ's approximate posterior mean and variance in `work`.

    It changes no site, but sets the rest of `work`, and `problem.covariance` to that of u given β.
    """
    nothing, (prior, drift, effect, covariance) = zero(work.mean), problem
    for j in range(prior.size):
        work.added[j], work.pull[j] = scale * work.tau[j], work.nu[j] - work.tau[j] * epsilon
    log_mass = condition(drift, effect, work.added, covariance, work.variance)
    times(covariance, work.pull, work.mean)

    beta = beta_variance = beta_positive = nothing
    if effect.bound > 0:
        times(covariance, effect.rows[1], work.response)
        slope = precision = nothing
        for j in range(prior.populations):
            work.covariate[j] = effect.rows[0][j]
            slope += work.response[j] * work.pull[j]
            precision += work.response[j] * work.tau[j] * work.covariate[j]
        beta, beta_variance, beta_positive, log_effect = effect_moments(slope, precision, effect.bound)
        log_mass += log_effect

    xtx = nothing + prior.populations
    for j in range(prior.populations):
        tau, response = work.tau[j], work.response[j]
        shift = scale * work.mean[j] + beta * response
        # Each site is scaled to 1 at the mean, so that no term is large.
        strain = (shift - beta * work.covariate[j]) * (work.pull[j] - tau * shift)
        log_mass -= 0.5 * strain
        xtx += strain - work.added[j] * work.variance[j]
        xtx += beta_variance * (work.covariate[j] - response) * tau * response
        work.mean[j] = epsilon + shift
        work.variance[j] = scale * work.variance[j] + beta_variance * response * response
    return Gaussian(log_mass, xtx, beta, beta_variance, beta_positive)


@inlined
def cavity(work: Workspace, j: int) -> tuple[Lanes, Lanes, Lanes]:
    """Return the mean and precision of θⱼ without its site, and the log site's slope at `work.mean`."""
    precision, pull = 1 / work.variance[j], work.nu[j] - work.tau[j] * work.mean[j]
    without = maximum(precision - work.tau[j], 1e-7 * precision)
    return work.mean[j] - pull / without, without, pull


@step
def match_moments(counts: Counts, work: Workspace) -> tuple[Lanes, Lanes]:
    """Set `work.next_tau` and `work.next_nu` by moment matching, after `combine`.

    Returns what the true likelihoods add to the log mass, and the mismatch of their moments with the
    Gaussian's (about twice the summed Kullback–Leibler divergence).
    """
    correction = mismatch = zero(work.mean)
    for j in range(counts.populations):
        mean, precision = work.mean[j], 1 / work.variance[j]
        cavity_mean, cavity_precision, pull = cavity(work, j)
        log_mass, tilted_mean, tilted_variance = count_moments(counts, j, cavity_mean, cavity_precision)
        correction += log_mass + 0.5 * (pull * (pull / cavity_precision) + log(precision / cavity_precision))
        if counts.genotyped:
            # These likelihoods are not log-concave at the edges. The cap keeps τ from going below 0.
            tilted_variance = minimum(tilted_variance, 1 / cavity_precision)
        moved, stretched = tilted_mean - mean, tilted_variance * precision - 1
        mismatch += moved * moved * precision + 0.5 * stretched * stretched
        # Other likelihoods are log-concave, so a negative τ could only be rounding.
        next_tau = maximum(1 / tilted_variance - cavity_precision, 0.0)
        work.next_tau[j] = next_tau
        work.next_nu[j] = next_tau * tilted_mean + pull + moved * cavity_precision
    return correction, mismatch


@step
def move_sites(work: Workspace, populations: int, share: Lanes, moving: Mask) -> None:
    """Move the sites a `share` of the way to their next values, in the lanes that are `moving`."""
    for j in range(populations):
        work.tau[j] = where(moving, work.tau[j] + share * (work.next_tau[j] - work.tau[j]), work.tau[j])
        work.nu[j] = where(moving, work.nu[j] + share * (work.next_nu[j] - work.nu[j]), work.nu[j])


@step
def ancestral_derivatives(
    problem: Problem, work: Workspace, gaussian: Gaussian, epsilon: Lanes, scale: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """Return the log posterior's slope and approximate curvature in logit ε, and its change from ε to 1 − ε.

    ε sets both the prior's mean and its scale, and the curvature is their average information, as in REML.
    Going to 1 − ε changes the mean alone.
    """
    skew, prior, vectors = 1 - 2 * epsilon, problem.prior, problem.covariance.vectors
    mean_slope = mean_information = scale_information = zero(work.mean)
    for j in range(prior.size):
        tau, drift = work.tau[j], work.mean[j] - epsilon - gaussian.beta * work.covariate[j]
        mean_slope += work.nu[j] - tau * work.mean[j]
        mean_information += tau
        scale_information += tau * drift * drift
        vectors[0][j] = tau * drift
    times(problem.covariance, work.tau, vectors[1])
    times(problem.covariance, vectors[0], vectors[2])
    for j in range(prior.populations):
        mean_information -= scale * work.tau[j] * vectors[1][j]
        scale_information -= scale * vectors[0][j] * vectors[2][j]
    slope = skew * (prior.shape + 0.5 * (gaussian.xtx - prior.populations)) + scale * mean_slope
    curvature = scale * (2 * prior.shape + scale * mean_information) + 0.5 * skew * skew * scale_information
    return slope, maximum(curvature, 0.1), skew * (mean_slope - 0.5 * skew * mean_information)

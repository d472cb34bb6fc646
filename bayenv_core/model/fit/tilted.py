"""Moments of a normal times one factor of the posterior: expectation propagation's inner step.

The tilted density is Normal(θ; mean, 1/precision)·L(θ), where L is the likelihood of population j at its
unclipped frequency θ. β is a covariate's effect. Each SNP is in one lane of a SIMD vector.
"""

from bayenv_core.jit import inlined, step
from bayenv_core.model.fit.pieces import (
    DROP,
    NODES,
    ORDER,
    WEIGHTS,
    Piece,
    added,
    binomial_mode,
    bulk_of,
    either,
    mixture,
    no_sums,
    tail_of,
)
from bayenv_core.model.fit.tilted_genotypes import tilted_genotypes
from bayenv_core.model.lanes.special import clip
from bayenv_core.model.lanes.vectors import Lanes, any_lane, constant, exp, log, maximum, minimum, sqrt, where
from bayenv_core.model.likelihood.packed import (
    Counts,
    counted_log_likelihood,
    has_likelihoods,
    is_pool,
    pooled_log_likelihood,
)


@inlined
def _locate(counts: Counts, j: int, mean: Lanes, precision: Lanes) -> tuple[Lanes, Lanes]:
    """Return the tilted density's mode, and how far from it a quadratic log density falls by DROP."""
    alt, ref = counts.alt[j], counts.ref[j]
    mode = binomial_mode(alt, ref, mean, precision)
    if is_pool(counts, j):
        size = alt + ref
        for _ in range(2):
            # Take the binomial that has the exact likelihood's slope at the mode so far.
            p = clip(mode, 1e-5, 1 - 1e-5)
            slope = pooled_log_likelihood(counts, j, log(p / (1 - p)))[1]
            share = clip(slope + size * p, 0.0, size)
            alt = where(counts.alt[j] > 0, maximum(share, (slope + (size - share) * p) / (1 - p)), 0.0)
            ref = where(counts.ref[j] > 0, maximum((alt * (1 - p) - slope) / p, 0.0), 0.0)
            alt = where(counts.ref[j] > 0, alt, maximum(slope / (1 - p), 0.0))
            mode = binomial_mode(alt, ref, mean, precision)
    low, high = 1 / maximum(mode, 1e-9), 1 / maximum(1 - mode, 1e-9)
    curvature = precision + alt * low * low + ref * high * high
    slope = abs((mean - mode) * precision + alt * low - ref * high)
    slope = where((mode < 1e-9) | (mode >= 1), slope, 0.0)
    return mode, 2 * DROP / (slope + sqrt(slope * slope + 2 * DROP * curvature))


@inlined
def _log_ratio(counts: Counts, j: int, mode: Lanes, shift: Lanes, pull: Lanes, precision: Lanes) -> Lanes:
    """Return log L at mode + shift, plus the normal's log density there less that at the mode.

    `pull` is the slope of the normal's log density at the mode.
    """
    return counted_log_likelihood(counts, j, mode + shift) + shift * (pull - 0.5 * precision * shift)


@inlined
def _tilted(counts: Counts, j: int, mean: Lanes, precision: Lanes) -> Piece:
    """Return the mass and moments of Normal(θ; mean, 1/precision)·L(θ), for allele counts or reads."""
    mode, reach = _locate(counts, j, mean, precision)
    pull = (mean - mode) * precision
    top = counted_log_likelihood(counts, j, mode)
    # The density is log-concave, so it falls at least as fast as the chord to a trial point.
    below, above = minimum(reach, mode), minimum(reach, 1 - mode)
    fall_below = top - _log_ratio(counts, j, mode, -below, pull, precision)
    fall_above = top - _log_ratio(counts, j, mode, above, pull, precision)
    below = minimum(below * DROP / clip(fall_below, 1e-3, DROP), mode)
    above = minimum(above * DROP / clip(fall_above, 1e-3, DROP), 1 - mode)
    width, sums = below + above, no_sums(mean)
    for i in range(ORDER):
        shift = width * NODES[i] - below
        sums = added(sums, WEIGHTS[i] * exp(_log_ratio(counts, j, mode, shift, pull, precision) - top), shift)
    bulk = bulk_of(sums, width, mode, top, mean, precision)

    lost, fixed = counts.alt[j] <= 0, counts.ref[j] <= 0
    if not any_lane(lost | fixed):
        return bulk
    # Beyond an edge that the counts allow, the likelihood is 1.
    nothing, unit = constant(mean, 0), 1 / precision
    with_tail = either(lost | fixed, mixture(bulk, tail_of(mean, precision, lost, nothing)), bulk)
    return either(lost & fixed, Piece(nothing, mean, unit, nothing, 3 * unit * unit), with_tail)


@step
def count_moments(counts: Counts, j: int, mean: Lanes, precision: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return the tilted distribution's log mass, mean and variance. The compiler drops higher moments."""
    if has_likelihoods(counts, j):
        found = tilted_genotypes(counts, j, mean, precision)
    else:
        found = _tilted(counts, j, mean, precision)
    return found.log_mass, found.mean, found.variance


@step
def count_cumulants(
    counts: Counts, j: int, mean: Lanes, precision: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return the first four cumulants of population j's tilted distribution."""
    if has_likelihoods(counts, j):
        found = tilted_genotypes(counts, j, mean, precision)
    else:
        found = _tilted(counts, j, mean, precision)
    return found.mean, found.variance, found.third, found.fourth - 3 * found.variance * found.variance


@step
def effect_moments(slope: Lanes, precision: Lanes, bound: float) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return the mean, variance, P(β > 0) and log mass of exp(slope·β − precision·β²/2) times β's prior.

    The prior is Uniform(−bound, bound). The mass is relative to the exponential's value at the mean.
    """
    precision = maximum(precision, 1e-6)
    mode = clip(slope / precision, -bound, bound)
    pull = slope - precision * mode
    reach = 2 * (DROP + 2) / (abs(pull) + sqrt(pull * pull + 2 * (DROP + 2) * precision))
    low, high = maximum(-reach, -bound - mode), minimum(reach, bound - mode)
    null = clip(-mode, low, high)
    mass = first = second = side = constant(slope, 0)
    for start, stop in ((low, null), (null, high)):
        side = constant(slope, 0)
        for i in range(ORDER):
            shift = start + (stop - start) * NODES[i]
            weight = (stop - start) * WEIGHTS[i] * exp(shift * (pull - 0.5 * precision * shift))
            side, first, second = side + weight, first + weight * shift, second + weight * shift * shift
        mass += side
    first /= mass
    log_mass = log(mass / (2 * bound)) - first * (pull - 0.5 * precision * first)
    return mode + first, second / mass - first * first, side / mass, log_mass

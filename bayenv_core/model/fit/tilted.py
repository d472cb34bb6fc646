"""Tilted distributions: the moments of a normal times one factor of the posterior.

The tilted density is Normal(θ; mean, 1/precision)·L(θ), where L is the likelihood of population j at its
unclipped frequency θ. Reads may err, so L can be above 0 at both θ = 0 and θ = 1, and then both of the
normal's tails have mass. At the density's `mode`, `top` is log L and `pull` is the slope of the normal's log
density. β is a covariate's effect. Each SNP is in one lane of a SIMD vector.
"""

from typing import NamedTuple

import numpy as np

from bayenv_core.jit import inlined, step
from bayenv_core.model.lanes.special import LOG_ROOT_TWO_PI, clip, mills_ratio, normal_below, shape_below
from bayenv_core.model.lanes.vectors import (
    Lanes,
    Mask,
    any_lane,
    constant,
    exp,
    log,
    maximum,
    minimum,
    sqrt,
    where,
)
from bayenv_core.model.likelihood import (
    AT_FIXATION,
    AT_LOSS,
    BUMPY,
    Counts,
    counted_log_likelihood,
    genotyped_log_likelihood,
    has_likelihoods,
    is_pool,
    mark,
    pooled_log_likelihood,
    slope_and_bend,
    span_of,
)

# The pieces of a tilted distribution: the bulk in [0, 1] by quadrature, and the two tails exactly.

ORDER = 12  # nodes of the Gauss–Legendre rule; a rule of thumb that trades time against accuracy
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(ORDER)
NODES, WEIGHTS = ((_NODES + 1) / 2).astype(np.float32), (_WEIGHTS / 2).astype(np.float32)
DROP = 9.0  # integrate until the log density has fallen this far, which is 4.2 SDs of a normal curve


class Piece(NamedTuple):
    """The mass and moments of a density over part of θ's range."""

    log_mass: Lanes
    mean: Lanes
    variance: Lanes
    third: Lanes  # central moments
    fourth: Lanes


class Sums(NamedTuple):
    """Quadrature sums of weight·shiftⁿ for n from 0 to 4, where the shift is measured from the mode."""

    mass: Lanes
    first: Lanes
    second: Lanes
    third: Lanes
    fourth: Lanes


@inlined
def binomial_mode(alt: Lanes, ref: Lanes, mean: Lanes, precision: Lanes) -> Lanes:
    """The mode on [0, 1] of Normal(p; mean, 1/precision)·p^alt·(1−p)^ref."""
    high = (mean - 0.5) * precision + 2 * (alt - ref) > 0
    near, far, centre = where(high, ref, alt), where(high, alt, ref), where(high, 1 - mean, mean)
    p = constant(mean, 0.5)
    for _ in range(3):
        # With the far edge's term made linear, the mode solves a quadratic.
        inverse = 1 / (1 - p)
        a = precision + far * inverse * inverse
        b = precision * centre - far * inverse * (1 - p * inverse)
        root = sqrt(b * b + 4 * a * near) + abs(b) + 1e-20
        p = where(b > 0, root, 4 * near) / (2 * where(b > 0, a, root))
    return where(high, 1 - p, p)


@inlined
def _about(offset: Lanes, second: Lanes, third: Lanes, fourth: Lanes) -> tuple[Lanes, Lanes]:
    """The third and fourth moments about a point that lies `offset` below the mean, from the central ones."""
    square = offset * offset
    return third + offset * (3 * second + square), fourth + 4 * third * offset + square * (
        6 * second + square
    )


@inlined
def no_sums(like: Lanes) -> Sums:
    nothing = constant(like, 0)
    return Sums(nothing, nothing, nothing, nothing, nothing)


@inlined
def added(sums: Sums, weight: Lanes, shift: Lanes) -> Sums:
    """Return `sums` with one more quadrature node."""
    cube = weight * shift * shift * shift
    return Sums(
        sums.mass + weight,
        sums.first + weight * shift,
        sums.second + weight * shift * shift,
        sums.third + cube,
        sums.fourth + cube * shift,
    )


@inlined
def bulk_of(sums: Sums, width: Lanes, mode: Lanes, top: Lanes, mean: Lanes, precision: Lanes) -> Piece:
    """Turn quadrature sums over an interval of this `width` into a `Piece`.

    The weights are relative to the density at `mode`, where the log likelihood is `top`.
    """
    first, pull = sums.first / sums.mass, (mean - mode) * precision
    log_mass = log(sums.mass * width * sqrt(precision)) + top - 0.5 * pull * (mean - mode) - LOG_ROOT_TWO_PI
    variance = sums.second / sums.mass - first * first
    third = sums.third / sums.mass - first * (3 * variance + first * first)
    fourth = sums.fourth / sums.mass - _about(first, variance, third, constant(mean, 0))[1]
    return Piece(log_mass, mode + first, variance, third, fourth)


@inlined
def tail_of(mean: Lanes, precision: Lanes, lost: Mask, log_likelihood: Lanes) -> Piece:
    """Return the piece below 0 where `lost`, else above 1: a normal's tail, as L is constant there.

    `log_likelihood` is the log of that constant.
    """
    inverse_sd, unit = sqrt(precision), 1 / precision
    limit = where(lost, -mean, mean - 1) * inverse_sd
    log_mass, centre, variance = normal_below(limit)
    third, fourth = shape_below(limit, centre, variance)
    return Piece(
        log_mass + log_likelihood,
        mean + where(lost, centre, -centre) / inverse_sd,
        variance / precision,
        where(lost, third, -third) * unit / inverse_sd,
        fourth * unit * unit,
    )


@inlined
def mixture(a: Piece, b: Piece) -> Piece:
    """Return the mass and moments of two pieces taken together."""
    lesser = exp(-abs(b.log_mass - a.log_mass))
    of_a = where(b.log_mass > a.log_mass, lesser, 1.0) / (1 + lesser)
    of_b = where(b.log_mass > a.log_mass, 1.0, lesser) / (1 + lesser)
    gap = b.mean - a.mean
    a_third, a_fourth = _about(-of_b * gap, a.variance, a.third, a.fourth)
    b_third, b_fourth = _about(of_a * gap, b.variance, b.third, b.fourth)
    return Piece(
        maximum(b.log_mass, a.log_mass) + log(1 + lesser),
        a.mean + of_b * gap,
        of_a * a.variance + of_b * b.variance + of_b * of_a * gap * gap,
        of_a * a_third + of_b * b_third,
        of_a * a_fourth + of_b * b_fourth,
    )


@inlined
def either(mask: Mask, a: Piece, b: Piece) -> Piece:
    """Return `a` for the SNPs where `mask` is true, and `b` for the rest."""
    return Piece(
        where(mask, a.log_mass, b.log_mass),
        where(mask, a.mean, b.mean),
        where(mask, a.variance, b.variance),
        where(mask, a.third, b.third),
        where(mask, a.fourth, b.fourth),
    )


# Moments of a normal times a population's genotype likelihoods.

_EDGE = 1e-6  # the closest to 0 or 1 at which `slope_and_bend` may be called
_PANELS = 6  # quadrature intervals for a likelihood that may have several modes; a rule of thumb
_HIGHER_PEAK = 6.0  # how far another peak of log L may rise above the one found; a rule of thumb


@inlined
def _genotypes_log_ratio(
    counts: Counts, j: int, mode: Lanes, shift: Lanes, pull: Lanes, precision: Lanes
) -> Lanes:
    """Return log L at mode + shift, plus the normal's log density there less that at the mode."""
    return genotyped_log_likelihood(counts, j, mode + shift) + shift * (pull - 0.5 * precision * shift)


@inlined
def _locate_with_genotypes(
    counts: Counts, j: int, mean: Lanes, precision: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """Estimate the mode, by one Newton step from the mode under the effective counts. Also returns the
    distances below and above it over which a quadratic log density would fall by DROP.
    """
    factors, (first, groups) = counts.genotypes.factors, span_of(counts.genotypes, j)
    p = clip(binomial_mode(counts.alt[j], counts.ref[j], mean, precision), _EDGE, 1 - _EDGE)
    slope, bend = slope_and_bend(factors, first, groups, p)
    slope, bend = slope + (mean - p) * precision, precision + maximum(bend, 0.0)
    mode = clip(p + slope / bend, 0.2 * p, 0.8 + 0.2 * p)
    slope -= bend * (mode - p)
    steep = abs(slope) + sqrt(slope * slope + 2 * DROP * bend)
    downhill, uphill = 2 * DROP / steep, steep / bend
    return mode, where(slope > 0, downhill, uphill), where(slope > 0, uphill, downhill)


@inlined
def _reach(
    counts: Counts, j: int, mode: Lanes, top: Lanes, pull: Lanes, precision: Lanes, shift: Lanes
) -> Lanes:
    """Refine `shift`, a guess at where the log density has fallen by DROP, keeping θ within [0, 1]."""
    shift = clip(shift, -mode, 1 - mode)
    fall = top - _genotypes_log_ratio(counts, j, mode, shift, pull, precision)
    shift = clip(shift * sqrt(DROP / clip(fall, DROP / 25, 9 * DROP)), -mode, 1 - mode)
    # A log-concave density falls at least as fast as the chord to a trial point.
    fall = top - _genotypes_log_ratio(counts, j, mode, shift, pull, precision)
    return clip(shift * DROP / clip(fall, 1e-3, DROP), -mode, 1 - mode)


@step
def _bulk(
    counts: Counts,
    j: int,
    mean: Lanes,
    precision: Lanes,
    mode: Lanes,
    top: Lanes,
    low: Lanes,
    high: Lanes,
    panels: int,
) -> Piece:
    """Integrate the tilted density from mode + `low` to mode + `high`, in `panels` equal intervals."""
    sums, pull, width = no_sums(mean), (mean - mode) * precision, (high - low) / panels
    for panel in range(panels):
        for i in range(ORDER):
            shift = low + width * (panel + NODES[i])
            sums = added(
                sums,
                WEIGHTS[i] * exp(_genotypes_log_ratio(counts, j, mode, shift, pull, precision) - top),
                shift,
            )
    return bulk_of(sums, width, mode, top, mean, precision)


@step
def tilted_genotypes(counts: Counts, j: int, mean: Lanes, precision: Lanes) -> Piece:
    """Return the mass and moments of Normal(θ; mean, 1/precision)·L(θ), for genotype likelihoods."""
    mode, below, above = _locate_with_genotypes(counts, j, mean, precision)
    top, pull = genotyped_log_likelihood(counts, j, mode), (mean - mode) * precision
    low = _reach(counts, j, mode, top, pull, precision, -below)
    high = _reach(counts, j, mode, top, pull, precision, above)
    bulk = _bulk(counts, j, mean, precision, mode, top, low, high, 1)
    bumpy = mark(counts.genotypes, j, BUMPY) > 0
    if any_lane(bumpy):
        # There may be other modes, wherever the normal times L's peak comes near the density at this one.
        gap = mean - mode
        reach = sqrt(gap * gap + 2 * (DROP + _HIGHER_PEAK - minimum(top, 0.0)) / precision)
        low, high = maximum(gap - reach, -mode), minimum(gap + reach, 1 - mode)
        bulk = either(bumpy, _bulk(counts, j, mean, precision, mode, top, low, high, _PANELS), bulk)
    everywhere = mean == mean
    lost = tail_of(mean, precision, everywhere, mark(counts.genotypes, j, AT_LOSS))
    fixed = tail_of(mean, precision, ~everywhere, mark(counts.genotypes, j, AT_FIXATION))
    return mixture(mixture(bulk, lost), fixed)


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


# One individual's likelihood is a polynomial, so its tilted moments are sums of a cut normal's. Those sums
# cancel in float32 if the normal is wide, or lies this many SDs beyond an edge that the genotype rules out.
_FURTHEST, _WIDEST = 2.5, 1.0


@inlined
def _density(z: Lanes) -> Lanes:
    """Return the standard normal's density, kept above the numbers that are slow to compute with."""
    return exp(-0.5 * minimum(z * z, 100.0) - LOG_ROOT_TWO_PI)


@inlined
def _tilted_genotype(counts: Counts, j: int, mean: Lanes, precision: Lanes) -> tuple[Piece, Mask]:
    """Return what `_tilted` would for up to two allele copies, and the lanes for which that holds."""
    alt, ref, inverse_sd = counts.alt[j], counts.ref[j], sqrt(precision)
    sd, low, high = (
        1 / inverse_sd,
        clip(-mean * inverse_sd, -12.0, 12.0),
        clip((1 - mean) * inverse_sd, -12.0, 12.0),
    )
    at_low, at_high = _density(low), _density(high)
    past_low, past_high = at_low * mills_ratio(low), at_high * mills_ratio(high)

    # The moments of z = (θ − mean)/sd, over all z below `low` (b) and above `high` (a), and between (m).
    b0, a0 = where(low < 0, past_low, 1 - past_low), where(high > 0, past_high, 1 - past_high)
    m0 = where(low > 0, past_low - past_high, where(high < 0, past_high - past_low, 1 - b0 - a0))
    low_1, high_1 = low * at_low, high * at_high
    low_2, high_2 = low * low_1, high * high_1
    low_3, high_3 = low * low_2, high * high_2
    m1, m2 = at_low - at_high, m0 + low_1 - high_1
    m3, m4 = 2 * m1 + low_2 - high_2, 3 * m2 + low_3 - high_3
    m5 = 4 * m3 + low * low_3 - high * high_3
    m6 = 5 * m4 + low * low * low_3 - high * high * high_3

    # L is c0 + c1·z + c2·z²: the product of a factor θ, 1 − θ or 1 for each copy.
    first = where(alt > 0, mean, where(ref > 0, 1 - mean, 1.0))
    first_slope = where(alt > 0, sd, where(ref > 0, -sd, 0.0))
    second = where(alt > 1, mean, where(alt + ref > 1, 1 - mean, 1.0))
    second_slope = where(alt > 1, sd, where(alt + ref > 1, -sd, 0.0))
    c0, c1, c2 = first * second, first * second_slope + first_slope * second, first_slope * second_slope

    # Beyond an edge that the counts allow, the likelihood is 1.
    lost, fixed = where(alt > 0, 0.0, constant(mean, 1)), where(ref > 0, 0.0, constant(mean, 1))
    b2, a2 = b0 - low_1, a0 + high_1
    sums = Sums(
        c0 * m0 + c1 * m1 + c2 * m2 + lost * b0 + fixed * a0,
        c0 * m1 + c1 * m2 + c2 * m3 - lost * at_low + fixed * at_high,
        c0 * m2 + c1 * m3 + c2 * m4 + lost * b2 + fixed * a2,
        c0 * m3 + c1 * m4 + c2 * m5 - lost * (2 * at_low + low_2) + fixed * (2 * at_high + high_2),
        c0 * m4 + c1 * m5 + c2 * m6 + lost * (3 * b2 - low_3) + fixed * (3 * a2 + high_3),
    )
    scale = 1 / sums.mass
    shift = sums.first * scale
    variance = sums.second * scale - shift * shift
    third = sums.third * scale - shift * (3 * variance + shift * shift)
    fourth = sums.fourth * scale - _about(shift, variance, third, constant(mean, 0))[1]
    unit = sd * sd
    piece = Piece(
        log(sums.mass) - counts.key[j],
        mean + sd * shift,
        variance * unit,
        third * unit * sd,
        fourth * unit * unit,
    )
    within_reach = ((alt <= 0) | (low < _FURTHEST)) & ((ref <= 0) | (high > -_FURTHEST))
    return piece, (alt + ref <= 2) & within_reach & (sd < _WIDEST)


@inlined
def _tilted_counts(counts: Counts, j: int, mean: Lanes, precision: Lanes) -> Piece:
    """Return the tilted distribution of population j, in closed form for the lanes that have one."""
    if has_likelihoods(counts, j):
        return tilted_genotypes(counts, j, mean, precision)
    found, is_exact = Piece(mean, mean, mean, mean, mean), mean < mean
    if not is_pool(counts, j) and any_lane(counts.alt[j] + counts.ref[j] <= 2):
        found, is_exact = _tilted_genotype(counts, j, mean, precision)
    if any_lane(~is_exact):
        return either(is_exact, found, _tilted(counts, j, mean, precision))
    return found


@step
def count_moments(counts: Counts, j: int, mean: Lanes, precision: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return the tilted distribution's log mass, mean and variance. The compiler drops higher moments."""
    found = _tilted_counts(counts, j, mean, precision)
    return found.log_mass, found.mean, found.variance


@step
def count_cumulants(
    counts: Counts, j: int, mean: Lanes, precision: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return the first four cumulants of population j's tilted distribution."""
    found = _tilted_counts(counts, j, mean, precision)
    return found.mean, found.variance, found.third, found.fourth - 3 * found.variance * found.variance


@inlined
def _effect_by_quadrature(slope: Lanes, precision: Lanes, bound: float) -> tuple[Lanes, Lanes, Lanes, Lanes]:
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


@step
def effect_moments(slope: Lanes, precision: Lanes, bound: float) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return the mean, variance, P(β > 0) and log mass of exp(slope·β − precision·β²/2) times β's prior.

    The prior is Uniform(−bound, bound). The mass is relative to the exponential's value at the mean.
    """
    precision = maximum(precision, 1e-6)
    inverse_sd = sqrt(precision)
    sd = 1 / inverse_sd
    # A cut normal, turned so that its mode is positive. `near` and `far` are the bounds, in SDs from it.
    z = abs(slope) * sd
    near, far = bound * inverse_sd - z, bound * inverse_sd + z
    at_near, at_far, at_zero = _density(near), _density(far), _density(z)
    past_near, past_far = at_near * mills_ratio(near), at_far * mills_ratio(far)
    mass = where(near > 0, 1 - past_near, past_near) - past_far
    shift = (at_far - at_near) / mass
    against = (at_zero * mills_ratio(z) - past_far) / mass
    mean = where(slope > 0, sd, -sd) * (z + shift)
    variance = (1 - (near * at_near + far * at_far) / mass - shift * shift) * sd * sd
    positive = where(slope > 0, 1 - against, against)
    log_mass = log(mass * sd / (2 * bound)) + LOG_ROOT_TWO_PI + 0.5 * shift * shift
    # These cancel in float32 if the normal is wider than the prior, or lies far outside it.
    exact = (near > -_FURTHEST) & (sd < 2 * bound)
    if not any_lane(~exact):
        return mean, variance, positive, log_mass
    summed = _effect_by_quadrature(slope, precision, bound)
    return (
        where(exact, mean, summed[0]),
        where(exact, variance, summed[1]),
        where(exact, positive, summed[2]),
        where(exact, log_mass, summed[3]),
    )

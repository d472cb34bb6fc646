"""The pieces of a tilted distribution: the bulk in [0, 1] by quadrature, and the two tails exactly.

The tilted density is Normal(θ; mean, 1/precision)·L(θ), where L is the likelihood of a population at its
unclipped frequency θ. A `Lanes` holds one number for each SNP of a SIMD vector.
"""

from typing import NamedTuple

import numpy as np

from bayenv_core.jit import inlined
from bayenv_core.model.lanes.special import LOG_ROOT_TWO_PI, normal_below, shape_below
from bayenv_core.model.lanes.vectors import Lanes, Mask, constant, exp, log, maximum, sqrt, where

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

"""Moments of a normal times a population's genotype likelihoods.

The tilted density is Normal(θ; mean, 1/precision)·L(θ), where L is the likelihood of population j at its
unclipped frequency θ. Reads may err, so L can be above 0 at both θ = 0 and θ = 1, and then both of the
normal's tails have mass. At the density's `mode`, `top` is log L and `pull` is the slope of the normal's log
density. Each SNP is in one lane of a SIMD vector.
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
from bayenv_core.model.lanes.special import clip
from bayenv_core.model.lanes.vectors import Lanes, any_lane, exp, maximum, minimum, sqrt, where
from bayenv_core.model.likelihood.genotypes import AT_FIXATION, AT_LOSS, BUMPY, mark, slope_and_bend, span_of
from bayenv_core.model.likelihood.packed import Counts, genotyped_log_likelihood

_EDGE = 1e-6  # the closest to 0 or 1 at which `slope_and_bend` may be called
_PANELS = 6  # quadrature intervals for a likelihood that may have several modes; a rule of thumb
_HIGHER_PEAK = 6.0  # how far another peak of log L may rise above the one found; a rule of thumb


@inlined
def _log_ratio(counts: Counts, j: int, mode: Lanes, shift: Lanes, pull: Lanes, precision: Lanes) -> Lanes:
    """Return log L at mode + shift, plus the normal's log density there less that at the mode."""
    return genotyped_log_likelihood(counts, j, mode + shift) + shift * (pull - 0.5 * precision * shift)


@inlined
def _locate(counts: Counts, j: int, mean: Lanes, precision: Lanes) -> tuple[Lanes, Lanes, Lanes]:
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
    fall = top - _log_ratio(counts, j, mode, shift, pull, precision)
    shift = clip(shift * sqrt(DROP / clip(fall, DROP / 25, 9 * DROP)), -mode, 1 - mode)
    # A log-concave density falls at least as fast as the chord to a trial point.
    fall = top - _log_ratio(counts, j, mode, shift, pull, precision)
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
                sums, WEIGHTS[i] * exp(_log_ratio(counts, j, mode, shift, pull, precision) - top), shift
            )
    return bulk_of(sums, width, mode, top, mean, precision)


@step
def tilted_genotypes(counts: Counts, j: int, mean: Lanes, precision: Lanes) -> Piece:
    """Return the mass and moments of Normal(θ; mean, 1/precision)·L(θ), for genotype likelihoods."""
    mode, below, above = _locate(counts, j, mean, precision)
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

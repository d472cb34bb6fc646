"""The likelihood of a population whose individuals have genotype likelihoods g₀, g₁ and g₂.

L(p) = Πᵢ g₀(1−p)² + 2g₁p(1−p) + g₂p². No two SNPs share it, so a table would cost more than it saves, and the
product is taken as it stands. Individuals with data are multiplied out in fours, to Σᵢ cᵢ·pⁱ(1−p)⁸⁻ⁱ.

p is the ALT frequency in one of J populations, and the g are for 0, 1 and 2 ALT copies. Four such individuals
are a group. A batch is the SNPs of one SIMD vector, each in its own lane.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayenv_core.jit import inlined, kernel, step
from bayenv_core.model.lanes.special import IMPOSSIBLE
from bayenv_core.model.lanes.vectors import (
    LANES,
    LaneArray,
    Lanes,
    Rows,
    any_lane,
    binary_parts,
    constant,
    first_lane,
    log,
    maximum,
    where,
)
from bayenv_core.model.reads.likelihoods import HAPLOID, LIKELIHOOD_OF_CODE, Likelihoods

# Individuals in a group, and the closest that p may come to 0 or 1. A group's polynomial over (p(1−p))⁴ is
# bounded by the fourth power of the odds or of their inverse, so these two keep it within float32's range.
_GROUP, _TINY = 4, 1e-9
_TERMS = 2 * _GROUP + 1
_NEGLIGIBLE = 1e-30  # lesser coefficients would be slow, subnormal numbers
# An individual's likelihood is log-concave if g₁²/(g₀g₂) ≥ 1. Rounding alone keeps it above this.
_LEAST_CONCAVITY = 0.5
# A population's entries in `Genotypes.marks`: log L at p = 0 and at p = 1, relative to its peak; 1 if L may
# not be log-concave; and the number of groups in use.
AT_LOSS, AT_FIXATION, BUMPY, GROUPS = range(4)
_MARKS = 4


class Genotypes(NamedTuple):
    factors: Rows  # (batches, 9·groups): the cᵢ. A population's spare groups give exactly 1
    marks: Rows  # (batches, 4·J)
    starts: Rows  # (J + 1,): each population's first coefficient, the same in every lane


@inlined
def _multiply(terms: np.ndarray, g0: float, g1: float, g2: float) -> None:
    """Multiply the polynomial with the coefficients `terms`, in place, by one individual's likelihood."""
    for i in range(_TERMS - 1, 1, -1):
        terms[i] = g0 * terms[i] + 2 * g1 * terms[i - 1] + g2 * terms[i - 2]
    terms[1], terms[0] = g0 * terms[1] + 2 * g1 * terms[0], g0 * terms[0]


@kernel
def _pack(
    codes: np.ndarray,
    starts: np.ndarray,
    offsets: np.ndarray,
    chance_of: np.ndarray,
    frequencies: np.ndarray,
    factors: np.ndarray,
    marks: np.ndarray,
    peaks: np.ndarray,
) -> None:
    """Fill in `factors` and `marks` of a `Genotypes`, and `peaks`, which is log L at `frequencies`.

    `codes` and `starts` are those of a `Likelihoods`, and `chance_of` maps a code to its likelihood.
    `offsets` gives each population's first coefficient.
    """
    terms = np.empty(_TERMS)
    for slot in range(len(factors) * LANES):
        row, own = min(slot, len(codes) - 1), factors[slot // LANES, :, slot % LANES]
        for j in range(len(starts) - 1):
            p, i, at = min(max(frequencies[row, j], _TINY), 1 - _TINY), starts[j], offsets[j]
            log_peak, at_0, at_1, bumpy = 0.0, 0.0, 0.0, False
            while i < starts[j + 1]:
                terms[:], terms[0], held, peak = 0, 1, 0, 1.0
                while held < _GROUP and i < starts[j + 1]:
                    if codes[row, i, 0] | codes[row, i, 1] | codes[row, i, 2]:
                        g0, g2 = chance_of[codes[row, i, 0]], chance_of[codes[row, i, 2]]
                        g1 = (g0 + g2) / 2 if codes[row, i, 1] == HAPLOID else chance_of[codes[row, i, 1]]
                        _multiply(terms, g0, g1, g2)
                        bumpy |= g1 * g1 < _LEAST_CONCAVITY * g0 * g2
                        held, peak = held + 1, peak * (g0 * (1 - p) ** 2 + 2 * g1 * p * (1 - p) + g2 * p * p)
                    i += 1
                if held:
                    for _ in range(held, _GROUP):
                        _multiply(terms, 1.0, 1.0, 1.0)
                    for term in range(_TERMS):
                        own[at + term] = terms[term] if terms[term] > _NEGLIGIBLE else 0.0
                    at, log_peak = at + _TERMS, log_peak + math.log(peak)
                    at_0, at_1 = at_0 + np.log(terms[0]), at_1 + np.log(terms[-1])
            own[at + _GROUP : offsets[j + 1] : _TERMS] = 1
            peaks[row, j], marks[row, j, BUMPY], marks[row, j, GROUPS] = (
                log_peak,
                bumpy,
                (at - offsets[j]) // _TERMS,
            )
            marks[row, j, AT_LOSS] = max(at_0 - log_peak, IMPOSSIBLE)
            marks[row, j, AT_FIXATION] = max(at_1 - log_peak, IMPOSSIBLE)


def no_genotypes(dtype: Any) -> Genotypes:
    """Return an empty placeholder, for data without genotype likelihoods."""
    return Genotypes(LaneArray((0, 0), dtype), LaneArray((0, 0), dtype), LaneArray((0,), dtype))


def pack_genotypes(
    likelihoods: Likelihoods, frequencies: np.ndarray, dtype: Any
) -> tuple[Genotypes, np.ndarray]:
    """Return the likelihoods as polynomials, and log L at `frequencies`, (snps, J), which is 0 for a pool.

    The `frequencies` must be the likeliest ones, as they are taken for L's peak.
    """
    offsets = _TERMS * np.append(0, np.cumsum(-(-likelihoods.sizes // _GROUP)))
    factors = LaneArray((-(-len(frequencies) // LANES), int(offsets[-1])), dtype)
    marks, peaks = np.empty((*frequencies.shape, _MARKS)), np.empty(frequencies.shape)
    codes, starts = np.ascontiguousarray(likelihoods.codes), LaneArray((len(offsets),), dtype)
    frequencies = np.ascontiguousarray(frequencies)
    _pack(codes, likelihoods.starts, offsets, LIKELIHOOD_OF_CODE, frequencies, factors.values, marks, peaks)
    starts.values[...] = offsets[:, None]
    return Genotypes(factors, LaneArray.from_snps(marks.reshape(len(marks), -1), dtype), starts), peaks


@inlined
def mark(genotypes: Genotypes, j: int, which: int) -> Lanes:
    """Return population j's entry `which` of one batch's marks: AT_LOSS, AT_FIXATION, BUMPY or GROUPS."""
    return genotypes.marks[_MARKS * j + which]


@inlined
def span_of(genotypes: Genotypes, j: int) -> tuple[int, Lanes]:
    """Return the index of population j's first coefficient, and its number of groups."""
    return first_lane(genotypes.starts[j]), mark(genotypes, j, GROUPS)


@step
def log_product(c: Rows, at: int, groups: Lanes, p: Lanes) -> Lanes:
    """Return log L(p), from the coefficients of `groups` groups that begin at `c[at]`."""
    p, q = maximum(p, _TINY), maximum(1 - p, _TINY)
    inverse = 1 / (p * q)
    against, odds = q * q * inverse, p * p * inverse
    product, twos, remaining = constant(p, 1), constant(p, 0), groups
    while any_lane(remaining > 0):
        low = ((c[at] * against + c[at + 1]) * against + c[at + 2]) * against + c[at + 3]
        high = ((c[at + 8] * odds + c[at + 7]) * odds + c[at + 6]) * odds + c[at + 5]
        product, power = binary_parts(product * (low * against + (high * odds + c[at + 4])))
        at, twos, remaining = at + _TERMS, twos + power, remaining - 1
    return log(product) + twos * math.log(2) + _GROUP * groups * log(p * q)


@step
def slope_and_bend(c: Rows, at: int, groups: Lanes, p: Lanes) -> tuple[Lanes, Lanes]:
    """Return the first derivative of log L and minus the second, for p from 10⁻⁶ to 1 − 10⁻⁶.

    The arguments are those of `log_product`.
    """
    over_p, over_q, slope, bend, left = 1 / p, 1 / (1 - p), constant(p, 0), constant(p, 0), groups
    odds, square = p * over_q, (over_p - 1) * (over_p - 1)
    while any_lane(left > 0):
        # The derivatives need the terms' sums, weighted by the ways to pick one or two ALT or REF copies.
        mass = alt = ref = alt_alt = alt_ref = ref_ref = constant(p, 0)
        power = square * square
        for i in range(_TERMS):
            term, others = c[at + i] * power, _TERMS - 1 - i
            mass, alt, ref, alt_ref = (
                mass + term,
                alt + i * term,
                ref + others * term,
                alt_ref + (i * others) * term,
            )
            alt_alt, ref_ref = alt_alt + (i * (i - 1)) * term, ref_ref + (others * (others - 1)) * term
            power *= odds
        inverse = where(left > 0, 1 / mass, 0.0)
        first = (alt * inverse) * over_p - (ref * inverse) * over_q
        second = (
            alt_alt * inverse * over_p - 2 * alt_ref * inverse * over_q
        ) * over_p + ref_ref * inverse * over_q * over_q
        at, slope, bend, left = at + _TERMS, slope + first, bend + first * first - second, left - 1
    return slope, bend

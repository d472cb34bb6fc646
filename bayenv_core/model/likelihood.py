"""The likelihood of a population's frequency, from its allele copies, a pool's reads or genotype likelihoods.

L(p) = Πᵢ g₀(1−p)² + 2g₁p(1−p) + g₂p². No two SNPs share it, so a table would cost more than it saves, and the
product is taken as it stands. Individuals with data are multiplied out in fours, to Σᵢ cᵢ·pⁱ(1−p)⁸⁻ⁱ.

L(p) = Σᵢ Binomial(r; m, i/N)·Binomial(i; N, p), for r ALT reads of m from N haploid genomes (`chromosomes`).
The sum is exact at the knots, the table's values of logit p, and log L is so smooth in logit p that cubics
between them err by about 10⁻⁶·N.

p is the ALT frequency in one of J populations, and the g are for 0, 1 and 2 ALT copies. Four such individuals
are a group. A batch is the SNPs of one SIMD vector, each in its own lane. `pool_chromosomes` is the number of
haploid genomes in each pool, or 0 for individuals.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayenv_core.jit import inlined, kernel, step
from bayenv_core.model.lanes.special import IMPOSSIBLE, clip
from bayenv_core.model.lanes.vectors import (
    LANES,
    LaneArray,
    Lanes,
    Rows,
    any_lane,
    binary_parts,
    constant,
    first_lane,
    floor,
    log,
    look_up,
    maximum,
    minimum,
    where,
)
from bayenv_core.model.observed import Observed, effective_share
from bayenv_core.model.reads import HAPLOID, LIKELIHOOD_OF_CODE, Likelihoods

# Individuals in a group, and the closest that p may come to 0 or 1. A group's polynomial over (p(1−p))⁴ is
# bounded by the fourth power of the odds or of their inverse, so these two keep it within float32's range.
_GROUP, _NEAREST_EDGE = 4, 1e-9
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
            p, i, at = (
                min(max(frequencies[row, j], _NEAREST_EDGE), 1 - _NEAREST_EDGE),
                starts[j],
                offsets[j],
            )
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
    p, q = maximum(p, _NEAREST_EDGE), maximum(1 - p, _NEAREST_EDGE)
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


LOGIT_LIMIT = 16.0  # the table covers logit p from minus this to this; beyond, log L is extended as a line
SPACING = 0.25  # between knots, in logit p; it trades the table's size against the error given above
KNOTS = int(2 * LOGIT_LIMIT / SPACING) + 1
_NEGLIGIBLE_WEIGHT = 1e-9  # terms of the sum below this share of the greatest are dropped


@kernel
def _tabulate(chromosomes: np.ndarray, reads: np.ndarray, alt_reads: np.ndarray, table: np.ndarray) -> None:
    """Fill each row of `table` with a pair for each knot: log L, and its slope in logit p times SPACING."""
    most = chromosomes.max()
    logs = np.log(np.maximum(np.arange(most + 1.0), 1e-300))
    log_factorials = np.array([math.lgamma(i + 1) for i in range(most + 1)])
    logits = SPACING * np.arange(KNOTS) - LOGIT_LIMIT
    odds, log_refs = np.exp(logits), -np.log1p(np.exp(logits))
    log_terms, up, down = np.empty(most + 1), np.empty(most + 1), np.empty(most + 1)
    for row in range(len(reads)):
        n, m, r = chromosomes[row], reads[row], alt_reads[row]
        first, last = min(r, 1), n - min(m - r, 1)
        # Relative to the best fit of the reads, so that a fixed population with no contrary read has L = 1.
        peak = r * math.log(max(r, 1) / max(m, 1)) + (m - r) * math.log(max(m - r, 1) / max(m, 1))
        for i in range(first, last + 1):
            choose = log_factorials[n] - log_factorials[i] - log_factorials[n - i]
            log_terms[i] = choose + r * logs[i] + (m - r) * logs[n - i] - m * logs[n] - peak
        for i in range(first, last):
            up[i] = math.exp(min(max(log_terms[i + 1] - log_terms[i], -100.0), 100.0))
            down[i] = 1 / up[i]
        top = first
        for knot in range(KNOTS):
            # The terms are log-concave in i: sum outward from the greatest.
            rising, falling = odds[knot], odds[KNOTS - 1 - knot]
            while top < last and up[top] * rising > 1:
                top += 1
            total, moment, term, i = 1.0, 0.0, 1.0, top
            while i < last and term > _NEGLIGIBLE_WEIGHT:
                term *= up[i] * rising
                i += 1
                total, moment = total + term, moment + term * (i - top)
            term, i = 1.0, top
            while i > first and term > _NEGLIGIBLE_WEIGHT:
                i -= 1
                term *= down[i] * falling
                total, moment = total + term, moment + term * (i - top)
            table[row, 2 * knot] = log_terms[top] + top * logits[knot] + n * log_refs[knot] + math.log(total)
            table[row, 2 * knot + 1] = SPACING * (top + moment / total - n / (1 + falling))


def pool_tables(
    alt: np.ndarray, total: np.ndarray, chromosomes: np.ndarray, dtype: Any
) -> tuple[LaneArray, np.ndarray]:
    """Tabulate log L for each distinct pool size and pair of read counts.

    Returns the table, and the row of it for each cell of `alt` and `total`, which are (snps, pools). The
    table is shared by all SNPs: its `LaneArray` is only aligned memory, which `look_up` reads as plain rows.
    """
    sizes = np.broadcast_to(np.asarray(chromosomes, np.int64), alt.shape)
    keys = (sizes << 46) + (total.astype(np.int64) << 23) + alt
    distinct, rows = np.unique(keys, return_inverse=True)
    table = LaneArray((len(distinct), -(-2 * KNOTS // LANES)), dtype)
    low_bits = (1 << 23) - 1
    _tabulate(
        distinct >> 46,
        (distinct >> 23) & low_bits,
        distinct & low_bits,
        table.values.reshape(len(distinct), -1),
    )
    return table, rows.reshape(alt.shape)


# The likelihood L of one population's counts, given its unbounded frequency θ.

_TINY = 1e-18  # keeps log p and log(1 − p) finite


class Counts(NamedTuple):
    """SNPs' data in lanes, (batches, J) or (J,). A population has allele counts, reads or likelihoods."""

    alt: Rows  # effective counts for pools and likelihoods, where they only guide quadrature and proposals
    ref: Rows
    key: Rows  # for individuals, log L at its peak; for pools, the row of `table`
    table: Rows  # the pools' log likelihoods, from `pool_tables`
    pools: Rows  # (J,): 1 for a pool, in every lane
    genotypes: Genotypes
    pooled: bool  # whether any population is a pool
    genotyped: bool  # whether the individuals have likelihoods
    populations: int


def pack_counts(observed: Observed, pool_chromosomes: np.ndarray | None, dtype: Any) -> Counts:
    """Arrange the data in lanes of the float type `dtype`, and tabulate the pools' likelihoods."""
    alt, total, ref = observed.alt, observed.total, observed.total - observed.alt
    sizes = np.zeros(observed.populations, int) if pool_chromosomes is None else pool_chromosomes
    pools, table, genotypes = sizes > 0, LaneArray((1, 1), dtype), no_genotypes(dtype)
    if observed.likelihoods:
        genotypes, key = pack_genotypes(observed.likelihoods, alt / np.maximum(total, 1), dtype)
    else:
        key = np.add(*(count * np.log(np.maximum(count, 1) / np.maximum(total, 1)) for count in (alt, ref)))
    if pools.any():
        alt_reads, reads = (counts[:, pools].astype(np.int64) for counts in (alt, total))
        table, key[:, pools] = pool_tables(alt_reads, reads, sizes[pools], dtype)
    share, flags = effective_share(total, pool_chromosomes), LaneArray(pools.shape, dtype)
    flags.values[pools] = 1
    packed = [LaneArray.from_snps(values, dtype) for values in (alt * share, ref * share, key)]
    pooled, genotyped = bool(pools.any()), bool(observed.likelihoods)
    return Counts(packed[0], packed[1], packed[2], table, flags, genotypes, pooled, genotyped, len(pools))


def take_snps(counts: Counts, rows: np.ndarray) -> Counts:
    """Select SNPs by row, with repeats allowed. They share the pools' tables, which are costly to make."""
    batch, lane = np.divmod(rows, LANES)

    def taken(array: LaneArray) -> LaneArray:
        return LaneArray.from_snps(array.values[batch, :, lane], array.values.dtype)

    genotypes = counts.genotypes
    if counts.genotyped:
        genotypes = genotypes._replace(factors=taken(genotypes.factors), marks=taken(genotypes.marks))
    return counts._replace(
        alt=taken(counts.alt), ref=taken(counts.ref), key=taken(counts.key), genotypes=genotypes
    )


@inlined
def batch_of(counts: Counts, batch: int) -> Counts:
    """Select one batch, which is the form that the functions below take."""
    genotypes = counts.genotypes
    return Counts(
        counts.alt[batch],
        counts.ref[batch],
        counts.key[batch],
        counts.table,
        counts.pools,
        Genotypes(genotypes.factors[batch], genotypes.marks[batch], genotypes.starts),
        counts.pooled,
        counts.genotyped,
        counts.populations,
    )


@inlined
def is_pool(counts: Counts, j: int) -> bool:
    return counts.pooled and any_lane(counts.pools[j] > 0)


@inlined
def has_likelihoods(counts: Counts, j: int) -> bool:
    return counts.genotyped and not is_pool(counts, j)


@inlined
def pooled_log_likelihood(counts: Counts, j: int, logit: Lanes) -> tuple[Lanes, Lanes]:
    """Return a pool's log L and its slope in logit p, by cubic Hermite interpolation in its table."""
    # Written so that a NaN, too, lands inside the table.
    inside = where(logit > -LOGIT_LIMIT, minimum(logit, LOGIT_LIMIT), -LOGIT_LIMIT)
    position = (inside + LOGIT_LIMIT) * (1 / SPACING)
    knot = minimum(floor(position), KNOTS - 2)
    left, left_slope, right, right_slope = look_up(counts.table, counts.key[j], 2 * knot)
    t, rise = position - knot, right - left
    cubic = left_slope + right_slope - 2 * rise
    square = rise - left_slope - cubic
    value = left + t * (left_slope + t * (square + t * cubic))
    slope = (left_slope + t * (2 * square + 3 * t * cubic)) * (1 / SPACING)
    # Past the table, L is flat if no read is of the vanishing allele, and a power of p if one is.
    vanishing = where(logit < 0, counts.alt[j], counts.ref[j])
    return value + where(vanishing > 0, slope * (logit - inside), 0.0), slope


@inlined
def counted_log_likelihood(counts: Counts, j: int, p: Lanes) -> Lanes:
    """Return log L(p) of allele counts or reads, shifted to be 0 at a loss or fixation that they allow."""
    alt_share, ref_share = maximum(p, _TINY), maximum(1 - p, _TINY)
    if is_pool(counts, j):
        return pooled_log_likelihood(counts, j, log(alt_share / ref_share))[0]
    return counts.alt[j] * log(alt_share) + counts.ref[j] * log(ref_share) - counts.key[j]


@inlined
def genotyped_log_likelihood(counts: Counts, j: int, p: Lanes) -> Lanes:
    """Return log L(p) of genotype likelihoods, relative to its peak, for p in [0, 1]."""
    first, groups = span_of(counts.genotypes, j)
    return log_product(counts.genotypes.factors, first, groups, p) - counts.key[j]


@inlined
def log_likelihood(counts: Counts, j: int, theta: Lanes) -> Lanes:
    """Return log L of population j at any θ. A θ below 0 means loss of ALT, and one above 1 fixation."""
    p = clip(theta, 0.0, 1.0)
    if has_likelihoods(counts, j):
        inside = where(
            theta >= 1, mark(counts.genotypes, j, AT_FIXATION), genotyped_log_likelihood(counts, j, p)
        )
        return where(theta <= 0, mark(counts.genotypes, j, AT_LOSS), inside)
    contradicted = ((theta <= 0) & (counts.alt[j] > 0)) | ((theta >= 1) & (counts.ref[j] > 0))
    return where(contradicted, IMPOSSIBLE, counted_log_likelihood(counts, j, p))

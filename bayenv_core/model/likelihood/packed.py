"""The likelihood L of one population's counts, given its unbounded frequency θ.

p is θ clipped to [0, 1], and j is one of J populations. A batch is the SNPs of one SIMD vector, each in its
own lane. `pool_chromosomes` is the number of haploid genomes in each pool, or 0 for individuals.
"""

from typing import Any, NamedTuple

import numpy as np

from bayenv_core.jit import inlined
from bayenv_core.model.lanes.special import IMPOSSIBLE, clip
from bayenv_core.model.lanes.vectors import (
    LANES,
    LaneArray,
    Lanes,
    Rows,
    any_lane,
    floor,
    log,
    look_up,
    maximum,
    minimum,
    where,
)
from bayenv_core.model.likelihood.genotypes import (
    AT_FIXATION,
    AT_LOSS,
    Genotypes,
    log_product,
    mark,
    no_genotypes,
    pack_genotypes,
    span_of,
)
from bayenv_core.model.likelihood.pools import KNOTS, LOGIT_LIMIT, SPACING, pool_tables
from bayenv_core.model.observed import Observed, effective_share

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

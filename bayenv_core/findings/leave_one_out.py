"""Tests whether a SNP's signal rests on one population, by scanning it again without that population.

J is the number of populations.
"""

import numpy as np
from scipy.special import log_ndtr, logsumexp

from bayenv_core.findings.ranking.ranked import RankedTable
from bayenv_core.model.factors import solve_with_noise
from bayenv_core.model.observed import Observed
from bayenv_core.model.spec import Model, Sampling
from bayenv_core.printing.columns import Columns
from bayenv_core.printing.precision import STATISTIC
from bayenv_core.scans.measuring import rescan
from bayenv_core.scans.test_types.base import Test
from bayenv_core.variants.blocks.snps import SnpBlock

ONE_POPULATION_SHARE = 2 / 3  # of the statistic's excess over the study's median (a rule of thumb)
_MATRIX_CELLS = 2_000_000  # limits the memory that a batch of (J, J) matrices takes
# Leaving out every population for every candidate would be a large share of the whole run. So up to 20 are
# tried for the study's top 100 SNPs, and 2 for the rest (rules of thumb).
_LEADING_SNPS, _TRIED_IF_LEADING, _TRIED_OTHERWISE = 100, 20, 2
_TRIED_CELLS = 20_000  # limits the populations tried × J², so fewer than 20 are tried past J = 31


def _rough_evidence(snps: Observed, model: Model, directions: np.ndarray | None) -> np.ndarray:
    """Approximate the log BF with each population left out, up to a constant per SNP: (snps, J).

    Frequencies are taken as normal. With no `directions` of an alternative, the result measures the SNP's
    differentiation instead. A population with no data gets infinity.
    """
    alt, total, copies = snps.alt, snps.total, np.maximum(snps.total, 1e-9)
    pools = np.zeros(1) if model.pool_chromosomes is None else model.pool_chromosomes
    sampling_variance = 1 / copies + (pools > 0) / np.maximum(pools, 1)
    ys = np.empty((0, snps.populations)) if directions is None else directions
    vectors = np.stack(np.broadcast_arrays(1.0, alt / copies, *ys), axis=2)
    solved, diagonal = solve_with_noise(model.omega, sampling_variance, vectors)
    # The mean frequency is unknown, so it is projected out of the precision.
    to_mean = solved[:, :, 0] / solved[:, :, 0].sum(axis=1, keepdims=True)
    diagonal = np.maximum(diagonal - to_mean * solved[:, :, 0], 1e-300)
    centred = solved - to_mean[:, :, None] * solved.sum(axis=1, keepdims=True)
    on_frequency, *on_ys = np.moveaxis(centred[:, :, 1:], 2, 0)
    if directions is None:
        return np.where(total > 0, -(on_frequency**2) / diagonal, np.inf)
    mean = (alt.sum(axis=1, keepdims=True) + 0.5) / (total.sum(axis=1, keepdims=True) + 1)
    by_direction = []
    for y, on_y in zip(directions, on_ys, strict=True):
        score, information = (on_frequency @ y)[:, None], (on_y @ y)[:, None]
        information_left = np.maximum(information - on_y**2 / diagonal, 1e-9 * information + 1e-300)
        error = np.sqrt(mean * (1 - mean) / information_left)
        z = np.abs(score - on_y * on_frequency / diagonal) / information_left / error
        upper, lower = log_ndtr(model.beta_bound / error - z), log_ndtr(-model.beta_bound / error - z)
        within = upper + np.log(-np.expm1(np.minimum(lower - upper, -1e-300)))  # β's prior is bounded
        by_direction.append(z**2 / 2 + np.log(error) + within)
    return np.where(total > 0, logsumexp(by_direction, axis=0), np.inf)


def leave_one_out(
    observed: Observed, model: Model, test: Test, sampling: Sampling, tried: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return for each SNP the population whose loss lowers the statistic most, and the lowered value.

    A normal approximation picks the `tried` likeliest populations, and the SNP is rescanned without each.
    """
    test_type, populations = test.test_type, observed.populations
    known = test.taking_part(populations)
    known_model, known_snps = model.of_populations(known), observed.of_populations(known)
    alternative = test_type.alternative(known_model, test.of_populations(known).values)
    directions = None if alternative is None else alternative.directions[0, :, 0]
    step = max(1, _MATRIX_CELLS // populations**2)
    batches = [slice(start, start + step) for start in range(0, len(observed), step)]
    rough = np.full(observed.total.shape, np.inf)
    for rows in batches:
        rough[rows, known] = _rough_evidence(known_snps[rows], known_model, directions)
    suspects = np.argsort(rough, axis=1, kind="stable")[:, :tried]
    has_data = np.take_along_axis(observed.total * known, suspects, axis=1) > 0
    reduced = observed[np.arange(len(observed)).repeat(suspects.shape[1])].without(suspects.ravel())
    found = rescan(reduced, model, sampling, test_type, test.values)
    without = np.where(has_data, np.nan_to_num(found[test_type.statistic]).reshape(suspects.shape), np.inf)
    snps, least = np.arange(len(without)), without.argmin(axis=1)
    return suspects[snps, least], without[snps, least]


def most_tried(model: Model) -> int:
    """Return how many populations to try leaving out: fewer when there are many, as each fit costs more."""
    return max(_TRIED_OTHERWISE, min(_TRIED_IF_LEADING, _TRIED_CELLS // len(model.omega) ** 2))


def rests_on_one_population(statistic: np.ndarray, without: np.ndarray, median: float) -> np.ndarray:
    """Mark the SNPs that lose over 2/3 of their excess over the study's `median` without one population.

    `statistic` is each SNP's value with all populations, and `without` its value from `leave_one_out`.
    """
    return np.asarray(statistic - without > ONE_POPULATION_SHARE * (statistic - median))


def leave_one_out_columns(
    snps: SnpBlock, columns: Columns, table: RankedTable, model: Model, sampling: Sampling
) -> Columns:
    """Return the candidates' leave-one-out columns. `columns` holds the rows of `table` for `snps`."""
    top, without = np.zeros(len(snps), np.int64), np.zeros(len(snps))
    leading = np.rint(columns[f"{table.prefix}_rank"] * table.histogram.snps) <= _LEADING_SNPS
    for rows, tried in ((leading, most_tried(model)), (~leading, _TRIED_OTHERWISE)):
        if rows.any():
            top[rows], without[rows] = leave_one_out(snps.observed[rows], model, table.test, sampling, tried)
    without = STATISTIC.round(without)
    rests_on_one = rests_on_one_population(columns[table.statistic], without, table.histogram.quantile(0.5))
    return {
        "one_population": np.where(rests_on_one, "yes", "no").astype(object),
        "top_population": np.array(table.store.populations, dtype=object)[top],
        f"{table.statistic}_without": without,
    }

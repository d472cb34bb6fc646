"""Whether a SNP's signal rests on one population: its statistic with that population left out."""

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

ONE_POPULATION_SHARE = 2 / 3  # of log10 BF's height above the study's median
_MATRIX_CELLS = 2_000_000
# Leaving out every population for every candidate would be a large share of the whole run.
_LEADING_SNPS, _TRIED_IF_LEADING, _TRIED_OTHERWISE = 100, 20, 2
_TRIED_CELLS = 20_000


def _rough_evidence(snps: Observed, model: Model, directions: np.ndarray | None) -> np.ndarray:
    """(snps, J): log BF but for a constant, with each population left out, if the frequencies were normal.

    Without the `directions` of an alternative, it is the SNP's differentiation instead.
    """
    alt, total, copies = snps.alt, snps.total, np.maximum(snps.total, 1e-9)
    pools = np.zeros(1) if model.pool_chromosomes is None else model.pool_chromosomes
    sampling = 1 / copies + (pools > 0) / np.maximum(pools, 1)
    ys = np.empty((0, snps.populations)) if directions is None else directions
    vectors = np.stack(np.broadcast_arrays(1.0, alt / copies, *ys), axis=2)
    solved, own = solve_with_noise(model.omega, sampling, vectors)
    # The mean frequency is unknown, so it is projected out of the precision.
    to_mean = solved[:, :, 0] / solved[:, :, 0].sum(axis=1, keepdims=True)
    own = np.maximum(own - to_mean * solved[:, :, 0], 1e-300)
    centred = solved - to_mean[:, :, None] * solved.sum(axis=1, keepdims=True)
    on_frequency, *on_ys = np.moveaxis(centred[:, :, 1:], 2, 0)
    if directions is None:
        return np.where(total > 0, -(on_frequency**2) / own, np.inf)
    mean = (alt.sum(axis=1, keepdims=True) + 0.5) / (total.sum(axis=1, keepdims=True) + 1)
    by_direction = []
    for y, on_y in zip(directions, on_ys, strict=True):
        score, information = (on_frequency @ y)[:, None], (on_y @ y)[:, None]
        left = np.maximum(information - on_y**2 / own, 1e-9 * information + 1e-300)
        error = np.sqrt(mean * (1 - mean) / left)
        z = np.abs(score - on_y * on_frequency / own) / left / error
        upper, lower = log_ndtr(model.beta_bound / error - z), log_ndtr(-model.beta_bound / error - z)
        within = upper + np.log(-np.expm1(np.minimum(lower - upper, -1e-300)))  # β's prior is bounded
        by_direction.append(z**2 / 2 + np.log(error) + within)
    return np.where(total > 0, logsumexp(by_direction, axis=0), np.inf)


def leave_one_out(
    observed: Observed, model: Model, test: Test, sampling: Sampling, tried: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each SNP, the population whose loss lowers the statistic most, and the statistic without it.

    A normal approximation picks the `tried` likeliest, and the SNP is scanned again without each.
    """
    kind, populations = test.kind, observed.populations
    known = test.taking_part(populations)
    part, seen = model.of_populations(known), observed.of_populations(known)
    alternative = kind.alternative(part, test.of_populations(known).values)
    directions = None if alternative is None else alternative.directions[0, :, 0]
    step = max(1, _MATRIX_CELLS // populations**2)
    parts = [slice(start, start + step) for start in range(0, len(observed), step)]
    rough = np.full(observed.total.shape, np.inf)
    for rows in parts:
        rough[rows, known] = _rough_evidence(seen[rows], part, directions)
    suspects = np.argsort(rough, axis=1, kind="stable")[:, :tried]
    has_data = np.take_along_axis(observed.total * known, suspects, axis=1) > 0
    lacking = observed[np.arange(len(observed)).repeat(suspects.shape[1])].without(suspects.ravel())
    found = rescan(lacking, model, sampling, kind, test.values)
    without = np.where(has_data, np.nan_to_num(found[kind.statistic]).reshape(suspects.shape), np.inf)
    snps, least = np.arange(len(without)), without.argmin(axis=1)
    return suspects[snps, least], without[snps, least]


def most_tried(model: Model) -> int:
    """Among many populations each fit is costly, and the approximation good."""
    return max(_TRIED_OTHERWISE, min(_TRIED_IF_LEADING, _TRIED_CELLS // len(model.omega) ** 2))


def rests_on_one_population(log10_bf: np.ndarray, without: np.ndarray, median: float) -> np.ndarray:
    return np.asarray(log10_bf - without > ONE_POPULATION_SHARE * (log10_bf - median))


def leave_one_out_columns(
    snps: SnpBlock, columns: Columns, table: RankedTable, model: Model, sampling: Sampling
) -> Columns:
    """`columns` are the table's at `snps`."""
    top, without = np.zeros(len(snps), np.int64), np.zeros(len(snps))
    leading = np.rint(columns[f"{table.prefix}_rank"] * table.histogram.snps) <= _LEADING_SNPS
    for rows, tried in ((leading, most_tried(model)), (~leading, _TRIED_OTHERWISE)):
        if rows.any():
            top[rows], without[rows] = leave_one_out(snps.observed[rows], model, table.test, sampling, tried)
    without = STATISTIC.round(without)
    carried = rests_on_one_population(columns[table.statistic], without, table.histogram.quantile(0.5))
    return {
        "one_population": np.where(carried, "yes", "no").astype(object),
        "top_population": np.array(table.store.populations, dtype=object)[top],
        f"{table.statistic}_without": without,
    }

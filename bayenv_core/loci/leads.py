"""What a locus's lead SNP follows: which covariate, how much, and whether it rests on one population.

J is the number of populations. A locus's lead is its strongest SNP.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import log_ndtr, logsumexp

from bayenv_core.io.results import STATISTIC, Columns
from bayenv_core.loci.search import frequency_change
from bayenv_core.model.algebra import solve_with_noise
from bayenv_core.model.observed import Observed
from bayenv_core.model.spec import Model, Sampling
from bayenv_core.scan.measuring import rescan
from bayenv_core.scan.tests import (
    ENVIRONMENT,
    TEST_TYPES,
    Test,
    covariates_of,
    credible_sets,
    evidence_shares,
)
from bayenv_core.significance.ranks import RankedTable, quantile
from bayenv_core.variants.records import SnpBlock

# Tests whether a SNP's signal rests on one population, by scanning it again without that population.

ONE_POPULATION_SHARE = 2 / 3  # of the statistic's excess over the study's median (a rule of thumb)
_MATRIX_CELLS = 2_000_000  # limits the memory that a batch of (J, J) matrices takes
# Leaving out every population for every candidate would be a large share of the whole run. So up to 20 are
# tried for the study's top 100 SNPs, 2 for the rest, and 1 for those with no real evidence (rules of thumb).
_WEAK_LOG10_BF = 1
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
    # A little error cannot change whether a SNP loses most of its evidence.
    found = rescan(
        reduced, model, replace(sampling, tolerance=4 * sampling.tolerance), test_type, test.values
    )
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
    leading = np.rint(columns[f"{table.prefix}_rank"] * table.snps) <= _LEADING_SNPS
    weak = (columns[table.statistic] < _WEAK_LOG10_BF) & (sampling.tolerance > 0)
    tries = np.where(weak, 1, np.where(leading, most_tried(model), _TRIED_OTHERWISE))
    for tried in np.unique(tries).tolist():
        rows = tries == tried
        top[rows], without[rows] = leave_one_out(snps.observed[rows], model, table.test, sampling, tried)
    without = STATISTIC.round(without)
    rests_on_one = rests_on_one_population(columns[table.statistic], without, quantile(table.values, 0.5))
    return {
        "one_population": np.where(rests_on_one, "yes", "no").astype(object),
        "top_population": np.array(table.store.populations, dtype=object)[top],
        f"{table.statistic}_without": without,
    }


# Checks of each locus's lead SNP: which covariate it follows, how much, and what could mislead.


def _covariate_checks(
    leads: Observed, associated: np.ndarray, tests: Sequence[Test], model: Model, sampling: Sampling
) -> tuple[Columns, dict[int, Test]]:
    """Find the covariates that each lead SNP follows best, and how much.

    Returns the columns and, for each locus that is `associated` with the environment, by its number, the
    selection test of its best covariate.
    """
    covariates, selection, count = covariates_of(tests), TEST_TYPES["selection"], len(leads)
    columns = {"covariates": np.full(count, "NA", object), "lead_covariate": np.full(count, None, object)}
    columns |= {name: np.full(count, np.nan) for name in ("log10_bf", "frequency_change", "covariate_p")}
    if not covariates or not count:
        return columns | {"by_covariate": np.empty((count, len(covariates)))}, {}

    log10_bf = rescan(leads, model, sampling, selection, np.array(list(covariates.values())))["log10_bf"]
    sets = credible_sets(evidence_shares(log10_bf), list(covariates))
    best, best_tests = np.array([names[0] for names in sets], object), dict[int, Test]()
    columns["covariates"][associated] = np.array(list(map(",".join, sets)), object)[associated]
    columns["lead_covariate"][associated] = best[associated]
    for number, (name, values) in enumerate(covariates.items()):
        if not len(rows := np.flatnonzero(best == name)):
            continue
        file_name = next((test.file_name for test in tests if test.covariate == name), None)
        test = Test(selection, number, {name: values}, file_name)
        extra = selection.annotate(test, model, sampling.seed, partial(rescan, leads[rows], model, sampling))
        columns["covariate_p"][rows], columns["log10_bf"][rows] = extra["covariate_p"], log10_bf[rows, number]
        rows = rows[associated[rows]]
        columns["frequency_change"][rows] = frequency_change(leads[rows], values)
        best_tests |= dict.fromkeys(rows.tolist(), test)
    return columns | {"by_covariate": log10_bf}, best_tests


def best_covariates(snps: Observed, tests: Sequence[Test], model: Model, sampling: Sampling) -> np.ndarray:
    """Return the name of the covariate with the greatest Bayes factor of selection at each SNP, or "NA"."""
    if not (covariates := covariates_of(tests)) or not len(snps):
        return np.full(len(snps), "NA", object)
    found = rescan(snps, model, sampling, TEST_TYPES["selection"], np.array(list(covariates.values())))
    return np.asarray(np.array(list(covariates), object)[evidence_shares(found["log10_bf"]).argmax(axis=1)])


def _population_checks(
    leads: Observed, own_tests: Sequence[Test], medians: Mapping[str, float], model: Model, sampling: Sampling
) -> tuple[np.ndarray, np.ndarray]:
    """Return the population that adds most to each SNP in its own test, and whether the SNP rests on it."""
    top, rests_on_one = np.zeros(len(leads), np.int64), np.zeros(len(leads), bool)
    for test in {id(test): test for test in own_tests}.values():
        rows, test_type = np.flatnonzero([other is test for other in own_tests]), test.test_type
        top[rows], without = leave_one_out(leads[rows], model, test, sampling, most_tried(model))
        with_all = rescan(leads[rows], model, sampling, test_type, test.values)[test_type.statistic][:, 0]
        rests_on_one[rows] = rests_on_one_population(with_all, without, medians.get(test.stem, 0))
    return top, rests_on_one


def check_leads(
    leads: Observed,
    finders: Sequence[Test],
    tests: Sequence[Test],
    medians: Mapping[str, float],
    populations: Sequence[str],
    model: Model,
    sampling: Sampling,
) -> Columns:
    """Return columns with a row per lead SNP: its best covariates, effect size and leave-one-out result.

    `finders` has the best test of each locus, and `medians` the median statistic of each test, by stem. Every
    locus gets every check, whichever test found it.
    """
    associated = np.array([test.test_type.family == ENVIRONMENT for test in finders], bool)
    columns, best_tests = _covariate_checks(leads, associated, tests, model, sampling)
    own_tests = [best_tests.get(number, finder) for number, finder in enumerate(finders)]
    top, rests_on_one = _population_checks(leads, own_tests, medians, model, sampling)
    return columns | {
        "one_population": np.where(rests_on_one, "yes", "no").astype(object),
        "top_population": np.array(populations, object)[top],
    }

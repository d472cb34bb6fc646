"""Checks of each locus's lead SNP: which covariate it follows, how much, and what could mislead.

A locus's lead is its strongest SNP.
"""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from bayenv_core.findings.leave_one_out import leave_one_out, most_tried, rests_on_one_population
from bayenv_core.findings.loci.clines import frequency_change
from bayenv_core.model.observed import Observed
from bayenv_core.model.spec import Model, Sampling
from bayenv_core.printing.columns import Columns
from bayenv_core.scans.measuring import rescan
from bayenv_core.scans.test_types.base import ENVIRONMENT, Test
from bayenv_core.scans.test_types.joint import credible_sets, evidence_shares
from bayenv_core.scans.test_types.registry import TEST_TYPES, covariates_of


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

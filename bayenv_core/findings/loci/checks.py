"""A closer look at each locus's lead SNP: which covariate it follows, how much, and what could mislead."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from scipy.special import expit

from bayenv_core.findings.leave_one_out import leave_one_out, most_tried, rests_on_one_population
from bayenv_core.model.observed import Observed
from bayenv_core.model.spec import Model, Sampling
from bayenv_core.printing.columns import Columns
from bayenv_core.scans.measuring import rescan
from bayenv_core.scans.test_types.base import ENVIRONMENT, Test
from bayenv_core.scans.test_types.joint import credible_sets, evidence_shares
from bayenv_core.scans.test_types.registry import TEST_TYPES, covariates_of

_NEWTON_STEPS = 30
_RIDGE = 0.001  # keeps the slope finite where one allele is fixed at each end


def frequency_change(snps: Observed, covariate: np.ndarray) -> np.ndarray:
    """ALT's frequency at the covariate's greatest value less that at its least, on a fitted logistic curve.

    Populations count equally, since it is drift more than sampling that scatters them.
    """
    known = np.isfinite(covariate)
    place = (covariate[known] - covariate[known].min()) / np.ptp(covariate[known])
    ends = np.column_stack([1 - place, place])  # the curve is given by its log odds at the two ends
    seen = snps.total[:, known] > 0
    frequencies, log_odds = (
        snps.alt[:, known] / np.where(seen, snps.total[:, known], 1),
        np.zeros((len(snps), 2)),
    )
    for _ in range(_NEWTON_STEPS):
        fitted = expit(log_odds @ ends.T)
        slope = (seen * (frequencies - fitted)) @ ends - _RIDGE * log_odds
        curvature = np.einsum("sj,ja,jb->sab", seen * fitted * (1 - fitted), ends, ends) + _RIDGE * np.eye(2)
        log_odds += np.linalg.solve(curvature, slope[:, :, None])[:, :, 0].clip(-1, 1)
    return np.asarray(expit(log_odds[:, 1]) - expit(log_odds[:, 0]))


def check_leads(
    leads: Observed,
    finders: Sequence[Test],
    tests: Sequence[Test],
    medians: Mapping[str, float],
    populations: Sequence[str],
    model: Model,
    sampling: Sampling,
) -> Columns:
    """`finders` has the best test of each locus, and `medians` the median statistic of each test, by stem.

    Every locus gets every check, whichever test found it.
    """
    covariates, selection, count = covariates_of(tests), TEST_TYPES["selection"], len(leads)
    associated = np.array([test.kind.family == ENVIRONMENT for test in finders], bool)
    columns = {"covariates": np.full(count, "NA", object), "lead_covariate": np.full(count, None, object)}
    columns |= {name: np.full(count, np.nan) for name in ("log10_bf", "frequency_change", "covariate_p")}
    columns["by_covariate"], judges = np.full((count, len(covariates)), np.nan), list(finders)
    if covariates and count:
        values = np.array(list(covariates.values()))
        log10_bf = columns["by_covariate"] = rescan(leads, model, sampling, selection, values)["log10_bf"]
        sets = credible_sets(evidence_shares(log10_bf), list(covariates))
        columns["covariates"][associated] = np.array(list(map(",".join, sets)), object)[associated]
        best = np.array([names[0] for names in sets], object)
        columns["lead_covariate"][associated] = best[associated]
        for number, name in enumerate(covariates):
            if not len(own := np.flatnonzero(best == name)):
                continue
            file_name = next((test.file_name for test in tests if test.covariate == name), None)
            test = Test(selection, number, {name: covariates[name]}, file_name)
            scan_again = partial(rescan, leads[own], model, sampling)
            columns["covariate_p"][own] = selection.annotate(test, model, sampling.seed, scan_again)[
                "covariate_p"
            ]
            columns["log10_bf"][own] = log10_bf[own, number]
            own = own[associated[own]]
            columns["frequency_change"][own] = frequency_change(leads[own], covariates[name])
            for locus in own:
                judges[locus] = test

    top, carried = np.zeros(count, np.int64), np.zeros(count, bool)
    for test in {id(test): test for test in judges}.values():
        own = np.flatnonzero([judge is test for judge in judges])
        top[own], without = leave_one_out(leads[own], model, test, sampling, most_tried(model))
        whole = rescan(leads[own], model, sampling, test.kind, test.values)[test.kind.statistic][:, 0]
        carried[own] = rests_on_one_population(whole, without, medians.get(test.stem, 0))
    columns["one_population"] = np.where(carried, "yes", "no").astype(object)
    return columns | {"top_population": np.array(populations, object)[top]}

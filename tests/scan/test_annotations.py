"""What the selection and joint tests say of their candidates."""

from functools import partial

import numpy as np
from made_up import line_omega

from bayenv_core.model.simulate import draw_counts, draw_frequencies
from bayenv_core.model.spec import Model, Sampling, standardize
from bayenv_core.scan.measuring import rescan
from bayenv_core.scan.planning import simulated_block
from bayenv_core.scan.tests import credible_sets, evidence_shares, plan_tests

MODEL = Model(line_omega(24, 0.03))


def annotated(kind, covariates, cause):
    rng, total = np.random.default_rng(1), np.full((20, 24), 60)
    shift = 0.2 * standardize(cause[None])
    snps = simulated_block(
        "c", draw_counts(rng, draw_frequencies(rng, np.full(20, 0.5), MODEL.omega, shift), total), total
    )
    (test,) = plan_tests([kind], covariates, dict(zip(covariates, covariates, strict=True)))
    return test.test_type.annotate(test, MODEL, 1, partial(rescan, snps.observed, MODEL, Sampling(1)))


def test_covariate_p_tells_the_cause_from_a_variable_that_shares_its_geography():
    rng = np.random.default_rng(2)
    cause = np.linspace(-1, 1, 24) + rng.normal(0, 0.4, 24)
    assert annotated("selection", {"y": cause}, cause)["covariate_p"].max() <= 0.02
    bystander = np.linspace(-1, 1, 24) + rng.normal(0, 1.5, 24)
    assert np.median(annotated("selection", {"y": bystander}, cause)["covariate_p"]) > 0.05


def test_the_set_holds_the_cause_and_its_twin():
    cause, other = np.random.default_rng(3).normal(size=(2, 24))
    found = annotated("joint", {"other": other, "cause": cause, "twin": 2 * cause}, cause)
    assert {frozenset(names.split(",")) for names in found["covariates"]} == {frozenset(["cause", "twin"])}
    np.testing.assert_allclose(found["cause_share"], 0.5, atol=0.02)


def test_the_set_is_the_smallest_but_splits_no_tie():
    shares = evidence_shares(np.log10([[1, 95, 4, 0.1], [30, 65, 4, 1], [5, 86, 5, 1], [1, 1, 1, 1]]) + 400)
    assert list(map("".join, credible_sets(shares, list("abcd")))) == ["b", "ba", "bac", "abcd"]

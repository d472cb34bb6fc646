"""The null's far tail."""

import numpy as np
import pytest
from made_up import line_omega
from scipy import stats

from bayenv_core.model.observed import Observed
from bayenv_core.model.simulate import draw_counts, draw_frequencies
from bayenv_core.model.spec import Model, Sampling
from bayenv_core.scan.measuring import SelectedSnps, rescan, scan_selected_snps
from bayenv_core.scan.tests import plan_tests
from bayenv_core.significance.p_values import NullDistribution

LEVELS = np.array([1e-2, 1e-4, 1e-6, 1e-8])


def log10_bf(z):
    """Of a normal score, where the effect's variance is 1, 9 or 64."""
    variances = np.array([1, 9, 64])[:, None]
    return np.log10(np.mean(np.exp(z**2 / 2 * variances / (1 + variances)) / np.sqrt(1 + variances), axis=0))


@pytest.mark.parametrize("drift", [0.9, 1, 1.3])
def test_weighted_draws_give_a_bayes_factors_tail_whatever_the_seed(drift):
    """`drift` is the null SNPs' SD, against what the scan assumes."""
    ratios = []
    for rng in map(np.random.default_rng, range(20)):
        z = rng.standard_normal(2000) * np.sqrt(1 + rng.choice([1, 9, 64], 2000))
        selected = SelectedSnps(log10_bf(z.clip(-25, 25)), log10_bf(drift * z.clip(-25, 25)), np.ones(len(z)))
        null = NullDistribution.of(log10_bf(drift * rng.standard_normal(20_000)), selected)
        ratios.append(null.p_values(log10_bf(drift * stats.norm.isf(LEVELS / 2))) / LEVELS)
    assert np.all(np.abs(np.log(np.median(ratios, axis=0))) < np.log(1.5))
    assert np.all(np.std(np.log(ratios), axis=0) < 0.25)


@pytest.mark.parametrize(("largest", "others"), [(1, 3), (1, 51), (3, 7)])
def test_the_tail_of_a_sum_of_equal_or_unequal_squares(largest, others):
    rng, rest = np.random.default_rng(1), np.linspace(0, 300, 6001)[1:]
    values = np.linspace(others, 250, 1000)
    true_p = stats.chi2.sf((values[:, None] - rest) / largest, 1) @ stats.chi2.pdf(rest, others) * 0.05
    at_levels = np.interp(-np.log(LEVELS), -np.log(true_p), values)
    sums = (largest * rng.chisquare(1, 20_000) + rng.chisquare(others, 20_000) for _ in range(40))
    weights = np.array([largest] + [1] * others)
    ratios = np.array([NullDistribution.of(each, weights).p_values(at_levels) for each in sums]) / LEVELS
    assert np.median(ratios[:, 0]) == pytest.approx(1, abs=0.05)
    assert np.all(
        (np.median(ratios, axis=0) > [0.9, 0.7, 0.4, 0.25]) & (np.median(ratios, axis=0) < [2, 2, 3, 6])
    )


@pytest.mark.parametrize("kind", ["selection", "association", "joint"])
def test_selected_snps_weighted_by_their_bayes_factors_are_neutral_ones(kind):
    rng, model = np.random.default_rng(2), Model(line_omega(8, 0.02))
    covariates = {"a": [0, 5, 2, 7, np.nan, 1, 6, 3], "b": np.arange(8)}
    test, total = plan_tests([kind], covariates, {"a": "a", "b": "b"})[0], np.full((12_000, 8), 40)
    neutral = Observed(
        draw_counts(rng, draw_frequencies(rng, rng.uniform(0.2, 0.8, len(total)), model.omega), total), total
    )
    simulated = rescan(neutral, model, Sampling(1), test.test_type, test.values)["log10_bf"][:, 0]
    drawn = scan_selected_snps(test, neutral, model, model, seed=1)
    for least in np.quantile(simulated, [0.95, 0.99]):
        weighted = np.average((drawn.log10_bf > least) * 10**-drawn.log10_bf, weights=drawn.weights)
        assert weighted == pytest.approx((simulated > least).mean(), rel=0.4)


@pytest.mark.parametrize("simulated", [np.arange(99.0), np.zeros(5000)])
def test_a_null_with_no_tail_to_fit_gives_no_small_p(simulated):
    assert NullDistribution.of(simulated, None).p_values(np.array([1e9])) == 1 / (len(simulated) + 1)


def test_draws_that_say_little_cannot_make_the_tail_far_lighter_than_the_null_snps():
    rng = np.random.default_rng(1)
    simulated, drawn = rng.exponential(2, 20_000), rng.exponential(0.2, 500)
    null = NullDistribution.of(simulated, SelectedSnps(drawn, drawn, np.ones(500)))
    (p,) = null.p_values(np.array([-2 * np.log(1e-3)]))
    assert 1e-4 < p < 2e-3

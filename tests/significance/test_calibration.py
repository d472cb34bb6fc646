"""Genomic control: it follows the neutral SNPs, and selected ones cannot move it."""

import numpy as np
import pytest
from scipy import stats

from bayenv_core.significance.p_values import Calibration, NullDistribution, fit_inflation, fit_unevenness


@pytest.mark.parametrize("degrees", [1, 3, 20])
@pytest.mark.parametrize("inflation", [0.7, 1, 2.5])
@pytest.mark.parametrize("selected", [0, 0.03, 0.3])
def test_lambda_is_that_of_the_neutral_snps_however_many_are_selected(degrees, inflation, selected):
    rng = np.random.default_rng(1)
    real = inflation * rng.chisquare(degrees, 10_000)
    real[: int(selected * len(real))] += inflation * (20 + 2 * degrees)
    found = fit_inflation(stats.chi2.sf(real, degrees), rng.random(10_000), degrees)
    assert found == pytest.approx(inflation, rel=0.06)


def patterns(rng, scales):
    return np.sqrt(scales)[:, None] * rng.standard_normal((len(scales), 20))


def test_unevenness_is_the_variance_of_drift_and_ignores_clines():
    rng, even, covariate = np.random.default_rng(2), np.ones(10_000), np.linspace(-1, 1, 20)[None]
    null, selected = patterns(rng, even), patterns(rng, even)
    selected[:1000] += 6 * covariate
    assert fit_unevenness(selected, null, covariate) < 0.003
    assert 0.15 < fit_unevenness(patterns(rng, rng.gamma(4, 1 / 4, len(even))), null, covariate) < 0.25


def test_uneven_drift_gives_no_excess_of_small_p_values():
    rng, snps = np.random.default_rng(3), 100_000
    real, null = patterns(rng, rng.gamma(4, 1 / 4, snps)), patterns(rng, np.ones(20_000))
    distribution = NullDistribution.of(null[:, 0] ** 2, np.ones(1))
    alone = distribution.p_values(real[:, 0] ** 2)
    inflation = fit_inflation(alone, distribution.p_values(null[:, 0] ** 2), 1)
    corrected = Calibration(distribution, 1, inflation, fit_unevenness(real, null, np.eye(20)[:1]))
    assert (alone < 1e-4).sum() > 50 and (corrected.p_values(real[:, 0] ** 2) < 1e-4).sum() < 15


def test_a_narrow_centre_lowers_a_small_p_value_only_so_far():
    null, value = (
        NullDistribution.of(np.random.default_rng(4).chisquare(1, 20_000), np.ones(1)),
        np.array([20.0]),
    )
    narrow, floor, model = (Calibration(null, 1, each).p_values(value) for each in (0.3, 0.9, None))
    assert narrow == floor and model / 5 < floor < model


def test_rare_alleles_get_their_own_lambda_only_if_it_is_greater():
    null, maf = (
        NullDistribution.of(np.random.default_rng(4).chisquare(1, 20_000), np.ones(1)),
        np.array([0.05, 0.3]),
    )
    inflated, narrow = (
        Calibration(null, 1, 1, 0, 0.1, rare).p_values(np.full(2, 8.0), maf) for rare in (2, 0.5)
    )
    assert (
        inflated == pytest.approx(stats.chi2.sf([4, 8], 1), rel=0.15) and narrow.tolist() == [inflated[1]] * 2
    )


def test_one_value_gives_no_discovery():
    null = NullDistribution.of(np.ones(2000), np.ones(1))
    p = null.p_values(np.ones(1000))
    assert Calibration(null, 1, fit_inflation(p, p, 1)).p_values(np.ones(3)).min() == 1

"""p-values fitted to the background of the real SNPs, and the posterior probability of selection."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

from bayenv_core.findings.ranking.calibration import MOST_LOWERING, Sample, calibrate
from bayenv_core.findings.ranking.inclusion import inclusion, prior_log_odds
from bayenv_core.findings.ranking.pvalues import NullDistribution, q_values


def calibrated(real, real_maf, rng, widening=1):
    null_maf = rng.choice(real_maf, 20_000)
    null = Sample(rng.chisquare(1, 20_000) * (1 + widening * (null_maf - 0.5)), null_maf)
    return calibrate(NullDistribution.of(null.values), null, Sample(real, real_maf), True)


@pytest.mark.parametrize(("rare", "common"), [(1, 1), (2.5, 0.6), (0.5, 1.8)])
def test_rare_and_common_alleles_are_both_right_and_selected_snps_do_not_hide(rare, common):
    rng = np.random.default_rng(1)
    maf = rng.uniform(0, 0.5, 40_000)
    real = rng.chisquare(1, len(maf)) * (0.5 + maf) * np.interp(maf, [0.1, 0.3], [rare, common]) + 0.3
    selected = (maf > 0.44) & (rng.random(len(maf)) < 0.08)
    real[selected] += 25 * common
    p = calibrated(real, maf, rng).calibration.p_values(real, maf)
    for alleles in (maf < 0.1, maf >= 0.1):
        assert 0.007 < (p[alleles & ~selected] < 0.01).mean() < 0.014
        assert (p[alleles & ~selected] < 0.5).mean() == pytest.approx(0.5, abs=0.03)
    found = q_values(p) < 0.05
    assert found[selected].mean() > 0.95 and (~selected[found]).mean() < 0.1


def test_hitchhikers_do_not_stretch_the_null():
    rng = np.random.default_rng(2)
    real, maf = rng.chisquare(1, 30_000), rng.uniform(0, 0.5, 30_000)
    near = np.arange(len(real)) % 1000 < 60
    real[near] *= 6
    p = calibrated(real, maf, rng, widening=0).calibration.p_values(real, maf)
    assert 0.007 < (p[~near] < 0.01).mean() < 0.014


def test_a_narrow_background_lowers_a_small_p_value_only_so_far():
    rng = np.random.default_rng(3)
    fitted = calibrated(0.3 * rng.chisquare(1, 5000), rng.uniform(0, 0.5, 5000), rng, widening=0).calibration
    p = fitted.p_values(np.array([6.0, 20.0]), np.full(2, 0.3))
    assert p[0] >= 0.001 and p[1] == pytest.approx(stats.chi2.sf(20, 1) / MOST_LOWERING, rel=0.6)


def test_a_small_study_is_not_its_own_null():
    rng = np.random.default_rng(2)
    real, maf = rng.uniform(20, 30, 300), rng.uniform(0, 0.5, 300)
    found = calibrated(real, maf, rng)
    assert not found.fitted_to_bulk and found.calibration.p_values(real, maf).max() < 1e-3


def test_one_frequency_and_one_value_give_no_discovery():
    null, real = (Sample(np.ones(snps), np.full(snps, 0.5)) for snps in (2000, 1000))
    assert (
        calibrate(NullDistribution.of(null.values), null, real, True).calibration.p_values(*real).min() == 1
    )


@pytest.mark.parametrize("share", [0, 0.01, 0.1])
def test_pip_is_the_chance_of_selection(share):
    rng = np.random.default_rng(3)
    selected = rng.random(50_000) < share
    z = rng.standard_normal(len(selected)) * np.where(selected, 4, 1)
    log10_bf = (z**2 * 15 / 32 - np.log(4)) / np.log(10)
    log_odds = prior_log_odds(log10_bf)
    assert expit(log_odds) == pytest.approx(share, rel=0.2, abs=0.001)
    pip = inclusion(log10_bf, log_odds)
    assert pip[pip > 0.5].sum() == pytest.approx(selected[pip > 0.5].sum(), rel=0.1, abs=2)


def test_pip_does_not_run_off_with_feeble_bayes_factors_that_lean_one_way():
    log10_bf = 0.1 * np.random.default_rng(4).chisquare(1, 20_000) - 0.08
    assert np.mean(10**log10_bf) > 1.05
    assert inclusion(np.log10(2), prior_log_odds(log10_bf)) < 0.01

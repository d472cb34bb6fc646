"""The posterior probability of selection."""

import numpy as np
import pytest
from scipy.special import expit

from bayenv_core.significance.ranks import inclusion, prior_log_odds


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

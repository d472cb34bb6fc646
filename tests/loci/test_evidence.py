"""Evidence that adds up, and what is said of a lead SNP."""

import numpy as np
import pytest
from made_up import store_counts
from scipy import stats
from scipy.special import expit

from bayenv_core.counts.store import CountStore
from bayenv_core.loci.evidence import Evidence, SmallP, false_discovery_rates
from bayenv_core.loci.search import frequency_change
from bayenv_core.model.observed import Observed
from bayenv_core.scan.tests import plan_tests


@pytest.mark.parametrize("correlation", [0, 0.8, 0.99, 1])
def test_evidence_over_many_tests_is_as_rare_as_it_says_however_they_correlate(tmp_path, correlation):
    rng, snps, names = np.random.default_rng(1), 200_000, [f"y{number}" for number in range(12)]
    alt = rng.integers(1, 20, (snps, 2))
    store_counts(tmp_path, ["c"] * snps, np.arange(snps), alt, np.full_like(alt, 20), ids=["."] * snps)
    shared, own = rng.standard_normal((1, snps)), rng.standard_normal((12, snps))
    p = 2 * stats.norm.sf(np.abs(np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own))
    tests = plan_tests(["selection"], dict.fromkeys(names, [0, 1]), dict(zip(names, names, strict=True)))
    small = {test.stem: SmallP.among(own) for test, own in zip(tests, p, strict=True)}
    evidence = Evidence.of(CountStore(tmp_path / "counts"), tests, small)
    assert 0.8 < (evidence.totals > 500).sum() / (snps / 500) < 1.2


def test_q_values_are_benjamini_and_hochbergs():
    p = np.random.default_rng(2).random(50) ** 4
    np.testing.assert_allclose(false_discovery_rates(50 * p), stats.false_discovery_control(p))


def test_the_change_in_frequency_is_from_one_end_of_the_covariate_to_the_other():
    covariate = np.array([3, 4, np.nan, 5, 6, 8, 13])
    curve, step = expit(1.5 - 0.4 * (covariate - 3)), (covariate > 5.5) * 1.0
    total = np.full((3, 7), 1000)
    total[0, 1] = 0
    alt = np.nan_to_num([curve, step, np.full(7, 0.3)]) * total
    np.testing.assert_allclose(
        frequency_change(Observed(alt, total), covariate), [curve[-1] - curve[0], 1, 0], atol=0.03
    )

import re

import numpy as np
import pytest
from model_studies import clades, simulated

from bayenv_core.errors import InputError
from bayenv_core.omega.convergence import matrix_distance
from bayenv_core.omega.estimate import ChainPlan, estimate_omega, estimate_omega_and_shape, estimate_shape
from bayenv_core.omega.moments import ControlCounts, sampling_variances, without_prior


def test_matrix_distance():
    assert matrix_distance(clades(4), np.e * clades(4)) == pytest.approx(2)


@pytest.mark.parametrize("pool", [None, 30])
def test_omega_and_shape_are_recovered(pool):
    alt, total, model, _ = simulated(clades(6), 3000, depth=50, pool=pool, shape=2.0)
    found = estimate_omega(alt, total, model.pool_chromosomes)
    assert matrix_distance(found.omega, model.omega) < 0.6
    assert found.ancestral_shape == pytest.approx(2, rel=0.1)
    assert not found.warnings


def test_reads_taken_for_individuals_inflate_omega():
    alt, total, model, _ = simulated(clades(6), 1000, depth=50, pool=30, shape=2.0)
    assert matrix_distance(estimate_omega(alt, total, sweeps=300).omega, model.omega) > 1


def test_a_given_shape_or_matrix_is_kept():
    alt, total, model, _ = simulated(clades(4), 2000, shape=3.0)
    assert estimate_omega(alt, total, ancestral_shape=0.7, sweeps=60).ancestral_shape == 0.7
    found = estimate_shape(ControlCounts(alt, total), model.omega, "auto", ChainPlan())
    np.testing.assert_allclose(found.omega, model.omega)
    assert found.ancestral_shape == pytest.approx(3, rel=0.12)
    assert not found.warnings


def test_chains_that_disagree_give_a_warning():
    alt, total, _, _ = simulated(clades(6, 0.0005, 0.0005), 4000, depth=6)
    assert "Raise omega.sweeps" in estimate_omega(alt, total, sweeps=60).warnings[0]


def test_the_priors_weight_is_noted_where_drift_is_slight():
    alt, total, model, _ = simulated(clades(8, 0, 0.004), 2000, depth=50, shape=3.0)
    found = estimate_omega(alt, total, sweeps=600)
    stated = float(re.search(r"roughly (\d+)%", found.notes[0])[1]) / 100
    inflation = np.median(np.linalg.eigvalsh(found.omega) / np.linalg.eigvalsh(model.omega))
    assert stated == pytest.approx(1 - 1 / inflation, abs=0.15)
    assert not estimate_omega(*simulated(clades(4, 0.1, 0.1), 2000)[:2], sweeps=60).notes


@pytest.mark.parametrize("drift", [0.003, 0.1])
def test_most_of_the_priors_share_can_be_taken_out(drift):
    alt, total, model, _ = simulated(clades(8, 0, drift), 3000, depth=50, shape=3.0)
    fitted = estimate_omega(alt, total, sweeps=900).omega
    left = without_prior(fitted, sampling_variances(total), len(total))

    def inflation(omega):
        return np.median(np.linalg.eigvalsh(omega) / np.linalg.eigvalsh(model.omega))

    assert (inflation(fitted) > 1.5) == (drift < 0.01)
    # The correction is of the first order. Under slight drift it leaves 11% on average, with an SD of 8%
    # between data sets, so this bound is near its limit.
    assert inflation(left) == pytest.approx(1, abs=0.15)


def test_some_drift_is_left_where_the_prior_is_all():
    noise = sampling_variances(np.tile([0, 2, 20], (100, 1)))
    assert np.linalg.eigvalsh(without_prior(clades(3, 0.001, 0.001), noise, 100)).min() > 0


def test_a_variance_that_drift_cannot_give_is_warned_of():
    alt, total, _, _ = simulated(clades(6, 30, 30), 500)
    found = estimate_omega(alt, total, sweeps=900, estimator="chain")
    assert found.warnings and found.estimator == "moments" and found.omega.max() < 3


def test_a_shape_that_runs_off_is_given_up():
    rng = np.random.default_rng(0)
    total = rng.poisson(90, (200, 15))
    alt = rng.binomial(total, 0.01 + 0.4 * rng.beta(0.4, 1.5, (200, 1)))
    found = estimate_omega(alt, total, estimator="chain")
    assert found.omega.max() < 1 and found.warnings


def test_the_seed_decides_the_result():
    alt, total, _, _ = simulated(clades(3), 100)
    first, again, other = (estimate_omega(alt, total, seed=seed, sweeps=60).omega for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).any()


def test_too_few_snps_are_refused():
    alt, total, _, _ = simulated(clades(9), 10)
    with pytest.raises(InputError, match="at least 11"):
        estimate_omega(alt, total)


def test_chains_end_once_precise_unless_told_otherwise():
    alt, total, _, _ = simulated(clades(6, 0.1, 0.1), 1000)
    assert estimate_omega(alt, total).sweeps < 2000
    assert estimate_omega(alt, total, sweeps=2001).sweeps == 2001


def test_threads_do_not_change_the_result():
    counts = ControlCounts(*simulated(clades(4), 300)[:2])
    one, three = (
        estimate_omega_and_shape(counts, None, "auto", ChainPlan(chains=3, sweeps=120, threads=n))
        for n in (1, 3)
    )
    assert (one.omega == three.omega).all() and one.ancestral_shape == three.ancestral_shape

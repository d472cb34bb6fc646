import numpy as np
import pytest
from model_studies import clades, simulated

from bayenv_core.model.simulate import draw_counts, draw_frequencies
from bayenv_core.omega.convergence import matrix_distance
from bayenv_core.omega.estimate import ChainPlan, estimate_omega, estimate_shape
from bayenv_core.omega.moments import ControlCounts


def contrasts(omega):
    basis = np.linalg.eigh(np.eye(len(omega)) - 1 / len(omega))[1][:, 1:]
    return basis.T @ omega @ basis


def individuals(omega, snps, ploidy, seed=0):
    rng, total = np.random.default_rng(seed), np.full((snps, len(omega)), ploidy)
    return draw_counts(rng, draw_frequencies(rng, rng.beta(2, 2, snps), omega), total), total


@pytest.mark.parametrize("pool", [None, 20])
def test_drift_and_shape_are_recovered_through_noise_and_gaps(pool):
    alt, total, model, _ = simulated(clades(9), 24_000, depth=25, pool=pool, shape=2.0)
    seen = np.random.default_rng(0).random(total.shape) > np.linspace(0, 0.4, 9)
    found = estimate_omega(alt * seen, total * seen, model.pool_chromosomes, estimator="moments")
    assert matrix_distance(contrasts(found.omega), contrasts(model.omega)) < 0.6
    assert found.ancestral_shape == pytest.approx(2, rel=0.2) and not found.chains


@pytest.mark.parametrize("ploidy", [1, 2])
def test_single_individuals_stay_on_the_scale_of_drift(ploidy):
    omega = clades(30, 0.1, 0.02)
    found = estimate_omega(*individuals(omega, 3000, ploidy))
    assert found.estimator == "moments" and "one or two chromosomes" in found.notes[0]
    assert found.omega.diagonal().max() < 0.2 and not found.warnings
    assert np.linalg.eigvalsh(found.omega)[-2:] == pytest.approx(
        np.linalg.eigvalsh(contrasts(omega))[-2:], rel=0.3
    )


def test_selfers_take_moments_before_any_chain():
    alt, total = individuals(clades(12, 0.1, 0.02), 1000, 1)
    found = estimate_omega(6 * alt, 6 * total)
    assert "inbred or strongly drifted" in found.notes[0] and found.omega.diagonal().max() < 1.3
    given = estimate_shape(ControlCounts(6 * alt, 6 * total), found.omega, "auto", ChainPlan())
    assert given.ancestral_shape == found.ancestral_shape and not given.chains


def test_moments_stand_in_for_chains_that_run_off():
    alt, total, _, _ = simulated(clades(12) + np.diag([60, *[0] * 11]), 1000)
    found = estimate_omega(alt, total)
    assert "ran off" in found.notes[0] and found.omega.diagonal().max() < 2


def test_small_eigenvalues_are_not_left_too_small():
    rng, total = np.random.default_rng(0), np.full((500, 200), 40)
    alt = draw_counts(rng, draw_frequencies(rng, rng.beta(3, 3, 500), 0.05 * np.eye(200)), total)
    found = estimate_omega(alt, total)
    assert "more than 150" in found.notes[0]
    np.testing.assert_allclose(np.linalg.eigvalsh(found.omega), 0.05, rtol=0.3)


def test_the_null_scale_undoes_the_clipping():
    omega = clades(30, 0.7, 0.1)
    found = estimate_omega(*individuals(omega, 4000, 2))
    again = estimate_omega(*individuals(found.null_scale * found.omega, 4000, 2, seed=1))
    assert found.null_scale > 1.4
    assert np.linalg.eigvalsh(again.omega)[-1] == pytest.approx(np.linalg.eigvalsh(found.omega)[-1], rel=0.12)


def test_an_unsampled_population_and_two_clones_leave_omega_invertible():
    alt, total = individuals(clades(10), 500, 2)
    alt[:, 1], alt[:, 2], total[:, 2] = alt[:, 0], 0, 0
    assert 0 < np.linalg.cond(estimate_omega(alt, total).omega) < 1e4

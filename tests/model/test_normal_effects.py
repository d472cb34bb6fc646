"""The selection and joint tests' Bayes factors: against integration, the plain twin and full fits."""

import numpy as np
import pytest
from model_studies import clades, simulated
from scipy import stats
from scipy.linalg import fractional_matrix_power

from bayenv_core.model.alternatives import main_components
from bayenv_core.model.observed import Observed
from bayenv_core.model.spec import Model, Sampling
from bayenv_core.scan.measuring import measure
from bayenv_core.scan.tests import TEST_TYPES


def bayes_factors(kind, alt, total, model, covariates, **sampling):
    observed = Observed(np.array(alt), np.array(total))
    found = measure(observed, model, [TEST_TYPES[kind]], covariates, Sampling(1, **sampling))
    return found[kind]["log10_bf"].astype(float)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def integrate(alt, total, model, covariates):
    """As the manual defines it, for covariates that lose no component."""
    count = len(alt)
    points = stats.qmc.Sobol(count + 1, seed=1).random_base2(17).clip(1e-9, 1 - 1e-9)
    epsilon, normal = points[:, :1], stats.norm.ppf(points[:, 1:])

    def evidence(omega):
        theta = epsilon + np.sqrt(epsilon * (1 - epsilon)) * (normal @ np.linalg.cholesky(omega).T)
        return stats.binom.pmf(alt, total, theta.clip(0, 1)).prod(axis=1).mean()

    centring, frequency = np.eye(count) - 1 / count, (sum(alt) + 0.5) / (sum(total) + 1)
    evidences = []
    for gamma in (0, 0.5, 1):
        power = fractional_matrix_power(centring @ model.omega @ centring + 1 / count, gamma).real
        d = stats.zscore(stats.zscore(covariates, axis=1) @ power, axis=1, ddof=1)
        for tau in (0.05, 0.15, 0.4):
            evidences.append(
                evidence(model.omega + tau**2 * 4 * frequency * (1 - frequency) * d.T @ d / len(d))
            )
    return np.log10(np.mean(evidences) / evidence(model.omega))


@pytest.mark.parametrize(
    ("kind", "covariates"), [("selection", [[3, 7, 20]]), ("joint", [[3, 7, 20], [5, 1, 4]])]
)
def test_both_samplers_give_the_integrals(kind, covariates):
    alt, total = [[5, 11, 24], [0, 0, 9], [12, 14, 13]], [30, 28, 30]
    model = Model(np.array([[0.03, 0.02, 0], [0.02, 0.04, 0.01], [0, 0.01, 0.02]]))
    expected = np.array([integrate(snp, total, model, np.array(covariates)) for snp in alt])
    assert expected.max() > 1 and expected.min() < -0.1
    for sampler in ("fast", "plain"):
        found = bayes_factors(kind, alt, [total] * 3, model, covariates, sampler=sampler)
        np.testing.assert_allclose(found[:, 0], expected, atol=0.05)


@pytest.mark.parametrize("kind", ["selection", "joint"])
@pytest.mark.parametrize("pool", [None, 30])
def test_the_fast_path_matches_long_chains(kind, pool):
    alt, total, model, y = simulated(clades(7), 4, pool=pool, shape=0.5, effect=0.2)
    covariates = y if kind == "selection" else np.vstack([y, np.arange(7)])
    fast, plain = (bayes_factors(kind, alt, total, model, covariates, sampler=s) for s in ("fast", "plain"))
    assert np.ptp(plain) > 0.5
    assert rms(fast - plain) < 0.03


@pytest.mark.parametrize("kind", ["association", "selection", "joint"])
@pytest.mark.parametrize(
    "study",
    [
        {"omega": clades(30), "effect": 0.1},
        {"omega": clades(10, 0.001, 0.002), "shape": 0.2},
        {"omega": clades(40), "depth": 2, "shape": 0.5},
        {"omega": clades(8, 0.3, 0.1), "pool": 40},
    ],
    ids=["effects", "slight drift and rare alleles", "single individuals", "drifted pools"],
)
def test_closed_forms_stand_only_where_a_full_fit_agrees(kind, study):
    alt, total, model, y = simulated(snps=300, **study)
    covariates = np.vstack([y, np.arange(y.size) % 3])
    usual, full, never = (
        bayes_factors(kind, alt, total, model, covariates, tolerance=t)
        for t in (Sampling.tolerance, 0, np.inf)
    )
    assert rms(usual - full) < 0.015
    assert np.abs(usual - full).max() < 0.12
    assert (usual == never).mean() > 0.02 and not np.array_equal(usual, never)


def test_neutral_bayes_factors_average_one():
    alt, total, model, y = simulated(clades(12, 0.15, 0.1), 4000)
    assert (10 ** bayes_factors("selection", alt, total, model, y)).mean() == pytest.approx(1, abs=0.15)


@pytest.fixture(scope="module")
def collinear():
    alt, total, model, y = simulated(clades(15), 100, effect=0.12)
    rng = np.random.default_rng(1)
    factors = np.vstack([y, rng.normal(size=(2, 15))])
    covariates = rng.normal(size=(9, 3)) @ factors + rng.normal(0, 0.2, (9, 15))
    return alt, total, model, covariates, bayes_factors("joint", alt, total, model, covariates)


def test_the_joint_test_ignores_order_units_and_copies(collinear):
    alt, total, model, covariates, expected = collinear
    assert expected.max() > 3
    order, copies = np.random.default_rng(2).permutation(15), (32 - 1.8 * covariates[:2]).round(2)
    for changed in (
        covariates[::-1],
        np.vstack([covariates, covariates[4]]),
        np.vstack([copies, covariates]),
    ):
        np.testing.assert_allclose(bayes_factors("joint", alt, total, model, changed), expected, atol=0.03)
    shuffled = alt[:, order], total[:, order], model.of_populations(order), covariates[:, order]
    np.testing.assert_allclose(bayes_factors("joint", *shuffled), expected, atol=0.03)


def test_copies_of_one_covariate_give_its_selection_test(collinear):
    alt, total, model, (y, *_), _ = collinear
    joint = bayes_factors("joint", alt, total, model, [y, -3 * y])
    np.testing.assert_allclose(joint, bayes_factors("selection", alt, total, model, [y]), atol=0.01)


def test_the_rule_for_components():
    rng = np.random.default_rng(3)
    one, lone = rng.normal(size=(2, 60))
    alike = one + rng.normal(0, 0.1, (30, 60))
    assert len(main_components(alike).axes) == 1
    assert len(main_components(np.vstack([alike, lone])).axes) == 2
    assert len(main_components(rng.normal(size=(40, 60))).axes) == 10
    # Twelve equal groups have eleven equal components, of which no ten are the first.
    assert len(main_components(np.eye(12)[:, np.arange(60) % 12]).axes) == 11

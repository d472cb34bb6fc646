"""A factored Ω: that its form is found, and that the scan on it is the scan on the whole matrix."""

from dataclasses import replace

import numpy as np
import pytest
from model_studies import assert_close, sequenced, simulated

from bayenv_core.model.algebra import Factors, factors_of, solve_with_noise
from bayenv_core.model.fast import draw_standardized
from bayenv_core.model.observed import Observed
from bayenv_core.model.scan import scan
from bayenv_core.model.spec import Model, Sampling
from bayenv_core.omega.estimate import estimate_omega
from bayenv_core.omega.matrix_file import read_omega, write_omega
from bayenv_core.omega.moments import fit_factors, without_prior
from bayenv_core.scan.measuring import measure
from bayenv_core.scan.tests import TEST_TYPES
from bayenv_core.study.design import Design


def factored(populations=66, factors=5, seed=0):
    rng = np.random.default_rng(seed)
    loadings = rng.normal(size=(populations, factors)) * 0.15 / np.sqrt(1 + np.arange(factors))
    return Factors(rng.uniform(0.01, 0.05, populations), loadings).matrix()


def made_whole(omega):
    """The same matrix for any practical purpose, but without the exact form."""
    noise = np.random.default_rng(1).normal(size=omega.shape) * 1e-8
    assert factors_of(omega + noise + noise.T) is None
    return omega + noise + noise.T


def count(omega):
    return factors_of(omega).loadings.shape[1]


@pytest.mark.parametrize("factors", [0, 1, 5, 20])
def test_the_form_is_read_off_the_matrix(factors):
    omega = factored(factors=factors)
    assert count(omega) == factors
    np.testing.assert_allclose(factors_of(omega).matrix(), omega, atol=1e-12)


def test_other_matrices_have_no_form():
    assert factors_of(factored(factors=30)) is None
    assert factors_of(factored(populations=40)) is None
    assert factors_of(factored().round(6)) is None
    one_pair = factored()
    one_pair[3, 40] = one_pair[40, 3] = one_pair[3, 40] + 1e-4
    assert (found := factors_of(one_pair)) is None or np.allclose(found.matrix(), one_pair, 0, 1e-10)


def test_the_form_outlasts_a_file_a_subset_and_an_adjustment(tmp_path):
    omega, names = factored(80), [f"p{number}" for number in range(80)]
    write_omega(tmp_path / "omega.tsv", names, omega)
    np.testing.assert_array_equal(read_omega(tmp_path / "omega.tsv", Design(names, names)), omega)
    assert count(np.char.mod("%.15g", omega).astype(float)) == 5  # as R or a spreadsheet saves it
    assert count(Model(omega).of_populations(np.arange(80) % 9 > 0).omega) == 5
    adjusted = Model(omega).adjusted_for(np.arange(80)[None] % 2)
    assert (count(adjusted.omega), count(adjusted.drift)) == (6, 5)
    assert count(without_prior(omega, np.full(80, 0.05), 5000)) == 5


@pytest.mark.parametrize(
    "case",
    [
        {"depth": 2},
        {"depth": 40, "pool": 30},
        {"depth": 6000},
        {"likelihoods": True},
        {"factors": 0},
        {"whitening": "cholesky"},
    ],
    ids=str,
)
def test_every_test_is_the_same_on_the_factors_and_on_the_whole_matrix(case):
    omega = factored(factors=case.get("factors", 5))
    if case.get("likelihoods"):
        observed, model, y = sequenced(omega, 16, individuals=2, effect=0.1)
    else:
        alt, total, model, y = simulated(omega, 16, case.get("depth", 20), case.get("pool"), effect=0.1)
        observed = Observed(alt, total)
    model, y = replace(model, whitening=case.get("whitening", "symmetric")), np.vstack([y, y**2])
    for tolerance in (0, np.inf):  # every alternative fitted, and none
        found, whole = (
            measure(
                observed,
                replace(model, omega=each),
                list(TEST_TYPES.values()),
                y,
                Sampling(1, 1, "fast", tolerance),
            )
            for each in (omega, made_whole(omega))
        )
        for kind in ("joint", "selection", "association"):
            np.testing.assert_allclose(found[kind]["log10_bf"], whole[kind]["log10_bf"], 1e-3, 2e-3)
        np.testing.assert_allclose(found["xtx"]["xtx"], whole["xtx"]["xtx"], 1e-3)
        for name in ("rho", "r"):
            np.testing.assert_allclose(found["association"][name], whole["association"][name], atol=0.025)
    assert found["association"]["log10_bf"].max() > 1


def test_the_factors_match_the_plain_sampler():
    alt, total, model, y = simulated(factored(), snps=1, depth=2, effect=0.05)
    assert_close(scan(alt, total, model, y, 1), scan(alt, total, model, y, 1, sampler="plain"))


def test_with_no_data_x_is_standard_normal():
    """That holds only if the moves, the prior's density and the short form of W are all right."""
    nothing = np.zeros((1, 120), int)
    (x,) = draw_standardized(Observed(nothing, nothing), Model(factored(120)), 4000, 1)
    assert np.abs(np.cov(x.T) - np.eye(120)).max() < 0.11
    assert np.linalg.eigvalsh(np.cov(x.T))[[0, -1]] == pytest.approx(
        [0.68, 1.38], abs=0.07
    )  # of any such sample


def test_values_do_not_depend_on_other_snps():
    alt, total, model, y = simulated(factored(), 60, depth=2, effect=0.1)
    whole, order = scan(alt, total, model, y, 3), np.random.default_rng(0).permutation(60)
    for rows in np.split(order, [1, 12]):
        np.testing.assert_array_equal(scan(alt[rows], total[rows], model, y, 3), whole[rows])


def test_solving_with_noise_agrees_with_the_inverse():
    rng, omega = np.random.default_rng(0), factored()
    noise, vectors = rng.uniform(0.01, 1, (3, 66)), rng.normal(size=(3, 66, 2))
    expected = solve_with_noise(made_whole(omega), noise, vectors)
    for found, wanted in zip(solve_with_noise(omega, noise, vectors), expected, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-4)


def test_the_number_of_factors_follows_the_drift_that_the_samples_can_show():
    places = np.linspace(0, 1, 120)
    cline = 0.1 * np.exp(-np.abs(places[:, None] - places) / 0.3)
    singles, large = (fit_factors(cline, np.full(120, 1 / chromosomes)) for chromosomes in (2, 40))
    assert 2 < singles.loadings.shape[1] < large.loadings.shape[1] <= 30
    np.testing.assert_allclose(singles.matrix().diagonal(), cline.diagonal())
    assert fit_factors(0.1 * np.eye(120), np.full(120, 0.5)).loadings.size == 0


@pytest.mark.parametrize(
    ("estimator", "depth", "factors"), [("auto", 2, 3), ("auto", 30, 3), ("chain", 30, None)]
)
def test_an_estimate_for_many_populations_is_factored_unless_chains_are_asked_for(estimator, depth, factors):
    clade = np.arange(64) % 4
    alt, total, _, _ = simulated(0.08 * (clade[:, None] == clade) + 0.03 * np.eye(64), 1500, depth)
    found = estimate_omega(alt, total, sweeps=60, estimator=estimator).omega
    assert factors_of(found) is None if factors is None else count(found) in (factors, factors + 1)
    assert found[0, 4] - found[0, 1] == pytest.approx(0.08, abs=0.04)  # moments miss what clipping hides

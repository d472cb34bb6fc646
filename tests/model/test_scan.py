"""What a scan promises whatever the data: finite values, and no dependence on the company a SNP keeps."""

import os
import subprocess
import sys

import numpy as np
import pytest
from model_studies import assert_close, clades, simulated
from support import ROOT

from bayenv_core.model.fast import draw_standardized
from bayenv_core.model.observed import Observed
from bayenv_core.model.scan import scan
from bayenv_core.model.spec import ASSOCIATION_STATISTICS, Diagnostic, Model


def awkward_snps(populations, depth):
    total = np.full((6, populations), depth)
    alt = np.zeros_like(total)
    alt[0, 0] = 1  # a singleton
    alt[1, ::2] = depth  # a fixed difference
    alt[2] = depth
    alt[2, -1] -= 1
    total[3, 1:], alt[3, 0] = 0, depth // 2  # every population but one is empty
    alt[4] = np.linspace(0, depth, populations)
    total[5] = 0
    return alt, total


@pytest.mark.parametrize(
    ("omega", "depth", "pool"),
    [
        (clades(2), 20, None),
        (clades(9), 2, None),
        (clades(9), 10_000, None),
        (clades(9), 10_000, 50),
        (clades(5), 1_000_000, 2),
        (clades(200), 20, None),
        (clades(6, 0.05, 1e-10), 40, None),
    ],
    ids=[
        "2 populations",
        "2 copies",
        "10,000 copies",
        "10,000 reads",
        "pools of 2",
        "200 populations",
        "singular",
    ],
)
def test_awkward_snps_get_finite_values(omega, depth, pool):
    model = Model(omega, pool_chromosomes=pool and np.full(len(omega), pool))
    found = scan(*awkward_snps(len(omega), depth), model, np.arange(len(omega)), 1, effort=0.2)
    for name in ("xtx", *ASSOCIATION_STATISTICS):
        assert np.isfinite(found[name]).all(), name
    no_data = found[5]
    assert no_data["log10_bf"] == pytest.approx(0, abs=0.02)
    assert no_data["xtx"] == pytest.approx(len(omega), rel=0.02)
    assert found["beta"][4] > 0


@pytest.mark.parametrize("pool", [None, 30])
def test_values_do_not_depend_on_other_snps_or_covariates(pool):
    alt, total, model, y = simulated(clades(7, 0.4, 0.1), 300, pool=pool, shape=0.2, effect=0.1)
    whole = scan(alt, total, model, np.vstack([y, y**2]), 3)
    order = np.random.default_rng(0).permutation(len(alt))
    for rows in np.split(order, [1, 12, 101]):
        part = scan(alt[rows], total[rows], model, y**2, 3)
        np.testing.assert_array_equal(part["xtx"], whole["xtx"][rows])
        for name in ASSOCIATION_STATISTICS:
            np.testing.assert_array_equal(part[name][:, 0], whole[name][rows, 1])


def test_long_chains_that_wait_for_the_last_block_give_the_same_values(monkeypatch):
    alt, total, model, y = simulated(clades(7), 100, effect=0.1)
    monkeypatch.setattr("bayenv_core.model.chains.sampler._STANDARD_ERRORS", 0.0)  # false alarms
    monkeypatch.setattr("bayenv_core.model.chains.sampler.XTX_TOLERANCE", 0.015)
    whole = scan(alt, total, model, y, 3)
    assert 0 < (whole["diagnostic"] == Diagnostic.LONG_CHAIN).sum() < len(alt)
    monkeypatch.setattr("bayenv_core.model.scan._BLOCK_TESTS", 32)
    np.testing.assert_array_equal(scan(alt, total, model, y, 3), whole)


def test_signs_follow_alt_and_units_do_not_matter():
    alt, total, model, y = simulated(clades(6), 50, effect=0.1)
    found, swapped = scan(alt, total, model, y, 1), scan(total - alt, total, model, 40 + 9 * y, 1)
    for name in ("beta", "rho", "r"):
        swapped[name] *= -1
    assert_close(swapped, found)


def test_the_order_of_populations_does_not_matter():
    alt, total, model, y = simulated(clades(9), 50, effect=0.1)
    order = np.random.default_rng(1).permutation(9)
    shuffled = scan(alt[:, order], total[:, order], Model(model.omega[np.ix_(order, order)]), y[:, order], 1)
    assert_close(shuffled, scan(alt, total, model, y, 1))


def test_tied_covariate_values_get_tied_ranks():
    model, total = Model(0.05 * np.eye(4)), np.full((1, 4), 3000)
    found = scan(np.array([[600, 900, 1800, 2100]]), total, model, [0, 0, 1, 1], 1)
    assert found["rho"][0, 0] == pytest.approx(2 / np.sqrt(5), abs=1e-3)


@pytest.mark.parametrize("populations", [12, 52])
def test_two_seeds_share_the_top_of_20000_neutral_snps(populations):
    alt, total, model, y = simulated(clades(populations), 20_000)
    first, second = (scan(alt, total, model, y, seed) for seed in (1, 2))

    def shared(score):
        return (
            len(set(np.argsort(-score(first).ravel())[:200]) & set(np.argsort(-score(second).ravel())[:200]))
            / 200
        )

    assert shared(lambda found: found["log10_bf"]) >= 0.95
    assert shared(lambda found: found["xtx"]) >= 0.95
    assert shared(lambda found: np.abs(found["rho"])) >= 0.95
    assert (first["diagnostic"] == Diagnostic.OK).mean() > 0.99


def test_draws_of_x_give_the_scan_statistics():
    alt, total, model, y = simulated(clades(6), 20, effect=0.1)
    draws, found = draw_standardized(Observed(alt, total), model, 3000, 1), scan(alt, total, model, y, 1)
    np.testing.assert_allclose((draws**2).sum(axis=2).mean(axis=1), found["xtx"], rtol=0.06)
    r = [np.corrcoef(x, model.whitened(y))[-1, :-1].mean() for x in draws[:, :1000]]
    np.testing.assert_allclose(r, found["r"][:, 0], atol=0.05)


ELSEWHERE = """
import sys
import numpy as np
from model_studies import clades, simulated
from bayenv_core.model.scan import scan
np.save(sys.argv[1], scan(*simulated(clades(7), 37, pool=30, effect=0.1), 1))
"""


@pytest.mark.parametrize(
    "cpu", [{"BAYENV_LANES": "16"}, {"NUMBA_CPU_NAME": "generic"}], ids=["16 lanes", "no AVX"]
)
def test_other_cpus_give_the_same_values(cpu, tmp_path):
    environment = os.environ | cpu | {"PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")])}
    subprocess.run([sys.executable, "-c", ELSEWHERE, tmp_path / "found.npy"], env=environment, check=True)
    assert_close(np.load(tmp_path / "found.npy"), scan(*simulated(clades(7), 37, pool=30, effect=0.1), 1))

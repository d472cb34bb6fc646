"""Small versions of the experiments in benchmarks/paper."""

import numpy as np
import pytest

from bayenv_core.scan.planning import power, wilson_rate
from benchmarks.paper.associations import outlier_experiment
from benchmarks.paper.calibration import calibration_experiment
from benchmarks.paper.pools import pool_experiment
from benchmarks.paper.world import simulated_world


@pytest.fixture(scope="module")
def world():
    return simulated_world(populations=28, snps=10)


def test_rates_and_their_intervals():
    assert wilson_rate(10, 100) == pytest.approx((0.1, 0.0552, 0.1744), abs=1e-4)
    rng = np.random.default_rng(0)
    found = power(rng.normal(size=4000), rng.normal(1.645, size=4000))
    assert 0.45 < found.low < 0.5 < found.high < 0.55


def test_an_outlier_population_fools_rho_least(world):
    rates = outlier_experiment(world, 4000).set_index(["statistic", "whitening"])["false_positives"]
    assert rates["ρ", "symmetric"] <= 0.08
    assert min(rates["Bayes factor", "none"], rates["r", "symmetric"]) > rates["ρ", "symmetric"] + 0.02


def test_the_pooled_model_undoes_what_mistaken_reads_inflate(world):
    table = pool_experiment(world, "worldwide", 1500, depths=[3, 200])
    rates = table.set_index(["measure", "depth", "treatment"])["rate"].sort_index()
    inflated, found = rates["neutral SNPs with BF > 1"], rates["power of Z"]
    assert inflated[200, "reads as counts"] > 1.2 * inflated[200, "pooled model"]
    assert found[200, "pooled model"] == pytest.approx(found[200, "true counts"], abs=0.05)
    assert found[3, "pooled model"] < found[3, "true counts"] - 0.1


@pytest.mark.parametrize("depth", [None, 50])
def test_bayes_factors_and_intervals_are_calibrated(world, depth):
    table = calibration_experiment(world, 6000, depth)
    errors = np.sqrt(table["stated"] * (1 - table["stated"]) / table["snps"])
    assert len(table) > 10
    assert ((table["observed"] - table["stated"]).abs() < 3.5 * errors + 0.005).all(), table

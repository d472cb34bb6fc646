"""`bayenv simulate` makes a study, and the workflow exports its standardised frequencies."""

import io

import numpy as np
import pandas as pd
import pytest
import yaml
from model_studies import clades
from support import run_command, run_workflow

from bayenv_core import api
from bayenv_core.omega.matrix_file import write_omega

NAMES = ["NA", "=b", "c", "d", "e", "f"]
SIMULATE = ("simulate", "--omega", "omega.tsv", "--populations", "populations.tsv", "--covariate", "heat")


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    write_omega(folder / "omega.tsv", NAMES, clades(6))
    pd.DataFrame({"population": NAMES, "heat": [1, 5, 2, 8, 3, 9]}).to_csv(
        folder / "populations.tsv", index=False
    )
    done = run_command(
        "bayenv", *SIMULATE, "--snps", 300, "--beta", 0.02, 0.15, "--counts", "snps.tsv.gz", cwd=folder
    )
    assert done.returncode == 0 and "6 samples of 20 chromosomes" in done.stderr, done.stderr
    return folder, pd.read_csv(io.StringIO(done.stdout), sep="\t", index_col=["statistic", "beta"])


@pytest.fixture(scope="module")
def results(planned):
    folder = planned[0]
    (folder / "chosen.txt").write_text("beta_0.15:7\nbeta_0:2\n")
    config = {
        "variants": "snps.tsv.gz",
        "populations": "populations.tsv",
        "covariates": ["heat"],
        "filters": {"min_maf": 0},
        "omega": {"file": "omega.tsv"},
        "model": {"ancestral_shape": 1},
        "calibration": {"null_snps": 0},
        "followup": {"snps": "chosen.txt", "draws": 1500, "sampler": "plain"},
    }
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    targets = "counts.tsv.gz", "xtx.tsv.gz", "followup/means.tsv.gz", "followup/covariates.tsv"
    done = run_workflow(
        folder, *(f"results/{name}" for name in (*targets, "followup/long_chains.tsv")), cores=2
    )
    assert done.returncode == 0, done.stderr
    return lambda name: pd.read_csv(folder / "results" / name, sep="\t", keep_default_na=False)


def test_power_grows_with_the_effect(planned):
    rates = planned[1].loc["log10_bf"]
    assert rates["power"][0.02] < 0.2 < 0.5 < rates["power"][0.15]
    assert (rates["low"] < rates["power"]).all() and (rates["power"] < rates["high"]).all()


def test_simulate_refuses_a_number_out_of_range(planned):
    done = run_command("bayenv", *SIMULATE, "--depth", -3, cwd=planned[0])
    assert (
        done.returncode == 1 and "--depth is out of range" in done.stderr and "Traceback" not in done.stderr
    )


def test_exported_draws_and_covariates_give_the_tables_r(results):
    draws, y = results("followup/draws.tsv.gz"), results("followup/covariates.tsv")
    table, means = results("association/heat.tsv.gz"), results("followup/means.tsv.gz")
    assert y["population"].tolist() == list(draws.columns[6:]) == ["NA", "'=b", *NAMES[2:]]
    assert len(means) == 2
    for site, rows in draws.groupby(["chrom", "pos"]):
        x = rows.iloc[:, 6:].to_numpy()
        r = np.corrcoef(x, y["y_prime"])[-1, :-1].mean()
        assert r == pytest.approx(table.set_index(["chrom", "pos"])["r"][site], abs=0.04)
        np.testing.assert_allclose(
            means.set_index(["chrom", "pos"]).iloc[:, 3:].loc[site], x.mean(axis=0), atol=1e-4
        )


def test_long_chains_confirm_the_table(results):
    both = results("followup/long_chains.tsv").merge(results("association/heat.tsv.gz"), on=["chrom", "pos"])
    assert both["diagnostic_x"].tolist() == ["long_chain"] * 2
    np.testing.assert_allclose(both["log10_bf_x"], both["log10_bf_y"], atol=0.08)


def test_the_api_gives_the_workflows_values(planned, results):
    alt, total = api.read_counts(planned[0] / "results" / "counts.tsv.gz")
    assert list(alt.columns) == NAMES
    found = api.scan(alt, total, clades(6), [1, 5, 2, 8, 3, 9])
    np.testing.assert_allclose(found["rho"], results("association/heat.tsv.gz")["rho"], atol=1e-3)

"""The workflow against reference values and real studies."""

import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import yaml
from support import SHARED, needs_shared, run_workflow

from bayenv_core import api
from bayenv_core.omega.convergence import matrix_distance

pytestmark = needs_shared
REFERENCE = SHARED / "reference"


def read_matrix(path):
    return pd.read_csv(path, sep="\t", index_col=0)


def run(study, folder, target):
    shutil.copytree(REFERENCE / study, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
    folder.chmod(0o755)
    done = run_workflow(folder, "--config", "calibration={null_snps: 0}", "--", target, cores=2)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("study", ["hgdp", "capelin", "littorina", "strong", "likelihoods", "mixed"])
def test_reference_values(study, tmp_path):
    run(study, tmp_path, "results/xtx.tsv.gz")
    command = [sys.executable, REFERENCE / "compare.py", tmp_path / "expected.tsv", tmp_path / "results"]
    compared = subprocess.run(command, capture_output=True, text=True)
    assert compared.returncode == 0, compared.stdout


def test_rho_under_cholesky_whitening():
    alt, total = (
        frame.droplevel([0, 1]) for frame in api.read_counts(REFERENCE / "strong" / "counts.tsv.gz")
    )
    omega, populations = (
        read_matrix(REFERENCE / "strong" / f"{name}.tsv") for name in ("omega", "populations")
    )
    found = api.scan(alt, total, omega, populations, whitening="cholesky")["rho"]
    expected = pd.read_csv(REFERENCE / "strong" / "expected.tsv", sep="\t", index_col="id")["rho_cholesky"]
    assert np.sqrt(((found - expected) ** 2).mean(skipna=False)) < 0.02


def test_known_omega(tmp_path):
    run("known_omega", tmp_path, "results/omega.tsv")
    found, truth = (
        read_matrix(folder / "omega.tsv").to_numpy() for folder in (tmp_path / "results", tmp_path)
    )
    assert matrix_distance(found, truth) < 1.2


def test_known_targets_of_selection_lead_xtx(tmp_path):
    data = SHARED / "data" / "1000g"
    files = {"variants": "calls.vcf.gz", "samples": "samples.tsv", "populations": "populations.tsv"}
    config = {key: str(data / name) for key, name in files.items()} | {"calibration": {"null_snps": 0}}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    done = run_workflow(tmp_path, "--", "results/xtx.tsv.gz", cores=2)
    assert done.returncode == 0, done.stderr
    top = pd.read_csv(tmp_path / "results" / "xtx.tsv.gz", sep="\t").nlargest(10, "xtx")["id"]
    assert {"rs1426654", "rs16891982", "rs12913832", "rs3827760", "rs2814778"} <= set(top)

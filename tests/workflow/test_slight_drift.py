"""Where Ω's prior outweighs the drift, null SNPs drawn under Ω itself would make p-values far too large."""

import numpy as np
import pandas as pd
from support import run_workflow
from tiny_study import OMEGA, write_study

DRIFT = 0.05


def test_p_values_hold_where_the_prior_inflates_omega(tmp_path):
    settings = {"omega": {"control_snps": 2000, "sweeps": 900}, "calibration": {"null_snps": 10_000}}
    write_study(tmp_path, 10_000, DRIFT, covariates=[], scan={"chunks": 1}, **settings)
    run = run_workflow(tmp_path, "results/xtx.tsv.gz")
    assert run.returncode == 0, run.stderr
    fitted = pd.read_csv(tmp_path / "results/omega.tsv", sep="\t", index_col=0)
    assert np.median(np.linalg.eigvalsh(fitted) / np.linalg.eigvalsh(DRIFT * OMEGA)) > 2
    table = pd.read_csv(tmp_path / "results/xtx.tsv.gz", sep="\t")
    assert 0.005 < (table["xtx_p"] < 0.01).mean() < 0.02
    # With exact p-values, one neutral study in twenty has a q below 0.05, and one in a thousand below 0.001.
    assert (table["xtx_q"] < 0.05).sum() <= 2 and table["xtx_q"].min() > 0.001
    assert 0.0003 < (table["xtx_p"] < 0.001).mean() < 0.003

"""The folder that release 0.2.0 left, with its table of likelihoods, opens and gives the same values."""

import shutil
import time

import numpy as np
import pytest
from release.stored import (
    LIKELIHOODS,
    LIKELIHOODS_SHAPE,
    LONG_AGO,
    left_folder,
    override,
    result_files,
    table,
    text,
)
from support import run_command
from tiny_study import rules_run

from bayenv_core import api

STORED = LIKELIHOODS / "results"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = left_folder(tmp_path_factory.mktemp("left"), study=LIKELIHOODS)
    shutil.copy(STORED / "omega.tsv", folder)
    override(folder, {"omega": {"file": "omega.tsv"}, "model": {"ancestral_shape": LIKELIHOODS_SHAPE}})
    run = run_command("bayenv", "run", "all", "results/control_snps.tsv", "--cores", 1, cwd=folder)
    assert run.returncode == 0, run.stderr
    return folder / "results"


def test_every_file_is_made_anew_with_the_same_leading_columns(results):
    for name in result_files(LIKELIHOODS):
        if "convergence" not in name:  # no chains run for an Ω that is given
            assert (results / name).stat().st_mtime > LONG_AGO, name
        if name.endswith((".tsv", ".tsv.gz")):
            old = list(table(STORED / name))
            assert list(table(results / name))[: len(old)] == old, name


def test_the_likelihoods_bayes_factors_and_loci_are_the_same(results):
    assert text(results / "counts.tsv.gz") == text(STORED / "counts.tsv.gz")
    for name in ("joint", "selection/temperature", "association/rain"):
        new, old = (table(folder / f"{name}.tsv.gz") for folder in (results, STORED))
        np.testing.assert_allclose(new["log10_bf"], old["log10_bf"], atol=2e-3, err_msg=name)
    new, old = (table(folder / "loci.tsv")[["lead_id", "covariates"]] for folder in (results, STORED))
    assert new.equals(old)


def test_the_stored_table_of_likelihoods_gives_the_stored_xtx():
    omega = table(STORED / "omega.tsv", index_col=0)
    found = api.scan(
        *api.read_likelihoods(STORED / "counts.tsv.gz"), omega, ancestral_shape=LIKELIHOODS_SHAPE
    )
    np.testing.assert_allclose(found["xtx"], table(STORED / "xtx.tsv.gz")["xtx"], rtol=1e-3)


def test_an_unchanged_study_is_made_again(tmp_path):
    left_folder(
        tmp_path, time.time(), LIKELIHOODS
    )  # after today's scripts, so that their age is not what tells
    rules = rules_run(run_command("bayenv", "run", "--dry-run", cwd=tmp_path))
    assert {"convert", "counts", "omega", "findings", "offset_effects", "report"} <= set(rules)

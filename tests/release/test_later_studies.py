"""The folders that releases 0.2.0 and 0.3.0 left open, and give the same values."""

import re
import shutil
import time

import numpy as np
import pytest
from release.stored import (
    ADJUSTED,
    ADJUSTED_SHAPE,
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


@pytest.fixture(scope="module", params=[LIKELIHOODS, ADJUSTED], ids=["0.2.0", "0.3.0"])
def study(request):
    return request.param


@pytest.fixture(scope="module")
def results(tmp_path_factory, study):
    shape = {LIKELIHOODS: LIKELIHOODS_SHAPE, ADJUSTED: ADJUSTED_SHAPE}[study]
    folder = left_folder(tmp_path_factory.mktemp("left"), study=study)
    shutil.copy(study / "results/omega.tsv", folder)
    override(folder, {"omega": {"file": "omega.tsv"}, "model": {"ancestral_shape": shape}})
    run = run_command("bayenv", "run", "all", "results/control_snps.tsv", "--cores", 1, cwd=folder)
    assert run.returncode == 0, run.stderr
    return folder / "results"


def test_every_file_is_made_anew_with_the_same_leading_columns(results, study):
    for name in result_files(study):
        if "convergence" not in name:  # no chains run for an Ω that is given
            assert (results / name).stat().st_mtime > LONG_AGO, name
        if name.endswith((".tsv", ".tsv.gz")):
            old = list(table(study / "results" / name))
            assert list(table(results / name))[: len(old)] == old, name


def test_the_counts_bayes_factors_and_loci_are_the_same(results, study):
    stored = study / "results"
    assert text(results / "counts.tsv.gz") == text(stored / "counts.tsv.gz")
    for name in (
        name for name in result_files(study) if re.match(r"(joint|selection|association).*gz$", name)
    ):
        new, old = (table(folder / name) for folder in (results, stored))
        errors = (new["log10_bf"] - old["log10_bf"]).abs()
        # A weak Bayes factor may keep its closed form, within `scan.tolerance`, where it used to get a fit.
        assert (errors < np.where(old["log10_bf"] > 1, 2e-3, 0.015)).all(), name
    new, old = (table(folder / "loci.tsv")[["lead_id", "covariates"]] for folder in (results, stored))
    assert new.equals(old)


def test_the_stored_table_of_likelihoods_gives_the_stored_xtx():
    omega = table(STORED / "omega.tsv", index_col=0)
    found = api.scan(
        *api.read_likelihoods(STORED / "counts.tsv.gz"), omega, ancestral_shape=LIKELIHOODS_SHAPE
    )
    np.testing.assert_allclose(found["xtx"], table(STORED / "xtx.tsv.gz")["xtx"], rtol=1e-3)


def test_an_unchanged_study_is_made_again(tmp_path, study):
    left_folder(tmp_path, time.time(), study)  # after today's scripts, so that their age is not what tells
    rules = rules_run(run_command("bayenv", "run", "--dry-run", cwd=tmp_path))
    assert {"convert", "counts", "omega", "findings", "report"} <= set(rules)

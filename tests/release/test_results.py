"""Today's code, run in a folder that the release left, gives the release's files, columns and values."""

import os
import time

import numpy as np
import pandas as pd
import pytest
from release.stored import (
    AS_AT_THE_RELEASE,
    INDIVIDUALS,
    LONG_AGO,
    POOLS,
    left_folder,
    override,
    result_files,
    table,
    text,
)
from scipy import stats
from support import run_command
from tiny_study import rules_run

from bayenv_core import api

STORED = INDIVIDUALS / "results"
TESTS = {
    "xtx": "xtx.tsv.gz",
    "association-temperature": "association/temperature.tsv.gz",
    "association-rain_mm": "association/rain_mm.tsv.gz",
}
RULES = """all convert counts count_tables controls omega model scan_chunk merge
null_snps rank genes findings chance_hits report followup_frequencies
followup_covariates followup_long_chains""".split()  # noqa: SIM905

# (absolute, relative). Columns that are not named must be equal.
FITTED = {"log10_bf": (2e-3, 0), "log10_bf_without": (2e-3, 0), "max_log10_bf": (2e-3, 0), "xtx": (0, 1e-3)}
FITTED |= {"beta": (2e-4, 0), "beta_sd": (2e-4, 0), "z": (1e-3, 0)}
# Another CPU's rounding moves what is drawn as another seed would.
DRAWN = {"rho": (0.08, 0), "r": (0.06, 0), "rho_rank": (0.25, 0), "rho_bin_rank": (0.25, 0)}
# SNPs that nearly tie may change places.
RANKED = {f"{test}_{kind}": (0.02, 0) for test in ("xtx", "bf") for kind in ("rank", "bin_rank")}
RANKED |= {f"{test}_p": (1e-6, 0.03) for test in ("xtx", "bf")}
RANKED |= {"wza": (0.05, 0), "wza_corrected": (0.05, 0), "wza_rank": (0.08, 0)}
RANKED |= {"wza_p": (0.02, 0), "wza_q": (0.05, 0)}
COUNTED_P = 0.05  # 100 of this study's 2,000 null SNPs
TOLERANCES = FITTED | DRAWN | RANKED


def assert_same(new, old, tolerances=TOLERANCES):
    assert len(new) == len(old) > 0
    for column in old:
        if column in ("xtx_p", "bf_p"):
            # The release's tail was too cautious, and is corrected. What it counted has not changed.
            counted, (absolute, relative) = old[column].to_numpy() > COUNTED_P, tolerances[column]
            np.testing.assert_allclose(new[column][counted], old[column][counted], relative, absolute)
            assert (new[column] / old[column])[~counted].between(0.1, 1.25).all(), column
        elif column in ("xtx_q", "bf_q"):
            assert (new[column] / old[column]).between(0.1, 1.25).all(), column
        elif column in tolerances:
            absolute, relative = tolerances[column]
            np.testing.assert_allclose(new[column], old[column], relative, absolute, err_msg=column)
        else:
            assert new[column].tolist() == old[column].tolist(), column


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = left_folder(tmp_path_factory.mktemp("left"))
    override(folder, AS_AT_THE_RELEASE)
    run = run_command("bayenv", "run", "all", "results/control_snps.tsv", "--cores", 2, cwd=folder)
    assert run.returncode == 0, run.stderr
    return folder


def both(study, name, order=None, **options):
    tables = (table(folder / name, **options) for folder in (study / "results", STORED))
    return [found.sort_values(order) if order else found for found in tables]


def test_every_file_is_made_anew_with_the_same_leading_columns(study):
    for name in result_files(INDIVIDUALS):
        made = (study / "results" / name).stat()
        assert made.st_mtime > LONG_AGO and made.st_size, name
        if name.endswith((".tsv", ".tsv.gz")):
            new, old = both(study, name)
            assert list(new)[: old.shape[1]] == list(old), name


@pytest.mark.parametrize("name", ["counts.tsv.gz", "records.tsv", "followup/covariates.tsv"])
def test_exact_tables(study, name):
    assert_same(*both(study, name), {"y_prime": (2e-5, 0)})


def test_a_stored_omega_is_taken_whole(study):
    np.testing.assert_allclose(*both(study, "omega.tsv", index_col=0), rtol=1e-12)


@pytest.mark.parametrize("name", TESTS.values())
def test_every_snps_values(study, name):
    new, old = both(study, name)
    assert_same(new, old)
    p, q = new.filter(regex="_[pq]$").to_numpy().T
    np.testing.assert_allclose(q, stats.false_discovery_control(p), rtol=1e-3)
    for column in {"rho", "r"} & set(old):
        assert (new[column] - old[column]).abs().mean() < 0.015


@pytest.mark.parametrize("test", TESTS)
def test_candidates(study, test):
    new, old = (found.set_index("id") for found in both(study, f"candidates/{test}.tsv"))
    common = old.index.intersection(new.index)
    assert list(new.index[:2]) == list(old.index[:2]) and len(common) >= len(old) / 2
    assert_same(new.loc[common], old.loc[common])
    for snps, other in ((new, old), (old, new)):  # only a SNP near the end of the tail may come or go
        ranks = snps.drop(other.index, errors="ignore").filter(regex="^(xtx|bf|rho)_rank$")
        assert (ranks.max(axis=1) > 0.007).all()


@pytest.mark.parametrize("test", TESTS)
def test_regions(study, test):
    assert_same(*both(study, f"regions/{test}.tsv", ["chrom", "start"]))


@pytest.mark.parametrize("test", TESTS)
def test_tracks(study, test):
    def tracks(kind):
        name = f"tracks/{test}.{kind}"
        assert text(study / "results" / name).splitlines()[0] == text(STORED / name).splitlines()[0]
        return both(study, name, skiprows=1, header=None)

    assert_same(*tracks("snps.bedgraph.gz"), {3: (2e-3, 1e-3)})
    assert_same(*(track.drop(columns=3) for track in tracks("regions.bed")), {4: (10, 0)})
    new, old = tracks("candidates.bed")
    assert set(new[3]) == set(table(study / f"results/candidates/{test}.tsv")["id"])
    assert len(new.merge(old)) == len(set(new[3]) & set(old[3]))


def test_followup(study):
    populations = table(INDIVIDUALS / "populations.tsv")["population"]
    assert_same(*both(study, "followup/means.tsv.gz"), dict.fromkeys(populations, (0.2, 0)))
    assert_same(*(draws.drop(columns=populations) for draws in both(study, "followup/draws.tsv.gz")))
    chains = {"xtx": (0, 0.03), "log10_bf": (0.1, 0), "beta": (0.01, 0), "beta_sd": (0.01, 0), "z": (0.03, 0)}
    assert_same(*both(study, "followup/long_chains.tsv"), DRAWN | chains)


def test_null_covariates(study):
    assert_same(*both(study, "null_covariates.tsv"), FITTED | {"candidates": (3, 0)})


def test_pools():
    alt, total = api.read_counts(POOLS / "results/counts.tsv.gz")
    sites = table(POOLS / "populations.tsv", index_col=0)
    omega = table(POOLS / "results/omega.tsv", index_col=0)
    options = {"pool_chromosomes": sites["pool_chromosomes"], "ancestral_shape": 1.2}
    new = api.scan(alt, total, omega, sites["temperature"], tolerance=0, **options)
    old = pd.merge(*(table(POOLS / "results" / name) for name in list(TESTS.values())[:2]))
    assert_same(new, old[["log10_bf", "beta", "beta_sd", "z", "rho", "r", "xtx"]])
    by_default = api.scan(alt, total, omega, sites["temperature"], **options)
    np.testing.assert_allclose(by_default["log10_bf"], old["log10_bf"], atol=0.03)


def test_an_unchanged_study_is_redone_without_opening_its_old_work(tmp_path):
    made_at = time.time()  # after today's scripts, so that their age is not what tells
    left_folder(tmp_path, made_at)
    for path in (tmp_path / "work").rglob("*"):
        if path.is_file():
            path.write_bytes(b"")
            os.utime(path, (made_at, made_at))
    rules = rules_run(run_command("bayenv", "run", "--dry-run", cwd=tmp_path))
    assert {"convert", "counts", "omega", "merge", "rank", "findings", "report"} <= set(rules)


def test_the_rules_keep_their_names(study):
    listed = run_command("bayenv", "run", study, "--list-rules")
    assert set(RULES) <= set(listed.stdout.split()), listed.stderr

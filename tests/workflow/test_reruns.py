"""Which rules rerun after each kind of change, and what must not change the tables."""

import pandas as pd
import pytest
from support import run_workflow
from tiny_study import POPULATIONS, configure, copy_study, rules_run, tables, write_study

BASE = {"calibration": {"null_snps": 1000}}
COUNTS = {"convert", "counts", "count_tables"}
OMEGA = {"controls", "omega"}
SCAN = {"scan_chunk", "merge"}
FINDINGS = {"findings", "report"}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = write_study(tmp_path_factory.mktemp("finished"), **BASE)
    assert set(rules_run(run_workflow(folder))) >= COUNTS | OMEGA | SCAN | FINDINGS
    return folder


@pytest.fixture
def study(finished, tmp_path):
    return copy_study(finished, tmp_path / "study")


def test_saving_the_table_another_way_reruns_nothing(study):
    table = study / "populations.tsv"
    table.write_text(table.read_text().replace("\t", ",").replace("\n", ",remark\r\n"), encoding="utf-16")
    assert rules_run(run_workflow(study, "--dry-run")) == []


@pytest.mark.parametrize(
    ("changes", "redone", "kept"),
    [
        ({"candidates": {"tail": 0.05, "fdr": 0.1}}, FINDINGS, COUNTS | OMEGA | SCAN),
        ({"regions": {"annotation": "genes.bed"}}, {"genes"} | FINDINGS, COUNTS | OMEGA | SCAN),
        ({"model": {"beta_bound": 0.1}}, SCAN | FINDINGS, COUNTS | OMEGA),
        ({"scan": {"effort": 2}}, SCAN | FINDINGS, COUNTS | OMEGA),
        ({"omega": {"sweeps": 180}}, {"omega"} | SCAN, COUNTS),
        ({"seed": 2}, {"omega"} | SCAN, COUNTS),
        ({"filters": {"exclude_populations": POPULATIONS[:1]}}, COUNTS | OMEGA, set()),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_a_change_reruns_what_depends_on_it_and_no_more(study, changes, redone, kept):
    configure(study, **BASE, **changes)
    rules = set(rules_run(run_workflow(study, "--dry-run")))
    assert redone <= rules and not kept & rules


def test_an_edited_value_redoes_the_scan(study):
    table = study / "populations.tsv"
    table.write_text(table.read_text().replace("pop1\t3\t", "pop1\t3.5\t"))
    rules = set(rules_run(run_workflow(study, "--dry-run")))
    assert rules >= SCAN and not (COUNTS | OMEGA) & rules


def test_new_covariates_real_and_random_keep_the_counts_omega_and_the_other_values(finished, study):
    calibration = BASE["calibration"] | {"null_covariates": 3}
    configure(study, calibration=calibration, covariates=["=rain (mm)/{day}", "temp"])
    assert not (COUNTS | OMEGA) & set(rules_run(run_workflow(study, cores=2)))
    before, after = tables(finished), tables(study)
    changed = {name for name in before if after[name] != before[name]}
    # These are of all covariates together.
    assert changed == {"partition.tsv", "partition_predictors.tsv", "detectable.tsv", "suggestive.tsv"}
    added = pd.read_csv(study / "results/association/rain_mm_day.tsv.gz", sep="\t")
    assert len(added) == 600 and added.log10_bf.notna().all()

    hits = pd.read_csv(study / "results/null_covariates.tsv", sep="\t")
    assert list(hits["covariate"]) == ["'=rain (mm)/{day}", "temp", "random_1", "random_2", "random_3"]
    assert hits["max_log10_bf"].is_unique
    assert hits["max_log10_bf"][0] == added["log10_bf"].max()
    assert hits["candidates"][0] == len(added.query("bf_rank <= 0.01 and rho_rank <= 0.01"))
    assert "Hits of 3 random covariates" in (study / "results/report.html").read_text(encoding="utf-8")


def test_one_seed_gives_the_same_tables_for_any_cores_and_chunks(finished, tmp_path):
    other = write_study(tmp_path, **BASE, scan={"chunks": 2})
    assert rules_run(run_workflow(other, cores=2)).count("scan_chunk") == 4
    assert tables(other) == tables(finished)

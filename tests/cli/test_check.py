import contextlib
import re

import numpy as np
import pytest
from support import run_command, run_workflow
from tiny_study import OMEGA, POPULATIONS, configure, write_study
from variants.helpers import write_vcf

from bayenv_core.errors import InputError
from bayenv_core.io import text
from bayenv_core.omega.matrix_file import write_omega
from bayenv_core.run.check import check_study, summary
from bayenv_core.run.forecast import share_in_float64
from bayenv_core.study.config import load_config, read_config_file


def checked(folder):
    with contextlib.chdir(folder):
        return check_study(load_config(read_config_file("config.yaml")))


def test_check_describes_both_examples(tmp_path):
    assert run_command("bayenv", "init", "--example", tmp_path / "my study").returncode == 0
    individuals = " ".join(run_command("bayenv", "check", cwd=tmp_path / "my study").stdout.split())
    for part in ("Format: vcf", "2 north2 20 7.9 1510", "temperature rainfall -0.30", "CPU time", "memory"):
        assert part in individuals
    pools = run_command("bayenv", "check", tmp_path / "my study/pools.yaml").stdout
    for part in ("Format: pileup", "16 pools", "order of the populations table"):
        assert part in pools
    assert "an offset for each population, and a map, from 'temperature', 'rainfall'" in individuals
    assert "Warning" not in individuals + pools


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "config.yaml").write_text("mine")
    result = run_command("bayenv", "init", "--example", tmp_path)
    assert result.returncode == 1 and "already there" in result.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("command", [["check"], ["run"], ["export", "baypass"]])
def test_a_folder_with_no_config_gets_one_message(tmp_path, command):
    result = run_command("bayenv", *command, cwd=tmp_path)
    assert result.returncode == 1
    assert result.stderr.startswith("Error: There is no config.yaml") and result.stderr.count("\n") == 1


@pytest.mark.parametrize("omega_file", [None, "omega.tsv"])
def test_only_the_covariate_along_the_main_axis_is_warned_of(tmp_path, omega_file):
    write_study(tmp_path, covariates=["temp", "lineage"], omega={"file": omega_file})
    write_omega(tmp_path / "omega.tsv", POPULATIONS, OMEGA)
    found = checked(tmp_path) if omega_file else checked(tmp_path).preview
    (warning,) = (warning for warning in found.warnings if "main axis" in warning)
    assert "'lineage'" in warning


def test_the_report_judges_the_main_axis_by_the_estimated_omega(tmp_path):
    write_study(tmp_path, covariates=["temp", "lineage"])
    assert run_workflow(tmp_path, "results/report.html").returncode == 0
    (warning,) = re.findall("main axis of Ω follows.*", (tmp_path / "results/report.html").read_text("utf-8"))
    assert "lineage" in warning.partition("|r|")[0] and "temp" not in warning.partition("|r|")[0]


def test_weak_designs_are_warned_of(tmp_path):
    write_study(tmp_path, snps=1500)
    assert checked(tmp_path).warnings == []
    configure(tmp_path, omega={"control_snps": 200}, filters={"exclude_populations": POPULATIONS[:3]})
    warnings = " ".join(checked(tmp_path).warnings)
    assert "Only 5 populations" in warnings and "200 control SNPs" in warnings
    rows = (f"{name}\t{i}\t{2 * i + 1}\t{i + 900 * (i == 3)}\n" for i, name in enumerate(POPULATIONS))
    (tmp_path / "populations.tsv").write_text("population\ta\tb\tslip\n" + "".join(rows))
    configure(tmp_path, covariates=["a", "b", "slip"])
    warnings = " ".join(checked(tmp_path).warnings)
    assert "['a', 'b']" in warnings and "Population 'pop4' holds" in warnings


def test_results_that_the_config_no_longer_makes_are_warned_of(tmp_path):
    write_study(tmp_path, snps=1500, followup={"snps": "chosen.txt"})
    (tmp_path / "chosen.txt").write_text("s1\n")
    current = ["association/temp.tsv.gz", "followup/means.tsv.gz", "control_snps.tsv"]
    left = ["association/rain.tsv.gz", "followup/draws.tsv.gz", "null_covariates.tsv"]
    for name in [*current, *left, "counts.tsv.gz.tbi"]:
        (tmp_path / "results" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "results" / name).touch()
    (warning,) = checked(tmp_path).warnings
    assert [name for name in current + left if name in warning] == left


def test_the_forecast_grows_with_the_work(tmp_path):
    small = checked(write_study(tmp_path)).forecast
    configure(tmp_path, calibration={"null_snps": 2_000_000})
    large = checked(tmp_path).forecast
    assert large.cpu_seconds > 2 * small.cpu_seconds and large.disk_mb > 100 * small.disk_mb


def test_the_forecast_follows_the_tests_the_tolerance_and_float64(tmp_path):
    def seconds(**settings):
        configure(tmp_path, calibration={"null_snps": 2_000_000}, **settings)
        return checked(tmp_path).forecast.cpu_seconds

    study = checked(write_study(tmp_path)).study
    assert seconds(scan={"tests": ["xtx"]}) < seconds(scan={}) < seconds(scan={"tolerance": 0})
    totals = np.array([[40, 40], [40, 9000]])
    assert share_in_float64(totals, study, None) == 0.5
    assert share_in_float64(totals, study, np.diag([1, 1e-6])) == 1


def test_gaps_and_groups_are_checked_and_simulated(tmp_path):
    write_study(tmp_path, snps=1500, covariates=["a", "b", "host"], variants="count?.tsv*")
    cells = zip(POPULATIONS, [1, 2, "NA", 4, 5, 6, 7, 9], range(8), "uvwuvwuv", strict=True)
    rows = ("\t".join(map(str, row)) + "\n" for row in cells)
    (tmp_path / "populations.tsv").write_text("population\ta\tb\thost\n" + "".join(rows))
    text = " ".join(summary(checked(tmp_path)).split())
    for part in (f"3 {POPULATIONS[2]} NA 2 0 0", "['a', 'b']", "have a value for covariate 'a'", "host=w"):
        assert part in text
    assert "nan" not in text
    write_omega(tmp_path / "omega.tsv", POPULATIONS, OMEGA)
    simulate = ["bayenv", "simulate", "--omega=omega.tsv", "--populations=populations.tsv", "--snps=100"]
    assert "Choose one of 'host=u'" in run_command(*simulate, "--covariate=host", cwd=tmp_path).stderr
    result = run_command(*simulate, "--covariate=a", "--beta=0.05", cwd=tmp_path)
    assert "Simulating 7 samples" in result.stderr and "0.05\tlog10_bf" in result.stdout


def test_populations_of_one_individual_are_spoken_of(tmp_path):
    write_study(tmp_path, snps=1500)
    table = tmp_path / "counts.tsv"
    table.write_text(
        re.sub(r"\d+,(\d+)", lambda cell: "0,1" if int(cell[1]) > 20 else "1,0", table.read_text())
    )
    found = checked(tmp_path)
    assert "by moments" in " ".join(found.notes) and "one or two chromosomes" in summary(found)
    configure(tmp_path, omega={"estimator": "chain"})
    assert any("Set `omega.estimator` to `auto`" in warning for warning in checked(tmp_path).warnings)


def test_a_named_test_that_cannot_run_is_warned_of(tmp_path):
    write_study(tmp_path, snps=1500, covariates=["temp"], scan={"tests": ["joint", "xtx"]})
    assert checked(tmp_path).warnings == ["`scan.tests`: joint needs more `covariates`, and is not run."]


@pytest.mark.parametrize("snps", [100, 5000])
def test_an_annotation_must_name_a_contig_of_the_variants(tmp_path, monkeypatch, snps):
    monkeypatch.setattr(text, "CHUNK_BYTES", 20_000)
    write_study(tmp_path, snps=snps, regions={"annotation": "genes.bed"})
    (tmp_path / "genes.bed").write_text("NC_002.1\t1000\t90000\tgeneA\n")
    with pytest.raises(InputError, match="genes.bed: None of its contigs .'NC_002.1'.*'chr1', 'chr2'"):
        checked(tmp_path)
    (tmp_path / "genes.bed").write_text("2\t1000\t90000\tgeneA\n")  # which only the later records are on
    assert not any("contigs" in warning for warning in checked(tmp_path).warnings)


def test_a_long_vcf_is_judged_by_its_header_or_else_warned_of(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 300)
    write_study(tmp_path, variants="calls.vcf", regions={"annotation": "genes.bed"})
    records = "\n".join(f"s1 {pos} A C . GT" + " 0/1" * 8 for pos in range(1, 400))
    write_vcf(tmp_path / "calls.vcf", " ".join(POPULATIONS), records)
    assert any("Only the first records were read" in warning for warning in checked(tmp_path).warnings)
    write_vcf(tmp_path / "calls.vcf", " ".join(POPULATIONS), records, "##contig=<ID=s1,length=900>")
    with pytest.raises(InputError, match="None of its contigs"):
        checked(tmp_path)

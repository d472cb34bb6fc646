"""Another workflow uses ours as a module."""

import base64

import pytest
from support import ROOT, run_snakemake
from tiny_study import configure, rules_run, write_study

HOST = """import yaml

module bayenv:
    snakefile: {snakefile!r}
    config: yaml.safe_load(open("scan.yaml"))

use rule * from bayenv as bayenv_*

onstart: print("The host starts.")
onsuccess: print("The host ends.")

rule mine:
    input: "results/counts.tsv.gz"
    output: "lines.txt"
    shell: "gzip -dc {{input}} | wc -l > {{output}}"

rule other:
    output: "results/assembly.txt", "work/reads.txt"
    shell: "touch {{output}}"
"""
HOSTS_FILES = ["results/assembly.txt", "work/reads.txt"]


def write_host(folder, snakefile="Snakefile", **changes):
    write_study(folder, **changes)
    (folder / "config.yaml").rename(folder / "scan.yaml")
    (folder / "Snakefile").write_text(HOST.format(snakefile=str(ROOT / snakefile)))


def run_host(folder, *flags):
    return run_snakemake("--snakefile", folder / "Snakefile", "--directory", folder, *flags)


def leave_incomplete(folder, names):
    """As a killed job does. Returns the files and their markers."""
    markers = [".snakemake/incomplete/" + base64.urlsafe_b64encode(name.encode()).decode() for name in names]
    paths = [folder / name for name in (*names, *markers)]
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text('{"external_jobid": null}')
    return paths


@pytest.mark.parametrize("flags", [["lines.txt", "--dry-run"], ["--cleanup-metadata", "lines.txt"]])
def test_looking_removes_nothing(tmp_path, flags):
    write_host(tmp_path)
    left = leave_incomplete(tmp_path, [*HOSTS_FILES, "results/records.tsv"])
    left.append(lock := tmp_path / ".snakemake/locks/0.output.lock")
    lock.parent.mkdir()
    lock.write_text("results/records.tsv\n")
    (tmp_path / ".snakemake/bayenv/dead@elsewhere").mkdir(parents=True)
    result = run_host(tmp_path, *flags)
    assert "bayenv_convert" in result.stdout or "metadata was not present" in result.stderr
    assert all(path.exists() for path in left)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("host")
    write_host(folder, omega={"control_snps": 100})
    hosts = leave_incomplete(folder, HOSTS_FILES)
    ours = leave_incomplete(folder, ["results/xtx.tsv.gz"])
    return folder, run_host(folder, "lines.txt", "--cores", 1), hosts, ours


def test_a_run_clears_only_our_own_unfinished_files(finished):
    folder, result, hosts, ours = finished
    assert "bayenv_counts" in rules_run(result) and int((folder / "lines.txt").read_text()) == 601
    assert all(path.exists() for path in hosts) and not any(path.exists() for path in ours)


def test_the_checks_log_and_the_warnings_come_beside_the_hosts_hooks(finished):
    folder, result, *_ = finished
    assert "pop8" in (folder / "logs/check.log").read_text()
    assert "Warning: At most about 100 control SNPs" in result.stderr.rpartition("steps (100%) done")[2]
    assert "The host starts." in result.stdout and "The host ends." in result.stdout


@pytest.mark.parametrize("flags", [[], ["--no-hooks"]])
def test_a_failure_is_explained_and_leaves_no_stale_result(tmp_path, flags):
    write_host(tmp_path, "workflow/Snakefile")
    (tmp_path / "results").mkdir()
    (tmp_path / "results/counts.tsv.gz").write_text("of an earlier study")
    (tmp_path / "results/counts.tsv.gz.tbi").touch()
    configure(tmp_path, filters={"min_mac": 1000})
    (tmp_path / "config.yaml").rename(tmp_path / "scan.yaml")
    result = run_host(tmp_path, "results/records.tsv", "--cores", 1, *flags)
    assert result.returncode == 1 and "Error: " in result.stderr.rpartition("Exiting because")[2]
    assert not (tmp_path / "results/counts.tsv.gz").exists()
    assert (tmp_path / "logs/check.log").exists() and ("The host starts." in result.stdout) == (not flags)

"""Another workflow uses ours as a module."""

from support import ROOT, run_snakemake
from tiny_study import rules_run, write_study

HOST = """import yaml

module bayenv:
    snakefile: {snakefile!r}
    config: yaml.safe_load(open("scan.yaml"))

use rule * from bayenv as bayenv_*

onstart: bayenv.onstart()

rule mine:
    input: "results/counts.tsv.gz"
    output: "lines.txt"
    shell: "gzip -dc {{input}} | wc -l > {{output}}"
"""


def write_host(folder, snakefile="Snakefile", **changes):
    write_study(folder, **changes)
    (folder / "config.yaml").rename(folder / "scan.yaml")
    (folder / "Snakefile").write_text(HOST.format(snakefile=str(ROOT / snakefile)))


def run_host(folder, *flags):
    return run_snakemake("--snakefile", folder / "Snakefile", "--directory", folder, *flags)


def test_the_host_gets_our_results_warnings_and_log_of_checks(tmp_path):
    write_host(tmp_path, omega={"control_snps": 100})
    result = run_host(tmp_path, "lines.txt", "--cores", 1)
    assert "bayenv_counts" in rules_run(result) and int((tmp_path / "lines.txt").read_text()) == 601
    assert "pop8" in (tmp_path / "logs/check.log").read_text() and "Warning: " in result.stderr


def test_a_failure_leaves_no_stale_result_of_ours_and_keeps_the_hosts(tmp_path):
    write_host(tmp_path, "workflow/Snakefile", filters={"min_mac": 1000})
    (tmp_path / "results").mkdir()
    for name in ("results/counts.tsv.gz", "results/counts.tsv.gz.tbi", "lines.txt"):
        (tmp_path / name).write_text("of an earlier study")
    result = run_host(tmp_path, "lines.txt", "results/records.tsv", "--cores", 1)
    assert result.returncode == 1 and "Error: " in result.stderr
    assert not (tmp_path / "results/counts.tsv.gz").exists() and (tmp_path / "lines.txt").exists()

"""Real sbatch jobs on a one-node cluster: `make test-slurm`."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
from support import ROOT, run_command
from tiny_study import configure, rules_run, tables, write_study

pytestmark = pytest.mark.slurm

ON_SLURM = ["run", "--profile", "slurm", "--slurm-init-seconds-before-status-checks", "1"]
ON_SLURM += ["--seconds-between-status-checks", "1"]


@pytest.fixture(scope="module")
def cluster():
    """The environment in which SLURM's commands reach the cluster."""
    with tempfile.TemporaryDirectory() as folder:  # short, as a socket's path must be
        subprocess.run([ROOT / "tools/slurm-cluster", "start", folder], check=True)
        try:
            yield {
                **os.environ,
                "SLURM_CONF": f"{folder}/slurm.conf",
                "PATH": f"{folder}/bin:{os.environ['PATH']}",
            }
        finally:
            subprocess.run([ROOT / "tools/slurm-cluster", "stop", folder], check=True)


def jobs(cluster, states):
    """(id, rule, megabytes) of the jobs in those states."""
    command = ["squeue", "--noheader", "--states", states, "--format", "%i %k %m"]
    listing = subprocess.check_output(command, env=cluster, text=True)
    found = re.findall(r"(\d+) (\S+) ([\d.]+)([MG])", listing)
    return [(number, rule, float(size) * (1024 if unit == "G" else 1)) for number, rule, size, unit in found]


def test_the_example_survives_a_cancelled_job_and_equals_a_local_run(cluster, tmp_path):
    local, remote = tmp_path / "local", tmp_path / "on-slurm"
    for folder in (local, remote):
        assert run_command("bayenv", "init", "--example", folder).returncode == 0
    assert run_command("bayenv", "run", "--cores", 2, cwd=local).returncode == 0
    terminal = Path(tmp_path, "terminal.txt")
    with terminal.open("w") as output:
        command = [sys.executable, "-m", "bayenv_core.cli", *ON_SLURM]
        run = subprocess.Popen(command, cwd=remote, env=cluster, stderr=output)
    try:
        while not (chunks := [job for job in jobs(cluster, "running") if "scan_chunk" in job[1]]):
            assert run.poll() is None, terminal.read_text()
            time.sleep(0.3)
        number, rule, memory = chunks[0]
        subprocess.run(["scancel", number], env=cluster, check=True)
        # Jobs must go on with the study as it was when the run began.
        (remote / "populations.tsv").write_text("edited meanwhile")
        assert run.wait(timeout=1500) == 0, terminal.read_text()
    finally:
        run.kill()
    assert f"SLURM-job '{number}' failed" in terminal.read_text()
    (retry,) = (job for job in jobs(cluster, "completed") if job[1] == rule)
    assert retry[2] == pytest.approx(2 * memory, rel=0.01)
    assert tables(remote) == tables(local)
    assert (remote / "results/report.html").exists()


def test_a_cluster_jobs_error_reaches_the_terminal(cluster, tmp_path):
    write_study(tmp_path, snps=50_000, covariates=[])
    with (tmp_path / "counts.tsv").open("a") as counts:
        counts.write("chr2\t5\tlate\tA\tC\t1,1\n")
    # To get that far, the job must survive a space in Python's path and the study's own random.py.
    (tmp_path / "random.py").write_text("raise SystemExit('a script of the study')")
    (tmp_path / "My Projects").symlink_to(sys.prefix)
    python = tmp_path / "My Projects" / Path(sys.executable).relative_to(sys.prefix)
    command = [python, "-P", "-m", "bayenv_core.cli", *ON_SLURM, "--retries", "0"]
    result = subprocess.run(command, cwd=tmp_path, env=cluster, capture_output=True, text=True, timeout=600)
    print(result.stderr)
    assert "Step convert failed" in result.stderr and "SLURM status is: 'FAILED'" in result.stderr
    assert result.returncode == 1 and "submitted with SLURM jobid" in (tmp_path / "logs/run.log").read_text()
    assert "Error: counts.tsv, line 50002" in result.stderr and "Traceback" not in result.stderr


def test_a_job_that_a_killed_run_never_recorded_is_not_trusted(cluster, tmp_path):
    write_study(tmp_path)
    earlier = jobs(cluster, "completed")
    command = [sys.executable, "-m", "bayenv_core.cli", *ON_SLURM]
    run = subprocess.Popen(command, cwd=tmp_path, env=cluster, stderr=subprocess.DEVNULL)
    try:
        while not (tmp_path / "logs/convert/0.log").exists():
            assert run.poll() is None
            time.sleep(0.02)
        snakemake = int(Path(f"/proc/{run.pid}/task/{run.pid}/children").read_text())
        os.kill(snakemake, signal.SIGSTOP)
        while jobs(cluster, "pending,running,completing"):
            time.sleep(0.3)
        os.kill(snakemake, signal.SIGKILL)
    finally:
        run.kill()
        run.wait()
    # SLURM forgets a job after five minutes, so some of the earlier ones may have gone.
    assert len(set(jobs(cluster, "completed")) - set(earlier)) == 1
    configure(tmp_path, filters={"min_maf": 0.3})
    assert "convert" in rules_run(run_command("bayenv", "run", "--dry-run", cwd=tmp_path))

"""After a kill or a full disk, the same command finishes with the same tables."""

import os
import resource
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from support import run_command, run_workflow
from tiny_study import configure, copy_study, rules_run, tables, write_study

from bayenv_core import jobs

TARGET = "results/xtx.tsv.gz"
CHUNKS = 3


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = write_study(tmp_path_factory.mktemp("unbroken"))
    assert rules_run(run_workflow(folder, TARGET, cores=2)).count("scan_chunk") == CHUNKS
    return folder


def finish(folder, *flags):
    return run_command("bayenv", "run", TARGET, "--cores", 1, "--full-log", *flags, cwd=folder)


@contextmanager
def running(folder, *flags):
    command = [sys.executable, "-m", "bayenv_core.cli", "run", TARGET, "--cores", "1", "--full-log", *flags]
    with (folder / "terminal.txt").open("w") as terminal:
        run = subprocess.Popen(command, cwd=folder, stderr=terminal, start_new_session=True)
    try:
        yield run
    finally:
        with suppress(ProcessLookupError):
            os.killpg(run.pid, signal.SIGKILL)
        run.wait()


def snakemake_of(run):
    return int(Path(f"/proc/{run.pid}/task/{run.pid}/children").read_text())


def wait_for(condition, run):
    while not condition():
        assert run.poll() is None, "the run ended first"
        time.sleep(0.01)


def pause_with_counts_unrecorded(run, folder):
    wait_for(lambda: (folder / "logs/counts.log").exists(), run)
    os.kill(snakemake_of(run), signal.SIGSTOP)  # its job goes on, and ends unrecorded
    wait_for(lambda: (folder / "work/study/records.json").exists(), run)


def chunks_of(folder):
    return list(folder.glob("work/study/chunks/[0-9]*.npy"))


def test_a_live_run_is_never_unlocked_and_a_killed_one_is_finished_by_the_next(unbroken, tmp_path):
    write_study(tmp_path)
    with running(tmp_path) as run:
        pause_with_counts_unrecorded(run, tmp_path)
        locks = sorted(tmp_path.glob(".snakemake/locks/*"))

        second = finish(tmp_path)
        assert second.returncode == 1 and "Another run" in second.stderr
        finish(tmp_path, "--dry-run")
        assert (tmp_path / "work/study/records.json").exists()
        assert locks and sorted(tmp_path.glob(".snakemake/locks/*")) == locks

    with running(tmp_path) as run:
        # One chunk is done, and the next has begun.
        wait_for(lambda: len(list(tmp_path.glob("logs/scan/study-*-of-*.log"))) > 1, run)
        os.kill(run.pid, signal.SIGKILL)  # and not Snakemake or its job, which must stop by themselves
        assert run.wait() == -signal.SIGKILL
        assert "checkpoint counts:" in (tmp_path / "terminal.txt").read_text()  # it was unrecorded
        assert list(tmp_path.glob(".snakemake/locks/*")) and chunks_of(tmp_path)
        rules = rules_run(finish(tmp_path))

    assert rules.count("scan_chunk") < CHUNKS and not {"convert", "counts", "omega"} & set(rules)
    assert tables(tmp_path) == tables(unbroken)


def test_a_snakemake_that_was_killed_alone_is_cleared_up_too(unbroken, tmp_path):
    write_study(tmp_path)
    with running(tmp_path) as run:
        pause_with_counts_unrecorded(run, tmp_path)
        os.kill(snakemake_of(run), signal.SIGKILL)
        assert run.wait() == 1
    assert "counts" in rules_run(run_command("bayenv", "run", "--dry-run", "--", TARGET, cwd=tmp_path))


def test_a_killed_run_leaves_no_lock_or_unfinished_file_in_a_database(unbroken, tmp_path):
    pytest.importorskip("snakemake.persistence.db")
    write_study(tmp_path)
    flags = ["--persistence-backend", "db", "--until", "counts"]
    with running(tmp_path, *flags) as run:
        pause_with_counts_unrecorded(run, tmp_path)
    assert "counts" in rules_run(finish(tmp_path, *flags))
    account = "work/study/records.json"
    assert (tmp_path / account).read_text() == (unbroken / account).read_text()


def test_a_job_that_cannot_write_leaves_no_old_result_and_the_rerun_finishes(unbroken, tmp_path):
    study = copy_study(unbroken, tmp_path / "study")
    configure(study, calibration={"null_snps": 2000})

    def fill_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))  # less than the null SNPs' counts

    full = run_command("bayenv", "run", TARGET, "--cores", 1, cwd=study, preexec_fn=fill_the_disk)
    assert full.returncode == 1 and "Free some space" in full.stderr and "Traceback" not in full.stderr
    assert not (study / TARGET).exists() and not list(study.rglob(".partial.*"))
    configure(study)
    assert "rank" in rules_run(run_workflow(study, TARGET, cores=2))
    assert tables(study) == tables(unbroken)


@pytest.mark.parametrize("alive", [True, False])
def test_a_run_on_another_machine_is_known_by_its_pulse(tmp_path, monkeypatch, alive):
    own, far = tmp_path / "a@here", tmp_path / "b@far-away"
    for run in (own, far):
        run.mkdir()
        (run / "lock").touch()
        os.utime(run / "lock", (1000, 1000))

    def pass_ten_seconds(_):
        now = (own / "lock").stat().st_mtime + 10
        for run in (own, far) if alive and now > 1050 else (own,):
            os.utime(run / "lock", (now, now))

    monkeypatch.setattr(jobs.time, "sleep", pass_ten_seconds)
    assert jobs.lock_is_held(far) is None
    assert jobs.has_pulse(far, own) == alive

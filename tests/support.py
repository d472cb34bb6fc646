"""Helpers that tests in any folder share."""

import atexit
import multiprocessing
import os
import runpy
import subprocess
import sys
from pathlib import Path
from tempfile import NamedTemporaryFile

import pytest

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the public data in ../shared is absent")

# Loading Snakemake takes longer than most tests' runs, so each is forked from a process that has loaded it.
# Its jobs, and all that `run_command` starts, are new processes, as a user's are.
_PRELOADED = multiprocessing.get_context("forkserver")
_PRELOADED.set_forkserver_preload(
    [
        *("snakemake.cli", "snakemake_executor_plugin_slurm", "smart_open", "support"),
        *("bayenv_core.run.check", "bayenv_core.jit"),
    ]
)


def workflow_command(study_dir, *args, cores=1):
    study_dir = Path(study_dir).resolve()
    return [
        *(sys.executable, "-m", "snakemake", "--snakefile", str(ROOT / "Snakefile")),
        *("--directory", str(study_dir), "--configfile", str(study_dir / "config.yaml")),
        *("--cores", str(cores), *map(str, args)),
    ]


def _snakemake(arguments, environment, outputs):
    os.environ.update(environment)
    for stream, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY), stream)
    sys.argv = ["snakemake", *arguments]
    try:
        runpy.run_module("snakemake", run_name="__main__")
    finally:
        atexit._run_exitfuncs()  # which a forked process would skip


def run_snakemake(*arguments):
    """Run Snakemake in a process of its own, and return what `subprocess.run` would."""
    arguments = list(map(str, arguments))
    with NamedTemporaryFile("w+") as stdout, NamedTemporaryFile("w+") as stderr:
        run = _PRELOADED.Process(
            target=_snakemake, args=(arguments, dict(os.environ), [stdout.name, stderr.name])
        )
        run.start()
        run.join()
        return subprocess.CompletedProcess(arguments, run.exitcode, stdout.read(), stderr.read())


def run_workflow(study_dir, *args, cores=1):
    """Run Snakemake on the study whose config is `study_dir/config.yaml`. Messages are in `.stderr`."""
    return run_snakemake(*workflow_command(study_dir, *args, cores=cores)[3:])


def run_command(name, *args, cwd=None, **options):
    """Run `bayenv`, `bayenv2` or `snakemake` as a user would."""
    module = {"bayenv": "bayenv_core.cli", "bayenv2": "bayenv_core.cli.bayenv2"}.get(name, name)
    command = [sys.executable, "-m", module, *map(str, args)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, **options)

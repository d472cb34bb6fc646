"""Clearing up after runs that were cut off. Only our own files are touched, and none in a dry run."""

import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bayenv_core.errors import InputError
from bayenv_core.jobs import runs
from bayenv_core.runner.snakemake_internals import Ownership, left_by_other_runs, plan_as_if_cleared


def _is_alive(run: Path, own: Path) -> bool:
    """Tell by `run`'s lock or, failing that, wait for its heartbeat. Both arguments are folders of runs."""
    held = runs.lock_is_held(run)
    if held is None:
        print(f"Checking that an earlier run on {runs.host_of(run)} has ended...", file=sys.stderr)
        return runs.has_pulse(run, own)
    return held


def recover(
    workflow: Any, ours: Ownership, own_run: Path, dry_run: bool, remove: Callable[[list[Path]], None]
) -> None:
    """Clear the locks and unfinished files of runs that have ended.

    If another run is alive, clear nothing, and raise InputError if our files are locked (not in a dry run).
    """
    (locks, unfinished), others = left_by_other_runs(workflow, ours), runs.other_runs(own_run)
    if alive := [run for run in others if _is_alive(run, own_run)]:
        if locks and not dry_run:
            raise InputError(
                f"Another run, on {runs.host_of(alive[0])}, is using this folder.",
                "Wait for it, or stop it.",
            )
        return
    if dry_run:
        plan_as_if_cleared(workflow, bool(locks), bool(unfinished))
        return
    if others:  # one may have ended while it was checked
        locks, unfinished = left_by_other_runs(workflow, ours)
    remove([output for output, _ in unfinished])
    for _, unmark in unfinished:
        unmark()
    for unlock in locks:
        unlock()
    for run in others:
        shutil.rmtree(run, ignore_errors=True)

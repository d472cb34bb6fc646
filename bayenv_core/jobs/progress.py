"""Report progress and time left. Each job writes its count to the run's folder, and the run adds them up."""

import json
from collections import Counter
from contextlib import suppress
from pathlib import Path

from bayenv_core.jobs import runs


def note_progress(task: str, part: int, done: int, total: int) -> None:
    """Record that chunk `part` of `task` has done `done` steps, of `total` in all chunks together.

    Write errors are ignored.
    """
    if run := runs.own_run():
        with suppress(OSError):
            scratch = run / f"{task} {part}.writing"
            scratch.write_text(json.dumps([task, done, total]), encoding="utf-8")
            scratch.replace(scratch.with_suffix(".progress"))


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(10, round(seconds, -1)):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class Progress:
    """Adds up the counts that `note_progress` has written to `run`, the folder of a run."""

    def __init__(self, run: Path) -> None:
        self.run = run
        self.first_seen: dict[str, tuple[float, int]] = {}  # task → the time, and the steps done by then

    def lines(self, now: float) -> list[str]:
        """Return a line for each unfinished task, with the time left at its pace since it was first seen."""
        done: Counter[str] = Counter()
        totals = {}
        for file in sorted(self.run.glob("*.progress")):
            with suppress(OSError, ValueError):
                task, steps, totals[task] = json.loads(file.read_text(encoding="utf-8"))
                done[task] += steps
        lines = []
        for task, total in totals.items():
            since, before = self.first_seen.setdefault(task, (now, done[task]))
            if done[task] < total:
                gained, left = done[task] - before, total - done[task]
                forecast = f", about {_duration(left * (now - since) / gained)} left" if gained > 0 else ""
                lines.append(f"{task}: {100 * done[task] // total}% done{forecast}.")
        return lines

"""A run's jobs, counted by stage. A stage is a file of rules."""

import logging
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

from bayenv_core.runner.snakemake_internals import rule_files, rule_files_of_jobs

# Titles of stages, by the stem of the rule file. Any other stage is named after its file.
_TITLES = {
    "counts": "Allele counts",
    "omega": "Covariance Ω",
    "rank": "Ranks",
    "followup": "Follow-up",
    "meaning": "What the loci mean",
}


@dataclass(frozen=True)
class Stage:
    """A snapshot of one stage: `done` of its `total` jobs have finished. Times are by `time.monotonic`."""

    title: str
    done: int
    total: int
    earlier_seconds: float  # its running time before this snapshot
    busy_since: float | None  # when the snapshot was taken, or None if none of its jobs was running

    def seconds(self, now: float) -> float:
        """The time during which at least one of its jobs was running."""
        return self.earlier_seconds + (0 if self.busy_since is None else max(0, now - self.busy_since))


def _title(rule_file: str) -> str:
    stem = PurePath(rule_file).stem
    return _TITLES.get(stem, stem.replace("_", " ").capitalize())


class Stages(logging.Handler):
    """Follows Snakemake's log. Other threads may read `stages` and `failures`."""

    def __init__(self, workflow: Any) -> None:
        super().__init__()
        self._workflow = workflow
        self._titles: dict[int, str] = {}  # job number → the title of its stage
        self._finished: set[int] = set()
        self._running: set[int] = set()
        self.stages: list[Stage] = []
        self.failures: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        """Update `stages` when the record says that jobs started or finished, or `failures` if one failed."""
        facts, now = vars(record), time.monotonic()
        event = getattr(facts.get("event"), "name", None)
        if event == "JOB_ERROR":
            logs = ", ".join(facts.get("log") or [])
            reason = " ".join(str(facts.get("rule_msg") or "").split())
            self.failures.append(f"Step {facts['rule_name']} failed{logs and f' ({logs})'}. {reason}".strip())
        elif event == "JOB_STARTED":
            self._refresh_titles()  # a checkpoint may have added some
            self._running.update(facts["jobs"])
            self._publish(now)
        elif event == "JOB_FINISHED":
            self._finished.add(facts["job_id"])
            self._running.discard(facts["job_id"])
            self._publish(now)

    def _refresh_titles(self) -> None:
        """Make `_titles` hold the finished jobs and those that Snakemake still plans to run."""
        self._titles = {number: title for number, title in self._titles.items() if number in self._finished}
        self._titles |= {number: _title(file) for number, file in rule_files_of_jobs(self._workflow).items()}

    def _publish(self, now: float) -> None:
        """Replace `stages` with new snapshots, in the rules' order. Other threads never see half a list."""
        totals = Counter(self._titles.values())
        done = Counter(title for number, title in self._titles.items() if number in self._finished)
        busy = {title for number, title in self._titles.items() if number in self._running}
        seconds = {stage.title: stage.seconds(now) for stage in self.stages}
        self.stages = [
            Stage(title, done[title], totals[title], seconds.get(title, 0.0), now if title in busy else None)
            for title in dict.fromkeys(map(_title, rule_files(self._workflow)))
            if title in totals
        ]

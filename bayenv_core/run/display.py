"""A run's progress by stage: live on a terminal, and a few plain lines elsewhere. A stage is a file of rules.

Both screens have the same methods. `say` prints a message, in a `rich` style if it can. `update` shows the
stages and `tasks`, which are lines of text on how far each long task has come. `now` is `time.monotonic()`.
"""

import re
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TextIO

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from bayenv_core import shipped

# Titles of stages, by the stem of the rule file. Any other stage is named after its file.
_TITLES = {
    "counts": "Allele counts",
    "omega": "Covariance Ω",
    "explore": "A look at the data",
    "comparison": "Other methods",
    "rank": "Ranks",
    "followup": "Follow-up",
    "meaning": "What the loci mean",
}
_FIRST_PAUSE, _LONGEST_PAUSE = 30.0, 600.0  # seconds between a plain screen's lines on the tasks


@dataclass
class Stage:
    title: str
    total: int = 0  # of its jobs
    done: int = 0
    seconds: float = 0.0  # during which at least one of its jobs was running
    running: set[int] = field(default_factory=set)

    @property
    def clock(self) -> str:
        """The running time as M:SS or H:MM:SS, or nothing if the stage has not begun."""
        if not self.done and not self.running:
            return ""
        minutes, seconds = divmod(round(self.seconds), 60)
        hours = f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else minutes
        return f"{hours}:{seconds:02}"


class Stages:
    """Follows the events of the logger plugin."""

    def __init__(self) -> None:
        self.rules: set[str] = set()  # that the targets need, whether or not they have to run
        self.planned = 0  # jobs
        self.failures: list[str] = []
        self.unfinished: dict[int, list[str]] = {}  # the outputs of each job that began and did not finish
        self._stages: dict[str, Stage] = {}
        self._stage_of: dict[str, Stage] = {}  # by rule
        workflow = shipped.ROOT / "workflow"
        for name in re.findall(r'"rules/(\w+)\.smk"', (workflow / "Snakefile").read_text("utf-8")):
            stage = self._stages[name] = Stage(_TITLES.get(name, name.capitalize()))
            text = (workflow / "rules" / f"{name}.smk").read_text("utf-8")
            for rule in re.findall(r"^ *(?:rule|checkpoint) (\w+):", text, re.MULTILINE):
                self._stage_of[rule] = stage

    @property
    def shown(self) -> list[Stage]:
        return [stage for stage in self._stages.values() if stage.total]

    def pass_time(self, seconds: float) -> None:
        for stage in self._stages.values():
            stage.seconds += seconds if stage.running else 0

    def note(self, event: Mapping[str, Any]) -> None:
        match event["event"]:
            case "RULEGRAPH":
                self.rules = {node["rule"] for node in event["rulegraph"]["nodes"]}
            case "RUN_INFO" if not self.planned:
                self.planned = event["stats"]["total"]
                for rule in event["stats"].keys() & self._stage_of.keys():
                    self._stage_of[rule].total += event["stats"][rule]
            case "PROGRESS":  # the checkpoint adds the scan's chunks
                self._stages["scan"].total += event["total"] - self.planned
                self.planned = event["total"]
            case "JOB_INFO" if event["rule_name"] in self._stage_of:
                self._stage_of[event["rule_name"]].running.add(event["jobid"])
                self.unfinished[event["jobid"]] = event["output"]
            case "JOB_FINISHED":
                self.unfinished.pop(event["job_id"], None)
                for stage in self._stages.values():
                    stage.done += event["job_id"] in stage.running
                    stage.running.discard(event["job_id"])
            case "JOB_ERROR":
                logs = f" ({', '.join(event['log'])})" if event["log"] else ""
                reason = " ".join((event["rule_msg"] or "").split())
                self.failures.append(f"Step {event['rule_name']} failed{logs}. {reason}".strip())


class PlainScreen:
    """Prints a line as each stage ends, and the tasks' progress at ever longer intervals."""

    def __init__(self, stream: TextIO, now: float) -> None:
        self._stream = stream
        self._told: set[str] = set()
        self._pause, self._last_news = _FIRST_PAUSE, now

    def say(self, text: str, style: str = "") -> None:
        with suppress(OSError):  # a closed pipe must not stop the run
            print(text, file=self._stream, flush=True)

    def update(self, stages: list[Stage], tasks: list[str], now: float) -> None:
        for stage in stages:
            if stage.done == stage.total and stage.title not in self._told:
                self._told.add(stage.title)
                self.say(f"{stage.title}: done in {stage.clock}.")
        if tasks and now - self._last_news >= self._pause:
            self.say(" ".join(tasks))
            self._pause, self._last_news = min(2 * self._pause, _LONGEST_PAUSE), now

    def close(self) -> None:
        pass


class LiveScreen:
    """Redraws a table of progress bars in place, with messages printed above it."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._live = Live(console=console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False)

    def say(self, text: str, style: str = "") -> None:
        with suppress(OSError):  # a closed terminal must not stop the run
            # The terminal breaks the lines, so that a path can be copied whole.
            self._console.print(Text(text, style), soft_wrap=True)

    def update(self, stages: list[Stage], tasks: list[str], now: float) -> None:
        if not stages:
            return
        table = Table.grid(padding=(0, 2), pad_edge=True)
        for justify in ("left", "left", "right", "right"):
            table.add_column(justify=justify, no_wrap=True)
        for stage in stages:
            table.add_row(
                stage.title,
                ProgressBar(stage.total, stage.done, 24, complete_style="cyan", finished_style="green"),
                f"{stage.done}/{stage.total}",
                stage.clock,
                style="bold" if stage.running else "" if stage.done else "dim",
            )
        with suppress(OSError):
            self._live.start()
            self._live.update(Group(table, *(Text(f"  {task}") for task in tasks)), refresh=True)

    def close(self) -> None:
        with suppress(OSError):
            self._live.stop()


def open_screen(now: float, plain: bool) -> PlainScreen | LiveScreen:
    """Return a live screen if stderr is a terminal that can redraw, unless `plain` is set."""
    console = Console(file=sys.stderr)
    live = not plain and sys.stderr.isatty() and not console.is_dumb_terminal
    return LiveScreen(console) if live else PlainScreen(sys.stderr, now)

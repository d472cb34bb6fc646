"""`bayenv run` as Snakemake's parent: it clears up after dead runs, shows progress, and has the last word.

A `run` is the folder that `jobs.register` made, and `folder` is the study's.
"""

import json
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from bayenv_core import jobs
from bayenv_core.errors import InputError
from bayenv_core.files import read_json, remove
from bayenv_core.run.display import Stages, open_screen

_TICK_SECONDS = 0.25
_LOG_TAIL_LINES = 25  # shown when a job fails with no message


class _Events:
    """The events that a run's logger plugin has written so far."""

    def __init__(self, run: Path) -> None:
        self._path, self._offset = run / jobs.EVENTS, 0

    def new(self) -> Iterator[dict[str, Any]]:
        with suppress(OSError, ValueError), self._path.open("rb") as file:
            file.seek(self._offset)
            for line in file:
                yield json.loads(line)  # a line that is half written is read next time
                self._offset += len(line)


def _with_flag(command: Sequence[str], flag: str) -> list[str]:
    """Add a flag before any `--`, since all that follows that is a target."""
    end = command.index("--") if "--" in command else len(command)
    return [*command[:end], flag, *command[end:]]


def _clear_after(dead: Sequence[Path], command: Sequence[str], folder: Path) -> None:
    """Lift the locks of `dead` runs, and delete what their jobs were making.

    A cluster job may finish after its run has died. Its outputs then have no record of their settings, and
    would pass for up to date under any config.
    """
    if subprocess.run(_with_flag(command, "--unlock"), capture_output=True).returncode:
        return  # the run itself will meet the same fault, and say what it is
    for run in dead:
        stages = Stages()
        for event in _Events(run).new():
            stages.note(event)
        for outputs in stages.unfinished.values():
            for output in outputs:
                remove(folder / output)
        shutil.rmtree(run, ignore_errors=True)


class _Watcher:
    """Follows one run of Snakemake. Its output goes to logs/run.log, and with `echo` to the screen too."""

    def __init__(self, run: Path, folder: Path, echo: bool, plain: bool) -> None:
        self.stages = Stages()
        self.interrupted = False
        self._run, self._folder, self._echo = run, folder, echo
        self._events, self._progress = _Events(run), jobs.Progress(run)
        self._time = time.monotonic()
        self._screen = open_screen(self._time, plain or echo)
        self._log = folder / "logs" / "run.log"
        self._unlogged: deque[str] = deque()  # a run with no jobs, such as a dry run, leaves no log
        self._last_lines: deque[str] = deque(maxlen=200)  # known even when the disk is full
        self._said: set[str] = set()
        self._plan: dict[str, Any] = {}

    def listen(self, output: IO[str]) -> None:
        for line in output:
            self._unlogged.append(line)
            self._last_lines.append(line.rstrip())
            if self._echo:
                self._screen.say(line.rstrip())

    def heard(self, words: str) -> bool:
        return any(words in line for line in list(self._last_lines))

    def _say_once(self, text: str, style: str = "") -> None:
        if text not in self._said:
            self._said.add(text)
            self._screen.say(text, style)

    def _say_warnings(self) -> None:
        self._plan = self._plan or read_json(self._run / jobs.PLAN)
        for message in [*self._plan["warnings"], *jobs.job_messages("warning")]:
            self._say_once(f"Warning: {message}", "yellow")

    def _introduce(self) -> None:
        self._plan = self._plan or read_json(self._run / jobs.PLAN)
        study = self._plan["study"]
        populations, covariates = len(study["design"]["populations"]), len(study["covariates"])
        self._say_once(
            f"{populations} populations and {covariates} {'covariate' if covariates == 1 else 'covariates'}, "
            f"as described in {self._log.with_name('check.log')}. The full log is {self._log}."
        )

    def tick(self) -> None:
        now = time.monotonic()
        self.stages.pass_time(now - self._time)
        self._time = now
        for event in self._events.new():
            self.stages.note(event)
        if not self.stages.planned:
            return
        lines = [self._unlogged.popleft() for _ in range(len(self._unlogged))]
        with suppress(OSError):
            self._log.parent.mkdir(exist_ok=True)
            with self._log.open("a", encoding="utf-8") as log:
                log.writelines(lines)
        if not self._echo:
            self._introduce()
            self._say_warnings()
            for failure in [] if self.interrupted else self.stages.failures:
                self._say_once(failure, "red")
            self._screen.update(self.stages.shown, self._progress.lines(now), now)

    def _say_findings(self) -> None:
        self._say_warnings()
        if not self.stages.planned:
            self._screen.say("Everything is up to date.")
        report, conclusion = self._folder / "results/report.html", self._folder / "work/conclusion.txt"
        if "report" not in self.stages.rules and self.stages.planned and report.exists():
            older = "The report and the results that were not asked for are from an earlier run"
            self._screen.say(f"Warning: {older}. A whole `bayenv run` brings them up to date.", "yellow")
        if "report" in self.stages.rules and report.exists() and conclusion.exists():
            self._screen.say(f"\n{conclusion.read_text(encoding='utf-8').strip()}\n")
            self._screen.say(f"Done. Open {report.absolute()}", "bold")
        elif "explore" in self.stages.rules:
            self._screen.say(f"Done. Open {report.with_name('explore.html').absolute()}", "bold")
        else:
            self._screen.say("Done.", "bold")

    def _explain_failure(self) -> None:
        """Print the jobs' errors. A job that is killed, or finds the disk full, can only leave log lines."""
        lines = list(self._last_lines)
        errors = [f"Error: {message}" for message in jobs.job_messages("error")]
        errors = errors or [line for line in dict.fromkeys(lines) if line.startswith("Error: ")]
        for error in errors:
            self._screen.say(f"\n{error}\n", "bold red")
        if not errors:
            self._screen.say("\n".join(["The log ends:", *lines[-_LOG_TAIL_LINES:]]))
        self._screen.say(
            f"The run failed. Finished steps are kept, and the full log is {self._log.absolute()}"
        )

    def conclude(self, status: int) -> None:
        self.tick()
        self._screen.close()
        if self.interrupted:
            self._screen.say("Stopped. Finished steps are kept: the same command goes on from here.")
        elif status == 0 and (self.stages.planned or self.heard("Nothing to be done")):
            self._say_findings()
        elif self.stages.planned:
            self._explain_failure()
        elif not self._echo:
            sys.stderr.writelines(self._unlogged)


def _wait_for(snakemake: subprocess.Popen[str], watcher: _Watcher) -> int:
    """Keep the screen up to date until Snakemake ends, and pass on any signal that asks it to."""
    pause = _TICK_SECONDS

    def pass_on_interrupt() -> None:
        # Ctrl-C reaches Snakemake too, and a second one would cut short its cancelling of cluster jobs.
        if not watcher.heard("Terminating"):
            snakemake.send_signal(signal.SIGINT)

    def note_interrupt(*_: Any) -> None:
        watcher.interrupted = True
        timer = threading.Timer(2, pass_on_interrupt)
        timer.daemon = True
        timer.start()

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, note_interrupt)
    signal.signal(signal.SIGTERM, lambda *_: snakemake.terminate())
    while True:
        with suppress(subprocess.TimeoutExpired):
            return snakemake.wait(pause)
        start = time.monotonic()
        watcher.tick()
        # Thousands of jobs' progress files are slow to read from a cluster's file server.
        pause = max(_TICK_SECONDS, 20 * (time.monotonic() - start))


def supervise(command: Sequence[str], folder: Path, echo: bool, plain: bool) -> int:
    """Run Snakemake's `command` and return its status. With `echo` its log is shown, and not the stages."""
    run = jobs.register(folder)
    others = jobs.other_runs(run)
    alive = [other for other in others if jobs.is_alive(other, run)]
    if others and not alive:
        _clear_after(others, command, folder)
    watcher = _Watcher(run, folder, echo, plain)
    command = command if alive else _with_flag(command, "--rerun-incomplete")
    snakemake = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, errors="replace")
    listener = threading.Thread(target=watcher.listen, args=[snakemake.stderr], daemon=True)
    listener.start()
    status = _wait_for(snakemake, watcher)
    listener.join(timeout=2)  # a job that outlives the run holds the pipe open
    try:
        if alive and status and (watcher.heard("LockException") or watcher.heard("IncompleteFiles")):
            problem = f"Another run, on {jobs.host_of(alive[0])}, is using this folder."
            raise InputError(problem, "Wait for it, or stop it.")
        watcher.conclude(status)
    finally:
        if status >= 0:  # if Snakemake was killed, the folder tells the next run to clear up
            shutil.rmtree(run, ignore_errors=True)
    return 130 if watcher.interrupted else 1 if status < 0 else status

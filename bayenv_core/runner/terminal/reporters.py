"""What a run prints as it starts, goes on and ends, either beside Snakemake's log or in place of it.

`workflow` is Snakemake's object, and `logs` is the folder of log files. `tasks` are lines of text that say
how far each long task has come, and `now` is from `time.monotonic`.
"""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bayenv_core.jobs import runs
from bayenv_core.jobs.progress import Progress
from bayenv_core.jobs.wrapper import job_messages
from bayenv_core.runner.plan import Plan
from bayenv_core.runner.snakemake_internals import LogFlags, drop_log_message, listening_to_log
from bayenv_core.runner.terminal import VIEW_VARIABLE
from bayenv_core.runner.terminal.capture import Capture
from bayenv_core.runner.terminal.screens import LiveScreen, PlainScreen, open_screen
from bayenv_core.runner.terminal.stages import Stages

# Returns the paths of the report and the conclusion, each None if the run did not make it.
FindResults = Callable[[], tuple[Path | None, Path | None]]
_TICK_SECONDS = 0.5
_LOG_TAIL_LINES = 25  # shown when a job fails with no message
_JOB_FAILED = "At least one job did not complete"  # Snakemake has no class for this error


class Reporter:
    """Prints beside Snakemake's own log. It is used under plain `snakemake` and in a module."""

    def __init__(self, workflow: Any, plan: Plan, logs: Path) -> None:
        self._workflow, self._plan, self._logs = workflow, plan, logs
        self._screen: PlainScreen | LiveScreen = PlainScreen(sys.stderr, time.monotonic())
        self._started = False
        self._said: set[str] = set()

    def start(self) -> None:
        """Describe the study. It is called before the first job, and only if there are jobs to run."""
        self._started = True
        self._screen.say(self._plan.summary)

    @contextmanager
    def watching(self, find_results: FindResults) -> Iterator[None]:
        """Show progress while the block runs the jobs, then print their errors, or warnings and findings."""
        try:
            with self._ticking():
                yield
        except Exception:
            self._say_errors()
            raise
        if self._started:
            self._say_warnings()  # again, as Snakemake's lines have buried them
            self._say_findings(*find_results())

    def _tick(self, tasks: list[str], now: float) -> None:
        self._screen.update([], tasks, now)

    @contextmanager
    def _ticking(self) -> Iterator[None]:
        """Call `_tick` from a thread, to refresh the screen, for as long as the block runs."""
        progress, over = Progress(runs.own_run() or Path()), threading.Event()

        def tick() -> None:
            pause = _TICK_SECONDS
            while not over.wait(pause):
                self._tick(progress.lines(now := time.monotonic()), now)
                # Thousands of jobs' progress files are slow to read from a cluster's file server.
                pause = max(_TICK_SECONDS, 20 * (time.monotonic() - now))

        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield
        finally:
            over.set()
            ticker.join()
            self._tick([], time.monotonic())
            self._screen.close()

    def _say_once(self, text: str, style: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self._screen.say(text, style)

    def _say_warnings(self) -> None:
        for message in [*self._plan.warnings, *job_messages("warning")]:
            self._say_once(f"Warning: {message}", "yellow")

    def _say_errors(self) -> None:
        for message in job_messages("error"):
            self._say_once(f"\nError: {message}\n", "bold red")

    def _say_findings(self, report: Path | None, conclusion: Path | None) -> None:
        if conclusion:
            self._screen.say(f"\n{conclusion.read_text(encoding='utf-8').strip()}\n")
        self._screen.say(f"Done. Open {report.absolute()}" if report else "Done.", "bold")


class FullReporter(Reporter):
    """`bayenv run --full-log`: prints as `Reporter` does, and copies all output to run.log."""

    @contextmanager
    def watching(self, find_results: FindResults) -> Iterator[None]:
        with Capture(self._logs / "run.log", echo=True), super().watching(find_results):
            yield


class BriefReporter(Reporter):
    """`bayenv run`: Snakemake's log goes to a file, and the screen shows the stages."""

    def __init__(self, workflow: Any, plan: Plan, logs: Path) -> None:
        super().__init__(workflow, plan, logs)
        self._stages, self._log = Stages(workflow), logs / "run.log"
        self._interrupted = False
        self._saying = threading.Lock()
        # Snakemake says this before the execution begins.
        drop_log_message("Assuming unrestricted shared")

    def start(self) -> None:
        study = self._plan.study
        populations, covariates = len(study.design.populations), len(study.covariates)
        with self._saying:
            self._screen.say(
                f"{populations} populations and {covariates} covariate{'s' * (covariates != 1)}, "
                f"as described in {self._logs / 'check.log'}. The full log is {self._log}."
            )
            self._started = True

    def _tick(self, tasks: list[str], now: float) -> None:
        with self._saying:
            if self._started:
                self._say_warnings()
                for failure in [] if self._interrupted else self._stages.failures:
                    self._say_once(failure, "red")
                self._screen.update(self._stages.stages, tasks, now)

    @contextmanager
    def _listening(self) -> Iterator[None]:
        """Follow Snakemake's log, and note Ctrl-C, which Snakemake would report as a failed job."""

        def interrupt(*_: Any) -> None:
            self._interrupted = True
            raise KeyboardInterrupt

        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, interrupt)
        with listening_to_log(self._stages):
            yield

    @contextmanager
    def watching(self, find_results: FindResults) -> Iterator[None]:
        """Send all output to the log and show the stages. Exit with 130 on Ctrl-C, or 1 if a job fails."""
        capture = Capture(self._log, echo=False)
        try:
            with capture, self._listening():
                plain = LogFlags.of(self._workflow).no_colour
                self._screen = open_screen(capture.screen, time.monotonic(), plain)
                with self._ticking():
                    yield
        except (Exception, KeyboardInterrupt) as error:
            if self._interrupted:
                self._screen.say("Stopped. Finished steps are kept: the same command goes on from here.")
                sys.exit(130)
            if _JOB_FAILED not in str(error):
                raise  # not a job's fault, so Snakemake explains it
            self._explain_failure(list(capture.last_lines))
            sys.exit(1)
        self._say_warnings()
        if not self._stages.stages:
            self._screen.say("Everything is up to date.")
        self._say_findings(*find_results())

    def _explain_failure(self, last_lines: list[str]) -> None:
        """Print the jobs' errors, or else lines from the end of the log.

        A job that is killed, or that finds the disk full, leaves no error message for the run.
        """
        self._say_errors()
        if not job_messages("error"):
            own = [line for line in dict.fromkeys(last_lines) if line.startswith("Error: ")]
            self._screen.say("\n".join(own or ["The log ends:", *last_lines[-_LOG_TAIL_LINES:]]))
        self._screen.say(
            f"The run failed. Finished steps are kept, and the full log is {self._log.absolute()}"
        )


def choose_reporter(workflow: Any, plan: Plan, logs: Path) -> Reporter:
    """Choose by `VIEW_VARIABLE` and Snakemake's flags. The variable is removed, so jobs do not see it."""
    view, flags = os.environ.pop(VIEW_VARIABLE, None), LogFlags.of(workflow)
    if not view or flags.untouched:
        return Reporter(workflow, plan, logs)
    return (FullReporter if view == "full" or flags.shown else BriefReporter)(workflow, plan, logs)

"""What happens around a run's jobs: clearing up after earlier runs, and reporting progress."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from bayenv_core.errors import InputError
from bayenv_core.files import remove
from bayenv_core.jobs import runs
from bayenv_core.jobs.wrapper import explain
from bayenv_core.runner.others_files import refuse_others_files
from bayenv_core.runner.plan import Plan
from bayenv_core.runner.recovery import recover
from bayenv_core.runner.snakemake_internals import (
    Ownership,
    call_before_jobs,
    is_main_process,
    quote_interpreter,
    shorten_slurm_states,
)
from bayenv_core.runner.terminal.reporters import choose_reporter

_REPORT, _CONCLUSION = "results/report.html", "work/conclusion.txt"


class Execution:
    """Wraps Snakemake's execution of the checked study `plan`. `workflow` is Snakemake's object.

    It is made as the Snakefile is read. Flags that only report, such as --summary, never reach `run`.
    """

    def __init__(self, workflow: Any, plan: Plan) -> None:
        self._workflow, self._plan, self._ours = workflow, plan, Ownership(workflow)
        self._reporter = choose_reporter(workflow, plan, self._ours.logs)

    def run(self, execute: Callable[..., Any], *, executor_plugin: Any, **settings: Any) -> Any:
        """Clear up after dead runs, then call Snakemake's own `execute` and report its progress."""
        workflow, run = self._workflow, runs.own_run()
        quote_interpreter(executor_plugin.executor)
        shorten_slurm_states()
        dry_run = executor_plugin.common_settings.dryrun_exec
        touch = executor_plugin.common_settings.touch_exec
        with ExitStack() as stack:
            try:
                if is_main_process(workflow) and run:
                    recover(workflow, self._ours, run, dry_run, partial(self._remove, begun=True))
                    if not dry_run:
                        stack.enter_context(self._reporter.watching(self._report_and_conclusion))
                        call_before_jobs(workflow, partial(self._start, touch))
            except (InputError, OSError) as error:
                sys.exit(f"Error: {explain(error)}")
            return execute(executor_plugin=executor_plugin, **settings)

    def _remove(self, outputs: list[Path], begun: bool = False) -> None:
        """Delete outputs, or exit before any is deleted if one holds a file of the user's."""
        try:
            refuse_others_files(outputs, self._plan.study, self._ours.logs.parent, begun)
        except InputError as error:
            sys.exit(f"Error: {error}")
        for output in outputs:
            remove(output)

    def _start(self, touch: bool) -> None:
        """If any job is to run, write check.log and delete the outputs to be remade, unless under --touch."""
        if outputs := self._ours.outputs(only_to_be_made=True):
            # Left in place, old results would outlive a failure, and then pass for up to date.
            self._remove([] if touch else outputs)
            self._ours.logs.mkdir(parents=True, exist_ok=True)
            (self._ours.logs / "check.log").write_text(self._plan.summary + "\n", encoding="utf-8")
            self._reporter.start()

    def _report_and_conclusion(self) -> tuple[Path | None, Path | None]:
        """Return the two files' paths. Each is None unless this run has made it, or found it up to date."""
        outputs = self._ours.outputs()
        report, conclusion = (
            next((path for path in outputs if path.match(name) and path.exists()), None)
            for name in (_REPORT, _CONCLUSION)
        )
        return report, conclusion

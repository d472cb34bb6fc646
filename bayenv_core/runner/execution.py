"""What happens around a run's jobs: clearing up after earlier runs, and reporting progress."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from bayenv_core.errors import InputError
from bayenv_core.jobs import runs
from bayenv_core.jobs.wrapper import explain
from bayenv_core.runner.plan import Plan
from bayenv_core.runner.recovery import recover, remove
from bayenv_core.runner.snakemake_internals import Ownership, call_before_jobs, quote_interpreter
from bayenv_core.runner.terminal.reporters import choose_reporter

_REPORT, _CONCLUSION = "results/report.html", "work/conclusion.txt"


class Execution:
    """Made as the Snakefile is read. Flags that only report, such as --summary, never reach `run`."""

    def __init__(self, workflow: Any, plan: Plan) -> None:
        self._workflow, self._plan, self._ours = workflow, plan, Ownership(workflow)
        self._reporter = choose_reporter(workflow, plan, self._ours.logs)

    def run(self, execute: Callable[..., Any], *, executor_plugin: Any, **settings: Any) -> Any:
        """Call Snakemake's own `execute`, which plans the jobs and runs them."""
        workflow, run = self._workflow, runs.own_run()
        quote_interpreter(executor_plugin.executor)
        dry_run = executor_plugin.common_settings.dryrun_exec
        with ExitStack() as stack:
            try:
                if workflow.is_main_process and run:
                    recover(workflow, self._ours, run, dry_run)
                    if not dry_run:
                        stack.enter_context(self._reporter.watching(self._report_and_conclusion))
                        call_before_jobs(workflow, self._start)
            except (InputError, OSError) as error:
                sys.exit(f"Error: {explain(error)}")
            return execute(executor_plugin=executor_plugin, **settings)

    def _start(self) -> None:
        if jobs := self._ours.jobs(self._workflow.dag.needrun_jobs()):
            self._ours.logs.mkdir(parents=True, exist_ok=True)
            (self._ours.logs / "check.log").write_text(self._plan.summary + "\n", encoding="utf-8")
            # Left in place, old results would outlive a failure, and then pass for up to date.
            for job in [] if self._workflow.touch else jobs:
                for output in job.output:
                    remove(Path(output))
            self._reporter.start()

    def _report_and_conclusion(self) -> tuple[Path | None, Path | None]:
        """Each is None unless this run has made it, or found it up to date."""
        outputs = [Path(path) for job in self._ours.jobs(self._workflow.dag.jobs) for path in job.output]
        report, conclusion = (
            next((path for path in outputs if path.match(name) and path.exists()), None)
            for name in (_REPORT, _CONCLUSION)
        )
        return report, conclusion

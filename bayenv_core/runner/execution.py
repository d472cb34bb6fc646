"""What happens around a run's jobs. Snakemake calls no hook of a module, so ours wrap the execution."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from bayenv_core.errors import InputError
from bayenv_core.jobs import runs
from bayenv_core.jobs.wrapper import explain
from bayenv_core.runner.ownership import Ownership
from bayenv_core.runner.plan import Plan
from bayenv_core.runner.quoting import quote_interpreter
from bayenv_core.runner.recovery import recover, remove
from bayenv_core.runner.terminal.reporters import choose_reporter

_REPORT, _CONCLUSION = "results/report.html", "work/conclusion.txt"


class Execution:
    """Made as the Snakefile is read. Flags that only report, such as --summary, never reach `execute`."""

    def __init__(self, workflow: Any, plan: Plan) -> None:
        self._workflow, self._plan, self._ours = workflow, plan, Ownership(workflow)
        self._logs = Path(workflow.modifier.modify_path("logs/check.log", property="log")).parent
        self._reporter = choose_reporter(workflow, plan, self._logs)
        self._execute = workflow.execute

    def execute(self, *, executor_plugin: Any, **settings: Any) -> Any:
        workflow, run = self._workflow, runs.own_run()
        quote_interpreter(executor_plugin.executor)
        dry_run = executor_plugin.common_settings.dryrun_exec
        with ExitStack() as stack:
            try:
                if workflow.is_main_process and run:
                    recover(workflow, self._ours, run, dry_run)
                    if not dry_run:
                        stack.enter_context(self._reporter.watching(self._made))
                        self._start_before_the_jobs()
            except (InputError, OSError) as error:
                sys.exit(f"Error: {explain(error)}")
            return self._execute(executor_plugin=executor_plugin, **settings)

    def _start_before_the_jobs(self) -> None:
        workflow = self._workflow
        if workflow.execution_settings.no_hooks:  # it turns off the host's hooks, but no run may skip ours
            workflow._onstart = workflow._onsuccess = workflow._onerror = lambda log: None
            workflow.execution_settings.no_hooks = False
        hosts_start = workflow._onstart

        def start(log: Any) -> None:
            if jobs := self._ours.jobs(workflow.dag.needrun_jobs()):
                self._logs.mkdir(parents=True, exist_ok=True)
                (self._logs / "check.log").write_text(self._plan.summary + "\n", encoding="utf-8")
                # Left in place, old results would outlive a failure, and then pass for up to date.
                for job in [] if workflow.touch else jobs:
                    for output in job.output:
                        remove(Path(output))
                self._reporter.start()
            hosts_start(log)

        workflow._onstart = start

    def _made(self) -> tuple[Path | None, Path | None]:
        """The report and its conclusion, where this run has made them or found them up to date."""
        outputs = [Path(path) for job in self._ours.jobs(self._workflow.dag.jobs) for path in job.output]
        report, conclusion = (
            next((path for path in outputs if path.match(name) and path.exists()), None)
            for name in (_REPORT, _CONCLUSION)
        )
        return report, conclusion

"""What the Snakefile calls as it is read. `workflow` is Snakemake's object."""

import atexit
import gc
import itertools
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from functools import cache
from typing import Any

from bayenv_core.errors import InputError
from bayenv_core.files import read_json, write_json
from bayenv_core.jobs import runs
from bayenv_core.jobs.wrapper import explain, keep_freed_memory, use_one_thread
from bayenv_core.runner.execution import Execution
from bayenv_core.runner.plan import Plan, checked_plan
from bayenv_core.runner.quoting import literal
from bayenv_core.study.design import Design, Study

# A workflow may use ours as a module more than once.
_study_numbers = itertools.count()
_register = cache(runs.register)


def _leave_incomplete(workflow: Any) -> None:
    """A cluster job marks its output complete, but only the run records the settings that made it.

    Were the run killed in between, the output would pass for up to date under any config.
    """
    with suppress(OSError):
        for job in workflow.dag.targetjobs if workflow.dag is not None else []:
            workflow.persistence.started(job)


def _plan(workflow: Any, given: Mapping[str, Any]) -> Plan:
    name = f"plan{next(_study_numbers)}.json"
    if workflow.is_main_process:
        run = _register()
        plan = checked_plan(workflow, given)
        write_json(run / name, asdict(plan))
        return plan
    # Cluster jobs read the Snakefile again. They must see the study as it was when the run began.
    if (started_by := runs.own_run()) is None:
        return checked_plan(workflow, given)
    if runs.lock_is_held(started_by) is False:
        raise InputError("The run that submitted this job has ended.")
    atexit.register(_leave_incomplete, workflow)
    saved = read_json(started_by / name)
    study = Study(**{**saved["study"], "design": Design(**saved["study"]["design"])})
    return Plan(**{**saved, "study": study})


def plan_run(workflow: Any, given: Mapping[str, Any]) -> Plan:
    """Check the study and take charge of its run. Bad input ends the process with one message."""
    use_one_thread()
    keep_freed_memory()
    try:
        plan = _plan(workflow, given)
    except (InputError, OSError, MemoryError) as error:
        sys.exit(f"Error: {explain(error)}")
    except KeyboardInterrupt:
        sys.exit(130)
    literal(asdict(plan))
    gc.freeze()  # spares Snakemake's own searches for garbage the libraries that the check loaded
    workflow.execute = Execution(workflow, plan).execute
    return plan

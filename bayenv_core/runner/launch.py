"""What the Snakefile calls as it is read. `workflow` is Snakemake's object, and `given` its config."""

import atexit
import gc
import itertools
import sys
from collections.abc import Mapping
from dataclasses import asdict
from functools import cache
from typing import Any

from bayenv_core.errors import InputError
from bayenv_core.files import read_json, write_json
from bayenv_core.jobs import runs
from bayenv_core.jobs.wrapper import explain, keep_freed_memory, use_one_thread
from bayenv_core.runner.execution import Execution
from bayenv_core.runner.plan import Plan, checked_plan
from bayenv_core.runner.snakemake_internals import (
    is_main_process,
    keep_braces_literal,
    mark_targets_incomplete,
    require_internals,
    wrap_execution,
)
from bayenv_core.study.design import Design, Study

# A workflow may use ours as a module more than once. Each use has its own plan, but the run registers once.
_study_numbers = itertools.count()
_register = cache(runs.register)


def _plan(workflow: Any, given: Mapping[str, Any]) -> Plan:
    """In the main process, check the study and save its plan. In a cluster job, load that plan."""
    name = f"plan{next(_study_numbers)}.json"
    if is_main_process(workflow):
        run = _register()
        plan = checked_plan(workflow, given)
        write_json(run / name, asdict(plan))
        return plan
    # Cluster jobs read the Snakefile again. They must see the study as it was when the run began.
    if (started_by := runs.own_run()) is None:
        return checked_plan(workflow, given)
    if runs.lock_is_held(started_by) is False:
        raise InputError("The run that submitted this job has ended.")
    atexit.register(mark_targets_incomplete, workflow)
    saved = read_json(started_by / name)
    study = Study(**{**saved["study"], "design": Design(**saved["study"]["design"])})
    return Plan(**{**saved, "study": study})


def plan_run(workflow: Any, given: Mapping[str, Any]) -> Plan:
    """Check the study, hook into Snakemake's run and return the plan. Bad input exits with a message."""
    use_one_thread()
    keep_freed_memory()
    try:
        require_internals(workflow)
        plan = _plan(workflow, given)
    except (InputError, OSError, MemoryError) as error:
        sys.exit(f"Error: {explain(error)}")
    except KeyboardInterrupt:
        sys.exit(130)
    keep_braces_literal(asdict(plan))
    gc.freeze()  # so that the garbage collector need not walk the libraries that the check has loaded
    wrap_execution(workflow, Execution(workflow, plan).run)
    return plan

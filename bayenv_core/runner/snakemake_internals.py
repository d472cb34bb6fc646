"""Every part of Snakemake that we use and that it does not document.

Each use says why no public way will do. `require_internals` checks them all as a run starts, so a
Snakemake that has changed gives one clear message. `workflow` is the object of that name in a Snakefile.
A host workflow is one that uses ours as a module.
"""

import base64
import logging
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, partial
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import snakemake
import snakemake.io
import snakemake.logging
import snakemake.rules
import snakemake.script

from bayenv_core.errors import InputError

NEWEST_TESTED = "9.27.2"
_NAMES_IN_SNAKEMAKE = (
    "io.apply_wildcards",
    "rules.apply_wildcards",
    "rules.Rule.is_producer",
    "script.PythonScript._execute_cmd",
    "logging.logger",
)
_NAMES_IN_WORKFLOW = (
    "execute",
    "is_main_process",
    "current_basedir",
    "modifier.globals",
    "modifier.modify_path",
    "configfiles",
    "dag",
    "dag_settings",
    "execution_settings",
    "output_settings",
    "rules",
    "workflow_settings",
    "_onstart",
    "_onsuccess",
    "_onerror",
)
_NAMES_IN_DATABASE = ("_read_locks", "_delete_locks", "_unmark_incomplete", "namespace", "engine")

_LOCKS = Path(".snakemake", "locks")
_INCOMPLETE_MARKERS = Path(".snakemake", "incomplete")
_DATABASE = Path(".snakemake", "metadata.db")

_literal_strings: set[str] = set()


def _require(owner: object, names: Iterable[str]) -> None:
    """Raise InputError if `owner` lacks any of these attributes, whose names may be dotted."""
    for name in names:
        try:
            attrgetter(name)(owner)
        except AttributeError:
            raise InputError(
                f"This version of Snakemake no longer has `{name}`, which the workflow needs.",
                f"Install one that is known to work: pip install snakemake=={NEWEST_TESTED}",
            ) from None


def require_internals(workflow: Any) -> None:
    _require(snakemake, _NAMES_IN_SNAKEMAKE)
    _require(workflow, _NAMES_IN_WORKFLOW)


def _strings_in(value: Any) -> Iterator[str]:
    """Yield every string in nested mappings, lists and tuples, keys included."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for item in value.items() if isinstance(value, Mapping) else value:
            yield from _strings_in(item)


@cache
def _patch_apply_wildcards() -> None:
    """Make Snakemake leave the `_literal_strings` as they are. The cache makes this happen only once."""
    fill = snakemake.io.apply_wildcards

    def apply_wildcards(pattern: str, wildcards: Any) -> str:
        return str(pattern) if str(pattern) in _literal_strings else fill(pattern, wildcards)

    snakemake.io.apply_wildcards = snakemake.rules.apply_wildcards = apply_wildcards


def keep_braces_literal(value: Any) -> None:
    """Stop Snakemake from taking braces for wildcards in the strings that `value` holds.

    A user's file or covariate may be called `rain {mm}`, and a rule's input and params have no escape.
    """
    if braced := {text for text in _strings_in(value) if "{" in text}:
        _literal_strings.update(braced)
        _patch_apply_wildcards()


@cache
def quote_interpreter(executor: Any) -> None:
    """Make jobs start when Python's path has a space. Snakemake puts it into shell commands unquoted."""
    if shlex.quote(sys.executable) == sys.executable:
        return
    from snakemake.executors.local import Executor as LocalExecutor

    execute = snakemake.script.PythonScript._execute_cmd

    def execute_quoted(script: Any, command: str, **values: Any) -> Any:
        return execute(script, command.replace("{py_exec}", "{py_exec:q}"), **values)

    def quoted(interpreter: str) -> str:
        return shlex.quote(interpreter) if interpreter == sys.executable else interpreter

    snakemake.script.PythonScript._execute_cmd = execute_quoted  # type: ignore[assignment, method-assign]
    for starter in {executor, LocalExecutor}:
        if interpreter := getattr(starter, "get_python_executable", None):
            starter.get_python_executable = lambda self, interpreter=interpreter: quoted(interpreter(self))


@cache
def shorten_slurm_states() -> None:
    """Keep the first word of a job's state, since SLURM's plugin 2.8 waits for ever on `CANCELLED by 0`."""
    plugin: Any = sys.modules.get("snakemake_executor_plugin_slurm")
    if query := getattr(plugin, "query_job_status", None):

        async def first_words(*arguments: Any) -> tuple[Any, Any]:
            states, seconds = await query(*arguments)
            return states and {job: state.partition(" ")[0] for job, state in states.items()}, seconds

        plugin.query_job_status = first_words


def wrap_execution(workflow: Any, wrapper: Callable[..., Any]) -> None:
    """Have Snakemake call `wrapper(execute, **settings)` in place of `execute(**settings)`.

    Stale locks must be cleared before the jobs are planned, and no hook is called that early.
    """
    workflow.execute = partial(wrapper, workflow.execute)


def call_before_jobs(workflow: Any, action: Callable[[], None]) -> None:
    """Call `action` before the first job. Snakemake ignores `onstart` in a module and under `--no-hooks`."""
    if workflow.execution_settings.no_hooks:  # the hooks of a host workflow stay turned off
        workflow._onstart = workflow._onsuccess = workflow._onerror = lambda log: None
        workflow.execution_settings.no_hooks = False
    earlier_hook = workflow._onstart

    def start(log: Any) -> None:
        action()
        earlier_hook(log)

    workflow._onstart = start


def mark_targets_incomplete(workflow: Any) -> None:
    """Called as a cluster job ends, to leave it to the run to mark the job's outputs as complete.

    Only the run records the settings that made an output. Were it killed just after the job ended,
    a complete output with no record would pass for up to date under any config.
    """
    with suppress(OSError):
        for job in workflow.dag.targetjobs if workflow.dag is not None else []:
            workflow.persistence.started(job)


def drop_log_message(prefix: str) -> None:
    snakemake.logging.logger.addFilter(lambda record: not str(record.msg).startswith(prefix))


@contextmanager
def listening_to_log(listener: logging.Handler) -> Iterator[None]:
    """Pass Snakemake's log to `listener`, and turn off its colours, since it is going to a file.

    A logger plugin will not do: it must be a package of its own, and is not told which file a rule is from.
    """
    log = snakemake.logging.logger
    coloured = [handler for handler in log.handlers if not vars(handler).get("nocolor", True)]
    for handler in coloured:
        vars(handler)["nocolor"] = True
    log.addHandler(listener)
    try:
        yield
    finally:
        log.removeHandler(listener)
        for handler in coloured:
            vars(handler)["nocolor"] = False


def is_main_process(workflow: Any) -> bool:
    """False in a cluster job, which reads the Snakefile again."""
    return bool(workflow.is_main_process)


def config_files(workflow: Any) -> list[Path]:
    return list(map(Path, workflow.configfiles))


class LogFlags(NamedTuple):
    """What the user's flags to Snakemake ask of its log."""

    untouched: bool  # leave the log alone: a dry run or a logger plugin prints in its own way
    shown: bool  # show the log: a flag such as --verbose would otherwise do nothing
    no_colour: bool

    @classmethod
    def of(cls, workflow: Any) -> "LogFlags":
        flags = workflow.output_settings
        return cls(
            bool(flags.dryrun or flags.debug_dag or flags.log_handler_settings),
            bool(flags.verbose or flags.printshellcmds or flags.quiet or flags.show_failed_logs),
            bool(flags.nocolor),
        )


def rule_files(workflow: Any) -> list[str]:
    """The file of each rule, in the rules' order."""
    return [str(rule.snakefile) for rule in workflow.rules]


def rule_files_of_jobs(workflow: Any) -> dict[int, str]:
    """The file of the rule of each job that is still to run, by the job's number in the log."""
    dag = workflow.dag
    return {dag.jobid(job): str(job.rule.snakefile) for job in dag.needrun_jobs() if job.output}


def plan_as_if_cleared(workflow: Any, locks: bool, unfinished: bool) -> None:
    """Make a dry run ignore stale `locks` and redo `unfinished` files, which a real run would clear."""
    if locks:
        workflow.execution_settings.lock = False
    if unfinished:
        workflow.dag_settings.force_incomplete = True


class Ownership:
    """Tells our rules, jobs and files from those of a workflow that uses ours as a module."""

    def __init__(self, workflow: Any) -> None:
        """It must be made while Snakemake is reading one of our rule files."""
        self._workflow = workflow
        self._namespace = workflow.modifier.globals
        self._folder = workflow.current_basedir
        self.logs = Path(workflow.modifier.modify_path("logs/check.log", property="log")).parent

    def has_rule(self, rule: Any) -> bool:
        return rule.module_globals is self._namespace and rule.basedir == self._folder

    def outputs(self, only_to_be_made: bool = False) -> list[Path]:
        """Return the outputs of our jobs in this run: all, or only those of the jobs that need to run."""
        jobs = self._workflow.dag.needrun_jobs() if only_to_be_made else self._workflow.dag.jobs
        return [Path(path) for job in jobs if self.has_rule(job.rule) for path in job.output]

    def has_file(self, path: str) -> bool:
        """True if our rules make it, and no other rule could."""
        makers = [rule for rule in self._workflow.rules if rule.is_producer(path)]
        return bool(makers) and all(map(self.has_rule, makers))


Clear = Callable[[], object]


class LeftBehind(NamedTuple):
    """Snakemake's locks on our files, and its marks on unfinished ones, each with the call that clears it."""

    locks: list[Clear]
    unfinished: list[tuple[Path, Clear]]


def _left_in_files(ours: Ownership) -> LeftBehind:
    """Find our locks and unfinished outputs in the files that Snakemake keeps under `.snakemake`."""
    found = LeftBehind([], [])
    # A run has one lock for its inputs and one for its outputs.
    for lock in _LOCKS.glob("*.output.lock"):
        with suppress(FileNotFoundError):
            if any(map(ours.has_file, lock.read_text(errors="replace").splitlines())):
                both = lock.with_name(lock.name.replace("output", "input")), lock
                found.locks.extend(partial(each.unlink, missing_ok=True) for each in both)
    # A marker is named after its output, in base 64.
    for marker in filter(Path.is_file, _INCOMPLETE_MARKERS.rglob("*")):
        with suppress(ValueError):
            parts = marker.relative_to(_INCOMPLETE_MARKERS).parts
            encoded = "".join(part.removeprefix("@") for part in parts)
            if ours.has_file(output := base64.urlsafe_b64decode(encoded).decode()):
                found.unfinished.append((Path(output), marker.unlink))
    return found


def _left_in_database(ours: Ownership, url: str | None) -> LeftBehind:
    """Find our locks and unfinished outputs in Snakemake's database, at `url` or its default place."""
    try:
        from snakemake.persistence.db import DbPersistence, MetadataRecordORM
    except ImportError:  # this Snakemake is older than the database
        return LeftBehind([], [])
    from sqlmodel import Session, select

    database = DbPersistence(db_url=url)
    _require(database, _NAMES_IN_DATABASE)
    locked = any(kind == "output" and ours.has_file(path) for kind, path in database._read_locks())
    marked = select(MetadataRecordORM.target).filter_by(namespace=database.namespace, incomplete=True)
    with Session(database.engine) as session:
        outputs = list(filter(ours.has_file, session.exec(marked)))
    return LeftBehind(
        [database._delete_locks] if locked else [],
        [(Path(output), partial(database._unmark_incomplete, output)) for output in outputs],
    )


def left_by_other_runs(workflow: Any, ours: Ownership) -> LeftBehind:
    """Find the locks and unfinished outputs that other runs, dead or alive, have among our files.

    Snakemake's own `--unlock` and `--rerun-incomplete` would clear a host workflow's files too.
    Both files and database are searched, since the other run may have had another `--persistence-backend`.
    """
    found = _left_in_files(ours)
    url = getattr(workflow.workflow_settings, "persistence_backend_db_url", None)
    if url or _DATABASE.exists():
        more = _left_in_database(ours, url)
        return LeftBehind(found.locks + more.locks, found.unfinished + more.unfinished)
    return found

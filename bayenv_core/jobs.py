"""What every job shares: its log, its progress, its resources, and its tie to the run that started it."""

import fcntl
import gc
import json
import logging
import math
import os
import resource
import socket
import sys
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bayenv_core.errors import InputError
from bayenv_core.files import OUT_OF_SPACE, PathArg, write_json

# Which runs are alive in a study's folder. Each run has a folder under `RUNS` and holds a lock in it, which
# the system releases however the run ends. Some cluster file systems show a lock on one machine only, so the
# run also touches the file as a heartbeat. The arguments `run` and `own` are such folders, named ID@HOST.

RUNS = Path(".snakemake", "bayenv")
PLAN, EVENTS = (
    "plan.json",
    "events.jsonl",
)  # in a run's folder: the checked study, and what Snakemake has done
PULSE_SECONDS = 5.0  # between heartbeats
# A run with no heartbeat for this long is dead. NFS may show an old modification time for up to a minute.
SILENT_SECONDS = 75.0
_VARIABLE = "BAYENV_RUN"  # the environment variable that gives jobs their run's folder


def _host() -> str:
    return socket.gethostname()


def _beat(lock: Path) -> None:
    """Touch `lock` every `PULSE_SECONDS`, for ever."""
    while True:
        time.sleep(PULSE_SECONDS)
        with suppress(OSError):
            os.utime(lock)


def register(study: Path) -> Path:
    """Register this process as a live run, and return its folder, which jobs find in the environment."""
    folder = (study / RUNS / f"{uuid.uuid4().hex}@{_host()}").absolute()
    hidden = folder.with_name(f".{folder.name}")  # until it is locked, it would look dead
    hidden.mkdir(parents=True)
    descriptor = os.open(hidden / "lock", os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
    except OSError:
        (hidden / "no-locks").touch()
    hidden.rename(folder)
    threading.Thread(target=_beat, args=[folder / "lock"], daemon=True).start()
    os.environ[_VARIABLE] = str(folder)
    return folder


def own_run() -> Path | None:
    """Return the folder of this process's run, or of the run that started this job; None outside a run."""
    return Path(os.environ[_VARIABLE]) if _VARIABLE in os.environ else None


def other_runs(own: Path) -> list[Path]:
    return [folder for folder in own.parent.glob("[!.]*@*") if folder != own]


def host_of(run: Path) -> str:
    return run.name.partition("@")[2]


def lock_is_held(run: Path) -> bool | None:
    """Return True for a live run, False for one that has ended, or None if the lock cannot tell."""
    try:
        with (run / "lock").open("rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except FileNotFoundError:
        return False
    except OSError:
        return None
    return False if host_of(run) == _host() and not (run / "no-locks").exists() else None


def has_pulse(run: Path, own: Path) -> bool:
    """Wait for a heartbeat from `run`, and return False if it has none for `SILENT_SECONDS`.

    The current time is read from our `own` run's heartbeat, so both times are by the file server's clock.
    """

    def last_beat(folder: Path) -> float:
        with (folder / "lock").open("rb") as lock:  # opening makes NFS ask the server
            return os.fstat(lock.fileno()).st_mtime

    try:
        first = last_beat(run)
        while last_beat(run) == first:
            if last_beat(own) - first > SILENT_SECONDS:
                return False
            time.sleep(PULSE_SECONDS / 5)
    except FileNotFoundError:
        return False
    return True


def is_alive(run: Path, own: Path) -> bool:
    """Tell by `run`'s lock or, failing that, wait for its heartbeat."""
    if (held := lock_is_held(run)) is not None:
        return held
    print(f"Checking that an earlier run on {host_of(run)} has ended...", file=sys.stderr)
    return has_pulse(run, own)


def end_with_run() -> None:
    """End this process when its run ends, so that it never writes the same files as the next run does."""
    run = own_run()
    if run is None:
        return

    def stop_if_orphaned() -> None:
        if lock_is_held(run) is False:
            os._exit(1)

    def watch() -> None:
        while True:
            time.sleep(0.25 if host_of(run) == _host() else PULSE_SECONDS)
            stop_if_orphaned()

    stop_if_orphaned()
    threading.Thread(target=watch, daemon=True).start()


# Report progress and time left. Each job writes its count to the run's folder, and the run adds them up.


def note_progress(task: str, part: int, done: int, total: int) -> None:
    """Record that chunk `part` of `task` has done `done` steps, of `total` in all chunks together.

    Write errors are ignored.
    """
    if run := own_run():
        with suppress(OSError):
            scratch = run / f"{task} {part}.writing"
            scratch.write_text(json.dumps([task, done, total]), encoding="utf-8")
            scratch.replace(scratch.with_suffix(".progress"))


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(10, round(seconds, -1)):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class Progress:
    """Adds up the counts that `note_progress` has written to `run`, the folder of a run."""

    def __init__(self, run: Path) -> None:
        self.run = run
        self.first_seen: dict[str, tuple[float, int]] = {}  # task → the time, and the steps done by then

    def lines(self, now: float) -> list[str]:
        """Return a line for each unfinished task, with the time left at its pace since it was first seen."""
        done: Counter[str] = Counter()
        totals = {}
        for file in sorted(self.run.glob("*.progress")):
            with suppress(OSError, ValueError):
                task, steps, totals[task] = json.loads(file.read_text(encoding="utf-8"))
                done[task] += steps
        lines = []
        for task, total in totals.items():
            since, before = self.first_seen.setdefault(task, (now, done[task]))
            if done[task] < total:
                gained, left = done[task] - before, total - done[task]
                forecast = f", about {_duration(left * (now - since) / gained)} left" if gained > 0 else ""
                lines.append(f"{task}: {100 * done[task] // total}% done{forecast}.")
        return lines


# How a job tells the user something. A note or a warning is a plain string, which the code that finds it
# returns. The job puts these in its account: a JSON record of what it did, which the report reads. Saving the
# account also logs them, and a warning that is logged reaches the terminal.

logger = logging.getLogger(__name__)


def log_messages(notes: Iterable[str] = (), warnings: Iterable[str] = ()) -> None:
    for note in notes:
        logger.info("%s", note)
    for warning in warnings:
        logger.warning("%s", warning)


def write_account(path: PathArg, account: Mapping[str, Any]) -> None:
    """Save a job's account, and log its `notes` and `warnings`."""
    log_messages(account.get("notes", ()), account.get("warnings", ()))
    write_json(path, account)


# Logging and error handling for every workflow job, and the resources that jobs request from a cluster.


def explain(error: BaseException) -> str | None:
    """Return a message for an error that the user can fix, or None if it is a bug in the package."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Run fewer jobs at once or, on a cluster, ask for more with --set-resources."
    if isinstance(error, OSError):
        prefix = f"{error.filename}: " if error.filename else ""
        if error.errno in OUT_OF_SPACE:
            return f"{prefix}{error.strerror}. Free some space and run again: finished steps are kept."
        return f"{prefix}{error.strerror or error}."
    return None


class PlainFormatter(logging.Formatter):
    """Formats log records as `Warning: …`, like the messages that the commands print."""

    def format(self, record: logging.LogRecord) -> str:
        return f"{record.levelname.capitalize()}: {super().format(record)}"


class _TellRun(logging.Handler):
    """Saves warnings and errors in the run's folder for it to print, as cluster jobs have no terminal."""

    def emit(self, record: logging.LogRecord) -> None:
        if run := own_run():
            with suppress(OSError):
                file = run / f"{time.time_ns()}-{os.getpid()}.{record.levelname.lower()}"
                file.write_text(record.getMessage(), encoding="utf-8")


def job_messages(level: str) -> list[str]:
    """Return the distinct messages that this run's jobs logged at `level`: `warning` or `error`."""
    files = sorted(run.glob(f"*.{level}")) if (run := own_run()) else []
    return list(dict.fromkeys(filter(None, (file.read_text(encoding="utf-8") for file in files))))


def _peak_megabytes() -> float:
    """Return the most memory that this process has held."""
    # On Linux, getrusage also counts the peak of the process that started this one.
    with suppress(OSError, IndexError):
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    )


@contextmanager
def job(log_file: PathArg) -> Iterator[None]:
    """Send the package's log to `log_file`, and its warnings and errors to the terminal too.

    An exception in the block is logged as one message, and exits with status 1. The process also ends if
    the run that started it does.
    """
    end_with_run()
    gc.freeze()  # or every garbage collection would traverse all the imported libraries' objects
    logging.raiseExceptions = False  # so that logging prints no tracebacks of its own on a full disk
    logger = logging.getLogger("bayenv_core")
    logger.setLevel(logging.INFO)
    logger.propagate = False
    terminal = logging.StreamHandler()
    terminal.setLevel(logging.WARNING)

    def attach(handler: logging.Handler) -> None:
        handler.setFormatter(PlainFormatter())
        logger.addHandler(handler)

    attach(terminal)
    attach(_TellRun(logging.WARNING))
    try:
        attach(logging.FileHandler(log_file, "w", encoding="utf-8"))
        yield
        gc.freeze()  # the garbage collection at exit would take longer than some jobs do
        logger.info("Used %.1f s of CPU and %d MB.", time.process_time(), _peak_megabytes())
    except Exception as error:
        if not isinstance(error, InputError):
            logger.info("Where the job stopped:", exc_info=True)
        message = explain(error) or (
            f"A fault in bayenv: {type(error).__name__}: {error}. Please report it, with {log_file}."
        )
        logger.error("%s", message)
        sys.exit(1)


def use_one_thread() -> None:
    """Limit numerical libraries to one thread: jobs run in parallel, and threads can change last digits."""
    for library in ("OMP", "OPENBLAS", "MKL", "NUMEXPR"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    os.environ["VECLIB_MAXIMUM_THREADS"] = os.environ["POLARS_MAX_THREADS"] = "1"


def keep_freed_memory() -> None:
    """Make glibc keep freed memory in child processes. Reallocating large arrays slows a scan by 8%."""
    os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(32 * 2**20))
    os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(128 * 2**20))


def _gigabytes(paths: Iterable[PathArg]) -> float:
    """Return the total size of these files, and of the files directly inside those that are folders."""
    files = (file for path in map(Path, paths) for file in (path.iterdir() if path.is_dir() else [path]))
    return sum(file.stat().st_size for file in files if file.is_file()) / 1e9


def job_resources(
    mem_mb: float, runtime: float, mem_mb_per_gb: float = 0, runtime_per_gb: float = 0
) -> dict[str, Callable[..., int]]:
    """Return Snakemake resources (MB, minutes) that grow with the input's size and double on each retry."""

    def request(base: float, per_gb: float) -> Callable[..., int]:
        def amount(wildcards: Any, input: Iterable[PathArg], attempt: int) -> int:
            return int(math.ceil(base + (per_gb and per_gb * _gigabytes(input))) * 2 ** (attempt - 1))

        return amount

    return {"mem_mb": request(mem_mb, mem_mb_per_gb), "runtime": request(runtime, runtime_per_gb)}

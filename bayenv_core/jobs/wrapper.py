"""Logging and error handling for every workflow job, and the resources that jobs request from a cluster."""

import gc
import logging
import math
import os
import resource
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bayenv_core.errors import InputError
from bayenv_core.files import OUT_OF_SPACE, PathArg
from bayenv_core.jobs import runs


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
        if run := runs.own_run():
            with suppress(OSError):
                file = run / f"{time.time_ns()}-{os.getpid()}.{record.levelname.lower()}"
                file.write_text(record.getMessage(), encoding="utf-8")


def job_messages(level: str) -> list[str]:
    """Return the distinct messages that this run's jobs logged at `level`: `warning` or `error`."""
    files = sorted(run.glob(f"*.{level}")) if (run := runs.own_run()) else []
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
    runs.end_with_run()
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
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"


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

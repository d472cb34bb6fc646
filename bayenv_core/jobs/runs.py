"""Which runs are alive in a study's folder.

Each run has a folder under `RUNS` and holds a lock in it, which the system releases however the run ends.
Some cluster file systems show a lock on one machine only, so the run also touches the file as a heartbeat.
The arguments `run` and `own` are such folders, named ID@HOST.
"""

import atexit
import fcntl
import os
import shutil
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path

RUNS = Path(".snakemake", "bayenv")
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


def register() -> Path:
    """Register this process as a live run, and return its folder, which jobs find in the environment."""
    folder = (RUNS / f"{uuid.uuid4().hex}@{_host()}").absolute()
    hidden = folder.with_name(f".{folder.name}")  # until it is locked, it would look dead
    hidden.mkdir(parents=True)
    descriptor = os.open(hidden / "lock", os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
    except OSError:
        (hidden / "no-locks").touch()
    hidden.rename(folder)
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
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


def end_with_run() -> None:
    """End this job when its run ends, so that it never writes the same files as the rerun's job."""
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

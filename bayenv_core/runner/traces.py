"""Snakemake's locks and its marks of unfinished outputs, which it keeps in files or in a database."""

import base64
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from bayenv_core.runner.ownership import Ownership

_LOCKS = Path(".snakemake", "locks")
_MARKERS = Path(".snakemake", "incomplete")
_DATABASE = Path(".snakemake", "metadata.db")

Clear = Callable[[], object]


class Traces(NamedTuple):
    """Those of runs that were to make our files, each with the call that clears it."""

    locks: list[Clear]
    unfinished: list[tuple[Path, Clear]]


def _in_files(ours: Ownership) -> Traces:
    found = Traces([], [])
    # A run has one lock for its inputs and one for its outputs.
    for lock in _LOCKS.glob("*.output.lock"):
        with suppress(FileNotFoundError):
            if any(map(ours.has_file, lock.read_text(errors="replace").splitlines())):
                both = lock.with_name(lock.name.replace("output", "input")), lock
                found.locks.extend(partial(each.unlink, missing_ok=True) for each in both)
    # A marker is named after its output, in base 64.
    for marker in filter(Path.is_file, _MARKERS.rglob("*")):
        with suppress(ValueError):
            encoded = "".join(part.removeprefix("@") for part in marker.relative_to(_MARKERS).parts)
            if ours.has_file(output := base64.urlsafe_b64decode(encoded).decode()):
                found.unfinished.append((Path(output), marker.unlink))
    return found


def _in_database(ours: Ownership, url: str | None) -> Traces:
    try:
        from snakemake.persistence.db import DbPersistence, MetadataRecordORM
    except ImportError:  # this Snakemake is older than the database
        return Traces([], [])
    from sqlmodel import Session, select

    database = DbPersistence(db_url=url)
    locked = any(kind == "output" and ours.has_file(path) for kind, path in database._read_locks())
    marked = select(MetadataRecordORM.target).filter_by(namespace=database.namespace, incomplete=True)
    with Session(database.engine) as session:
        outputs = list(filter(ours.has_file, session.exec(marked)))
    return Traces(
        [database._delete_locks] if locked else [],
        [(Path(output), partial(database._unmark_incomplete, output)) for output in outputs],
    )


def find_traces(workflow: Any, ours: Ownership) -> Traces:
    """In both places, since the run that left them may have had another `--persistence-backend`."""
    found = _in_files(ours)
    url = getattr(workflow.workflow_settings, "persistence_backend_db_url", None)
    if url or _DATABASE.exists():
        more = _in_database(ours, url)
        return Traces(found.locks + more.locks, found.unfinished + more.unfinished)
    return found

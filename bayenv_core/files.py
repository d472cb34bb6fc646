"""Writing files so that a reader sees all of one or none of it."""

import errno
import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

PathArg = str | os.PathLike[str]
OUT_OF_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def remove(path: Path) -> None:
    """Delete a file or a folder, if it exists. Of a symbolic link, only the link is deleted."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _require_space(target: Path) -> None:
    """Raise the system's own error if there is no room beside `target`. GDAL and htslib do not pass it on."""
    try:
        with tempfile.TemporaryFile(dir=target.parent) as probe:
            probe.write(os.urandom(2**20))
    except OSError as error:
        if error.errno in OUT_OF_SPACE:
            raise OSError(error.errno, error.strerror, str(target)) from None


def can_write(folder: Path) -> bool:
    """Make the folder if need be, and return whether a file can be made in it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@contextmanager
def atomic(target: PathArg) -> Iterator[Path]:
    """Yield a scratch path at which to make a file or folder. It replaces `target` if the block succeeds."""
    target = Path(target)
    target.parent.mkdir(parents=True, exist_ok=True)
    # A fixed name, so that a rerun clears what a killed job left.
    scratch = target.with_name(f".partial.{target.name}")
    remove(scratch)
    try:
        yield scratch
        if scratch.is_dir():
            remove(target)
        scratch.replace(target)
    except OSError:
        _require_space(target)
        raise
    finally:
        remove(scratch)


def write_text(target: PathArg, text: str) -> None:
    with atomic(target) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_json(target: PathArg, content: Any) -> None:
    write_text(target, json.dumps(content, ensure_ascii=False) + "\n")


def read_json(path: PathArg) -> Any:
    return json.loads(Path(path).read_text(encoding="utf-8"))

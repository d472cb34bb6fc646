"""Writing files so that a reader sees all of one or none of it."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

PathArg = str | os.PathLike[str]


def remove(path: Path) -> None:
    """Delete a file or a folder, if it exists. Of a symbolic link, only the link is deleted."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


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
    finally:
        remove(scratch)


def write_text(target: PathArg, text: str) -> None:
    with atomic(target) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_json(target: PathArg, content: Any) -> None:
    write_text(target, json.dumps(content, ensure_ascii=False) + "\n")


def read_json(path: PathArg) -> Any:
    return json.loads(Path(path).read_text(encoding="utf-8"))

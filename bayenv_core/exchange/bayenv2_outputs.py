"""Write Bayenv2's output files under locks: users' scripts send hundreds of processes to the same files."""

import fcntl
import math
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import numpy as np


def from_log10(log10: float) -> str:
    """Format 10**log10 as %.4e would, even if it is too large for a float."""
    if not math.isfinite(log10):
        return f"{10.0**log10:.4e}"
    whole = math.floor(log10)
    mantissa, carry = f"{10 ** (log10 - whole):.4e}".split("e")
    return f"{mantissa}e{whole + int(carry):+03d}"


def matrix_text(rows: Iterable[np.ndarray]) -> str:
    """Format rows of numbers as Bayenv2 does, with a tab after every value."""
    return "".join("".join(f"{value:.6e}\t" for value in row) + "\n" for row in rows)


@contextmanager
def _locked(path: Path) -> Iterator[IO[bytes]]:
    """Open the file to read and append, with an exclusive lock if the file system has locks."""
    with path.open("a+b", buffering=0) as file:
        # Where there are no locks, appending each batch in one write still keeps its lines whole.
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX)
        yield file


def _append_whole(file: IO[bytes], batches: Iterable[bytes]) -> None:
    """Append all the batches or, on any error, truncate the file back to its original length."""
    start = file.seek(0, os.SEEK_END)
    try:
        for batch in batches:
            while batch:
                batch = batch[file.write(batch) :]
    except BaseException:
        file.truncate(start)
        raise


def append_lines(path: Path, lines: IO[bytes]) -> None:
    """Add all of `lines` to `path`, or none, with no other process's lines among them."""
    lines.seek(0)
    with _locked(path) as file:
        _append_whole(file, map(b"".join, iter(lambda: lines.readlines(2**20), [])))


def ensure_content(path: Path, content: bytes) -> None:
    """Replace the file's bytes with `content`, unless it already holds exactly that."""
    with _locked(path) as file:
        file.seek(0)
        if file.read() != content:
            file.truncate(0)
            _append_whole(file, [content])

"""Plain tables that people open in spreadsheets."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from bayenv_core.printing.columns import Columns, is_numeric, lines_of, select, text_of
from bayenv_core.user_tables.spreadsheet import as_text

_BATCH_ROWS = 50_000  # rows formatted at a time, to bound memory (rule of thumb)


def all_as_text(names: np.ndarray) -> np.ndarray:
    """Apply `as_text` to an array of names."""
    joined = "".join(names.tolist())
    if any(sign in joined for sign in '=+-@"'):
        return np.array(list(map(as_text, names)), dtype=object)
    return names  # the usual case, and far quicker


def escape_formulas(columns: Columns) -> Columns:
    """Escape the text cells that a spreadsheet would run as formulas."""
    return {name: values if is_numeric(values) else all_as_text(values) for name, values in columns.items()}


def _header(columns: Columns) -> bytes:
    return "\t".join(map(as_text, columns)).encode() + b"\n"


def write_sheet(path: Path, columns: Columns) -> None:
    """Write a tab-separated table with a header, escaping any text that would be run as a formula."""
    with path.open("wb") as file:
        file.write(_header(columns))
        for start in range(0, len(next(iter(columns.values()))), _BATCH_ROWS):
            file.write(text_of(escape_formulas(select(columns, slice(start, start + _BATCH_ROWS)))))


@contextmanager
def strongest_first(path: Path, statistic: str) -> Iterator[Callable[[Columns], None]]:
    """Yield a function that takes rows in batches. On exit, write them all to `path` as `write_sheet` does.

    They are sorted by the column `statistic`, greatest first. Until then they wait in a temporary file, to
    save memory.
    """
    header = b""
    strengths: list[np.ndarray] = []
    lengths: list[np.ndarray] = []

    def write(columns: Columns) -> None:
        nonlocal header
        header = _header(columns)
        lines = [f"{line}\n".encode() for line in lines_of(escape_formulas(columns))]
        waiting.writelines(lines)
        strengths.append(columns[statistic])
        lengths.append(np.fromiter(map(len, lines), np.int64))

    with tempfile.TemporaryFile(dir=path.parent) as waiting, path.open("wb") as file:
        yield write
        file.write(header)
        starts = np.concatenate([[0], *lengths]).cumsum()
        for row in np.argsort(-np.concatenate([[], *strengths]), kind="stable"):
            waiting.seek(starts[row])
            file.write(waiting.readline())

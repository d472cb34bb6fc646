"""Splitting a file into rows of cells, once for each separator that it may have been written with."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.user_tables.encodings import decode_lines, read_bytes
from bayenv_core.user_tables.numbers import is_missing
from bayenv_core.user_tables.spreadsheet import SHEET, from_text
from bayenv_core.user_tables.workbook import read_sheets

# Rules of thumb that bound memory, since every cell becomes a Python string.
MAX_ROWS = 500_000
MAX_CELLS = 3_000_000
_ROOM_FOR_TITLES = 5000  # lines allowed beyond a table's row limit, for titles and comments
SPACES = " "  # as a `Grid.separator`: runs of white space
NONE = ""  # each line is one cell
_WORD = re.compile(r'"((?:[^"\\]|\\.|"")*)"(?!\S)|(\S+)')


class Row(NamedTuple):
    """A row of cells that is not blank. `line` is its line in the file, or its row in the sheet, from 1."""

    line: int
    cells: list[str]  # trimmed, and without the empty ones at the end
    trailing: int = 0  # how many empty cells were dropped from the end

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith("#") and not is_missing(self.cells[0])  # #N/A is a value


@dataclass(frozen=True)
class Grid:
    """One possible reading of a file: its rows under one separator, or one sheet of a workbook."""

    separator: str  # a character, SPACES, SHEET or NONE
    rows: list[Row]  # none is blank
    quoted: bool = False  # the last row starts with a quote, as R's do
    sheet: str = ""  # its name, in a workbook


def usual_cell_count(rows: list[Row]) -> int:
    """Return the commonest number of cells in a row. In a tie, the rows lower in the file win."""
    return Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]


def _clean(cell: str) -> str:
    """Trim a cell, collapse its white space, and undo the escapes that keep it as text in a spreadsheet."""
    cell = " ".join(cell.split())
    if cell.startswith('="') and cell.endswith('"'):  # how exports keep Excel from reading 01 as 1
        return cell[2:-1]
    return from_text(cell)


def _rows(raw: Iterator[tuple[int, list[str]]]) -> list[Row]:
    """Clean the cells of (line, cells) pairs, and drop blank rows and empty columns on the left."""
    rows = []
    for line, cells in raw:
        cells, typed = [_clean(cell) for cell in cells], len(cells)
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(line, cells, typed - len(cells)))
    # A table may start in any column.
    margin = min((next(i for i, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    return [row._replace(cells=row.cells[margin:]) for row in rows]


def _words(line: str) -> list[str]:
    """Split a line at white space. A quoted phrase is one word, and loses its quotes."""
    return [bare or re.sub(r'\\"|""', '"', quoted) for quoted, bare in _WORD.findall(line)]


def _refuse_ditto_marks(first: list[str], last: list[str], path: PathArg, line: int) -> None:
    """Refuse lone quotes in one column of two rows. Read as a quoted cell, they would merge the rows."""
    if any(upper.strip() == lower.strip() == '"' for upper, lower in zip(first, last, strict=False)):
        raise InputError('A cell has only a ditto mark (").', "Write the value out in every row.", path, line)


def _split(lines: list[str], separator: str, path: PathArg) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's line number and cells, respecting quotes."""
    if separator == SPACES:
        yield from ((number, _words(line)) for number, line in enumerate(lines, 1) if line)
        return
    index = 0
    while index < len(lines):
        line, used = lines[index], 1
        if not line:
            index += 1
            continue
        if separator == NONE:
            line = line.strip().rstrip(",;")
            cells = _words(line) if line.startswith('"') and len(_words(line)) == 1 else [line]
        elif '"' not in line:
            cells = line.split(separator)
        else:
            # A quoted cell may hold line breaks, but a stray quote must not swallow the rows below.
            ahead = (
                re.sub(f'" +(?={re.escape(separator)}|$)', '"', following) + "\n"
                for following in lines[index : index + 20]
            )
            reader = csv.reader(ahead, delimiter=separator, skipinitialspace=True, strict=True)
            try:
                cells, used = next(reader), reader.line_num
            except csv.Error:
                cells = line.split(separator)
            if used > 1:
                last = lines[index + used - 1]
                _refuse_ditto_marks(line.split(separator), last.split(separator), path, index + 1)
        yield index + 1, cells
        index += used


def split_rows(lines: list[str], separator: str, path: PathArg) -> list[Row]:
    """Return the rows of `lines` under one separator, numbered from 1."""
    return _rows(_split(lines, separator, path))


def text_grids(lines: list[str], path: PathArg) -> list[Grid]:
    """Return a grid for each separator that the lines may have been written with, likeliest first."""
    if re.fullmatch(r'"?sep=."?\s*', lines[0]):  # Excel's hint
        lines = ["", *lines[1:]]
    used = [line.strip() for line in lines if line.strip(" \t,;|")]
    separators = [mark for mark in "\t;,|" if 2 * sum(mark in line for line in used) >= len(used)]
    lines = [line if line.strip(' \t,;|"') else "" for line in lines]
    quoted = bool(used) and used[-1].startswith('"')
    return [Grid(mark, split_rows(lines, mark, path), quoted) for mark in (*separators, SPACES, NONE)]


def _check_size(rows: int, cells: int, most_rows: int, path: PathArg) -> None:
    """Refuse an oversized table before it is split into cells, which take far more memory than the text."""
    if rows > most_rows + _ROOM_FOR_TITLES or cells > MAX_CELLS:
        raise InputError(
            f"The table is too large: the limit is {most_rows:,} rows and {MAX_CELLS:,} cells.",
            "Is it the right file?",
            path,
        )


def read_grids(
    path: PathArg, notes: list[str] | None = None, most_rows: int = MAX_ROWS, names: Iterable[str] = ()
) -> list[Grid]:
    """Return the file's non-empty readings, likeliest first: one per separator, or one per sheet.

    `names` that are expected in the file help to choose its encoding. If that is not Unicode, a sentence
    about it is appended to `notes`.
    """
    content = read_bytes(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old .xls workbook.", "Save it as .xlsx or as text.", path)
    if content.startswith(b"PK\x03\x04"):
        sheets = read_sheets(content, path)
        grids = [Grid(SHEET, _rows(iter(rows)), sheet=name) for name, rows in sheets.items()]
    else:
        lines = decode_lines(content, path, [] if notes is None else notes, names)
        used = [line.strip() for line in lines if line.strip(" \t,;|")]
        cells = max(sum(line.count(mark) for line in used) for mark in "\t;,|")
        _check_size(
            len(used), max(cells, sum(len(line.split(None, MAX_CELLS)) for line in used)), most_rows, path
        )
        grids = text_grids(lines, path)
    grids = [grid for grid in grids if grid.rows]
    if not grids:
        raise InputError("The file is empty.", "Check that it was saved.", path)
    return grids

"""Files of numbers with no names: Bayenv2's and BayPass's matrices, environments and pool sizes."""

import re
from typing import NamedTuple

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.user_tables.numbers import is_missing, is_number, read_numbers
from bayenv_core.user_tables.rows import Grid, Row, read_grids
from bayenv_core.user_tables.spreadsheet import SHEET

_MEASURED = re.compile(r"[<>≤≥~]?[-+−]?[.,]?\d[\d.,]*\s?\D*")  # <0.1, 45% and 12mm are data, not a title


class NumberRow(NamedTuple):
    line: int
    values: list[float]


def _is_title(row: Row, columns: int) -> bool:
    """Whether a row is a comment or mostly words, other than a variable's levels such as `wet dry wet`."""
    cells = row.filled
    numbers = sum(is_number(cell) or is_missing(cell) or bool(_MEASURED.fullmatch(cell)) for cell in cells)
    levels = len(cells) == columns and len(set(cells)) < columns
    return row.is_comment or 2 * numbers <= len(cells) and not is_number(cells[0]) and not levels


def numeric_grid(grids: list[Grid], columns: int) -> Grid:
    """Return the grid with the most rows of `columns` numbers or, failing that, with the most numbers."""

    def fit(grid: Grid) -> tuple[int, int]:
        numbers = [sum(map(is_number, row.cells)) for row in grid.rows[-20:]]
        return numbers.count(columns), sum(numbers)

    return grids[0] if grids[0].separator == SHEET and fit(grids[0])[1] else max(grids, key=fit)


def number_rows(grid: Grid, rows: list[Row], columns: int, what: str, path: PathArg) -> list[NumberRow]:
    """Parse the `rows` of `grid` below any title. Each must have `columns` numbers, one per population.

    `what` names the file in errors.
    """
    start = next((index for index, row in enumerate(rows) if not _is_title(row, columns)), None)
    if start is None:
        raise InputError(f"{what} has no row of numbers.", "Is it the right file?", path)
    rows = [row for row in rows[start:] if not row.is_comment]
    for row in rows:
        if len(row.filled) != columns:
            raise InputError(
                f"{what} has {len(row.filled)} value(s) in this row, and there are {columns} populations.",
                "Give one number per population, in the populations' order.",
                path,
                row.line,
            )
    cells = [(row.line, cell) for row in rows for cell in row.filled]
    values = read_numbers(cells, what, path, grid.separator)
    return [NumberRow(row.line, values[i * columns : (i + 1) * columns]) for i, row in enumerate(rows)]


def read_number_rows(path: PathArg, columns: int, what: str) -> list[NumberRow]:
    """Read a file with `columns` numbers in each row, one per population. `what` names it in errors."""
    grid = numeric_grid(read_grids(path), columns)
    return number_rows(grid, grid.rows, columns, what, path)

"""Files of numbers with no names: Bayenv2's and BayPass's matrices, environments and pool sizes."""

from typing import NamedTuple

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.user_tables.numbers import is_missing, is_number, read_numbers
from bayenv_core.user_tables.rows import SHEET, Grid, Row, read_grids


class NumberRow(NamedTuple):
    line: int
    values: list[float]


def _is_title(row: Row, width: int) -> bool:
    """Mostly words. Numbers with a slip among them are not, nor is a variable typed as `wet dry wet`."""
    cells = row.filled
    numbers = sum(is_number(cell) or is_missing(cell) for cell in cells)
    levels = len(cells) == width and len(set(cells)) < width
    return row.is_comment or 2 * numbers <= len(cells) and not is_number(cells[0]) and not levels


def numeric_grid(grids: list[Grid], width: int) -> Grid:
    """The reading with the most rows of `width` numbers or, failing that, with the most numbers."""

    def fit(grid: Grid) -> tuple[int, int]:
        numbers = [sum(map(is_number, row.cells)) for row in grid.rows[-20:]]
        return numbers.count(width), sum(numbers)

    return grids[0] if grids[0].separator == SHEET and fit(grids[0])[1] else max(grids, key=fit)


def number_rows(grid: Grid, rows: list[Row], width: int, what: str, path: PathArg) -> list[NumberRow]:
    """`rows` below their title, each of which must have `width` numbers."""
    start = next((index for index, row in enumerate(rows) if not _is_title(row, width)), None)
    if start is None:
        raise InputError(f"{what} has no row of numbers.", "Is it the right file?", path)
    rows = [row for row in rows[start:] if not row.is_comment]
    for row in rows:
        if len(row.filled) != width:
            raise InputError(
                f"{what} has {len(row.filled)} value(s) in this row, and there are {width} populations.",
                "Give one number per population, in the populations' order.",
                path,
                row.line,
            )
    cells = [(row.line, cell) for row in rows for cell in row.filled]
    values = read_numbers(cells, what, path, grid.separator)
    return [NumberRow(row.line, values[i * width : (i + 1) * width]) for i, row in enumerate(rows)]


def read_number_rows(path: PathArg, width: int, what: str) -> list[NumberRow]:
    grid = numeric_grid(read_grids(path), width)
    return number_rows(grid, grid.rows, width, what, path)

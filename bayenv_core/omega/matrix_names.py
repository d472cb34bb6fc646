"""Finding the population names in a matrix file: on both axes, on one, or only R's row numbers.

A `Grid` is the file split into rows and cells by one possible separator.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

from bayenv_core.user_tables.names import plain
from bayenv_core.user_tables.numbers import is_fraction, is_number
from bayenv_core.user_tables.rows import Grid, Row


@dataclass(frozen=True)
class NamedMatrix:
    """A matrix whose cells are still text. `rows` maps each name to its row, in the file's order."""

    separator: str
    header: Row  # as wide as the rows, and spelt as their names are
    rows: dict[str, Row]


def _normalised(name: str) -> str:
    """Normalise a name: case varies, and R turns `970` and `north-1` into `X970` and `north.1`."""
    return plain(name).removeprefix("x") or name.casefold()


def _respelt(header: list[str], names: Collection[str]) -> list[str]:
    """Spell the header's cells as the `names` that they loosely match, unless that would be ambiguous."""
    spellings = {_normalised(name): name for name in names}
    if len(spellings) < len(names):
        return header
    return [cell if cell in names else spellings.get(_normalised(cell), cell) for cell in header]


def _possible_starts(grids: list[Grid]) -> Iterator[tuple[Grid, int, list[Row]]]:
    """Yield (grid, index, rows from there on but for comments) for each of a grid's first 51 rows."""
    for grid in grids:
        for index in range(min(len(grid.rows), 51)):
            body = [row for row in grid.rows[index:] if not row.cells[0].startswith("# ")]
            if len(body) > 1:
                yield grid, index, body


def _on_both_axes(grid: Grid, top: Row, body: list[Row], populations: Collection[str]) -> NamedMatrix | None:
    """Return the matrix if the header `top` names, once each, the cells of one column of `body`."""
    if len(top.cells) < len(body):
        return None
    headings = [""] * (len(top.cells) == len(body)) + top.cells  # R leaves the corner out
    # A bare matrix's first row holds its first column too, but has a number in the corner.
    for key in (key for key, corner in enumerate(headings) if not is_number(corner)):
        rows = {row.cells[key]: row for row in body if len(row.cells) > key}
        if any(map(is_fraction, rows)) and rows.keys().isdisjoint(populations):
            continue
        header = _respelt(headings, rows)
        header = [*header[:key], "", *header[key + 1 :]]
        others = [name for name in header[:key] + header[key + 1 :] if name in rows]
        if len(body) == len(others) == len(set(others)):
            return NamedMatrix(grid.separator, Row(top.line, header), rows)
    return None


def _on_one_axis(grid: Grid, index: int, body: list[Row], populations: Collection[str]) -> NamedMatrix | None:
    """Return the matrix if only its rows or only its columns are named, mostly with known populations.

    `body` holds the matrix's rows, which start at `grid.rows[index]`.
    """
    widths = {len(row.filled) for row in body}
    above = grid.rows[:index]
    if widths == {len(body)} and above:
        names, line = above[-1].filled, above[-1].line
    elif widths == {len(body) + 1}:
        names, line = [row.filled[0] for row in body], body[0].line
        if any(len(set(row.cells) & set(names)) > 1 for row in above):  # the axes disagree
            return None
    else:
        return None
    known = set(map(_normalised, populations))
    recognised = sum(_normalised(name) in known for name in names)
    if not len(body) == len(names) == len(set(names)) < 2 * recognised:
        return None
    rows = {name: Row(row.line, row.filled[-len(body) :]) for name, row in zip(names, body, strict=True)}
    return NamedMatrix(grid.separator, Row(line, names), rows)


def find_named(grids: list[Grid], populations: Collection[str] = ()) -> NamedMatrix | None:
    """Return the first matrix with names in any of one file's `grids`, or None.

    Names on one axis only are accepted if most of them are among `populations`.
    """
    for grid, index, body in _possible_starts(grids):
        if index and (matrix := _on_both_axes(grid, grid.rows[index - 1], body, populations)):
            return matrix
    for grid, index, body in _possible_starts(grids):
        if matrix := _on_one_axis(grid, index, body, populations):
            return matrix
    return None


def without_row_numbers(grid: Grid) -> Grid:
    """Drop the matrix's first column if it only counts 1, 2, 3, ..., as R writes it."""
    size = len(grid.rows[-1].cells) - 1
    body = grid.rows[-size:]
    if size < 2 or [(row.cells[0], len(row.cells)) for row in body] != [
        (f"{n + 1}", size + 1) for n in range(size)
    ]:
        return grid
    return replace(grid, rows=grid.rows[:-size] + [Row(row.line, row.cells[1:]) for row in body])

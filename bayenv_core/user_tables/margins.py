"""Telling a table's data from the rows around it: titles above, and units or totals among them."""

import math

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.user_tables.numbers import is_missing, is_number, readings
from bayenv_core.user_tables.rows import Row

# The labels of a row of totals, and of a row of means. Either may have no label.
_TOTALS = {"", "total", "totals", "grand total", "sum", "all"}
_MEANS = {"", "mean", "average", "avg"}


def refuse_data_above(above: list[Row], rows: list[Row], header: Row, path: PathArg) -> None:
    """Refuse rows of data above the header, where sorting a file puts them, lest they pass for a title."""
    numeric = list(map(is_number, rows[0].cells))
    alike = [row for row in above if not row.is_comment and list(map(is_number, row.cells)) == numeric]
    if not alike:
        return
    words = {entry for row in rows for entry in enumerate(row.cells) if entry[1] and not is_number(entry[1])}
    for row in alike:
        if sum(numeric) * len(alike) > 1 or words.intersection(enumerate(row.cells)):
            problem = f"This looks like a row of data, but the header is on line {header.line}."
            raise InputError(
                problem, "Move the header above it, or start it with # to skip it.", path, row.line
            )


def _sums_up(cell: str, above: list[str], label: str) -> bool:
    """Whether `cell` is the total or the mean, as `label` says, of the cells `above` it."""
    for mark, value in readings(cell).items():
        values = [reading[mark] for reading in map(readings, above) if mark in reading]
        # Sheets show a total rounded.
        rounding = 0.51 * 10.0 ** -len(cell.partition(mark)[2])
        total = math.fsum(values)
        if len(values) > 1 and label in _TOTALS and math.isclose(value, total, abs_tol=rounding):
            return True
        if values and label in _MEANS and math.isclose(value, total / len(values), abs_tol=rounding):
            return True
    return False


def _is_summary(row: Row, above: list[Row]) -> bool:
    """Whether a row holds the totals or means of those above. Its label is no proof: SUM may be a site."""
    words = [cell for cell in row.filled if not is_number(cell) and not is_missing(cell)]
    label = " ".join(words).casefold().rstrip(":")
    if label not in _TOTALS | _MEANS or not label and row.cells[0] or len(above) < 2:
        return False
    columns = [
        (cell, [cell for other in above for cell in other.cells[column : column + 1]])
        for column, cell in enumerate(row.cells)
        if is_number(cell)
    ]
    varied = label in _TOTALS or any(len(set(cells)) > 1 for _, cells in columns)
    return bool(columns) and varied and all(_sums_up(cell, cells, label) for cell, cells in columns)


def without_summary(rows: list[Row], path: PathArg, notes: list[str]) -> list[Row]:
    """Drop the last row if it holds the totals or means of the others, and append that fact to `notes`."""
    if not _is_summary(rows[-1], rows[:-1]):
        return rows
    notes.append(
        f"{path}: line {rows[-1].line} holds the totals or means of the other rows, and was skipped."
    )
    return rows[:-1]


def without_units(rows: list[Row], key: int, path: PathArg, notes: list[str]) -> list[Row]:
    """Drop the first row if it holds units, and append that fact to `notes`.

    Such a row has no name in the column of names, `key`, and unlike the next row it has no number.
    """
    first, below = rows[0], [cell for row in rows[1:2] for cell in row.cells]
    if (
        first.cells[key] not in ("", "-")
        or any(map(is_number, first.cells))
        or not any(map(is_number, below))
    ):
        return rows
    notes.append(f"{path}: line {first.line} was taken as a row of units.")
    return rows[1:]

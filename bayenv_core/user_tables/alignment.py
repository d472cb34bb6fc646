"""Putting each cell under its own header, where R's row names or runs of tabs have shifted it."""

import operator
import re
from itertools import dropwhile

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.user_tables.names import plain
from bayenv_core.user_tables.numbers import is_fraction, is_number
from bayenv_core.user_tables.rows import Grid, Row, usual_cell_count


def are_numbered(rows: list[Row]) -> bool:
    """Whether the first column counts the rows, from 1 as R does or from 0 as pandas does."""
    return any(all(row.cells[0] == str(n) for n, row in enumerate(rows, start)) for start in (0, 1))


def _has_name_heading(header: list[str]) -> bool:
    """Whether any heading suggests a column of population or sample names."""
    return any(re.match(r"pop|sample|ind|site|name|id$", plain(name)) for name in header)


def raw_cell_counts(rows: list[Row]) -> set[int]:
    """Return the distinct numbers of cells in the rows, counting empty cells at their ends."""
    return {len(row.cells) + row.trailing for row in rows}


def _has_row_names(grid: Grid, header: list[str], rows: list[Row]) -> bool:
    """Whether rows with one cell more than the header start with R's row names.

    An unquoted separator inside a cell of every row would look much the same.
    """
    if len({row.cells[0] for row in rows}) < len(rows):
        return False
    numbered_or_repeated = all(row.cells[0].isdigit() or row.cells[0] in row.cells[1:] for row in rows)
    second = [cell for row in rows for cell in row.cells[1:2]]
    numbers_follow = all(map(is_number, second))
    measured = any(map(is_fraction, second)) or (len(set(second)) == len(second) and not numbered_or_repeated)
    if numbers_follow and measured and not grid.quoted and _has_name_heading(header[:1]):
        return False  # measurements would become the names: it is the last column that has no header
    if grid.quoted or grid.separator == "\t":
        return True
    return grid.separator != "," and (
        numbered_or_repeated or numbers_follow and not _has_name_heading(header)
    )


def _may_start_with_row_names(header: list[str], rows: list[Row]) -> bool:
    """Whether the first column is what R would write, and the second could stand under the first header."""
    second = [cell for row in rows for cell in row.cells[1:2] if cell]
    repeated = all(row.cells[0] in row.cells[1:] and not is_number(row.cells[0]) for row in rows)
    if not header[0] or not second or not (are_numbered(rows) or repeated):
        return False
    could_be_names = len(set(second)) == len(rows) and not any(map(is_fraction, second))
    return could_be_names or not _has_name_heading(header[:1])


def aligned(grid: Grid, top: Row, rows: list[Row], path: PathArg) -> tuple[list[str], list[Row]]:
    """Return the headings of the header row `top`, and `rows`, with their columns lined up.

    A column of R's row names gets the heading "".
    """
    header = top.cells
    if max(raw_cell_counts(rows)) < len(header) + top.trailing and all(row.cells[0] for row in rows):
        header = list(dropwhile(operator.not_, header))  # only the header is indented
    longer = raw_cell_counts(rows) == {len(header) + top.trailing + 1} and _may_start_with_row_names(
        header, rows
    )
    if (
        grid.separator == "\t"
        and header[0]
        and not longer
        and len(raw_cell_counts([top, *rows])) > 1
        and all(len(row.filled) == len(top.filled) for row in rows)
    ):
        # Columns lined up by eye have runs of tabs.
        header, rows = top.filled, [Row(row.line, row.filled) for row in rows]
    most_cells = max(len(row.cells) for row in rows)
    if longer and most_cells <= len(header) and not grid.quoted:
        raise InputError(
            "Every row ends with one separator more than the header. Is the first column R's row names?",
            "If so, give it a name in the header. If not, delete the separators that end the rows.",
            path,
            rows[0].line,
        )
    if (longer or usual_cell_count(rows) == len(header) + 1) and _has_row_names(grid, header, rows):
        header = ["", *header]
    return header, rows

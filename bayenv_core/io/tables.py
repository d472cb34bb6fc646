"""Reading a table that a person typed or a spreadsheet saved, as cells of text."""

import csv
import math
import operator
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import dropwhile
from typing import NamedTuple

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.io.names import listing, plain
from bayenv_core.io.text import first_bytes, read_lines
from bayenv_core.io.values import SHEET, from_text, is_fraction, is_missing, is_number, read_numbers, readings
from bayenv_core.io.workbook import is_workbook, read_sheets
from bayenv_core.limits import MAX_TABLE_CELLS, MAX_TABLE_ROWS

_ROOM_FOR_TITLES = 5000  # lines allowed beyond a table's row limit, for titles and comments
_QUOTED = re.compile(r'"[^"]*"')
_DECIMAL_COMMA = re.compile(r"(?<=\s)[-−]?\d+,\d+(?!\S)|^[-−]?\d+,\d+(?=\s)")
SPACES = " "  # as a `Grid.separator`: runs of white space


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
    """The rows of a text file, or of one sheet of a workbook."""

    separator: str  # a character, SPACES or SHEET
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


def separator_of(lines: list[str]) -> str:
    """Return the first of tab, semicolon, comma and bar that at least half of the lines have, or SPACES."""
    used = [_QUOTED.sub("", line).strip() for line in lines[:1000] if line.strip(" \t,;|")]
    for mark in "\t;,|":
        having = [line for line in used if mark in line]
        if 2 * len(having) >= len(used) and any(mark in _DECIMAL_COMMA.sub("", line) for line in having):
            return mark
    return SPACES


def _split(lines: list[str], separator: str, path: PathArg) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's line number and cells."""
    if separator == SPACES:
        lines = [" ".join(line.split()) for line in lines]
    reader, start = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    try:
        for cells in reader:
            # A quoted cell may hold line breaks, but a stray quote or a ditto mark must not swallow rows.
            swallowed = lines[start + 1 : reader.line_num]
            if any(line.count(separator) >= lines[start].count(separator) for line in swallowed):
                raise csv.Error
            yield start + 1, cells
            start = reader.line_num
    except csv.Error:
        cure = "Close the quote. If it is a ditto mark, write the value out in every row."
        raise InputError('A cell starts with a quote (") and runs on.', cure, path, start + 1) from None


def text_grid(lines: list[str], path: PathArg, separator: str = "") -> Grid:
    """Split lines into rows, numbered from 1. By default the lines themselves show the separator."""
    if lines and re.fullmatch(r'"?sep=."?\s*', lines[0]):  # Excel's hint
        lines = ["", *lines[1:]]
    separator = separator or separator_of(lines)
    rows = _rows(_split(lines, separator, path))
    if separator == "\t" and rows:  # a row that was typed in later may have spaces for tabs
        width = usual_cell_count(rows)
        first = next(index for index, row in enumerate(rows) if len(row.cells) == width)
        if first and any(map(is_number, rows[first].cells)):  # the header, too
            first -= len(rows[first - 1].cells[0].split()) == width
        for index, row in enumerate(rows[first:], first):
            if len(row.cells) + row.trailing < width == len(words := " ".join(row.cells).split()):
                rows[index] = Row(row.line, words)
    return Grid(separator, rows, quoted=bool(rows) and lines[rows[-1].line - 1].lstrip().startswith('"'))


def read_grids(path: PathArg, notes: list[str] | None = None, most_rows: int = MAX_TABLE_ROWS) -> list[Grid]:
    """Return the rows of a text file, or of each sheet that has any. `notes` may get the encoding."""
    if first_bytes(path, 4) == b"\xd0\xcf\x11\xe0":
        raise InputError("This is an old .xls workbook.", "Save it as .xlsx or as text.", path)
    if is_workbook(path):
        grids = [Grid(SHEET, _rows(iter(rows)), sheet=name) for name, rows in read_sheets(path).items()]
    else:
        lines = read_lines(path, notes=notes)
        used, separator = [line.strip() for line in lines if line.strip(" \t,;|")], separator_of(lines)
        cells = sum(len(line.split(separator.strip(" ") or None, MAX_TABLE_CELLS)) for line in used)
        # Cells take far more memory than their text, so they are counted first.
        if len(used) > most_rows + _ROOM_FOR_TITLES or cells > MAX_TABLE_CELLS:
            problem = (
                f"The table is too large: the limit is {most_rows:,} rows and {MAX_TABLE_CELLS:,} cells."
            )
            raise InputError(problem, "Is it the right file?", path)
        grids = [text_grid([line if line.strip(' \t,;|"') else "" for line in lines], path)]
    if not (grids := [grid for grid in grids if grid.rows]):
        raise InputError("The file is empty.", "Check that it was saved.", path)
    return grids


# Putting each cell under its own header, where R's row names or runs of tabs have shifted it.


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


# Telling a table's data from the rows around it: titles above, and units or totals among them.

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


# Finding the header and the rows of a user's table, below any title and whatever its separator.

_MOST_TITLE_ROWS = 50  # the header is looked for in this many rows at the top (rule of thumb)


@dataclass(frozen=True)
class Table:
    """A user's table as cells of text. Its methods give and take columns by their index in `header`."""

    path: PathArg
    separator: str
    header: list[str]  # "" for R's column of row names
    header_line: int
    rows: list[Row]  # each has as many cells as the header
    notes: list[str] = field(default_factory=list)  # sentences for the user on how the file was read
    column_lines: list[int] | None = None  # for a transposed file, the line that each column came from

    def line(self, row: Row, column: int) -> int:
        """Return the line of the file that a cell came from."""
        return self.column_lines[column] if self.column_lines else row.line

    def only(self, found: list[int]) -> int | None:
        """Return the one column in `found`, or None if there is none. Several are refused as ambiguous."""
        if len(found) > 1:
            raise InputError(
                f"The columns {listing(self.header[i] for i in found)} could each be meant.",
                "Rename all but one.",
                self.path,
                self.header_line,
            )
        return found[0] if found else None

    def find(self, *choices: Collection[str]) -> int | None:
        """Return the column whose `plain` name is in one of `choices`, which are tried in order."""
        for names in choices:
            found = self.only([i for i, name in enumerate(self.header) if plain(name) in names])
            if found is not None:
                return found
        return None

    def named(self, name: str) -> int | None:
        """Return the column of this name, preferring an exact match to one that differs in case."""
        same = [i for i, column in enumerate(self.header) if column.casefold() == name.casefold()]
        return self.only([i for i in same if self.header[i] == name] or same)

    def column_of_names(
        self, names: Collection[str], likely: Collection[str], columns: Iterable[int]
    ) -> int | None:
        """Return the one of `columns` whose cells are mostly in `names`, or None if there is not just one.

        Numbers can match by chance, so a column of them must have one of the `likely` headings.
        """
        found: dict[tuple[str, ...], int] = {}
        for column in columns:
            cells = tuple(row.cells[column] for row in self.rows)
            joined = [cell for cell in cells if cell in names]
            convincing = plain(self.header[column]) in likely or not all(map(is_number, joined))
            if 2 * len(joined) > len(cells) and convincing:
                found.setdefault(cells, column)
        best = [i for i in found.values() if plain(self.header[i]) in likely] or list(found.values())
        return best[0] if len(best) == 1 else None

    def distinct(self, column: int) -> bool:
        """Whether no two rows have the same cell in this column."""
        return len({row.cells[column] for row in self.rows}) == len(self.rows)

    def named_by_rows(self, others: Collection[int | None] = ()) -> bool:
        """Whether the first column is R's row names, and should be used to name the rows.

        Mere row numbers are used only if no column, `others` aside, has distinct text that could be names.
        """
        if self.header[0]:
            return False
        columns = (i for i in range(1, len(self.header)) if i not in others and self.distinct(i))
        rivals = (
            i
            for i in columns
            if not all(is_number(row.cells[i]) or is_missing(row.cells[i]) for row in self.rows)
        )
        return not are_numbered(self.rows) or next(rivals, None) is None

    def cells(self) -> Iterator[str]:
        return (cell for row in self.rows for cell in row.cells)

    def numbers(self, column: int, rows: list[Row]) -> list[float]:
        """Parse a column of `rows` as numbers. If every cell ends in %, the sign is dropped: 5% gives 5."""
        cells = [(self.line(row, column), row.cells[column]) for row in rows]
        if all(cell.endswith("%") for _, cell in cells):
            cells = [(line, cell[:-1].strip()) for line, cell in cells]
        return read_numbers(cells, f"Column {self.header[column]!r}", self.path, self.separator, self.cells())


def without_comments(rows: list[Row], path: PathArg, notes: list[str]) -> list[Row]:
    """Drop the rows that start with #, unless all rows do, and append a sentence on that to `notes`."""
    kept = [row for row in rows if not row.is_comment] or rows
    if len(kept) < len(rows):
        notes.append(f"{path}: {len(rows) - len(kept)} line(s) starting with # were skipped as comments.")
    return kept


def table_below(grid: Grid, header_index: int, path: PathArg) -> Table:
    """Build the table whose header is `grid.rows[header_index]`, without its comments and totals."""
    notes = [f"{path}: sheet {grid.sheet!r} was read."] if grid.sheet else []
    top = grid.rows[header_index]
    header = top.cells
    # Pasting tables together repeats the header.
    rows = [row for row in grid.rows[header_index + 1 :] if row.cells != header]
    if not rows:
        raise InputError("There are no rows below the header.", "Add them.", path, top.line)
    rows = without_summary(without_comments(rows, path, notes), path, notes)
    refuse_data_above(grid.rows[:header_index], rows, top, path)
    if header[0] == "#" and usual_cell_count(rows) < len(header):
        header = header[1:]
    header, rows = aligned(grid, top._replace(cells=header), rows, path)
    if len(header) == 1 and grid.separator == SPACES:  # names may hold spaces
        rows = [Row(row.line, [" ".join(row.cells)]) for row in rows]
    # A row may omit trailing text cells. If it ends before a numeric column, any cell may be the missing one.
    numeric = (i for row in rows for i, cell in enumerate(row.cells[: len(header)]) if is_number(cell))
    least = len(header) if grid.separator == SPACES else max(numeric, default=0) + 1
    for row in rows if grid.separator != SHEET else []:
        if len(row.cells) + row.trailing < least or len(row.cells) > len(header):
            raise InputError(
                f"The row has {len(row.cells)} cell(s), and the header on line {top.line} has {len(header)}.",
                "Use one separator throughout, quote any cell that holds it, and write NA for no value.",
                path,
                row.line,
            )
    padded = [Row(row.line, (row.cells + [""] * len(header))[: len(header)]) for row in rows]
    return Table(path, grid.separator, header, top.line, padded, notes)


def find_table(grids: list[Grid], path: PathArg, score: Callable[[list[str]], int]) -> Table | None:
    """Return the table under the likeliest header in any sheet, or None if `score` rates no row above 0.

    `score` rates how much the cells of a row look like the header that the caller expects.
    """

    def likeness(candidate: tuple[Grid, int]) -> tuple[bool, int, bool]:
        grid, index = candidate
        cells = grid.rows[index].cells
        # A title may hold a column's name too, but it is rarely as wide as the rows below.
        width = usual_cell_count(grid.rows[index + 1 :] or grid.rows) - (len(cells) > 1 or grid.quoted)
        return len(cells) >= width, score(cells), not any(map(is_number, cells))

    # Of equals the first sheet wins, and there the lowest row, unless it only repeats one above.
    candidates = []
    for grid in grids:
        top = [row.cells for row in grid.rows[:_MOST_TITLE_ROWS]]
        candidates += [
            (grid, at) for at in range(len(top))[::-1] if score(top[at]) and top[at] not in top[:at]
        ]
    return table_below(*max(candidates, key=likeness), path) if candidates else None


def first_full_row(grid: Grid) -> int:
    """Guess the header's index when no column name is known: the first row with about enough cells."""
    least = max(min(2, usual_cell_count(grid.rows)), usual_cell_count(grid.rows) - 1)
    widths = [len(row.cells) for row in grid.rows]
    rows = [i for i, row in enumerate(grid.rows) if widths[i] >= least and not row.cells[0].startswith("# ")]
    fitting = [i for i in rows if grid.separator != SPACES or widths[i] <= usual_cell_count(grid.rows)]
    return (fitting or [0])[0]


# Files of numbers with no names: Bayenv2's and BayPass's matrices, environments and pool sizes.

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


def numeric_grid(grids: list[Grid]) -> Grid:
    """Return the first sheet that ends in numbers."""
    return next((grid for grid in grids if any(map(is_number, grid.rows[-1].cells))), grids[0])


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
    grid = numeric_grid(read_grids(path))
    return number_rows(grid, grid.rows, columns, what, path)

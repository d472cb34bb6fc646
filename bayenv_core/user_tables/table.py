"""Finding the header and the rows of a user's table, below any title and whatever its separator."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.user_tables.alignment import aligned, are_numbered, raw_cell_counts
from bayenv_core.user_tables.encodings import readable
from bayenv_core.user_tables.margins import refuse_data_above, without_summary
from bayenv_core.user_tables.names import listing, plain
from bayenv_core.user_tables.numbers import is_missing, is_number, read_numbers
from bayenv_core.user_tables.rows import NONE, SPACES, Grid, Row, usual_cell_count
from bayenv_core.user_tables.spreadsheet import SHEET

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

    def text(self, row: Row, column: int) -> str:
        """Return a cell, or raise if it could not be decoded."""
        return readable(row.cells[column], self.path, self.line(row, column))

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
    """Return the table under the likeliest header in any grid, or None if `score` rates no row above 0.

    `score` rates how much the cells of a row look like the header that the caller expects.
    """
    candidates = []
    for order, grid in enumerate(grids):
        for index, row in enumerate(grid.rows[:_MOST_TITLE_ROWS]):
            if (points := score(row.cells)) <= 0:
                continue
            below = grid.rows[index + 1 :] or [row]
            # A title may hold a column's name too, but it is rarely as wide as the rows below.
            spans_table = len(row.cells) >= usual_cell_count(below) - (len(row.cells) > 1 or grid.quoted)
            if grid.separator == NONE and len(grids) > 2:
                spans_table = False
            delimited = grid.separator not in (SPACES, NONE)  # a title's words are split by spaces only
            all_text = not any(map(is_number, row.cells))
            under_title = index > 0 and all_text and grid.rows[index - 1].cells != row.cells
            # Candidates are compared by these criteria, in this order.
            candidates.append(
                ((spans_table, delimited, points, all_text, -order, under_title, -index), grid, index)
            )
    if not candidates:
        return None
    candidates.sort(key=lambda candidate: candidate[0], reverse=True)
    _, best_grid, best_index = candidates[0]
    try:
        return table_below(best_grid, best_index, path)
    except InputError:
        # Tabs and spaces may be mixed, as long as they give the same header.
        below = best_grid.rows[best_index + 1 :]
        if len(raw_cell_counts(below)) == 1 and min(raw_cell_counts(below)) > len(
            best_grid.rows[best_index].cells
        ):
            raise  # splitting at spaces would hide the empty cells
        for _, grid, index in candidates[1:]:
            if grid.separator == SPACES and grid.rows[index].cells == best_grid.rows[best_index].filled:
                return table_below(grid, index, path)
        raise


def first_full_row(grid: Grid) -> int:
    """Guess the header's index when no column name is known: the first row with about enough cells."""
    least = max(min(2, usual_cell_count(grid.rows)), usual_cell_count(grid.rows) - 1)
    widths = [len(row.cells) for row in grid.rows]
    rows = [i for i, row in enumerate(grid.rows) if widths[i] >= least and not row.cells[0].startswith("# ")]
    fitting = [i for i in rows if grid.separator != SPACES or widths[i] <= usual_cell_count(grid.rows)]
    return (fitting or [0])[0]

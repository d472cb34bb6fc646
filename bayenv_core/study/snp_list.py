"""Reading lists of SNPs: one id or `contig:position` a line, or a table that has such columns."""

import re

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.user_tables.encodings import readable
from bayenv_core.user_tables.names import plain
from bayenv_core.user_tables.rows import SPACES, Grid, Row, read_grids, usual_cell_count
from bayenv_core.user_tables.spreadsheet import SHEET
from bayenv_core.user_tables.table import Table, find_table

ID_COLUMNS = (
    {"snp", "snps", "snpid", "rsid", "marker", "locus", "variant", "variantid"},
    {"id", "ids", "name"},
)
CONTIG_COLUMNS = {"chrom", "chr", "chromosome", "contig", "scaffold"}
POSITION_COLUMNS = {"pos", "position", "bp"}
_CURE = "Give one id or `contig:position` a line, or a table with the columns `chrom` and `pos`."


def _header_score(cells: list[str]) -> int:
    """Score a row as the header: 2 for a contig and a position heading, plus 1 for an id heading."""
    names = {plain(cell) for cell in cells}
    return 2 * bool(names & CONTIG_COLUMNS and names & POSITION_COLUMNS) + any(
        names & ids for ids in ID_COLUMNS
    )


def _snp_coordinate(row: Row, contig: int, position: int, path: PathArg) -> str:
    """Return the row's SNP as `contig:position`. `contig` and `position` are column indexes."""
    cell = row.cells[position]
    if re.fullmatch(r"[0-9]{1,3}([,. '][0-9]{3})+", cell):
        cell = re.sub(r"\D", "", cell)
    # R writes 100000 as 1e+05. Excel's 1.23E+08 has lost digits, unless it shows them all.
    excel = re.fullmatch(r"[0-9](?:\.|(?=E))([0-9]*)E\+([01][0-9])", cell)
    exact = excel and len(excel[1]) >= int(excel[2])
    if not (exact or re.fullmatch(r"[0-9]{1,15}(\.0+)?|[0-9](\.[0-9]+)?e\+[01][0-9]", cell)):
        raise InputError(f"{cell[:60]!r} is not a position.", _CURE, path, row.line)
    if not row.cells[contig]:
        raise InputError("The row names no contig.", _CURE, path, row.line)
    return f"{readable(row.cells[contig], path, row.line)}:{float(cell):.0f}"


def _from_table(table: Table) -> list[str]:
    """Return each row's `contig:position` if the table has both columns, or else its id."""
    contig, position = table.find(CONTIG_COLUMNS), table.find(POSITION_COLUMNS)
    if contig is not None and position is not None:
        return [_snp_coordinate(row, contig, position, table.path) for row in table.rows]
    column = table.find(*ID_COLUMNS) or 0
    for row in table.rows:
        if not row.cells[column]:
            raise InputError("The row names no SNP.", _CURE, table.path, row.line)
    return [table.text(row, column) for row in table.rows]


def _from_rows(grid: Grid, path: PathArg) -> list[str]:
    """Read a list with no header, whose rows are each an id, or a contig and a position."""
    rows = [row for row in grid.rows if not row.is_comment]
    if not rows:
        raise InputError("The list has no SNP.", _CURE, path)
    columns = usual_cell_count(rows)
    # Ids hold no spaces, so a first line that does is a title.
    while len(rows) > 1 and _is_title(rows[0], columns):
        rows.pop(0)
    if len(rows) > 1 and rows[0].filled == ["x"]:  # the header that R gives a vector
        rows = [Row(row.line, row.cells[-1:]) for row in rows[1:]]
    for row in rows:
        if len(row.cells) > 2 or " " in row.cells[0]:
            raise InputError("This line is not one SNP.", _CURE, path, row.line)
    return [
        readable(row.cells[0], path, row.line) if len(row.cells) == 1 else _snp_coordinate(row, 0, 1, path)
        for row in rows
    ]


def _is_title(row: Row, columns: int) -> bool:
    """Whether a leading row is a title, and not a SNP, in a list whose rows have so many `columns`."""
    words = " ".join(row.cells).split()
    if columns == 2:
        return len(row.cells) != 2 and row.cells != ["x"] or " " in row.cells[0]
    return len(words) > columns and not (len(words) == 2 and words[1].isdigit())


def read_snp_list(path: PathArg) -> list[str]:
    """Return each listed SNP once, as an id or `contig:position`, in the file's order."""
    grids = read_grids(path)
    try:
        table = find_table(grids, path, _header_score)
    except InputError:
        if usual_cell_count(grids[0].rows) > 2:
            raise
        table = None  # a title such as "Control SNPs"
    # An id may hold a comma or a semicolon: they separate only where every line has one.
    split = [grid for grid in grids if all(len(row.cells) > 1 for row in grid.rows[1:] or grid.rows)]
    grid = next((grid for grid in grids if grid in split or grid.separator in (SPACES, SHEET)), grids[0])
    return list(dict.fromkeys(_from_table(table) if table else _from_rows(grid, path)))

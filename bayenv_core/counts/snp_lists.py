"""Users' lists of SNPs: reading one, and finding its SNPs among the counted ones."""

import re

from bayenv_core.counts.store import CountStore
from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.io.names import CONTIG_COLUMNS, ID_COLUMNS, POSITION_COLUMNS, plain
from bayenv_core.io.tables import (
    SPACES,
    Grid,
    Row,
    Table,
    find_table,
    read_grids,
    text_grid,
    usual_cell_count,
)
from bayenv_core.io.text import read_lines

# Reading lists of SNPs: one id or `contig:position` a line, or a table that has such columns.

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
    return f"{row.cells[contig]}:{float(cell):.0f}"


def _from_table(table: Table) -> list[str]:
    """Return each row's `contig:position` if the table has both columns, or else its id."""
    contig, position = table.find(CONTIG_COLUMNS), table.find(POSITION_COLUMNS)
    if contig is not None and position is not None:
        return [_snp_coordinate(row, contig, position, table.path) for row in table.rows]
    column = table.find(*ID_COLUMNS) or 0
    for row in table.rows:
        if not row.cells[column]:
            raise InputError("The row names no SNP.", _CURE, table.path, row.line)
    return [row.cells[column] for row in table.rows]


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
    return [row.cells[0] if len(row.cells) == 1 else _snp_coordinate(row, 0, 1, path) for row in rows]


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
    grid = grids[0]
    # An id may hold a comma or a semicolon: they separate only where every line has one.
    if not table and grid.separator in ",;|" and any(len(row.cells) == 1 for row in grid.rows[1:]):
        grid = text_grid(read_lines(path), path, SPACES)
    return list(dict.fromkeys(_from_table(table) if table else _from_rows(grid, path)))


def find_snps(store: CountStore, list_file: PathArg) -> tuple[list[int], list[str]]:
    """Return the rows of the listed SNPs, in the store's order, and a warning if some are not there.

    A SNP is listed by its id or as contig:position. Raise InputError if none is found.
    """
    listed = read_snp_list(list_file)
    wanted, found, rows = set(listed) - {"."}, set(), []
    for start, stop in store.spans():
        block = store.read(start, stop)
        for row, (chrom, pos, name) in enumerate(
            zip(block.chrom, block.pos.tolist(), block.id, strict=True), start
        ):
            if names := wanted.intersection((name, f"{chrom}:{pos}")):
                found |= names
                rows.append(row)
    missing = [name for name in listed if name not in found]
    examples = ", ".join(map(repr, missing[:5]))
    if not rows:
        first = store.read(0, 1)
        raise InputError(
            f"None of the listed SNPs ({examples}) is among those that passed the filters.",
            f"Name each by its id or as contig:position, like {first.chrom[0]}:{first.pos[0]}.",
            list_file,
        )
    warning = (
        f"{list_file}: {len(missing):,} of {len(listed):,} listed SNPs are not in the variants or did not "
        f"pass the filters, and are left out: {examples}."
    )
    return rows, [warning] if missing else []

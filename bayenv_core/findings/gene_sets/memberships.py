"""Which genes a file puts in which sets. It is a GFF, a GAF, a GMT or a table.

In a table, the terms are the GO ids, wherever they stand. Without any, the sets are in one column.
`find` gives the numbers of the annotation's genes that have a name.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple
from zipfile import is_zipfile

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.findings.regions.annotation import is_gff, text_lines
from bayenv_core.findings.regions.labels import read_labels
from bayenv_core.user_tables.names import plain
from bayenv_core.user_tables.numbers import is_missing
from bayenv_core.user_tables.rows import NONE, Row, read_grids, split_rows, text_grids

FORMS = "Give a GMT or GAF file, a table with genes and GO ids, or one with the columns `gene` and `set`."
_LINES_AT_ONCE, _TRIED_ROWS = 5000, 200  # a genome's table is read in batches, and a few rows show its genes
_GO_ID = re.compile(r"GO:\d{7}(?!\d)")
_LIST = re.compile(r"\s*[,;|]\s*")
_NEGATED = re.compile(r"NOT(\||$| [a-z_]+$)")  # the qualifier of a role that a gene was shown to lack
_GAF_COLUMNS, _GAF_NAMES, _GAF_TERM = 15, (1, 2, 10), 4  # the least there are; id, symbol and synonyms
# Headings, the likeliest first.
_SET_HEADINGS = (
    *("set", "geneset", "setid", "termid", "term", "pathway", "keggpathway"),
    *("goterm", "goterms", "go", "gos", "goid", "gotermname"),
)
_DESCRIPTION_HEADINGS = "gotermname", "goname", "termname", "setname", "description", "goterm", "term"
_GENE_HEADINGS = {"gene", "genes", "geneid", "genename", "symbol", "genesymbol", "query", "locustag", "id"}

Finder = Callable[[str], set[int]]


class Membership(NamedTuple):
    """Each of `genes` is in each of `sets`."""

    sets: list[str]
    description: str
    genes: list[str]


def _listed(cell: str) -> list[str]:
    """Split a cell that lists ids into its items. A name such as "response to heat, or cold" stays whole."""
    items = [item for item in _LIST.split(cell) if item]
    items = [cell] if any(" " in item for item in items) else items
    return [item for item in items if item != "-" and not is_missing(item)]


def _cell(row: Row, column: int | None) -> str:
    return row.cells[column] if column is not None and column < len(row.cells) else ""


def _columns_of_genes(rows: list[Row], find: Finder) -> Counter[int]:
    """Count the cells of each column that name a known gene, in some of the rows."""
    cells = (pair for row in rows[:: 1 + len(rows) // _TRIED_ROWS] for pair in enumerate(row.cells[:50]))
    return Counter(column for column, cell in cells if any(map(find, [cell, *_listed(cell)[:5]])))


def _batches(path: PathArg, find: Finder) -> Iterator[list[Row]]:
    """Yield the file's rows, split by the separator that its first lines suggest."""
    lines = (line.rstrip("\r\n") for line in text_lines(path) if not line.startswith("!"))
    is_workbook = is_zipfile(path)
    head = [] if is_workbook else list(islice(lines, _LINES_AT_ONCE))
    grids = read_grids(path) if is_workbook else text_grids(head or [""], path)
    wide = [grid for grid in grids if grid.separator != NONE and any(len(row.cells) > 1 for row in grid.rows)]
    if not wide:
        raise InputError("The file has one column, so it says no gene's set.", FORMS, path)
    # Splitting at spaces finds the genes too, but cuts the sets' names. So the first reading that finds at
    # least half as many genes as the best one is taken.
    joins = [max(_columns_of_genes(grid.rows, find).values(), default=0) for grid in wide]
    grid = next(grid for grid, own in zip(wide, joins, strict=True) if own >= max(joins) / 2)
    yield grid.rows
    while not is_workbook and (more := list(islice(lines, _LINES_AT_ONCE))):
        yield split_rows(more, grid.separator, path)


def _is_gaf(rows: list[Row]) -> bool:
    fitting = (
        len(row.cells) >= _GAF_COLUMNS and _GO_ID.fullmatch(row.cells[_GAF_TERM]) and row.cells[8] in "PFC"
        for row in rows
    )
    return 2 * sum(map(bool, fitting)) > len(rows)


def _from_gaf(row: Row, find: Finder) -> Membership:
    names = [name for column in _GAF_NAMES for name in _cell(row, column).split("|")]
    terms = [] if "NOT" in _cell(row, 3).split("|") else _GO_ID.findall(_cell(row, _GAF_TERM))
    return Membership(terms, "", [next(filter(find, names), names[0])])


def _is_gmt(path: PathArg, rows: list[Row], find: Finder) -> bool:
    """Whether rows list genes after a set's name and description. In a table, a row is about one gene."""
    tried = rows[:_TRIED_ROWS]
    if 2 * sum(bool(find(row.cells[0]) or find(_cell(row, 1))) for row in tried) > len(tried):
        return False
    several = sum(len({min(found) for found in map(find, row.cells[2:]) if found}) > 1 for row in tried)
    named = ".gmt" in Path(path).name.lower() and any(len(row.cells) > 2 for row in tried)
    return named or 4 * several > len(tried)


def _header(rows: list[Row], gene_column: int, find: Finder) -> Row | None:
    """Return the header, if there is one. R leaves its column of row numbers unnamed."""
    first, numbers = rows[0], {row.cells[0] for row in rows[1:] if row.cells[0].isdigit()}
    one_short = len(first.cells) + 1 == max(len(row.cells) for row in rows)
    if gene_column and one_short and first.cells[0][:1].isalpha() and len(numbers) == len(rows) - 1:
        return first._replace(cells=["", *first.cells])
    known = {*_GENE_HEADINGS, *_SET_HEADINGS, *_DESCRIPTION_HEADINGS}
    headed = (row for row in rows[:10] if not known.isdisjoint(map(plain, row.cells)))
    return next((row for row in headed if not find(_cell(row, gene_column))), None)


def _from_table(
    first: list[Row], rest: Iterator[list[Row]], path: PathArg, find: Finder
) -> Iterator[Membership]:
    """Yield the memberships in a table, given as its `first` batch of rows and the `rest`."""
    joins = _columns_of_genes(first, find)
    header = _header(first, max(sorted(joins), key=joins.__getitem__, default=0), find)
    headings = list(map(plain, header.cells)) if header else []
    first = [row for row in first if not row.is_comment and row.line > (header.line if header else 0)]
    of_genes = {column for column, count in joins.items() if 2 * count > max(joins.values())} or {0}

    def headed(names: tuple[str, ...], other_than: int | None = None) -> int | None:
        columns = (headings.index(name) for name in names if name in headings)
        return next((column for column in columns if column not in of_genes and column != other_than), None)

    set_column = None
    if not any(_GO_ID.search(cell) for row in first for cell in row.cells):
        numbered = int(bool(header) and not headings[0])
        width = max((len(row.cells) for row in first), default=2)
        free = [column for column in range(numbered, width) if column not in of_genes]
        if (set_column := headed(_SET_HEADINGS)) is None and len(free) > 2:
            raise InputError("It has no GO id, and no column is called `set`.", FORMS, path)
        set_column = next(iter(free), width) if set_column is None else set_column
    described = headed(_DESCRIPTION_HEADINGS, set_column)

    for rows in chain([first], rest):
        joins += _columns_of_genes(rows, find)
        gene_column = max(sorted(joins), key=joins.__getitem__, default=0)
        for row in rows:
            if row.is_comment or any(map(_NEGATED.match, row.cells)):
                continue
            cell, description = _cell(row, gene_column), _cell(row, described)
            sets = (
                _GO_ID.findall(" ".join(row.cells)) if set_column is None else _listed(_cell(row, set_column))
            )
            description = "" if _GO_ID.search(description) else description
            yield Membership(sets, description, [cell] if find(cell) else _listed(cell))


def read_memberships(path: PathArg, find: Finder) -> Iterator[Membership]:
    if is_gff(path):
        for labels in read_labels(path):
            name = next(filter(find, labels.names), labels.span.name)
            yield from (Membership([term], text, [name]) for term, text in labels.terms.items())
        return
    batches = _batches(path, find)
    first = next(batches)
    rows = (row for batch in chain([first], batches) for row in batch if not row.is_comment)
    if _is_gaf(first):
        yield from (_from_gaf(row, find) for row in rows)
    elif _is_gmt(path, first, find):
        yield from (
            Membership(row.cells[:1], _cell(row, 1), list(filter(None, row.cells[2:]))) for row in rows
        )
    else:
        yield from _from_table(first, batches, path, find)

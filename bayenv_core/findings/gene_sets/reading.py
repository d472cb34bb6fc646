"""Gene sets from a GMT file, a table of gene and set, or an annotation's GO terms, joined to the genes.

A gene's number is its index in the annotation's sorted list of genes.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.findings.regions.annotation import Gene, is_gff
from bayenv_core.findings.regions.genes import GeneIndex
from bayenv_core.findings.regions.labels import genes_by_label, read_labels
from bayenv_core.jobs.messages import write_account
from bayenv_core.user_tables.encodings import readable
from bayenv_core.user_tables.names import listing, plain
from bayenv_core.user_tables.numbers import is_missing
from bayenv_core.user_tables.rows import Grid, Row, read_grids

# Shares of the gene names found in the annotation: too few are an error, few a warning (rules of thumb).
_LEAST_JOINED, _FEW_JOINED = 0.05, 0.5
_MOST_ROWS, _TRIED_ROWS = 1_000_000, 2000  # the most rows allowed, and those sampled to find the columns
_PREFIX = re.compile(r"^(gene|transcript|rna|mrna)[:-]")  # Ensembl and NCBI put these before an id
_VERSION = re.compile(r"\.\d+$")
_LIST = re.compile(r"\s*[,;|]\s*")
_GO_ID = re.compile(r"GO:\d{7}")
_SET_COLUMNS = {
    "set",
    "geneset",
    "setid",
    "term",
    "termid",
    "go",
    "goid",
    "gos",
    "goterm",
    "goterms",
    "pathway",
}
_DESCRIPTION_COLUMNS = {"description", "termname", "setname", "goname", "gotermname"}
_GENE_COLUMNS = {"gene", "genes", "geneid", "genename", "symbol", "genesymbol", "query", "locustag", "id"}
_FORMS = "Give a GMT file, a table with a column of genes and one of sets, or a GFF with GO terms."

_Finder = Callable[[str], set[int]]


class Membership(NamedTuple):
    set_name: str
    description: str
    genes: list[str]


@dataclass
class GeneSet:
    description: str = ""
    names: set[str] = field(default_factory=set)  # as the file has them
    genes: set[int] = field(default_factory=set)  # their numbers in the annotation


def _finder(annotation: PathArg, genes: list[Gene]) -> _Finder:
    """Return a function from a name to gene numbers. It tries the exact spelling, then looser matches."""
    exact, loose = defaultdict[str, set[int]](set), defaultdict[str, set[int]](set)

    def loosely(name: str) -> str:
        return _PREFIX.sub("", name.casefold())

    for numbers, labels in genes_by_label(annotation, genes):
        for name in labels.names if numbers else ():
            exact[name].update(numbers)
            loose[loosely(name)].update(numbers)
    # g7.1 and g7.2 may be two genes and not two versions, so a match without the version must be unique.
    unversioned = defaultdict[str, set[int]](set)
    for name, found in loose.items():
        unversioned[_VERSION.sub("", name)].update(found)

    def find(name: str) -> set[int]:
        if found := exact.get(name) or loose.get(loosely(name)):
            return found
        found = loose.get(_VERSION.sub("", loosely(name))) or unversioned.get(loosely(name), set())
        return found if len(found) == 1 else set()

    return find


def _listed(cell: str) -> list[str]:
    """Split a cell that lists ids into its items. A name such as "response to heat, or cold" stays whole."""
    items = [item for item in _LIST.split(cell) if item]
    if len(ids := _GO_ID.findall(cell)) > 1:
        return ids
    items = [cell] if any(" " in item for item in items) else items
    return [item for item in items if item != "-" and not is_missing(item)]


def _joins_by_column(grid: Grid, find: _Finder) -> list[int]:
    """Count the cells of each column that name a known gene, in rows sampled from all over the file."""
    joins = [0] * max(len(row.cells) for row in grid.rows)
    for row in grid.rows[:: 1 + len(grid.rows) // _TRIED_ROWS]:
        for column, cell in enumerate(row.cells[:50]):
            joins[column] += any(map(find, [cell, *_listed(cell)[:5]]))
    return joins


def _cell(row: Row, column: int | None) -> str:
    return row.cells[column] if column is not None and column < len(row.cells) else ""


def _from_gmt(rows: list[Row]) -> Iterator[Membership]:
    for row in rows:
        yield Membership(row.cells[0], _cell(row, 1), [cell for cell in row.cells[2:] if cell])


def _header_from_r(rows: list[Row]) -> Row | None:
    """Return the header, moved one cell right, if R's write.table left a column of row numbers unnamed."""
    first, numbers = rows[0], {row.cells[0] for row in rows[1:] if row.cells[0].isdigit()}
    one_short = len(first.cells) + 1 == max(len(row.cells) for row in rows)
    if one_short and first.cells[0][:1].isalpha() and len(numbers) == len(rows) - 1:
        return first._replace(cells=["", *first.cells])
    return None


def _from_table(grid: Grid, gene_column: int, find: _Finder) -> Iterator[Membership]:
    """Yield the memberships in a table of genes and sets, after finding its header and column of sets."""

    def named(row: Row, names: set[str]) -> int | None:
        return next(
            (i for i, cell in enumerate(row.cells) if plain(cell) in names and i != gene_column), None
        )

    def is_header(row: Row) -> bool:
        return plain(_cell(row, gene_column)) in _GENE_COLUMNS or named(row, _SET_COLUMNS) is not None

    # Numbers in the column of genes are gene ids, not row numbers.
    header = (_header_from_r(grid.rows) if gene_column else None) or next(
        (row for row in grid.rows[:10] if is_header(row) and not find(_cell(row, gene_column))), None
    )
    rows = [row for row in grid.rows if not row.is_comment and row.line > (header.line if header else 0)]
    set_column = named(header, _SET_COLUMNS) if header else None
    if set_column is None:
        with_ids = (i for row in rows[:_TRIED_ROWS] for i, cell in enumerate(row.cells) if _GO_ID.match(cell))
        numbered = bool(header and rows and (not header.cells[0] or len(header.cells) < len(rows[0].cells)))
        set_column = next(with_ids, next(i for i in range(numbered, 3) if i != gene_column))
    description_column = named(header, _DESCRIPTION_COLUMNS) if header else None
    for row in rows:
        cell = _cell(row, gene_column)
        genes = [cell] if find(cell) else _listed(cell)
        # Where commas separate both the columns and a gene's terms, the terms run on to the row's end.
        more = [other for other in row.cells[set_column + 1 :] if _GO_ID.fullmatch(other)]
        for name in [*_listed(_cell(row, set_column)), *more]:
            yield Membership(name, _cell(row, description_column), genes)


def _memberships(path: PathArg, find: _Finder) -> Iterator[Membership]:
    """Yield the memberships in a GFF, a GMT file or a table, working out which of them the file is."""
    if is_gff(path):
        for labels in read_labels(path):
            name = next(filter(find, labels.names), labels.span.name)
            yield from (Membership(term, text, [name]) for term, text in labels.terms.items())
        return
    readings = [(grid, _joins_by_column(grid, find)) for grid in read_grids(path, most_rows=_MOST_ROWS)]
    wide = [(grid, joins) for grid, joins in readings if len(joins) > 1]
    if not wide:
        raise InputError("The file has one column, so it says no gene's set.", _FORMS, path)
    # Splitting at spaces finds the genes too, but cuts the sets' names. So the first reading that
    # finds at least half as many genes as the best one is taken.
    most = max(sum(joins) for _, joins in wide)
    grid, joins = next((grid, joins) for grid, joins in wide if sum(joins) >= most / 2)
    in_columns_of_gmt = sum(joins[2:]) > 2 * sum(joins[:2]) and any(joins[3:])
    if ".gmt" in Path(path).name.lower() and len(joins) > 2 and not any(joins[:2]) or in_columns_of_gmt:
        yield from _from_gmt([row for row in grid.rows if not row.is_comment])
    else:
        yield from _from_table(grid, joins.index(max(joins)), find)


def read_gene_sets(
    path: PathArg, annotation: PathArg, genes: list[Gene]
) -> tuple[dict[str, GeneSet], list[str], list[str]]:
    """Return the sets by name, with their genes matched to the annotation, and notes and warnings."""
    find, sets = _finder(annotation, genes), defaultdict[str, GeneSet](GeneSet)
    for name, description, members in _memberships(path, find):
        if members:
            own = sets[readable(name, path, None)]
            own.description = own.description or ("" if is_missing(description) else description)
            own.names.update(members)
    if not sets:
        raise InputError("No gene is given a set or a GO term.", _FORMS, path)
    joined = {name: find(name) for name in sorted(set().union(*(own.names for own in sets.values())))}
    unknown = [name for name, found in joined.items() if not found]
    share = 1 - len(unknown) / len(joined)
    account = f"{len(joined) - len(unknown):,} of its {len(joined):,} gene names are in {annotation}"
    examples = (
        f"It has {listing(unknown, 3)}, and the annotation has {listing((g.name for g in genes[:3]), 3)}."
    )
    if share < _LEAST_JOINED:
        cure = "Name the genes as the annotation does: by their ID, name, locus tag or transcript."
        raise InputError(f"Only {account}. {examples}", cure, path)
    for own in sets.values():
        own.genes.update(*map(joined.__getitem__, own.names))
    warnings = [f"{path}: only {account}. {examples}"] if share < _FEW_JOINED else []
    return dict(sets), [f"{path} has {len(sets):,} gene sets, and {account}."], warnings


def write_gene_sets(path: PathArg, annotation: PathArg, genes_file: PathArg, target: PathArg) -> None:
    """Write JSON with the notes, warnings and `sets`: name → [description, names listed, gene numbers]."""
    sets, notes, warnings = read_gene_sets(path, annotation, GeneIndex.load(genes_file).genes)
    stored = {name: [own.description, len(own.names), sorted(own.genes)] for name, own in sets.items()}
    write_account(target, {"notes": notes, "warnings": warnings, "sets": stored})

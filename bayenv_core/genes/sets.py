"""Gene sets: read from a GFF, GAF, GMT or table, joined to the genes, and passed up an ontology.

A gene's number is its index in the annotation's sorted list of genes.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg, read_json
from bayenv_core.genes.annotation import Gene, GeneIndex, genes_by_label, is_gff, read_labels, text_lines
from bayenv_core.io.names import listing, plain
from bayenv_core.io.tables import Row, read_grids, text_grid
from bayenv_core.io.values import is_missing
from bayenv_core.io.workbook import is_workbook
from bayenv_core.jobs import write_account
from bayenv_core.limits import MAX_MEMBERSHIPS

# An ontology from an OBO file, such as the Gene Ontology's go-basic.obo: its terms' names and parents.


@dataclass(frozen=True)
class Ontology:
    names: dict[str, str]
    parents: dict[str, list[str]]  # by `is_a` and `part_of`, the relations that a gene's role passes up
    current: dict[str, str]  # today's id of a term that was merged or replaced

    @classmethod
    def read(cls, path: PathArg) -> "Ontology":
        names, parents, current = dict[str, str](), defaultdict[str, list[str]](list), dict[str, str]()
        term, in_term = "", False
        for line in map(str.strip, text_lines(path)):
            if line.startswith("["):
                term, in_term = "", line == "[Term]"
            tag, _, value = line.partition(":")
            if not in_term or not (words := value.split()):
                continue
            if tag == "id":
                term, names[words[0]] = words[0], ""
            elif tag == "name":
                names[term] = value.strip()
            elif tag == "is_a":
                parents[term].append(words[0])
            elif tag == "relationship" and words[0] == "part_of":
                parents[term] += words[1:2]
            elif tag == "alt_id":
                current[words[0]] = term
            elif tag == "replaced_by":
                current.setdefault(term, words[0])
        if not names:
            raise InputError(
                "It has no [Term], so it is no OBO file.", "Give one such as go-basic.obo.", path
            )
        return cls(names, dict(parents), current)

    def with_ancestors(self, term: str) -> set[str]:
        """Return a term under today's id, and all the terms above it."""
        found, waiting = set[str](), [self.current.get(term, term)]
        while waiting:
            if (each := waiting.pop()) not in found:
                found.add(each)
                waiting += self.parents.get(each, ())
        return found


# Which genes a file puts in which sets. It is a GFF, a GAF, a GMT or a table. In a table, the terms are the
# GO ids, wherever they stand. Without any, the sets are in one column. `find` gives the numbers of the
# annotation's genes that have a name.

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
    """Yield the file's rows in batches. Of a workbook, the sheet that names the most genes is read."""
    lines = iter(()) if is_workbook(path) else (line for line in text_lines(path) if not line.startswith("!"))
    grids = read_grids(path) if is_workbook(path) else [text_grid(list(islice(lines, _LINES_AT_ONCE)), path)]
    grid = max(grids, key=lambda grid: max(_columns_of_genes(grid.rows, find).values(), default=0))
    if all(len(row.cells) == 1 for row in grid.rows):
        raise InputError("The file has one column, so it says no gene's set.", FORMS, path)
    yield grid.rows
    while more := list(islice(lines, _LINES_AT_ONCE)):
        yield text_grid(more, path, grid.separator).rows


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


# Shares of the gene names found in the annotation: too few are an error, few a warning (rules of thumb).
_LEAST_JOINED, _FEW_JOINED = 0.05, 0.5
_PREFIX = re.compile(r"^(gene|transcript|rna|mrna)[:-]")  # Ensembl and NCBI put these before an id
_VERSION = re.compile(r"\.\d+$")


@dataclass
class GeneSet:
    description: str = ""
    names: set[str] = field(default_factory=set)  # as the file has them
    genes: set[int] = field(default_factory=set)  # their numbers in the annotation


def _finder(annotation: PathArg, genes: list[Gene], renaming: Mapping[str, str]) -> Finder:
    """Return a function from a name to gene numbers. It tries the exact spelling, then looser matches."""
    exact, loose = defaultdict[str, set[int]](set), defaultdict[str, set[int]](set)

    def loosely(name: str) -> str:
        return _PREFIX.sub("", name.casefold())

    for numbers, labels in genes_by_label(annotation, genes, renaming):
        for name in labels.names if numbers else ():
            exact[name].update(numbers)
            loose[loosely(name)].update(numbers)
    # g7.1 and g7.2 may be two genes and not two versions, so a match without the version must be unique.
    unversioned = defaultdict[str, set[int]](set)
    for name, found in loose.items():
        unversioned[_VERSION.sub("", name)].update(found)

    @cache
    def find(name: str) -> set[int]:
        if found := exact.get(name) or loose.get(loosely(name)):
            return found
        found = loose.get(_VERSION.sub("", loosely(name))) or unversioned.get(loosely(name), set())
        return found if len(found) == 1 else set()

    return find


def _listed_sets(path: PathArg, find: Finder) -> dict[str, GeneSet]:
    """Return the file's sets with their genes' names.

    A column that differs within a set, or is shared by a row's sets, describes the genes and is ignored.
    """
    sets, pairs, describes_sets = defaultdict[str, GeneSet](GeneSet), 0, True
    for names, description, genes in read_memberships(path, find):
        if (pairs := pairs + len(names) * len(genes)) > MAX_MEMBERSHIPS:
            problem = f"It passes the limit of {MAX_MEMBERSHIPS:,} pairs of a gene and a set."
            raise InputError(problem, "Keep only the rows of your species.", path)
        description = "" if is_missing(description) else description
        describes_sets &= not description or len(set(names)) < 2
        for own in map(sets.__getitem__, names if genes else ()):
            own.description = own.description or description
            describes_sets &= description in ("", own.description)
            own.names.update(genes)
    if not sets:
        raise InputError("No gene is given a set or a GO term.", FORMS, path)
    return dict(sets) if describes_sets else {name: GeneSet("", own.names) for name, own in sets.items()}


def _passed_up(sets: Mapping[str, GeneSet], path: PathArg) -> dict[str, GeneSet]:
    """Give each term the genes of all terms below it, and its name, from the OBO file at `path`."""
    ontology, whole = Ontology.read(path), defaultdict[str, GeneSet](GeneSet)
    if not any(name in ontology.names or name in ontology.current for name in sets):
        raise InputError(
            f"It has none of the sets ({listing(sets, 3)}).", "Name the sets by their ids.", path
        )
    for name, own in sets.items():
        for term in sorted(ontology.with_ancestors(name)):
            whole[term].names.update(own.names)
            whole[term].description = ontology.names.get(term) or sets.get(term, GeneSet()).description
    return dict(whole)


def read_gene_sets(
    path: PathArg,
    annotation: PathArg,
    genes: list[Gene],
    renaming: Mapping[str, str],
    ontology: PathArg | None = None,
) -> tuple[dict[str, GeneSet], list[str], list[str]]:
    """Return the sets by name, with their genes matched to the annotation, and notes and warnings.

    `renaming` has the annotation's contigs that `genes` name otherwise.
    """
    find = _finder(annotation, genes, renaming)
    sets = _listed_sets(path, find)
    sets = _passed_up(sets, ontology) if ontology else sets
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
    return sets, [f"{path} has {len(sets):,} gene sets, and {account}."], warnings


def write_gene_sets(
    path: PathArg, annotation: PathArg, genes_file: PathArg, ontology: PathArg | None, target: PathArg
) -> None:
    """Write JSON with the notes, warnings and `sets`: name → [description, names listed, gene numbers]."""
    genes, renaming = GeneIndex.load(genes_file).genes, read_json(genes_file)["renaming"]
    sets, notes, warnings = read_gene_sets(path, annotation, genes, renaming, ontology)
    stored = {name: [own.description, len(own.names), sorted(own.genes)] for name, own in sets.items()}
    write_account(target, {"notes": notes, "warnings": warnings, "sets": stored})

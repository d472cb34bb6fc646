"""The samples table, or a Stacks population map: which population each individual is from.

`populations` are the known populations' names, and `grids` are the file's possible readings, one per
separator or sheet. Columns are given by index. Functions that take `notes` append what they assumed to it.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import partial

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.study.tables.populations import PLACE_COLUMNS, POPULATION_COLUMNS, heading_variants
from bayenv_core.user_tables.alignment import are_numbered
from bayenv_core.user_tables.names import listing, plain, suggestion
from bayenv_core.user_tables.rows import SPACES, Grid, Row, read_grids, usual_cell_count
from bayenv_core.user_tables.table import Table, find_table, without_comments

# Headings of the column that names the samples, in order of preference.
SAMPLE_COLUMNS = (
    {"sample"},
    heading_variants("sample", "individual", "indiv", "indv", "ind") | {"iid"},
    {"id", "name"} | heading_variants("specimen", "accession"),
)
# Headings that may name the populations if none of POPULATION_COLUMNS does.
OTHER_GROUPS = (PLACE_COLUMNS | {"strata", "stratum"}, {"group", "cluster", "fid"})
_POPULATION_COLUMNS = (*POPULATION_COLUMNS, *OTHER_GROUPS)
_SOME_ID = re.compile(r"[^\W\d]+(ID|Id|[ _.](id|ID|[Nn]ame))")  # TreeID, tube_id, Fish name


@dataclass(frozen=True)
class Samples:
    """The samples table, indexed by the samples' names."""

    table: Table
    rows: dict[str, Row]  # by sample
    population: dict[str, str]  # by sample
    order: list[str] = field(default_factory=list)  # the sample of every row
    heading: str = ""  # the heading of the column that names the samples


def id_rank(heading: str) -> int:
    """Score how clearly a heading says that its column names the samples, from 0 (not at all) to 4."""
    ranks = (rank for rank, names in enumerate(SAMPLE_COLUMNS[::-1], 2) if plain(heading) in names)
    return max(ranks, default=int(bool(_SOME_ID.fullmatch(heading))))


def usual_sample_column(table: Table) -> int | None:
    """Return the column with a usual heading for samples; of equals, the first without repeats."""
    for names in SAMPLE_COLUMNS:
        if found := [column for column, heading in enumerate(table.header) if plain(heading) in names]:
            return next(filter(table.distinct, found), found[0])
    return None


def map_header_score(cells: list[str], populations: Collection[str], least: int) -> int:
    """Score a row as the header: 1 for a sample heading plus 1 for a population's, or 0 below `least`."""
    # A row that names a population is data, even if that population is called `pop` or `ID`.
    if len(cells) < 2 or any(cell in populations for cell in cells):
        return 0
    names = {plain(cell) for cell in cells}
    named = sum(
        any(names & known for known in headings) for headings in (SAMPLE_COLUMNS, _POPULATION_COLUMNS)
    )
    named = named or any(map(_SOME_ID.fullmatch, cells))
    return named if named >= least else 0


def _headerless(grids: list[Grid], path: PathArg, populations: Collection[str]) -> Table | None:
    """Read a Stacks population map or a PLINK cluster file, and give it a header.

    Both have two or three columns and no header. Returns None for a file of another width.
    """

    def known_rows(reading: tuple[Grid, int]) -> int:
        """Count the rows of a (grid, column) that have a known population in that column."""
        grid, column = reading
        return sum(
            len(row.filled) > max(1, column) and row.filled[column] in populations for row in grid.rows
        )

    grid, column = max(((grid, column) for column in (1, 0) for grid in grids), key=known_rows)
    if not known_rows((grid, column)):  # try column 3, which has Stacks' groups or PLINK's clusters
        grid, column = max([(grid, column), *((grid, 2) for grid in grids)], key=known_rows)
    notes: list[str] = []
    rows = without_comments([Row(row.line, row.filled) for row in grid.rows], path, notes)
    width = usual_cell_count(rows)
    if width not in (2, 3):
        return None
    while len(rows[0].cells) != width and not set(rows[0].cells[column : column + 1]) & set(populations):
        notes.append(f"{path}: line {rows.pop(0).line} was taken as a title.")
    for row in rows:
        if len(row.cells) <= max(1, column) or grid.separator == SPACES and len(row.cells) > 3:
            raise InputError("A row needs a sample and its population.", "Correct it.", path, row.line)
    sample = int(column == 0 or (column == 2 and len({row.cells[1] for row in rows}) == len(rows)))
    notes.append(f"{path} has no header: column {sample + 1} is the sample, and {column + 1} its population.")
    header = [""] * (max(1, column) + 1)
    header[sample], header[column] = "sample", "population"
    return Table(path, grid.separator, header, rows[0].line, rows, notes)


def _no_columns(header: list[str], path: PathArg, line: int) -> InputError:
    return InputError(
        f"The sample and population columns were not found. The columns are {listing(header, 30)}.",
        "Call them `sample` and `population`.",
        path,
        line,
    )


def _population_column(table: Table, populations: Collection[str], sample: int | None) -> int | None:
    """Find the population column by a usual heading, else by its cells, else by a heading like `site`."""
    column = table.find(*POPULATION_COLUMNS)
    if column is None:
        others = (column for column in range(len(table.header)) if column != sample)
        column = table.column_of_names(populations, set().union(*OTHER_GROUPS), others)
    return table.find(*OTHER_GROUPS) if column is None else column


def first_id_column(table: Table, population: int | None) -> int | None:
    """Return the first column of distinct cells with a heading such as `TreeID`, other than `population`.

    Returns None if there is none, or if two such columns share a value. When they share none, a wrong choice
    fails to match the variants and cannot mix the samples up.
    """
    columns = [
        column
        for column, name in enumerate(table.header)
        if column != population and _SOME_ID.fullmatch(name) and table.distinct(column)
    ]
    names = {row.cells[column] for row in table.rows for column in columns}
    return columns[0] if columns and len(names) == len(columns) * len(table.rows) else None


def _key_columns(table: Table, populations: Collection[str]) -> tuple[int, int]:
    """Return the indexes of the sample column and the population column."""
    sample = usual_sample_column(table)
    population = _population_column(table, populations, sample)
    if len(table.header) == 2 and (sample is None or population is None):
        # The header lacks a known heading, or is a title such as "Population map", so go by the cells.
        population = max(
            (1, 0),
            key=lambda i: (sum(row.cells[i] in populations for row in table.rows), not table.distinct(i)),
        )
        sample = 1 - population
    if sample is None:
        sample = first_id_column(table, population)
    if sample is None and table.named_by_rows([population]):
        sample = 0
    if sample is None or population is None:
        raise _no_columns(table.header, table.path, table.header_line)
    return sample, population


def keyed_table(grids: list[Grid], path: PathArg, populations: Collection[str]) -> tuple[Table, int, int]:
    """Return the samples table, with the indexes of its sample column and its population column."""
    refusals = []
    # A title such as "Samples by site" passes for a header, until the rows below do not fit it.
    for least in (2, 1):
        try:
            if table := find_table(
                grids, path, partial(map_header_score, populations=populations, least=least)
            ):
                return table, *_key_columns(table, populations)
        except InputError as error:
            refusals.append(error)
    try:
        if table := _headerless(grids, path, populations):
            sample, population = _key_columns(table, populations)
            joins = all(row.cells[population] in populations for row in table.rows)
            row_names = are_numbered(table.rows) and usual_cell_count(table.rows) > 2
            if not refusals or (joins and not row_names):
                return table, sample, population
    except InputError as error:
        refusals.append(error)
    top = grids[0].rows[0]
    raise refusals[0] if refusals else _no_columns(top.cells, path, top.line)


def mentioned_names(path: PathArg) -> dict[str, None]:
    """Return the file's distinct cells under every possible separator, as the keys of a dict."""
    return dict.fromkeys(cell for grid in read_grids(path) for row in grid.rows for cell in row.filled)


def read_samples(
    path: PathArg, populations: Collection[str], covariates: Collection[str], notes: list[str]
) -> Samples:
    """Read the samples table. Every sample's population must be one of `populations`.

    `covariates` only help to detect the file's encoding.
    """
    grids = read_grids(path, notes, names=[*covariates, *populations])
    return samples_of(*keyed_table(grids, path, populations), populations, notes)


def samples_of(
    table: Table, sample_column: int, population_column: int, populations: Collection[str], notes: list[str]
) -> Samples:
    """Check a table's rows and index them by sample. A row that is repeated exactly counts once."""
    path = table.path
    notes += table.notes
    chosen = table.header[sample_column], table.header[population_column]
    if sample_column == population_column:
        notes.append(
            f"{path} has no `population` column, so each sample, named by column {sample_column + 1}, "
            "is a population of its own."
        )
    elif tuple(map(plain, chosen)) != ("sample", "population"):
        notes.append(f"{path}: column {chosen[0]!r} is the sample, and {chosen[1]!r} its population.")
    samples = Samples(table, {}, {}, heading=chosen[0])
    for row in table.rows:
        sample, population = table.text(row, sample_column), table.text(row, population_column)
        if not sample or not population:
            raise InputError("A row needs a sample and its population.", "Correct it.", path, row.line)
        if population not in populations:
            raise InputError(
                f"Population {population!r}, of sample {sample!r}, is not in the populations table.",
                f"{suggestion(population, populations)} Correct it, add it there, or leave its samples out "
                "with `filters.exclude_populations`.",
                path,
                row.line,
            )
        first = samples.rows.setdefault(sample, row)
        if first.cells != row.cells:
            raise InputError(
                f"Sample {sample!r} is also on line {first.line}.",
                "Give each sample one row.",
                path,
                row.line,
            )
        samples.population[sample] = population
        samples.order.append(sample)
    if repeats := len(table.rows) - len(samples.rows):
        notes.append(f"{path}: {repeats} repeated row(s) were counted once.")
    return samples

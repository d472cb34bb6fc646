"""A study in one sheet: a row per sample, with its covariates and perhaps its population.

`covariates` are the headings that the config names, and `grids` are the file's possible readings, one per
separator or worksheet. Columns are given by index. Functions that take `notes` append what they assumed.
"""

from collections.abc import Collection
from dataclasses import replace

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.study.tables.levels import refuse_respelt
from bayenv_core.study.tables.populations import POOL_COLUMNS, POPULATION_COLUMNS, Populations
from bayenv_core.study.tables.samples import (
    OTHER_GROUPS,
    SAMPLE_COLUMNS,
    Samples,
    first_id_column,
    keyed_table,
    map_header_score,
    samples_of,
    usual_sample_column,
)
from bayenv_core.user_tables.margins import without_units
from bayenv_core.user_tables.names import listing, plain
from bayenv_core.user_tables.numbers import is_fraction, is_missing, is_number
from bayenv_core.user_tables.rows import Grid, Row, read_grids
from bayenv_core.user_tables.table import Table, find_table

# Singular headings only: a column called `samples` or `individuals` may be a count per population.
_ONE_SAMPLE = {name for names in SAMPLE_COLUMNS[:2] for name in names if not name.endswith("s")}


def _population_column(table: Table, covariates: Collection[str]) -> int | None:
    """Return the column that names the populations. A `site` or `group` that is a covariate does not."""
    tested = {plain(name.partition("=")[0]) for name in covariates}
    return table.find(*POPULATION_COLUMNS, *(names - tested for names in OTHER_GROUPS))


def _sample_column(table: Table, population: int | None, covariates: Collection[str]) -> int | None:
    """Return the column that names the samples. A guess is safe: a wrong one will not match the variants."""
    if (column := usual_sample_column(table)) is not None:
        return column
    if (column := first_id_column(table, population)) is not None:
        return column
    for column, heading in enumerate(table.header[:2]):
        named = not all(is_number(row.cells[column]) for row in table.rows)
        row_names = not column and table.named_by_rows([population])
        if (named or row_names) and column != population and heading not in covariates:
            return column if table.distinct(column) else None
    return None


def _headed_table(grids: list[Grid], path: PathArg, covariates: Collection[str]) -> Table | None:
    """Return the table below the row with the most known headings, or None if no row has any."""

    def score(cells: list[str]) -> int:
        return map_header_score(cells, (), 1) + len(set(cells) & set(covariates))

    return find_table(grids, path, score)


def _keyed_sheet(grids: list[Grid], path: PathArg, covariates: Collection[str]) -> tuple[Table, int, int]:
    """Return the table, its sample column and its population column (the same if there is no other)."""
    try:
        table = _headed_table(grids, path, covariates)
    except InputError:
        if covariates:
            raise
        table = None  # it was a title, above a population map with no header
    if table is None or (
        not covariates and len(table.header) == 2 and not any(map(is_fraction, table.cells()))
    ):
        return keyed_table(grids, path, ())
    population = _population_column(table, covariates)
    sample = _sample_column(table, population, covariates)
    if sample is None:
        raise InputError(
            f"No column names the samples. The columns are {listing(table.header, 30)}.",
            "Call it `sample`. A table with a row per population goes in the config key `populations`.",
            path,
            table.header_line,
        )
    return table, sample, sample if population is None else population


def _populations_of(samples: Samples) -> Populations:
    """Derive a populations table, in order of appearance, with only the columns that give pool sizes."""
    table = samples.table
    sized = [i for i, name in enumerate(table.header) if plain(name) in POOL_COLUMNS]
    sized += [i for i, name in enumerate(table.header) if sized and plain(name) == "ploidy"]
    rows: dict[str, Row] = {}
    for sample, population in samples.population.items():
        row = samples.rows[sample]
        row = Row(row.line, [row.cells[column] for column in sized])
        if (first := rows.setdefault(population, row)).cells != row.cells:
            raise InputError(
                f"Pool {population!r} has another size on line {first.line}.",
                "Its libraries are added up as one pool: give the whole pool's size on each of their rows.",
                table.path,
                row.line,
            )
    header = [table.header[column] for column in sized]
    return Populations(replace(table, header=header, rows=list(rows.values())), rows)


def _split_sheet(table: Table, sample: int, population: int, notes: list[str]) -> tuple[Populations, Samples]:
    """Return the sheet's populations and samples, given its `sample` and `population` columns."""
    table = replace(table, rows=without_units(table.rows, sample, table.path, notes))
    lines: dict[str, int] = {}
    for row in table.rows:
        lines.setdefault(row.cells[population], row.line)
    samples = samples_of(table, sample, population, lines, notes)
    if sample != population:  # there is no populations table to reveal a misspelt name
        refuse_respelt(lines, f"Column {table.header[population]!r}", table.path)
        if unknown := list(filter(is_missing, lines)):
            notes.append(
                f"{table.path}: {listing(unknown)} is taken as a population's name. If it means unknown, "
                "list it in `filters.exclude_populations`."
            )
    return _populations_of(samples), samples


def read_sheet(path: PathArg, covariates: Collection[str], notes: list[str]) -> tuple[Populations, Samples]:
    """Read a file as one sheet. With no population column, each sample is a population of its own."""
    return _split_sheet(*_keyed_sheet(read_grids(path, notes, names=covariates), path, covariates), notes)


def read_if_sheet(
    path: PathArg, covariates: Collection[str], notes: list[str]
) -> tuple[Populations, Samples] | None:
    """Read a file as one sheet if its rows are clearly samples in populations, or else return None."""
    try:
        table, sample, population = _keyed_sheet(read_grids(path, notes, names=covariates), path, covariates)
    except InputError:
        return None
    numbers = all(is_number(row.cells[sample]) for row in table.rows)
    if table.distinct(population) or not table.distinct(sample):
        return None
    if numbers and plain(table.header[sample]) not in _ONE_SAMPLE:
        return None
    notes.append(f"{path} has a row per sample, so it is the samples table too.")
    return _split_sheet(table, sample, population, notes)


def lone_samples(populations: Populations) -> dict[str, str] | None:
    """Return sample → population if the populations table names one individual per row, or else None."""
    table = populations.table
    columns = [i for i, name in enumerate(table.header) if plain(name) in _ONE_SAMPLE]
    if len(columns) != 1 or table.find(*POPULATION_COLUMNS) is None or not table.distinct(columns[0]):
        return None
    samples = {row.cells[columns[0]]: name for name, row in populations.rows.items()}
    return None if "" in samples or all(map(is_number, samples)) else samples

"""The samples table: each individual's population, its name in the variants, and its sex.

`populations` are the known populations' names, `covariates` the headings that the config names, and `grids`
the rows of each sheet. Columns are given by index. Functions that take `notes` append what they assumed to
it.
"""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.io.names import first_numbers, listing, plain, refuse_respelt, suggestion
from bayenv_core.io.tables import (
    SPACES,
    Grid,
    Row,
    Table,
    are_numbered,
    find_table,
    read_grids,
    usual_cell_count,
    without_comments,
    without_units,
)
from bayenv_core.io.values import is_fraction, is_missing, is_number
from bayenv_core.study.populations import (
    PLACE_COLUMNS,
    POOL_COLUMNS,
    POPULATION_COLUMNS,
    Populations,
    heading_variants,
)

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
    """Return the file's distinct cells, as the keys of a dict."""
    return dict.fromkeys(cell for grid in read_grids(path) for row in grid.rows for cell in row.filled)


def read_samples(path: PathArg, populations: Collection[str], notes: list[str]) -> Samples:
    """Read the samples table. Every sample's population must be one of `populations`."""
    grids = read_grids(path, notes)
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
        sample, population = row.cells[sample_column], row.cells[population_column]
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


# A study in one sheet: a row per sample, with its covariates and perhaps its population.

# Singular headings only: a column called `samples` or `individuals` may be a count per population.
_ONE_SAMPLE = {name for names in SAMPLE_COLUMNS[:2] for name in names if not name.endswith("s")}


def _sheets_population_column(table: Table, covariates: Collection[str]) -> int | None:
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
    population = _sheets_population_column(table, covariates)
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
    return _split_sheet(*_keyed_sheet(read_grids(path, notes), path, covariates), notes)


def read_if_sheet(
    path: PathArg, covariates: Collection[str], notes: list[str]
) -> tuple[Populations, Samples] | None:
    """Read a file as one sheet if its rows are clearly samples in populations, or else return None."""
    try:
        table, sample, population = _keyed_sheet(read_grids(path, notes), path, covariates)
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


# Matching the samples table to `held`, the sample names that the variant files hold.


def _other_id_columns(samples: Samples, held: Collection[str]) -> dict[str, dict[str, str]]:
    """Return heading → {sample: its id in that column} for other columns with ids that are in `held`."""
    renamings = {}
    for column, heading in enumerate(samples.table.header):
        cells = {sample: row.cells[column] for sample, row in samples.rows.items()}
        found = {sample: cell for sample, cell in cells.items() if cell in held and not is_missing(cell)}
        is_key = all(cell == sample for sample, cell in cells.items()) or cells == samples.population
        # Numbers can match by chance, so a column of them counts only if its heading says that it is an id.
        convincing = id_rank(heading) or not all(map(is_number, found.values()))
        if found and convincing and not is_key and len(set(found.values())) == len(found):
            renamings[heading] = found
    return renamings


def _joining_heading(samples: Samples, held: Collection[str]) -> str:
    """Return the heading of the column of ids that matches `held` best.

    If two columns match well but give the same name to different rows, the more explicit heading wins.
    """
    shifted = first_numbers(held, samples.rows)  # set if one list counts from 0 and the other from 1
    joins = {samples.heading: {sample: sample for sample in samples.rows if sample in held and not shifted}}
    joins |= _other_id_columns(samples, held)
    best = max(joins, key=lambda heading: len(joins[heading]))
    most = len(joins[best])
    # So few matches may be a column of mothers or replicates.
    if 2 * most <= min(len(samples.rows), len(held)):
        return samples.heading
    owners = {name: sample for sample, name in joins[best].items()}
    rivals = [
        heading
        for heading, found in joins.items()
        if 2 * len(found) > most and any(owners.get(name, sample) != sample for sample, name in found.items())
    ]
    first, *others = sorted([best, *rivals], key=id_rank, reverse=True)
    if others and id_rank(others[0]) == id_rank(first):
        problem = f"The columns {listing([first, *others])} each have the variants' samples, in other rows."
        raise InputError(
            problem, "Call the right one `sample`.", samples.table.path, samples.table.header_line
        )
    return first


def renamed_to_match_variants(samples: Samples, held: Collection[str], notes: list[str]) -> Samples:
    """Return the samples, renamed after the column of ids that the variants use. Appends to `notes`."""
    table, heading = samples.table, _joining_heading(samples, held)
    if heading == samples.heading:
        return samples
    notes.append(f"{table.path}: the samples go by column {heading!r}, which has the variants' names.")
    cells = {sample: row.cells[table.header.index(heading)] for sample, row in samples.rows.items()}
    times = Counter(cells.values())
    # A sample with no unique id there gets a name that matches nothing, as its old one may be another's id.
    names = {
        sample: f"{sample} (no {heading})" if is_missing(cell) or times[cell] > 1 else cell
        for sample, cell in cells.items()
    }
    return Samples(
        table,
        {names[sample]: row for sample, row in samples.rows.items()},
        {names[sample]: population for sample, population in samples.population.items()},
        [names[sample] for sample in samples.order],
        heading,
    )


def absent_populations(
    populations: Sequence[str], samples: Mapping[str, str], held: Collection[str]
) -> list[str]:
    """Return the populations that have samples, none of which is in `held`.

    `samples` maps each sample to its population. The list is empty if the names seem wrong instead: none
    matches, or their numbers are off by one.
    """
    present = {population for sample, population in samples.items() if sample in held}
    if not present or first_numbers(held, samples):
        return []
    listed = set(samples.values())
    return [name for name in populations if name in listed and name not in present]


# Reading the samples table's `sex` column, which is used to look for sex-linked SNPs if it is there.

# 1 and 2 are PLINK's codes. The checks only compare the two sexes, so swapped codes would do no harm.
_IS_FEMALE = dict.fromkeys(("f", "female", "2", "♀"), True) | dict.fromkeys(("m", "male", "1", "♂"), False)
_UNKNOWN = {"u", "unknown", "?", "0", "-9", "j", "juvenile"}


def unknown_sexes(table: Table, column: int) -> set[str]:
    """Return the cells that stand for an unknown sex, if this is the column of sexes."""
    if plain(table.header[column]) != "sex":
        return set()
    cells = {row.cells[column] for row in table.rows}
    zero_is_a_sex = {cell.casefold() for cell in cells if not is_missing(cell)} - (_UNKNOWN - {"0"}) == {
        "0",
        "1",
    }
    return {cell for cell in cells if cell.casefold() in _UNKNOWN and not (cell == "0" and zero_is_a_sex)}


def read_sexes(
    samples: Samples, populations: Collection[str], notes: list[str], warnings: list[str]
) -> dict[str, bool]:
    """Return sample → whether it is female, for the samples of known sex in `populations`.

    The result is empty unless both sexes are present. Appends to `notes` and `warnings`.
    """
    table = samples.table
    column = next((number for number, heading in enumerate(table.header) if plain(heading) == "sex"), None)
    if column is None:
        return {}
    given = {
        sample: row.cells[column].casefold()
        for sample, row in sorted(samples.rows.items())
        if samples.population[sample] in populations and not is_missing(row.cells[column])
    }
    words = _IS_FEMALE | ({"0": True} if set(given.values()) == {"0", "1"} else {})
    if odd := sorted(set(given.values()) - set(words) - _UNKNOWN):
        warnings.append(
            f"{table.path}: the column {table.header[column]!r} has {listing(odd)}, which counts as "
            "unknown. Write F or M."
        )
    females = {sample: words[word] for sample, word in given.items() if word in words}
    if len(set(females.values())) < 2:
        return {}
    notes.append(f"{table.path}: the sex of {len(females):,} samples is used to look for sex-linked SNPs.")
    return females

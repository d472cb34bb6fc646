"""The populations table, or an environment file in its place.

A pool is a population whose DNA was mixed before sequencing. Its size in "chromosomes" counts haploid copies
of the genome: 2 per diploid individual. Functions that take `notes` append what they assumed to that list.
Each row is a variable, perhaps with its name in the first cell. `covariates` are the names in the config.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from statistics import mode

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.io.names import listing, plain
from bayenv_core.io.tables import (
    Grid,
    Row,
    Table,
    are_numbered,
    find_table,
    first_full_row,
    read_grids,
    table_below,
    without_units,
)
from bayenv_core.io.values import is_missing, is_number, readings
from bayenv_core.limits import MAX_POOL_CHROMOSOMES, MAX_POPULATIONS

# The populations table: names, pool sizes, and columns that may be covariates.


def heading_variants(*stems: str) -> set[str]:
    """Return the usual headings for each stem, such as pop, pops, popid, popname and popcode."""
    return {stem + ending for stem in stems for ending in ("", "s", "id", "name", "code")}


# Headings of the column that names the populations, in order of preference.
POPULATION_COLUMNS = ({"population"}, heading_variants("population", "pop"), heading_variants("pool", "deme"))
PLACE_COLUMNS = heading_variants("site", "location", "locality")
_OTHER_KEYS = PLACE_COLUMNS | heading_variants("sample") | {"id", "name", "code"}
_POOL_SIZE_OF_NO_UNIT = {"poolsize", "poolsizes", "sizeofpool", "npool", "pooln"}
POOL_COLUMNS = {"poolchromosomes", "poolindividuals"} | _POOL_SIZE_OF_NO_UNIT


@dataclass(frozen=True)
class Populations:
    """The populations table, with each population's row and any warnings from reading it."""

    table: Table
    rows: dict[str, Row]  # by name, in the table's order
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if len(self.rows) > MAX_POPULATIONS:
            raise InputError(
                f"There are {len(self.rows):,} populations, and the limit is {MAX_POPULATIONS:,}.",
                "Merge neighbouring populations, or give neighbouring samples one `population`.",
                self.table.path,
            )


def _header_score(cells: list[str], covariates: Collection[str]) -> int:
    """Score a row as the header, by how many expected column names it has."""
    names = {plain(cell) for cell in cells}
    key = 2 if any(names & known for known in POPULATION_COLUMNS) else 1 if names & _OTHER_KEYS else 0
    return key + len(names & {"poolchromosomes", "poolindividuals"}) + len(set(cells) & set(covariates))


def _key_column(table: Table, covariates: Collection[str], mentioned: Collection[str]) -> int | None:
    """Return the index of the column that names the populations, or None. See `read_populations`."""
    if (key := table.find(*POPULATION_COLUMNS)) is not None:
        return key
    others = _OTHER_KEYS - {plain(name) for name in covariates}
    if len(table.header) > 1 and not any(map(is_number, table.header)):  # a row with numbers may be data
        columns = (i for i, name in enumerate(table.header) if name not in covariates and table.distinct(i))
        key = table.column_of_names(mentioned, others, columns)
    if key is not None:
        return key
    # Prefer a column of mostly distinct cells: a `code` or `location` with few levels is a grouping.
    levels = {plain(name): len({row.cells[i] for row in table.rows}) for i, name in enumerate(table.header)}
    return table.find({name for name in others if 2 * levels.get(name, 0) > len(table.rows)}, others)


def read_populations(
    path: PathArg, covariates: Collection[str], mentioned: Collection[str], notes: list[str]
) -> Populations:
    """Read the populations table, which must have one row per population.

    `covariates` are headings that the config names. They help find the header, and are not guessed to be the
    column of names. `mentioned` are names from elsewhere, such as the samples table, that help find that
    column.
    """
    grids = read_grids(path, notes, MAX_POPULATIONS)
    table = find_table(grids, path, lambda cells: _header_score(cells, covariates))
    table = table or table_below(grids[0], first_full_row(grids[0]), path)
    notes += table.notes
    key = _key_column(table, covariates, mentioned)
    if key is None and table.named_by_rows():
        key = 0
    if key is None:
        raise InputError(
            f"No column names the populations. The columns are {listing(table.header, 30)}.",
            "Give the table a header with a column called `population`.",
            path,
            table.header_line,
        )
    if plain(table.header[key]) != "population":
        notes.append(f"{path}: the populations are named by column {key + 1}, {table.header[key]!r}.")
    table = replace(table, rows=without_units(table.rows, key, path, notes))
    rows: dict[str, Row] = {}
    for row in table.rows:
        name = row.cells[key]
        if not name:
            raise InputError("The row has no population name.", "Name it or delete it.", path, row.line)
        if name in rows:
            raise InputError(
                f"Population {name!r} is also on line {rows[name].line}.",
                "Give each population one row, or add a `sample` column if the rows are individuals.",
                path,
                row.line,
            )
        rows[name] = row
    return Populations(table, rows)


def _positive_integers(table: Table, column: int, rows: dict[str, Row]) -> list[int]:
    """Return the column's value in each of `rows`, refusing any but a whole number above 0."""
    what = table.header[column]
    for name, row in rows.items():
        if is_missing(row.cells[column]):
            raise InputError(f"Population {name!r} has no {what}.", "Fill it in.", table.path, row.line)
    values = table.numbers(column, list(rows.values()))
    for row, value in zip(rows.values(), values, strict=True):
        # 1.000 to 9.000 are refused, because the point may separate thousands.
        if value < 1 or not value.is_integer() or row.cells[column][1:] == ".000" and value < 10:
            raise InputError(
                f"{what} is {row.cells[column]!r}.",
                "Give a whole number above 0, in digits only.",
                table.path,
                row.line,
            )
    return [int(value) for value in values]


def _refuse_size_elsewhere(table: Table, column: int, name: str, row: Row) -> None:
    """Refuse a row with no pool size in `column`, the one that is read, if another column gives it one."""
    for heading, cell in zip(table.header, row.cells, strict=True):
        if plain(heading) in POOL_COLUMNS and not is_missing(cell) and cell != "0":
            raise InputError(
                f"Population {name!r} has {heading} but no {table.header[column]}.",
                f"Give every pool's size in `{table.header[column]}`, the only one of the two that is read. "
                "If the population is not a pool, leave both cells empty.",
                table.path,
                row.line,
            )


def _refuse_disagreeing(
    table: Table, column: int, sizes: dict[str, int], rows: dict[str, Row], ploidy: int | None
) -> None:
    """Refuse a pool whose size is not its individuals, in `column`, times the given or the usual ploidy."""
    rows = {name: row for name, row in rows.items() if not is_missing(row.cells[column])}
    counted = _positive_integers(table, column, rows)
    ratios = [sizes[name] / individuals for name, individuals in zip(rows, counted, strict=True)]
    if (own := table.find({"ploidy"})) is not None:
        ploidies = _positive_integers(table, own, rows)
    else:
        ploidies = [ploidy or max(round(mode(ratios or [1])), 1)] * len(rows)
    for (name, row), ratio, sets in zip(rows.items(), ratios, ploidies, strict=True):
        if ratio != sets:
            raise InputError(
                f"Pool {name!r} has {sizes[name]:,} chromosomes, but {row.cells[column]} individuals of "
                f"ploidy {sets}.",
                f"Correct the row, or remove the column `{table.header[column]}`.",
                table.path,
                row.line,
            )


def pool_chromosomes(
    populations: Populations, kept: list[str], ploidy: int | None, notes: list[str]
) -> list[int] | None:
    """Return the size, in haploid genome copies, of each population in `kept`, or None if none is a pool.

    An empty cell means that the population was genotyped as separate individuals, and gives the size 0.
    `ploidy`, from the config, converts `pool_individuals` unless the table has a `ploidy` column.
    """
    table, rows = populations.table, {name: populations.rows[name] for name in kept}
    chromosomes, individuals = table.find({"poolchromosomes"}), table.find({"poolindividuals"})
    if (column := individuals if chromosomes is None else chromosomes) is not None:
        # A spreadsheet's #REF! is a size that was lost, and is refused below.
        rows = {
            name: row
            for name, row in rows.items()
            if not is_missing(cell := row.cells[column]) or "#" in cell
        }
        if others := [name for name in kept if name not in rows]:
            for name in others:
                _refuse_size_elsewhere(table, column, name, populations.rows[name])
            notes.append(f"With no {table.header[column]}, these are individuals: {listing(others, 50)}.")
        if not rows:
            return None
    if chromosomes is not None:
        sizes = _positive_integers(table, chromosomes, rows)
        if individuals is not None:
            _refuse_disagreeing(table, individuals, dict(zip(rows, sizes, strict=True)), rows, ploidy)
    elif individuals is not None:
        if (column := table.find({"ploidy"})) is not None:
            ploidies = _positive_integers(table, column, rows)
        elif ploidy is not None:
            ploidies = [ploidy] * len(rows)
        else:
            raise InputError(
                "`pool_individuals` needs a ploidy.",
                "Add `ploidy: 2`, or the right number, to the config, or a `ploidy` column to the table.",
                table.path,
                table.header_line,
            )
        sizes = [
            n * sets for n, sets in zip(_positive_integers(table, individuals, rows), ploidies, strict=True)
        ]
        notes.append("Each pool's chromosomes are its `pool_individuals` times the ploidy.")
    elif (column := table.find(_POOL_SIZE_OF_NO_UNIT)) is not None:
        raise InputError(
            f"Does {table.header[column]!r} count chromosomes or individuals?",
            "Rename it `pool_chromosomes`, or rename it `pool_individuals` and set `ploidy` in the config.",
            table.path,
            table.header_line,
        )
    else:
        return None
    for (name, row), size in zip(rows.items(), sizes, strict=True):
        if size < 2:  # one copy could not give reads of both alleles
            raise InputError(
                f"Pool {name!r} has a size of only 1 haploid genome copy.",
                "A pool needs at least 2. A single haploid is a sample: give its genotypes instead.",
                table.path,
                row.line,
            )
        if size > MAX_POOL_CHROMOSOMES:
            raise InputError(
                f"Pool {name!r} has {size:,} genome copies, and the limit is {MAX_POOL_CHROMOSOMES:,}.",
                "Give the limit instead: a pool so large adds next to no sampling noise.",
                table.path,
                row.line,
            )
    by_name = dict(zip(rows, sizes, strict=True))
    return [by_name.get(name, 0) for name in kept]


# Bayenv2's and BayPass's environment file as the populations table: a column per population.

_LEAST_IN_CONTRAST = 3  # populations with 1 or −1 that a row needs to count as a contrast


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_missing(cell)


def _is_variable(row: Row) -> bool:
    """Whether the row is a variable's name followed mostly by numbers."""
    name, *cells = row.cells
    is_header = not name or is_number(name) or any(plain(name) in names for names in POPULATION_COLUMNS)
    return not is_header and 2 * sum(map(is_number, cells)) > max(len(cells), 2)


def _split(grid: Grid, covariates: Sequence[str]) -> tuple[list[Row], list[Row], bool] | None:
    """Return the rows above the variables, the variables' rows, and whether these start with their names.

    Returns None if the grid is not laid out as an environment file.
    """
    rows = [row for row in grid.rows if not row.is_comment]
    wanted = {*covariates, *(row.cells[0] for row in rows if plain(row.cells[0]) in POOL_COLUMNS)}
    labels = [i for i, row in enumerate(rows) if row.cells[0] in wanted]
    if labelled := bool(labels):
        cells = rows[labels[0]].cells
        if not any(map(is_number, cells)) and len(set(cells)) == len(cells):
            return None  # a header
        # The populations' names may be numbers too.
        start = next(i for i, row in enumerate(rows) if i in labels or _is_variable(row))
    elif any(cell in wanted for row in rows for cell in row.cells):
        return None
    else:
        start = next(
            (i for i, row in enumerate(rows) if 2 * sum(map(is_number, row.cells)) > len(row.cells)), -1
        )
        if start < 0 or 2 * sum(_is_value(row.cells[0]) for row in rows[start:]) < len(rows) - start:
            return None
        if len(rows) - start > 2 and are_numbered(rows[start:]):
            return None
    return (rows[:start], rows[start:], labelled) if len(rows[start].cells) - labelled > 1 else None


def _variable_names(rows: list[Row], covariates: Sequence[str], path: PathArg) -> list[str]:
    """Name unlabelled rows env1, env2, … or, if `covariates` has other names, by those in order."""
    covariates = list(dict.fromkeys(name.partition("=")[0] for name in covariates))
    numbered = [f"env{number}" for number in range(1, len(rows) + 1)]
    if set(covariates) <= set(numbered):
        return numbered
    if len(covariates) != len(rows) or set(covariates) & set(numbered):
        raise InputError(
            f"It looks like an environment file, with {len(rows)} variable(s) that have no names, and "
            f"`covariates` lists {listing(covariates)}.",
            f"List a name for every row, in order, or choose among {listing(numbered, 4)}. If its rows are "
            "populations, give it a header with a column called `population`.",
            path,
        )
    return list(covariates)


def _mask_contrast_zeros(
    values: list[list[str]],
    header: list[str],
    may_be_contrasts: bool,
    covariates: Sequence[str],
    path: PathArg,
) -> tuple[list[list[str]], tuple[str, ...]]:
    """Return the values, with NA for 0 if this is a BayPass contrast file, and any warning.

    In such a file, 1 and −1 mark the two groups, and populations with 0 take no part. `values` has the cells
    of each variable in `header`. Unless `may_be_contrasts`, a row that looks like one only gets the warning.
    """

    def is_contrast(cells: list[str]) -> bool:
        numbers = [readings(cell).get(".") for cell in cells if not is_missing(cell)]
        return {1, -1} <= set(numbers) <= {1, 0, -1} and len(numbers) - numbers.count(0) >= _LEAST_IN_CONTRAST

    def is_zero(cell: str) -> bool:
        return readings(cell).get(".") == 0

    rows = zip(header, values, strict=True)
    names = [
        name for name, cells in rows if name in covariates and is_contrast(cells) and any(map(is_zero, cells))
    ]
    if not names:
        return values, ()
    only = f"{path}: {listing(names)} has only 1, 0 and -1"
    if not (may_be_contrasts and all(map(is_contrast, values))):
        cure = "If 0 marks populations outside a contrast, as in BayPass's contrast file, write NA for them."
        return values, (f"{only}, and 0 is tested as a value halfway between. {cure}",)
    warning = (
        f"{only}, as in BayPass's contrast file, so the populations with 0 have no value and are left out of "
        "its tests. If 0 is a value halfway between, write 3, 2 and 1 instead."
    )
    return [["NA" if is_zero(cell) else cell for cell in cells] for cells in values], (warning,)


def read_if_environment(path: PathArg, covariates: Sequence[str], notes: list[str]) -> Populations | None:
    """Read an environment file, transposed to a row per population, or return None if it is not one.

    What was assumed is appended to `notes`.
    """
    layouts = ((grid, _split(grid, covariates)) for grid in read_grids(path, notes))
    grid, found = next((layout for layout in layouts if layout[1]), (None, None))
    if grid is None or found is None:
        return None
    above, rows, labelled = found
    values = [row.cells[labelled:] for row in rows]
    n_pops = max(map(len, values))
    top = above[-1].filled if above else []
    named = len(top) in (n_pops, n_pops + labelled)
    if named and not labelled and not covariates and len(rows) >= n_pops:
        return None  # more likely a table that lacks its column of names
    if not named and len(top) > n_pops and all(len(row.cells) + row.trailing >= len(top) for row in rows):
        named, n_pops = True, len(top) - labelled  # the last populations have no values
    for row, cells in zip(rows, values, strict=True):
        if len(cells) + row.trailing < n_pops:
            problem = f"This variable has {len(cells)} values, and another has {n_pops}."
            raise InputError(problem, "Give one per population, or NA.", path, row.line)
        cells += [""] * (n_pops - len(cells))
    names = top[-n_pops:] if named else []
    if len(set(names)) < len(names):
        raise InputError("A population is named twice.", "Name each once.", path, above[-1].line)
    names = names or [f"pop{number}" for number in range(1, n_pops + 1)]
    header = [row.cells[0] for row in rows] if labelled else _variable_names(rows, covariates, path)
    notes.append(
        f"{path} was read as an environment file. Its columns are the populations {listing(names, 4)}, and "
        f"its rows the variables {listing(header, 20)}, which are tested if `covariates` lists them."
    )
    values, warnings = _mask_contrast_zeros(values, header, not labelled, covariates, path)
    transposed = [Row(rows[0].line, list(cells)) for cells in zip(*values, strict=True)]
    table = Table(
        path, grid.separator, header, rows[0].line, transposed, column_lines=[row.line for row in rows]
    )
    return Populations(table, dict(zip(names, transposed, strict=True)), warnings)

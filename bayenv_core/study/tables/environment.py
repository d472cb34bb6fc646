"""Bayenv2's and BayPass's environment file as the populations table: a column per population.

Each row is a variable, perhaps with its name in the first cell. `covariates` are the names in the config.
"""

from collections.abc import Sequence

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.study.tables.populations import POOL_COLUMNS, POPULATION_COLUMNS, Populations
from bayenv_core.user_tables.alignment import are_numbered
from bayenv_core.user_tables.encodings import readable
from bayenv_core.user_tables.names import listing, plain
from bayenv_core.user_tables.numbers import is_missing, is_number, readings
from bayenv_core.user_tables.rows import Grid, Row, read_grids
from bayenv_core.user_tables.table import Table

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
    layouts = ((grid, _split(grid, covariates)) for grid in read_grids(path, notes, names=covariates))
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
    names = [readable(name, path, above[-1].line) for name in top[-n_pops:]] if named else []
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

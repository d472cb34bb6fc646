"""A scenario given as a table: like the populations table, or with a row per sample.

A scenario is another environment for the same populations, such as a future climate, and `today` is the one
that was measured. Functions that take `notes` append what they assumed to that list.
"""

from collections.abc import Sequence

from bayenv_core.errors import InputError
from bayenv_core.study.covariates.columns import GroupedTable, Values, column_numbers, group_means
from bayenv_core.study.design import Design
from bayenv_core.study.scenarios.today import Today
from bayenv_core.study.tables.populations import read_populations
from bayenv_core.study.tables.sheet import read_if_sheet
from bayenv_core.user_tables.names import listing, suggestion
from bayenv_core.user_tables.numbers import is_missing
from bayenv_core.user_tables.rows import Row


def read_scenario_table(
    path: str, covariates: Sequence[str], design: Design, notes: list[str]
) -> GroupedTable:
    """Read a scenario's table and group its rows by population, dropping those not analysed."""
    columns = [*covariates, *(name.partition("=")[0] for name in covariates)]
    table_notes: list[str] = []
    try:
        found = read_populations(path, columns, design.populations, table_notes)
        table, keyed = found.table, list(found.rows.items())
    except InputError:
        table_notes.clear()
        if not (sheet := read_if_sheet(path, columns, table_notes)):
            raise
        samples = sheet[1]
        table, keyed = samples.table, [(samples.population[name], row) for name, row in samples.rows.items()]
    notes += table_notes
    groups: dict[str, list[Row]] = {name: [] for name in design.populations}
    for key, row in keyed:
        groups.get(key if key in groups else (design.samples or {}).get(key, key), []).append(row)
    if absent := [name for name, rows in groups.items() if not rows]:
        others = dict.fromkeys(key for key, _ in keyed if key not in groups)
        cure = "Give each population a row, with NA for a value that is not known."
        raise InputError(
            f"The scenario lacks population {listing(absent)}.",
            f"{suggestion(absent[0], others)} {cure}".strip(),
            path,
        )
    return GroupedTable(table, groups)


def _rows_with_values(grouped: GroupedTable, column: int) -> tuple[dict[str, list[Row]], list[Row]]:
    """Return the rows that have a value in `column`, both by population and as one list."""
    groups = {
        p: [row for row in rows if not is_missing(row.cells[column])] for p, rows in grouped.groups.items()
    }
    return groups, [row for rows in groups.values() for row in rows]


def _levels_today(heading: str, today: Sequence[GroupedTable]) -> list[str]:
    """Return the distinct values of the column `heading` in the first of today's tables that has it."""
    for grouped in today:
        if (column := grouped.table.named(heading)) is not None:
            return sorted({row.cells[column] for row in _rows_with_values(grouped, column)[1]})
    return []


def scenario_column(name: str, grouped: GroupedTable, today: Today, notes: list[str]) -> Values | None:
    """Return the scenario's value of a covariate per population, or None if the table lacks it.

    `column=level` is read from a column of that whole name, or else is the level's share in `column`.
    """
    table = grouped.table

    def find(heading: str) -> int | None:
        column = today.column_for(heading, table)
        if column is not None and table.header[column] != heading:
            notes.append(f"{table.path}: {heading!r} is its column {table.header[column]!r}.")
        return column

    if (column := find(name)) is not None:
        groups, rows = _rows_with_values(grouped, column)
        return group_means(column_numbers(table, column, rows), groups)
    for heading, level in (
        (name[:at].strip(), name[at + 1 :].strip()) for at, mark in enumerate(name) if mark == "="
    ):
        if (
            level in (levels := _levels_today(heading, today.tables))
            and (column := find(heading)) is not None
        ):
            groups, rows = _rows_with_values(grouped, column)
            for row in rows:
                if row.cells[column] not in levels:
                    problem = f"No population has the {heading} {row.cells[column][:60]!r} today."
                    raise InputError(problem, suggestion(row.cells[column], levels), table.path, row.line)
            return group_means([float(row.cells[column] == level) for row in rows], groups)
    return None

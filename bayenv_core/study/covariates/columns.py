"""Turning table columns into covariates, which have a number or None for each population.

A level is one of the values of a text column. `groups` and `known` map each population to its rows, and
`known` keeps only the rows that have a value in the column at hand.
"""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.limits import MAX_COVARIATES
from bayenv_core.study.tables.levels import read_levels
from bayenv_core.study.tables.sexes import unknown_sexes
from bayenv_core.user_tables.names import file_stems, listing, suggestion
from bayenv_core.user_tables.no_data import is_no_data
from bayenv_core.user_tables.numbers import is_missing, is_number
from bayenv_core.user_tables.rows import Row
from bayenv_core.user_tables.table import Table

_LEAST_WITH_VALUES = 3  # populations that a covariate with gaps must keep; any two lie on a line
_MOST_BATCHES = 12  # more distinct whole numbers are a quantity, unless the heading says otherwise
_BATCH_HEADING = re.compile(r"(?<![a-z])(plate|batch|lane|library|run|flowcell)(?![a-z])", re.IGNORECASE)

LEFT_OUT = "left out of these tests alone"  # ends the note on populations that lack a covariate
Values = list[float | None]


@dataclass(frozen=True)
class GroupedTable:
    """A table with the rows of each analysed population: its one row, or those of its samples."""

    table: Table
    groups: dict[str, list[Row]]


def column_numbers(table: Table, column: int, rows: list[Row]) -> list[float]:
    """Return the column's numbers in `rows`, refusing no-data codes such as -9999."""
    values = table.numbers(column, rows)
    for row, value, is_code in zip(rows, values, is_no_data(np.array(values)), strict=True):
        if is_code:
            raise InputError(
                f"Covariate {table.header[column]!r} is {value:.12g}, which is a code for no data.",
                "Give the real value, or write NA to leave it out. If it is real, round it differently.",
                table.path,
                table.line(row, column),
            )
    return values


def group_means(values: list[float], groups: dict[str, list[Row]]) -> Values:
    """Return each group's mean, or None if it is empty. `values` has one per row, group after group."""
    rest = iter(values)
    return [math.fsum(islice(rest, len(rows))) / len(rows) if rows else None for rows in groups.values()]


def varies(values: Values) -> bool:
    """Whether the values, None aside, differ by more than rounding error. At least one must be known."""
    known = [value for value in values if value is not None]
    return max(known) - min(known) > 1e-12 * max(map(abs, known))


def _locate(name: str, tables: Sequence[GroupedTable]) -> tuple[GroupedTable, int, str | None]:
    """Return the table and the column that `name` stands for, and the level if it is `column=level`."""
    splits = [(name[:at], name[at + 1 :]) for at, mark in enumerate(name) if mark == "=" and at]
    for heading, level in [(name, None), *splits]:
        for grouped in tables:
            if (column := grouped.table.named(heading.strip())) is not None:
                return grouped, column, level and level.strip()
    first, *others = (grouped.table for grouped in tables)
    columns = [heading for table in (first, *others) for heading in table.header]
    raise InputError(
        f"Covariate {name!r} is not a column{''.join(f' here or in {table.path}' for table in others)}.",
        f"For several, write a list: `covariates: [{name}]`."
        if "," in name and all(part.strip() in columns for part in name.split(","))
        else suggestion(name, dict.fromkeys(filter(None, columns))),
        first.path,
        first.header_line,
    )


def _are_batch_numbers(heading: str, column: int, known: dict[str, list[Row]]) -> bool:
    """Whether a column holds a few repeated whole numbers. With two, it makes no difference."""
    cells = [[row.cells[column] for row in rows] for rows in known.values()]
    levels = {cell for own in cells for cell in own}
    # A value that all of a population's samples share was given once.
    given = sum(map(len, cells)) if any(len(set(own)) > 1 for own in cells) else len(cells)
    few = len(levels) <= min(_MOST_BATCHES, given / 2) or bool(_BATCH_HEADING.search(heading))
    return len(levels) > 2 and few and all(map(str.isdecimal, levels))


class _Reader:
    """Collects the covariates, and groups the remarks on them so that each makes only one note."""

    def __init__(self, batches: bool) -> None:
        self._batches = batches
        self.values: dict[str, Values] = {}
        self.stems: dict[str, str] = {}  # covariate → the name that its result files are based on
        self.remarks: dict[str, list[str]] = defaultdict(list)

    def _with_values(self, name: str, grouped: GroupedTable, column: int) -> dict[str, list[Row]]:
        """Return each population's rows that have a value in the column, and remark on any gaps."""
        table, groups = grouped.table, grouped.groups
        unknown = unknown_sexes(table, column)
        known = {
            population: [
                row for row in rows if not is_missing(cell := row.cells[column]) and cell not in unknown
            ]
            for population, rows in groups.items()
        }
        lacking = [population for population, rows in known.items() if not rows]
        if lacking and len(known) - len(lacking) < _LEAST_WITH_VALUES:
            raise InputError(
                f"Covariate {name!r} is missing for population {listing(lacking)}, which leaves "
                f"{len(known) - len(lacking)}.",
                f"Give it for at least {_LEAST_WITH_VALUES} populations, or remove it from `covariates`.",
                table.path,
                next((table.line(row, column) for each in lacking for row in groups[each]), None),
            )
        if any(len(rows) > 1 for rows in groups.values()):
            self.remarks[f"given per sample in {table.path}, and averaged per population"].append(name)
        if any(0 < len(known[population]) < len(rows) for population, rows in groups.items()):
            self.remarks["missing for some samples, which the averages leave out"].append(name)
        if lacking:
            remark = f"no value for {listing(lacking, 20)}, {LEFT_OUT}"
            self.remarks[remark].append(name)
        return known

    def _contrasts(
        self,
        name: str,
        table: Table,
        column: int,
        known: dict[str, list[Row]],
        wanted: str | None,
        numbered: bool = False,
    ) -> dict[str, Values]:
        """Turn a text column into one covariate per tested level: its share of each population's rows.

        The `wanted` level is tested, if there is one. Otherwise all are, or only the second of two.
        """
        rows = [row for rows in known.values() for row in rows]
        found = read_levels(
            table, column, {name: rows for name, rows in known.items() if rows}, wanted, numbered
        )
        levels = list(found)
        if wanted is None and len(levels) == 2:
            self.remarks[f"a contrast, where {levels[0]!r} is 0 and {levels[1]!r} is 1"].append(name)
            levels = levels[1:]
        else:
            self.remarks["text, so each level tested is 1 and the others are 0"].append(name)
            levels = levels if wanted is None else [wanted]
            if lone := [level for level in levels if found[level] == 1]:
                self.remarks[f"only one population has {listing(lone)}; check the spelling"].append(name)
        return {
            f"{name}={level}" if wanted is None else name: group_means(
                [float(row.cells[column] == level) for row in rows], known
            )
            for level in levels
        }

    def add(self, name: str, grouped: GroupedTable, column: int, level: str | None) -> None:
        """Add the covariates that a column gives: one if it is numeric, or else one per tested level."""
        table, known = grouped.table, self._with_values(name, grouped, column)
        rows = [row for rows in known.values() for row in rows]
        if level is None and self._batches and _are_batch_numbers(table.header[column], column, known):
            self.remarks[
                "a few whole numbers, taken as batches. For a quantity, write 1.0, 2.0 and so on"
            ].append(name)
            made = self._contrasts(name, table, column, known, None, numbered=True)
        # One number makes the column numeric, so that a slip in a cell is refused and not made a group.
        elif level is None and any(is_number(row.cells[column].removesuffix("%").strip()) for row in rows):
            made = {name: group_means(column_numbers(table, column, rows), known)}
        else:
            made = self._contrasts(name, table, column, known, level)
        constant = [each for each, values in made.items() if not varies(values)]
        if len(constant) == len(made):
            raise InputError(
                f"Covariate {name!r} is constant: it is the same in every population analysed.",
                "Remove it from `covariates`.",
                table.path,
            )
        for each, values in made.items():
            if each in constant:
                self.remarks["the same in every population, and not tested"].append(each)
            elif self.values.setdefault(each, values) != values:
                raise InputError(f"Two covariates are called {each!r}.", "Rename a column.", table.path)
            else:
                self.stems.setdefault(each, name if len(made) == 1 else each)


def read_covariates(
    names: Sequence[str], tables: Sequence[GroupedTable], notes: list[str], batches: bool = False
) -> tuple[dict[str, Values], dict[str, str]]:
    """Return the values of the covariates that `names` ask for, and the stems of their result files.

    A column that is in several tables is taken from the first. What was assumed is appended to `notes`. With
    `batches`, a few repeated whole numbers name groups.
    """
    reader = _Reader(batches)
    for name in names:
        reader.add(name, *_locate(name, tables))
    if len(reader.values) > MAX_COVARIATES:
        raise InputError(
            f"With their levels there are {len(reader.values):,} covariates, and the limit is "
            f"{MAX_COVARIATES}.",
            "List fewer, or single levels as `column=level`.",
        )
    for remark, subjects in reader.remarks.items():
        notes.append(f"Covariate{'s' * (len(subjects) > 1)} {listing(subjects, 6)}: {remark}.")
    stems = file_stems(list(reader.stems.values()))
    return reader.values, {name: stems[stem] for name, stem in reader.stems.items()}

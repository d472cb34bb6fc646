"""Turning columns into covariates, and checking them against each other and against `adjust_for`.

A level is one of the values of a text column. `groups` and `known` map each population to its rows, and
`known` keeps only the rows that have a value in the column at hand.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.io.names import file_stems, listing, refuse_respelt, suggestion
from bayenv_core.io.tables import Row, Table
from bayenv_core.io.values import is_missing, is_no_data, is_number
from bayenv_core.limits import MAX_COVARIATES
from bayenv_core.model.algebra import centred, leading_axes
from bayenv_core.model.spec import spanning_axes
from bayenv_core.study.samples import unknown_sexes

# Reading the levels of a categorical column, and refusing text that is not really categorical.

_STARTS_AS_NUMBER = re.compile(r"(?:[<>≤≥~≈$€£]|ca?\.)?\s*[-+−–]?[.,]?\d")


def read_levels(
    table: Table, column: int, groups: dict[str, list[Row]], wanted: str | None, numbered: bool = False
) -> Counter[str]:
    """Return the column's levels in alphabetical order, each with the number of populations that have it.

    `groups` has each population's rows. More than two levels are refused if they look like measurements or
    ids, unless the user names a `wanted` level, as in `column=level`, or the levels are known to be
    `numbered`.
    """
    name = table.header[column]
    lines: dict[str, int] = {}
    for row in sorted(row for rows in groups.values() for row in rows):
        lines.setdefault(row.cells[column], row.line)
    refuse_respelt(lines, f"Covariate {name!r}", table.path)
    found = Counter(level for rows in groups.values() for level in {row.cells[column] for row in rows})
    found = Counter({level: found[level] for level in sorted(found, key=str.casefold)})
    if wanted is not None and wanted not in found:
        problem = f"No population analysed has the level {wanted!r} of covariate {name!r}."
        raise InputError(problem, suggestion(wanted, found), table.path)
    if wanted is not None or numbered or len(found) <= 2:
        return found
    measured = [level for level in lines if _STARTS_AS_NUMBER.match(level)]
    if 2 * len(measured) > len(lines):
        raise InputError(
            f"Covariate {name!r} has {listing(measured, 3)}, which are neither numbers nor names of groups.",
            "Give the numbers alone, with any unit in the header. For groups, start each with a letter.",
            table.path,
            lines[measured[0]],
        )
    lone = sum(populations == 1 for populations in found.values())
    if 2 * lone > len(groups):
        raise InputError(
            f"Covariate {name!r} is text with {len(found):,} levels, of which {lone:,} are in one "
            f"population only: {listing(lines, 6)}.",
            "These are names rather than groups. Give numbers, or groups of several populations.",
            table.path,
        )
    return found


# Turning table columns into covariates, which have a number or None for each population.

_LEAST_WITH_VALUES = 3  # populations that a covariate with gaps must keep; any two lie on a line
_MOST_BATCHES = 12  # more distinct whole numbers are a quantity, unless the heading says otherwise
BATCH_HEADING = re.compile(r"(?<![a-z])(plate|batch|lane|library|run|flowcell)(?![a-z])", re.IGNORECASE)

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
    few = len(levels) <= min(_MOST_BATCHES, given / 2) or bool(BATCH_HEADING.search(heading))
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


# Whether the covariates can still be tested once the columns of `adjust_for` are allowed for.

NEARLY_EXPLAINED = 0.8  # warn from this R² on, at which a fifth of the variance is left (rule of thumb)
_MIN_DEGREES_OF_FREEDOM = 2  # how many must remain between the populations after adjusting
_NOTHING_LEFT = 0.95  # from this R² on, a covariate's effects are noise, which an offset would magnify

Variables = Mapping[str, Sequence[float | None]]


def explained_share(covariate: np.ndarray, variables: np.ndarray) -> float:
    """Return the R² of a covariate on `variables`, (variables, populations), skipping its NaNs."""
    known = np.isfinite(covariate)
    design, values = np.column_stack([np.ones(known.sum()), variables[:, known].T]), covariate[known]
    residuals = values - design @ np.linalg.lstsq(design, values)[0]
    return float(1 - residuals.var() / values.var())


def refuse_offset_if_explained(adjusted_for: Variables, covariates: Variables) -> None:
    """Refuse an offset for covariates that the columns of `adjust_for` leave next to nothing of."""
    variables = np.array(list(adjusted_for.values()), np.float64)
    for name, values in covariates.items() if adjusted_for else ():
        if (share := explained_share(np.array(values, np.float64), variables)) >= _NOTHING_LEFT:
            raise InputError(
                f"`adjust_for` ({listing(adjusted_for)}) explains {share:.0%} of the variance of {name!r}, "
                "so its effects cannot be measured for an offset.",
                "Leave it out of `offset.covariates`, or adjust for less.",
            )


def check_adjustment(
    adjusted_for: Variables, covariates: Variables, populations: Sequence[str], path: PathArg | None = None
) -> list[str]:
    """Refuse `adjust_for` columns that cannot be used, and return warnings about doubtful ones.

    Both mappings give a value for each of `populations`, by name. `path` is the table to name in errors.
    """
    if not adjusted_for:
        return []
    variables = np.array(list(adjusted_for.values()), np.float64)
    for name, values in zip(adjusted_for, variables, strict=True):
        if lacking := [populations[j] for j in np.flatnonzero(np.isnan(values)).tolist()]:
            cure = "Fill it in, or leave these populations out with `filters.exclude_populations`."
            raise InputError(f"`adjust_for`: {name!r} has no value for {listing(lacking)}.", cure, path)
        if name in covariates:
            raise InputError(f"{name!r} is in both `covariates` and `adjust_for`.", "Remove it from one.")
    if len(populations) - 1 - (axes := len(spanning_axes(variables))) < _MIN_DEGREES_OF_FREEDOM:
        problem = (
            f"`adjust_for` takes {axes} of the {len(populations) - 1} contrasts between the populations."
        )
        raise InputError(problem, "Adjust for fewer columns, or join some of their levels.", path)
    warnings = []
    shares = {
        name: explained_share(np.array(values, np.float64), variables) for name, values in covariates.items()
    }
    if lost := [name for name, share in shares.items() if share >= NEARLY_EXPLAINED]:
        warnings.append(
            f"`adjust_for` explains {min(shares[name] for name in lost):.0%} or more of the variance of "
            f"{listing(lost, 20)}. This study can hardly tell the two apart, so expect to find little."
        )
    return warnings


# Finding groups of covariates that are so strongly correlated that they find the same SNPs.

NEARLY_THE_SAME = 0.9  # the |r| from which two covariates are grouped (rule of thumb)
_LEAST_SHARED = 4  # populations that a pair must share, as fewer correlate by chance (rule of thumb)

Covariates = Mapping[str, Sequence[float | None]]


def correlations(covariates: Covariates) -> np.ndarray:
    """Return the matrix of Pearson's r between covariates, each over the populations with both values.

    It is 0 for a pair that shares too few populations, or of which one is constant over those.
    """
    if not covariates:
        return np.empty((0, 0))
    values = np.array(list(covariates.values()), dtype=np.float64)
    known = (~np.isnan(values)).astype(np.float64)
    values = np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))
    shared, sums, squares = known @ known.T, values @ known.T, values**2 @ known.T
    spread = shared * squares - sums**2
    varies = spread > 1e-12 * shared * squares
    defined = varies & varies.T & (shared >= min(_LEAST_SHARED, values.shape[1]))
    products = shared * (values @ values.T) - sums * sums.T
    r = np.where(defined, products / np.sqrt(np.where(defined, spread * spread.T, 1)), 0)
    np.fill_diagonal(r, 1)
    return np.clip(r, -1, 1)


def alike_groups(covariates: Covariates, least: float = NEARLY_THE_SAME) -> list[list[str]]:
    """Partition the covariates by complete linkage: in a group, every pair has |r| of `least` or more.

    With single linkage, a chain of neighbours could join covariates that have nothing in common.
    """
    r = np.abs(correlations(covariates))
    group, alike = np.arange(len(covariates)), r >= least
    pairs = np.argwhere(np.triu(alike, 1))
    for one, other in pairs[np.argsort(-r[tuple(pairs.T)], kind="stable")].tolist():
        if group[one] != group[other] and alike[one, other]:
            ours, theirs = group == group[one], group == group[other]
            if alike[np.ix_(ours, theirs)].all():
                group[ours | theirs] = min(group[one], group[other])
            else:
                alike[np.ix_(ours, theirs)] = alike[np.ix_(theirs, ours)] = False  # so as not to try again
    names = list(covariates)
    return [[names[i] for i in np.flatnonzero(group == first)] for first in np.unique(group)]


def alike_warning(groups: list[list[str]]) -> str | None:
    """Return a warning that lists the groups of two or more covariates, or None if there are none."""
    if not (shown := "; ".join(f"[{listing(group, len(group))}]" for group in groups if len(group) > 1)):
        return None
    return (
        f"The covariates in each of these groups are nearly the same (|r| of {NEARLY_THE_SAME} or more "
        f"in every pair), and will find the same SNPs: {shown}. Count each group as one finding."
    )


# Covariates that follow the main axis of Ω, the populations' covariance.

LEAST_TO_CORRELATE = 5  # with fewer populations, high correlations arise by chance
_ALONG_THE_AXIS = 0.8  # the |r| that is warned of (a rule of thumb)


def covariate_phrase(names: list[str]) -> str:
    return f"covariate{'s' * (len(names) > 1)} {listing(names, 20)}"


def axis_correlations(omega: np.ndarray, covariates: Covariates) -> dict[str, float]:
    """Return each covariate's Pearson r with the axis along which populations differ most."""
    if not covariates:
        return {}
    axis = leading_axes(centred(omega), 1)[1][:, 0].tolist()
    return {name: float(correlations({"axis": axis, "y": y})[0, 1]) for name, y in covariates.items()}


def axis_warnings(by_covariate: Mapping[str, float], populations: int) -> list[str]:
    """Warn of the high ones among the `axis_correlations`."""
    along = {name: abs(r) for name, r in by_covariate.items() if abs(r) >= _ALONG_THE_AXIS}
    if not along or populations < LEAST_TO_CORRELATE:
        return []
    span = " to ".join(dict.fromkeys(f"{r:.2f}" for r in (min(along.values()), max(along.values()))))
    return [
        f"The main axis of Ω follows {covariate_phrase(list(along))} (|r| = {span}). Correcting for "
        "shared history removes most of such a signal, so expect little power."
    ]

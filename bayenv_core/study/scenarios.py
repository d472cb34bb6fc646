"""The scenarios of `offset`: each population's covariates in another environment.

A scenario is another environment for the same sites, such as a future climate. A band is one layer of a
raster file. The bioclimatic variables are WorldClim's and CHELSA's `bio_1` to `bio_19`. A scenario is another
environment for the same populations, such as a future climate, and `today` is the one that was measured.
Functions that take `notes` append what they assumed to that list. The genetic offset predicts how far allele
frequencies would have to change between today's environment and a scenario, such as a future climate. `names`
are the covariates that it uses. `sites` returns the sites' coordinates, and is called only if a raster is
read, as other studies need none.
"""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.io.names import best_named, file_stems, find_in_name, listing, suggestion, words
from bayenv_core.io.tables import Row, Table
from bayenv_core.io.values import is_missing
from bayenv_core.limits import LEAST_OFFSET_POPULATIONS
from bayenv_core.rasters.bands import (
    Band,
    band_listing,
    band_notes,
    find_band,
    list_bands,
    looks_bioclimatic,
    naming_cure,
    order_warnings,
    published_variable,
    unknown_order,
)
from bayenv_core.rasters.geotiff import is_raster
from bayenv_core.study.coordinates import Sites
from bayenv_core.study.covariates import (
    GroupedTable,
    Values,
    column_numbers,
    group_means,
    refuse_offset_if_explained,
)
from bayenv_core.study.design import Design, Doubt, Scenario, Study
from bayenv_core.study.populations import read_populations
from bayenv_core.study.raster_covariates import is_column, values_at_sites
from bayenv_core.study.samples import read_if_sheet

# Telling a change of units from a change of climate.

# Rules of thumb for when to warn that a scenario is in other units.
_STRETCH = 3.0  # factor by which the SD between sites must grow or shrink
_SHIFT = 2.5  # how far the mean must move, in multiples of today's range
_GARDEN_SHIFT = 6.0  # the same for a common garden, which is often chosen to lie well beyond that range
_SITES_PER_GARDEN = 4  # this many times fewer distinct values than today suggests common gardens


def _is_shifted(before: np.ndarray, after: np.ndarray, ranges: float) -> bool:
    """Whether the mean moved by more than `ranges` times today's range, and by over half of itself.

    The second test is there because sites that differ little may all warm by several times their range.
    """
    shift = abs(after.mean() - before.mean())
    return bool(shift > ranges * np.ptp(before) and shift > 0.5 * abs(before.mean()))


def other_units(today: Sequence[float | None], new: Sequence[float | None]) -> bool:
    """Whether `new` seems to be in other units than `today`. Both have one covariate's value per population.

    That is so if the values are stretched or shifted as no change of climate would leave them.
    """
    both = np.array([today, new], dtype=np.float64)
    before, after = both[:, ~np.isnan(both).any(axis=0)]
    if len(before) < 2 or not np.ptp(before):
        return False
    # A scenario of transplants to common gardens gives many sites one value, so its spread says nothing.
    distinct = len(np.unique(after))
    if distinct == 1 or distinct * _SITES_PER_GARDEN <= len(np.unique(before)):
        return _is_shifted(before, after, _GARDEN_SHIFT)
    stretched = not 1 / _STRETCH < after.std() / before.std() < _STRETCH
    fahrenheit = any(
        1.5 < other.std() / celsius.std() < 2.2 and abs(other.mean() - 32 - 1.8 * celsius.mean()) < 15
        for celsius, other in ((before, after), (after, before))
    )
    return bool(stretched or _is_shifted(before, after, _SHIFT) or fahrenheit)


# Matching today's covariates to the bands and columns of a scenario, which may spell them differently.


@dataclass(frozen=True)
class Today:
    """The present-day covariates, with the tables and raster bands that they were chosen from."""

    covariates: Sequence[str]
    tables: Sequence[GroupedTable]
    bands: Sequence[Band]  # all of them, tested or not
    chosen: Mapping[str, Band]  # by covariate

    def spellings(self, name: str) -> list[str]:
        """Return the names to look for: `name`, then its bioclimatic variable if no other covariate is it."""

        def variable(each: str) -> str | None:
            return self.chosen[each].variable if each in self.chosen else published_variable(each)

        own = variable(name)
        return [name, own] if own and list(map(variable, self.covariates)).count(own) == 1 else [name]

    def rivals(self, name: str) -> set[str]:
        """Return the names of all other variables, tested or not, which must not be mistaken for `name`."""
        headings = {heading for grouped in self.tables for heading in grouped.table.header}
        if band := self.chosen.get(name):
            # If this band is x_T5 and goes by T5, then its sibling x_T6 also goes by T6.
            prefixes = {found.before for own in band.names if (found := find_in_name(name, own))} | {""}
            others = (other for each in self.bands if each != band for other in each.names)
            known = {other.removeprefix(prefix) for other in others for prefix in prefixes}
            # A similarly named column is taken for a copy of this band, unless one has the exact name.
            known |= {heading for heading in headings if name in headings or words(heading) != words(name)}
            known -= set(band.names)
        else:
            known = {other for each in self.bands for other in each.names if words(other) != words(name)}
            known |= {each for each in headings if name in headings or each.casefold() != name.casefold()}
        return (known | set(self.covariates)) - {name}

    def band_for(self, name: str, bands: Sequence[Band], in_part: bool) -> Band | None:
        """Return the one of a scenario's `bands` that holds today's covariate `name`, or None.

        With `in_part`, the name may be only a part of the band's. For a bioclimatic name, a match is refused
        if just one of the two bands, today's or the scenario's, is known only by its number.
        """
        found = (find_band(spelling, bands, in_part, self.rivals(name)) for spelling in self.spellings(name))
        band, before = next(filter(None, found), None), self.chosen.get(name)
        if band and looks_bioclimatic(name) and band.numbered != bool(before and before.numbered):
            unnamed = before if before and before.numbered else band
            problem = f"Nothing shows that {band} is today's {name!r}. {unknown_order(unnamed)}"
            raise InputError(problem, naming_cure(unnamed, name))
        return band

    def column_for(self, name: str, table: Table) -> int | None:
        """Return the column of a scenario's `table` that holds today's covariate `name`, or None."""
        headings = {i: [each, published_variable(each) or each] for i, each in enumerate(table.header)}
        for spelling in self.spellings(name):
            if found := best_named(spelling, headings, self.rivals(name), in_part=False):
                return table.only(found)
        return None

    def shared_name(self, name: str, bands: Sequence[Band]) -> str | None:
        """Return the longest suffix of `name` that finds both today's band and one of `bands`, or None."""
        for gap in re.finditer(r"[\W_]+(?=[^\W\d_])", name) if name in self.chosen else ():
            end = name[gap.end() :]
            try:
                if find_band(end, self.bands) == self.chosen[name] and find_band(end, bands):
                    return end
            except InputError:
                continue
        return None


# A scenario given as a table: like the populations table, or with a row per sample.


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


def _complete(covariates: Mapping[str, Values]) -> np.ndarray:
    """Return a mask of the populations that have a value for every covariate."""
    return np.asarray(~np.isnan(np.array(list(covariates.values()), dtype=np.float64)).any(axis=0))


def _offset_covariates(wanted: Sequence[str], study: Study) -> list[str]:
    """Return the covariates that `wanted` names, or all if it is empty. A text column means its levels."""

    def is_meant(covariate: str, name: str) -> bool:
        return f"{covariate}=".startswith(f"{name}=")

    if not study.covariates:
        raise InputError("An offset needs covariates.", "List them in `covariates`.")
    for name in wanted:
        if not any(is_meant(covariate, name) for covariate in study.covariates):
            problem = f"`offset.covariates` names {name!r}, which is not among `covariates`."
            raise InputError(problem, suggestion(name, study.covariates))
    names = [each for each in study.covariates if not wanted or any(is_meant(each, name) for name in wanted)]
    if (
        usable := _complete({name: study.covariates[name] for name in names}).sum()
    ) < LEAST_OFFSET_POPULATIONS:
        raise InputError(
            f"An offset needs {LEAST_OFFSET_POPULATIONS} populations with every covariate, not {usable}.",
            "Fill in the missing values, or choose other covariates with `offset.covariates`.",
        )
    return names


def _range_text(values: Values) -> str:
    known = [value for value in values if value is not None]
    return f"{min(known):.4g} to {max(known):.4g}"


def _check_scenario(scenario: str, values: dict[str, Values], study: Study) -> None:
    """Refuse a scenario with no usable population. Gaps, no change or other units add to `study.warnings`."""
    today = {name: study.covariates[name] for name in values}
    complete = _complete(today) & _complete(values)
    if not complete.any():
        raise InputError(f"Scenario {scenario!r} has no population with every value.", "Fill them in.")
    if lacking := np.array(study.design.populations)[~complete].tolist():
        study.warnings.append(
            f"Scenario {scenario!r}: no offset for {listing(lacking)}, as a value is missing."
        )
    if values == today:
        study.warnings.append(f"Scenario {scenario!r} is the same as today, so every offset is 0.")
    for name in values:
        if other_units(today[name], values[name]):
            doubt = (
                f"Scenario {scenario!r} seems to give {name!r} in other units: {_range_text(values[name])}, "
                f"against {_range_text(today[name])} today. Give both in the same units."
            )
            study.warnings.append(Doubt("scenario_units", doubt))


def _cure_for_lack(lacking: list[str], names: list[str], today: Today, bands: Sequence[Band]) -> str:
    """Return the advice for a scenario that has these `bands` but not the covariates in `lacking`."""
    shared = {name: today.shared_name(name, bands) for name in lacking}
    if all(shared.values()):
        renamed = json.dumps([shared.get(name, name) for name in today.covariates], ensure_ascii=False)
        return f"If they are the same variables, name them by what both files share: `covariates: {renamed}`."
    cure = "Add it under that name, with today's values if it stays as it is"
    return f"{cure}, or list the others in `offset.covariates`." if lacking != names else f"{cure}."


def _read_scenario(
    scenario: str,
    files: Sequence[str],
    names: list[str],
    study: Study,
    today: Today,
    sites: Callable[[], Sites],
) -> tuple[dict[str, Values], dict[str, Band]]:
    """Return the scenario's values by covariate, and the bands of those that come from rasters.

    Appends to `study.notes` and `study.warnings`.
    """
    rasters = list(filter(is_raster, files))
    bands = list_bands(rasters)
    tables = [
        read_scenario_table(path, names, study.design, study.notes) for path in files if path not in rasters
    ]
    chosen = {}
    for name in names:
        # An exactly named band wins over a column, which wins over a band of a similar name.
        has_column = is_column(name, [grouped.table for grouped in tables])
        if (band := today.band_for(name, bands, not has_column)) and (name in band.names or not has_column):
            chosen[name] = band
    values = values_at_sites(chosen, sites(), study.design.populations, study.warnings) if chosen else {}
    study.notes.extend(band_notes(chosen))
    study.warnings.extend(Doubt("bands", each) for each in order_warnings(chosen))
    for name in (name for name in names if name not in chosen):
        found = [
            column for grouped in tables if (column := scenario_column(name, grouped, today, study.notes))
        ]
        if len(found) > 1:
            raise InputError(f"Scenario {scenario!r} has {name!r} in two tables.", "Keep one.")
        if found:
            values[name] = found[0]
    if lacking := [name for name in names if name not in values]:
        has = [band_listing(bands)] if bands else []
        has += [f"The columns are {listing(grouped.table.header, 30)}." for grouped in tables]
        problem = f"Scenario {scenario!r} lacks covariate {listing(lacking)}. {' '.join(has)}"
        raise InputError(problem, _cure_for_lack(lacking, names, today, bands), files[0])
    return {name: values[name] for name in names}, chosen


def read_scenarios(
    offset: Mapping[str, Any],
    study: Study,
    today: Today,
    sites: Callable[[], Sites],
) -> dict[str, Scenario]:
    """Read the scenarios of the config's `offset` section, adding to the study's notes and warnings."""
    if not offset["scenarios"]:
        return {}
    names, scenarios = _offset_covariates(offset["covariates"], study), {}
    refuse_offset_if_explained(study.adjusted_for, {name: study.covariates[name] for name in names})
    for scenario, stem in file_stems(list(offset["scenarios"])).items():
        values, bands = _read_scenario(scenario, offset["scenarios"][scenario], names, study, today, sites)
        _check_scenario(scenario, values, study)
        unmapped = [name for name in names if name not in bands or name not in today.chosen]
        if bands and unmapped:
            study.warnings.append(
                f"Scenario {scenario!r} gets no map, which needs {listing(unmapped)} as a band both in "
                "`rasters` and in the scenario."
            )
        band_sources = [
            {name: [found[name].raster.path, found[name].index] for name in names}
            for found in (() if unmapped else (today.chosen, bands))
        ]
        scenarios[scenario] = Scenario(stem=stem, values=values, mapped=not unmapped, bands=band_sources)
    return scenarios

"""The scenarios of `offset`: each population's covariates in another environment.

The genetic offset predicts how far allele frequencies would have to change between today's environment and
a scenario, such as a future climate. `names` are the covariates that it uses. `sites` returns the sites'
coordinates, and is called only if a raster is read, as other studies need none.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.limits import LEAST_OFFSET_POPULATIONS
from bayenv_core.rasters.bands import Band, band_listing, band_notes, list_bands, order_warnings
from bayenv_core.rasters.geotiff import is_raster
from bayenv_core.study.covariates.adjustment import refuse_offset_if_explained
from bayenv_core.study.covariates.columns import Values
from bayenv_core.study.covariates.site_values import is_column, values_at_sites
from bayenv_core.study.design import Scenario, Study
from bayenv_core.study.doubts import Doubt
from bayenv_core.study.scenarios.table import read_scenario_table, scenario_column
from bayenv_core.study.scenarios.today import Today
from bayenv_core.study.scenarios.units import other_units
from bayenv_core.study.tables.coordinates import Sites
from bayenv_core.user_tables.names import file_stems, listing, suggestion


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

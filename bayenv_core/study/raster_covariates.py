"""Covariates from rasters: the value under each site, averaged per population.

A site is the coordinates of a population or a sample, and a band is one layer of a raster file. A site on an
empty cell takes the nearest data "within reach", a distance that `read_point` sets. Functions that take
`warnings` append to that list. A band is one layer of a raster file, and `sites` are the coordinates at which
the bands are read.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.io.names import file_stems, listing
from bayenv_core.io.tables import Table
from bayenv_core.limits import MAX_COVARIATES
from bayenv_core.rasters.bands import Band, band_listing, band_notes, by_file, find_band, order_warnings
from bayenv_core.rasters.geotiff import Raster, open_cells, position, read_point
from bayenv_core.study.coordinates import Site, Sites
from bayenv_core.study.covariates import GroupedTable, Values, read_covariates, varies
from bayenv_core.study.design import Doubt

# The advice for each common mistake, with the function of (longitude, latitude) that undoes it.
_COORDINATE_MISTAKES: dict[str, Callable[[float, float], tuple[float, float]]] = {
    "Longitude and latitude seem to be swapped: exchange the columns' names.": lambda x, y: (y, x),
    "The longitudes seem to have the wrong sign: west is negative.": lambda x, y: (-x, y),
    "The latitudes seem to have the wrong sign: south is negative.": lambda x, y: (x, -y),
    "The coordinates seem to have the wrong signs: west and south are negative.": lambda x, y: (-x, -y),
}
_OTHER_CURE = "Correct the coordinates, use a raster that covers them, or see `filters.exclude_populations`."
_MOST_SITES_TRIED = 30  # bounds the time spent on diagnosing such a mistake (rule of thumb)
# Distinct fractions needed to suspect that 47.30 means 47°30'. By chance, all n of them are below .60 with
# probability 0.6^n.
_LEAST_FOR_MINUTES = 20


def is_column(name: str, tables: Sequence[Table]) -> bool:
    """Whether a table has the column `name` or, if that is `column=level`, its column."""
    headings = {name, name.partition("=")[0].strip() or name}
    return any(table.named(heading) is not None for table in tables for heading in headings)


def _advice(raster: Raster, dataset: Any, bands: list[int], sites: list[Site]) -> str:
    """Return advice on unreadable sites. It names a mistake if undoing that puts them all on data."""

    def has_data(longitude: float, latitude: float) -> bool:
        at = position(raster, longitude, latitude)
        return at is not None and not np.isnan(read_point(raster, dataset, bands, at).values).any()

    for cure, undo in _COORDINATE_MISTAKES.items():
        if all(has_data(*undo(site.longitude, site.latitude)) for site in sites[:_MOST_SITES_TRIED]):
            return cure
    return _OTHER_CURE


def _read_file(raster: Raster, indexes: dict[str, int], sites: Sites, warnings: list[str]) -> np.ndarray:
    """Return one raster's values as (sites, bands), refusing a site with no data within reach.

    `indexes` maps each covariate to its band, from 0.
    """
    bands = list(indexes.values())
    points = {(site.longitude, site.latitude) for site in sites.sites}
    positions = {point: at for point in points if (at := position(raster, *point))}
    with open_cells(raster) as dataset:
        # Row by row, so that a tile is decoded once.
        in_order = sorted(positions, key=lambda point: positions[point][::-1])
        readings = {point: read_point(raster, dataset, bands, positions[point]) for point in in_order}
        found = [readings.get((site.longitude, site.latitude)) for site in sites.sites]
        failed = [
            (s, r) for s, r in zip(sites.sites, found, strict=True) if not r or np.isnan(r.values).any()
        ]
        if failed:
            (first, reading), others = failed[0], [site.name for site, _ in failed[1:]]
            problem = f"lies outside {raster.path}"
            if reading:
                empty = [name for name, value in zip(indexes, reading.values, strict=True) if np.isnan(value)]
                problem = (
                    f"has no data for {listing(empty, 3)} within {reading.reach_km:.0f} km in {raster.path}"
                )
            raise InputError(
                f"Site {first.name!r}, at longitude {first.longitude:g} and latitude {first.latitude:g}, "
                f"{problem}.{f' Nor can {listing(others, 5)} be read.' if others else ''}",
                _advice(raster, dataset, bands, [site for site, _ in failed]),
                sites.path,
                first.line,
            )
    moved = {site.name: r.moved_km for site, r in zip(sites.sites, found, strict=True) if r and r.moved_km}
    if moved:
        warnings.append(
            f"{raster.path} has no data at {listing(moved)}, so the nearest cell with data was used, "
            f"up to {max(moved.values()):.1f} km away."
        )
    return np.array([reading.values for reading in found if reading]).reshape(-1, len(bands))


def values_at_sites(
    bands: Mapping[str, Band], sites: Sites, populations: Sequence[str], warnings: list[str]
) -> dict[str, list[float | None]]:
    """Return each band's mean over each population's sites, or None for a population with no site."""
    members = [[i for i, site in enumerate(sites.sites) if site.population == name] for name in populations]
    values: dict[str, list[float | None]] = {}
    for raster, indexes in by_file(bands):
        for name, column in zip(indexes, _read_file(raster, indexes, sites, warnings).T, strict=True):
            values[name] = [math.fsum(column[rows]) / len(rows) if rows else None for rows in members]
    return {name: values[name] for name in bands}


def site_warnings(sites: Sites, populations: Sequence[str]) -> list[str]:
    """Return warnings of populations with no coordinates, and of minutes that seem written as decimals."""
    warnings, placed = [], {site.population for site in sites.sites}
    if lacking := [name for name in populations if name not in placed]:
        warnings.append(
            f"{sites.path} has no coordinates for {listing(lacking)}: no raster gives them a value."
        )
    angles = {abs(angle) for site in sites.sites for angle in (site.longitude, site.latitude)}
    fractions = {round(angle % 1, 6) for angle in angles}
    if len(fractions) >= _LEAST_FOR_MINUTES and max(fractions) < 0.6 and len(set(map(int, angles))) > 4:
        doubt = (
            f"No coordinate in {sites.path} has a fraction above .60. If 47.30 stands for 47 degrees and "
            "30 minutes, write 47°30': it would be read as decimal degrees."
        )
        warnings.append(Doubt("coordinates", doubt))
    return warnings


# The covariates of a study that has rasters, some of which may still be columns of its tables.

_LEAST_WITH_VALUES = 3  # populations that must have coordinates; any two lie on a line


def _refuse_untestable(values: dict[str, Values], bands: dict[str, Band], sites: Sites) -> None:
    """Refuse a covariate from a raster that is constant, or has values for too few populations."""
    for name, column in values.items():
        if sum(value is not None for value in column) < min(_LEAST_WITH_VALUES, len(column)):
            raise InputError("Too few populations have coordinates.", "Fill them in.", sites.path)
        if not varies(column):
            raise InputError(
                f"Covariate {name!r} is constant: {bands[name]} is the same at every site.",
                "Leave it out of `covariates`, or use a finer raster.",
            )


def _agrees(name: str, values: Values, tables: Sequence[GroupedTable]) -> bool:
    """Whether the column `name` matches a band's `values` to within 1% of their standard deviation."""
    try:
        band, column = np.array([values, read_covariates([name], tables, [])[0][name]], dtype=np.float64)
    except (InputError, KeyError):
        return False
    return not (np.abs(band - column) > 0.01 * np.nanstd(band)).any()


def _choose_bands(
    names: Sequence[str], bands: Sequence[Band], tables: Sequence[GroupedTable], sites: Sites
) -> dict[str, Band]:
    """Return the band of each covariate that is to be read from a raster.

    A band of exactly that name wins over a column. One of a similar name wins only if their values agree.
    """
    plain_tables, chosen = [grouped.table for grouped in tables], {}
    for name in names:
        has_column = is_column(name, plain_tables)
        if not (band := find_band(name, bands, not has_column, names)):
            continue
        if has_column and name not in band.names:
            try:
                values = values_at_sites({name: band}, sites, list(tables[0].groups), [])[name]
            except InputError:
                continue
            if not _agrees(name, values, tables):
                continue
        chosen[name] = band
    return chosen


def read_with_rasters(
    names: Sequence[str],
    bands: Sequence[Band],
    tables: Sequence[GroupedTable],
    sites: Sites,
    notes: list[str],
    warnings: list[str],
    batches: bool = False,
) -> tuple[dict[str, Values], dict[str, str], dict[str, Band]]:
    """Return, by covariate, the values, the stems of the result files, and the bands of those from rasters.

    With no `names`, every band is a covariate. Appends to `notes` and `warnings`. `batches` is as for
    `read_covariates`.
    """
    plain_tables = [grouped.table for grouped in tables]
    names = names or list(dict.fromkeys(band.names[0] for band in bands))
    if len(names) > MAX_COVARIATES:
        problem = f"`rasters` has {len(names):,} bands, and the limit is {MAX_COVARIATES} covariates."
        raise InputError(problem, "List those to test in `covariates`.")
    chosen = _choose_bands(names, bands, tables, sites)
    columns = [name for name in names if name not in chosen]
    if unknown := [name for name in columns if not is_column(name, plain_tables)]:
        raise InputError(
            f"Covariate {listing(unknown)} is neither a band of `rasters` nor a column.",
            f"{band_listing(bands)} The columns are {listing(n for t in plain_tables for n in t.header)}.",
        )
    populations = list(tables[0].groups)
    from_bands = values_at_sites(chosen, sites, populations, warnings)
    _refuse_untestable(from_bands, chosen, sites)
    notes += band_notes(chosen)
    warnings += [Doubt("bands", each) for each in order_warnings(chosen)] + site_warnings(sites, populations)
    both = [name for name in chosen if is_column(name, plain_tables)]
    if differing := [name for name in both if not _agrees(name, from_bands[name], tables)]:
        problem = (
            f"{listing(differing)} is both a band and a column, and the two differ. The band would be used."
        )
        warnings.append(Doubt("bands", f"{problem} Rename the column, or remove the raster."))
    from_columns, column_stems = read_covariates(columns, tables, notes, batches)

    def config_order(covariate: str) -> int:
        return next((i for i, name in enumerate(names) if f"{covariate}=".startswith(f"{name}=")), len(names))

    values = from_bands | from_columns
    ordered = sorted(values, key=config_order)
    stems = file_stems([column_stems.get(name, name) for name in ordered])
    file_names = {name: stems[column_stems.get(name, name)] for name in ordered}
    return {name: values[name] for name in ordered}, file_names, chosen

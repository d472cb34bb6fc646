"""The covariates of a study that has rasters, some of which may still be columns of its tables.

A band is one layer of a raster file, and `sites` are the coordinates at which the bands are read.
"""

from collections.abc import Sequence

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.limits import MAX_COVARIATES
from bayenv_core.rasters.bands import Band, band_listing, band_notes, find_band, order_warnings
from bayenv_core.study.covariates.columns import GroupedTable, Values, read_covariates, varies
from bayenv_core.study.covariates.site_values import is_column, site_warnings, values_at_sites
from bayenv_core.study.doubts import Doubt
from bayenv_core.study.tables.coordinates import Sites
from bayenv_core.user_tables.names import file_stems, listing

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

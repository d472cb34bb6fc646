"""What a scenario means for each population and each cell of a map, and the jobs that write it.

`new` holds the scenario's values, as (populations, covariates). `populations` and `covariates` are names. A
seed source is a population from which plants or animals could be moved to a site. A site is a population's
location. A cell extrapolates if a covariate there is outside the populations' range. `Covariates` maps each
name to a value per population, with None where it is missing. `targets` maps the names of a job's outputs to
their paths.
"""

import logging
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayenv_core.counts.store import CountStore
from bayenv_core.errors import InputError
from bayenv_core.files import PathArg, atomic
from bayenv_core.io.names import listing
from bayenv_core.io.results import DIGITS, write_frame
from bayenv_core.model.observed import observed_frequencies
from bayenv_core.offset.effects import Effects, fit_effects
from bayenv_core.rasters.bands import Band, list_bands
from bayenv_core.rasters.geotiff import Raster, cell_kilometres, kilometres, position
from bayenv_core.rasters.warping import Window, new_geotiff, on_grid, windows

SOURCES_PER_SITE = 5  # how many seed sources are listed for each site


def population_table(
    effects: Effects, new: np.ndarray, populations: Sequence[Any], covariates: Sequence[Any]
) -> pd.DataFrame:
    """Tabulate each population's offset to the `new` covariates. Any missing value gives no offset."""
    change = new - effects.today
    offsets, (low, high), outside = effects.offsets(change), effects.interval(change), effects.outside(new)
    columns = {
        "population": populations,
        "offset": offsets,
        "offset_low": low,
        "offset_high": high,
        "rank": pd.Series([float(f"{value:.{DIGITS}g}") for value in offsets]).rank(
            method="min", ascending=False
        ),
        "distance": np.linalg.norm(change / effects.scales, axis=1),
        "extrapolates": np.where(outside.any(axis=1), "yes", np.where(np.isnan(offsets), "NA", "no")),
        "outside": [", ".join(str(covariates[k]) for k in np.flatnonzero(row).tolist()) for row in outside],
    }
    return pd.DataFrame(columns)


def importance_table(effects: Effects, new: np.ndarray, covariates: Sequence[Any]) -> pd.DataFrame:
    """Tabulate each covariate's share of the offset: for a change of one SD in each, and in this scenario."""
    change = (new - effects.today) / effects.scales
    change = change[~np.isnan(change).any(axis=1)]
    own, resampled = effects.mean_square.diagonal(), effects.resampled.diagonal(axis1=1, axis2=2)
    low, high = np.quantile(resampled / resampled.sum(axis=1, keepdims=True), [0.025, 0.975], axis=0)
    parts = (change * (change @ effects.mean_square)).sum(axis=0)
    columns = {
        "covariate": covariates,
        "importance": own / own.sum(),
        "importance_low": low,
        "importance_high": high,
        "mean_change_sd": change.mean(axis=0),
        "share_of_offset": parts / (parts.sum() or np.nan),
        "populations_outside": effects.outside(new).sum(axis=0),
    }
    return pd.DataFrame(columns).sort_values("importance", ascending=False, kind="stable", ignore_index=True)


def seed_table(
    effects: Effects, new: np.ndarray, populations: Sequence[Any], kilometres: np.ndarray | None = None
) -> pd.DataFrame:
    """For each site, the populations whose environment today is least offset from the site's new one.

    `kilometres` holds the distances between all populations, and adds the column `km`.
    """
    known = np.flatnonzero(~np.isnan(effects.today).any(axis=1))
    pairs = [
        (site, rank, known[choice])
        for site in np.flatnonzero(~np.isnan(new).any(axis=1))
        for order in [np.argsort(effects.offsets(new[site] - effects.today[known]), kind="stable")]
        for rank, choice in enumerate(order[:SOURCES_PER_SITE], 1)
    ]
    sites, ranks, sources = np.array(pairs).T
    change = new[sites] - effects.today[sources]
    low, high = effects.interval(change)
    columns = {
        "site": [populations[site] for site in sites],
        "rank": ranks,
        "source": [populations[source] for source in sources],
        "offset": effects.offsets(change),
        "offset_low": low,
        "offset_high": high,
        "local_offset": effects.offsets(new - effects.today)[sites],
        "extrapolates": np.where(effects.outside(new[sites]).any(axis=1), "yes", "no"),
    }
    return pd.DataFrame(columns if kilometres is None else columns | {"km": kilometres[sites, sources]})


# The offset of every cell, on the grid of today's first raster, and a small picture of it for the report.

_PICTURE_SIDE = 600  # the most cells along a side of the report's picture
_MARGIN = 0.5  # the picture's margin on each side, as a share of the sites' extent
_LEAST_MARGIN_CELLS = 30

Coordinates = Sequence[Sequence[float] | None]  # each site's longitude and latitude, if known
BandSources = Mapping[str, Sequence[Any]]  # each covariate's file and band


class Picture(NamedTuple):
    """The map around the sites, thinned."""

    values: np.ndarray  # (rows, columns), NaN for no data
    extrapolates: np.ndarray  # a mask, shaped as `values`
    extent: np.ndarray  # left, right, bottom and top, in the raster's units
    sites: np.ndarray  # (sites, 2): x and y in the same units, NaN where unknown
    aspect: float  # the length on the ground of a unit of y, over one of x
    unit: str  # `degree`, the projection's unit of length, or `cell` for a rotated grid
    cells: int  # the number of cells with data in the whole map
    masked: int  # how many of those extrapolate

    def save(self, path: PathArg) -> None:
        with atomic(path) as scratch, scratch.open("wb") as file:
            np.savez_compressed(file, **self._asdict())

    @classmethod
    def load(cls, path: PathArg) -> "Picture":
        with np.load(path) as stored:
            return cls(**{name: values if values.ndim else values.item() for name, values in stored.items()})


class View:
    """Builds a Picture while the map is written window by window, from every `step`th cell near the sites."""

    def __init__(self, grid: Raster, coordinates: Coordinates) -> None:
        self.grid, self.cells, self.masked = grid, 0, 0
        self.sites = np.array([(site and position(grid, *site)) or (np.nan, np.nan) for site in coordinates])
        size = np.array([grid.width, grid.height])
        known = self.sites[~np.isnan(self.sites[:, 0])]
        least, most = (known.min(axis=0), known.max(axis=0)) if len(known) else (0 * size, size)
        margin = max(_LEAST_MARGIN_CELLS, _MARGIN * (most - least).max())
        start, stop = np.maximum(least - margin, 0).astype(int), np.minimum(most + margin, size).astype(int)
        self.step = math.ceil((stop - start).max() / _PICTURE_SIDE)
        self.columns, self.rows = (
            np.arange(first, end, self.step) for first, end in zip(start, stop, strict=True)
        )
        self.values = np.full((len(self.rows), len(self.columns)), np.nan, np.float32)
        self.extrapolates = np.zeros(self.values.shape, bool)

    def add(self, window: Window, values: np.ndarray, extrapolates: np.ndarray) -> None:
        """Take in one window of the map: count its cells, and copy those that the picture shows."""
        self.cells += int((~np.isnan(values)).sum())
        self.masked += int(extrapolates.sum())
        (top, bottom), (left, right) = window
        rows = (top <= self.rows) & (self.rows < bottom)
        columns = (left <= self.columns) & (self.columns < right)
        here, there = np.ix_(rows, columns), np.ix_(self.rows[rows] - top, self.columns[columns] - left)
        self.values[here], self.extrapolates[here] = values[there], extrapolates[there]

    def picture(self) -> Picture:
        grid, half = self.grid, self.step / 2
        columns, rows = (kept[[0, -1]] + 0.5 + [-half, half] for kept in (self.columns, self.rows))
        width, height = cell_kilometres(grid, (columns.mean(), rows.mean()))
        if grid.transform.is_rectilinear and grid.transform.a:
            to_units, unit = grid.transform, "degree" if grid.crs.is_geographic else grid.crs.linear_units
        else:  # a rotated grid is drawn as it is stored
            to_units, unit = grid.transform.scale(1, -1), "cell"
        (left, right), (top, bottom) = to_units @ (columns, rows)
        aspect = abs(height / to_units.e * to_units.a / width) if width and height else 1.0
        sites = np.column_stack(to_units @ self.sites.T)
        extent = np.array([left, right, bottom, top])
        return Picture(self.values, self.extrapolates, extent, sites, aspect, unit, self.cells, self.masked)


def bands_at(sources: BandSources) -> dict[str, Band]:
    """Look up each covariate's raster band from its file and band number."""
    bands = {
        (band.raster.path, band.index): band for band in list_bands({path for path, _ in sources.values()})
    }
    if not all(tuple(source) in bands for source in sources.values()):
        raise InputError("A raster has changed since the run began.", "Run again.")
    return {name: bands[path, index] for name, (path, index) in sources.items()}


def write_maps(
    effects: Effects,
    today: Mapping[str, Band],
    new: Mapping[str, Band],
    coordinates: Coordinates,
    masked_path: PathArg,
    unmasked_path: PathArg,
) -> Picture:
    """Write the offset from `today`'s bands to the `new` ones as two GeoTIFFs, and return its picture.

    The masked one leaves out the cells that extrapolate, today or in the new environment.
    """
    grid = next(iter(today.values())).raster
    view = View(grid, coordinates)
    with (
        on_grid(today, grid) as read_today,
        on_grid(new, grid) as read_new,
        new_geotiff(masked_path, grid, "offset") as write_masked,
        new_geotiff(unmasked_path, grid, "offset") as write_unmasked,
    ):
        for window in windows(grid, [today, new]):
            before, after = (np.moveaxis(read(window), 0, -1) for read in (read_today, read_new))
            offsets = effects.offsets(after - before).astype(np.float32)
            has_data = ~np.isnan(offsets)
            extrapolates = has_data & (effects.outside(before) | effects.outside(after)).any(axis=-1)
            write_unmasked(window, offsets)
            write_masked(window, np.where(extrapolates, np.nan, offsets))
            view.add(window, offsets, extrapolates)
    return view.picture()


# The workflow's jobs: the effects once, and the tables and maps of each scenario.

log = logging.getLogger(__name__)

Covariates = Mapping[str, Sequence[float | None]]


def _matrix(covariates: Covariates) -> np.ndarray:
    """Return a (populations, covariates) array, with NaN for a missing value."""
    return np.array(list(covariates.values()), dtype=np.float64).T


def _lon_lat(coordinates: Coordinates) -> np.ndarray:
    return np.array([site or [np.nan, np.nan] for site in coordinates])


def _stored_frequencies(store: CountStore, left_out: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Return the (SNPs, populations) ALT frequencies of the store's rows from `start` up to `stop`.

    The rows in `left_out` have no data.
    """
    counts = store.counts(start, stop)
    counts[left_out[(left_out >= start) & (left_out < stop)] - start] = 0
    return observed_frequencies(counts[:, :, 1], counts.sum(axis=2))


def write_effects(
    store_folder: PathArg,
    covariates: Covariates,
    seed: int,
    target: PathArg,
    adjusted_for: Sequence[Sequence[float]] = (),
    doubtful: Sequence[int] | np.ndarray = (),
) -> None:
    """Fit the effects of today's `covariates`, allowing for the variables `adjusted_for`, and save them.

    The SNPs at the rows `doubtful` take no part.
    """
    store, today = CountStore(store_folder), _matrix(covariates)
    effects = fit_effects(
        partial(_stored_frequencies, store, np.array(doubtful, np.int64)),
        store.snps,
        today,
        list(covariates),
        seed,
        adjusted_for,
    )
    log.info(
        "SNPs used: %d. The distance has %.0f%% of the weight.", effects.snps, 100 * effects.distance_share
    )
    log.info("SNPs left out, as flagged, invariant or missing in most populations: %d.", effects.skipped)
    if sparse := np.array(store.populations)[~effects.fitted & ~np.isnan(today).any(axis=1)].tolist():
        log.warning("The offset's effects leave out %s, with data at too few SNPs.", listing(sparse))
    if effects.distance_share > 0.5 and len(covariates) > 1:
        log.warning(
            "Hardly any locus stands out from drift, so %.0f%% of the offset is the plain distance.",
            100 * effects.distance_share,
        )
    effects.save(target)


def write_covariates(
    populations: Sequence[str], coordinates: Coordinates, covariates: Covariates, target: PathArg
) -> None:
    """Write the covariates used, as a table that can be given as `populations` or as a scenario."""
    table = pd.DataFrame(_matrix(covariates), columns=list(covariates))
    for column, (name, degrees) in enumerate(
        zip(("longitude", "latitude"), _lon_lat(coordinates).T, strict=True)
    ):
        if name not in map(str.casefold, covariates) and not np.isnan(degrees).all():
            table.insert(column, name, degrees)
    table.insert(0, "population", list(populations), allow_duplicates=True)
    write_frame(target, table, digits=15)


def write_scenario(
    effects_file: PathArg,
    populations: Sequence[str],
    coordinates: Coordinates,
    covariates: Covariates,
    targets: Mapping[str, PathArg],
) -> None:
    """Write the four tables of the scenario whose new values are `covariates`."""
    effects, new, names = Effects.load(effects_file), _matrix(covariates), list(covariates)
    east, north = _lon_lat(coordinates).T
    apart = kilometres(east[:, None], north[:, None], east, north)
    write_frame(targets["offsets"], population_table(effects, new, populations, names))
    write_frame(targets["importance"], importance_table(effects, new, names))
    write_frame(targets["sources"], seed_table(effects, new, populations, apart))
    write_covariates(populations, coordinates, covariates, targets["covariates"])


def write_scenario_maps(
    effects_file: PathArg,
    bands: Sequence[BandSources],
    coordinates: Coordinates,
    targets: Mapping[str, PathArg],
) -> None:
    """Write a scenario's maps and the report's picture. `bands` holds today's bands, then the scenario's."""
    today, new = map(bands_at, bands)
    picture = write_maps(
        Effects.load(effects_file), today, new, coordinates, targets["masked"], targets["unmasked"]
    )
    log.info("Cells with data: %d, of which %d extrapolate.", picture.cells, picture.masked)
    if picture.masked == picture.cells:
        log.warning(
            "Every cell of %s extrapolates, and is masked. See %s.", targets["masked"], targets["unmasked"]
        )
    picture.save(targets["picture"])

"""The offset of every cell, on the grid of today's first raster, and a small picture of it for the report.

A site is a population's location. A cell extrapolates if a covariate there is outside the populations' range.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg, atomic
from bayenv_core.offset.effects import Effects
from bayenv_core.rasters.bands import Band, list_bands
from bayenv_core.rasters.geotiff import Raster
from bayenv_core.rasters.sampling import cell_kilometres, position
from bayenv_core.rasters.warping import Window, new_geotiff, on_grid, windows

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

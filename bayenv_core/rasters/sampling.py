"""Reading a raster's values at one point, or from the nearest cell that has data.

Bands count from 0, and `dataset` is the raster as rasterio opened it.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayenv_core.rasters.cells import read_cells
from bayenv_core.rasters.geotiff import DEGREES, Raster

# A site on an empty cell takes the nearest data within the greater of these distances (rules of thumb).
REACH_KM = 10.0
REACH_CELLS = 2
_MOST_CELLS_AWAY = 500  # bounds the search window where cells are only a few metres wide
_EARTH_RADIUS_KM = 6371.0


class Reading(NamedTuple):
    values: np.ndarray  # per band; NaN with no data within reach
    moved_km: float  # distance to the farthest cell used, or 0 if all values are from the point's own cell
    reach_km: float  # how far data was looked for, or 0 if the point's own cell had it all


def _reprojected(source: Any, target: Any, x: Any, y: Any) -> np.ndarray:
    """Convert points between two coordinate systems, as (2, points). All are inf if GDAL fails."""
    from rasterio._err import CPLE_BaseError
    from rasterio.warp import transform

    try:
        return np.array(transform(source, target, x, y))
    except CPLE_BaseError:  # beyond the projection's domain
        return np.full((2, len(x)), np.inf)


def position(raster: Raster, longitude: float, latitude: float) -> tuple[float, float] | None:
    """Return a point's fractional (column, row) in the raster, or None if it lies outside."""
    x, y = _reprojected(DEGREES, raster.crs, [longitude], [latitude])[:, 0].tolist()
    grid = raster.transform
    for shift in (0, 360, -360) if raster.crs.is_geographic else (0,):
        # Use GDAL's order of operations, so that a point on a cell's edge falls on the same side.
        column, row = -grid.c, -grid.f
        if grid.b == grid.d == 0:
            column, row = column / grid.a + 1 / grid.a * (x + shift), row / grid.e + 1 / grid.e * y
        else:
            column, row = ~grid @ (x + shift, y)
        if 0 <= column < raster.width and 0 <= row < raster.height:
            return column, row
    return None


def kilometres(longitude: Any, latitude: Any, other_longitude: Any, other_latitude: Any) -> np.ndarray:
    """Return the great-circle distance between points given in degrees, by the haversine formula."""
    east, north, other_north = map(np.radians, (other_longitude - longitude, latitude, other_latitude))
    haversine = (
        np.sin((other_north - north) / 2) ** 2 + np.cos(north) * np.cos(other_north) * np.sin(east / 2) ** 2
    )
    return np.asarray(2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1))))


def _kilometres_from(raster: Raster, start: tuple[float, float], columns: Any, rows: Any) -> np.ndarray:
    """Return the kilometres from `start`, a (column, row), to each of the other positions in the raster."""
    x, y = raster.transform @ (np.append(start[0], columns), np.append(start[1], rows))
    longitudes, latitudes = _reprojected(raster.crs, DEGREES, x, y)
    with np.errstate(invalid="ignore"):
        return kilometres(longitudes[0], latitudes[0], longitudes[1:], latitudes[1:])


def cell_kilometres(raster: Raster, at: tuple[float, float]) -> np.ndarray:
    """Return the width and the height, in km, of the cell at the (column, row) `at`."""
    return np.nan_to_num(_kilometres_from(raster, at, [at[0] + 1, at[0]], [at[1], at[1] + 1]))


def read_point(raster: Raster, dataset: Any, bands: Sequence[int], at: tuple[float, float]) -> Reading:
    """Read the bands at the (column, row) `at`. An empty cell takes the nearest value within reach."""
    column, row = map(math.floor, at)
    values = read_cells(raster, dataset, bands, ((row, row + 1), (column, column + 1)))[:, 0, 0]
    if not np.isnan(values).any():
        return Reading(values, 0, 0)
    sizes = cell_kilometres(raster, at)
    reach, moved = max(REACH_KM, REACH_CELLS * sizes.max()), 0.0
    across, down = (min(_MOST_CELLS_AWAY, math.ceil(reach / max(size, 1e-9))) for size in sizes)
    top, left = max(0, row - down), max(0, column - across)
    window = (top, min(raster.height, row + down + 1)), (left, min(raster.width, column + across + 1))
    for gap in np.flatnonzero(np.isnan(values)).tolist():
        around = read_cells(raster, dataset, [bands[gap]], window)[0]
        rows, columns = np.nonzero(~np.isnan(around))
        away = np.nan_to_num(_kilometres_from(raster, at, left + columns + 0.5, top + rows + 0.5), nan=np.inf)
        if len(away) and away.min() <= reach:
            values[gap], moved = around[rows[away.argmin()], columns[away.argmin()]], max(moved, away.min())
    return Reading(values, moved, reach)

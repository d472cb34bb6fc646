"""Reading bands of any projection on one grid, a window at a time, and writing a GeoTIFF on it.

`grid` is the raster whose projection and cells the others are resampled (warped) to. A window is a rectangle
of its cells, and `bands` maps each covariate to its layer of a raster file.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from bayenv_core.files import PathArg, atomic
from bayenv_core.rasters.bands import Band, by_file
from bayenv_core.rasters.geotiff import CACHE_BYTES, Raster, marked_as_alpha, open_cells, read_cells

Window = tuple[tuple[int, int], tuple[int, int]]  # (start, stop) of the rows, then of the columns

NO_DATA = -9999.0
_TILE = 256  # cells along the side of a tile in the output, which is GDAL's default
# Cells times bands in a window. Small windows keep the time for a map in proportion to its size.
_WINDOW_VALUES = 1_000_000


def windows(grid: Raster, sources: Sequence[Mapping[str, Band]]) -> Iterator[Window]:
    """Yield windows that cover the grid, row by row, for reading the bands in each of `sources`.

    A window has few enough rows that those of untiled files stay in GDAL's cache from left to right.
    """
    rasters = [raster for bands in sources for raster, _ in by_file(bands)]
    row_bytes = sum(raster.row_bytes for raster in rasters)
    down = _TILE
    while down > 1 and down * row_bytes > CACHE_BYTES / 2:
        down //= 2
    across = _TILE * max(1, _WINDOW_VALUES // (len(sources[0]) * down * _TILE))
    for top in range(0, grid.height, down):
        for left in range(0, grid.width, across):
            yield (top, min(top + down, grid.height)), (left, min(left + across, grid.width))


def _is_on(raster: Raster, grid: Raster) -> bool:
    """Whether the raster has the same projection and cells as `grid`, to within 1% of a cell."""
    corners = np.array([[0, grid.width, 0], [0, 0, grid.height]])
    moved = np.array(~raster.transform @ (grid.transform @ corners)) - corners
    same_shape = (raster.height, raster.width) == (grid.height, grid.width)
    return bool(same_shape and raster.crs == grid.crs and np.abs(moved).max() < 0.01)


def _longitudes(raster: Raster) -> list[float]:
    """Return the [west, east] edges of a raster that is in degrees."""
    return sorted((raster.transform @ corner)[0] for corner in ((0, 0), (raster.width, raster.height)))


def _layout(grid: Raster) -> dict[str, Any]:
    """Return the keyword arguments that put a rasterio dataset on the grid."""
    return {"crs": grid.crs, "transform": grid.transform, "width": grid.width, "height": grid.height}


def _longitude_shifts(raster: Raster, grid: Raster) -> list[int]:
    """Return the shifts in longitude, 0 and perhaps ±360°, at which the raster must be laid over the grid.

    A raster from 0° to 360° needs two to cover a grid from −180° to 180°.
    """
    if not raster.crs.is_geographic:
        return [0]
    # Any change of projection or datum gives longitudes from −180 to 180.
    spans = [[-180.0, 180.0]] * (raster.crs != grid.crs) + [_longitudes(grid)] * grid.crs.is_geographic
    west, east = _longitudes(raster)
    return [
        shift
        for shift in (0, -360, 360)
        if not shift
        or any(west + shift < last - 1e-3 and east + shift > first + 1e-3 for first, last in spans)
    ]


def _views(raster: Raster, dataset: Any, grid: Raster, stack: ExitStack) -> list[tuple[Raster, Any]]:
    """Return (metadata, dataset) pairs of the raster warped onto `grid`, one for each shift in longitude.

    The warped datasets are added to `stack`, which closes them.
    """
    from rasterio.vrt import WarpedVRT

    if _is_on(raster, grid):
        return [(raster, dataset)]
    source = {"src_crs": raster.crs, "src_nodata": raster.no_data[0], "UNIFIED_SRC_NODATA": "NO"}
    # With fewer points along a window's edges, GDAL misses the cells beside the date line.
    target = {"dtype": "float64", "tolerance": 0.001, "SAMPLE_STEPS": "ALL", **_layout(grid)}
    # GDAL marks the empty cells in an alpha band if there is one, and then cannot mark them by NaN.
    if not (alpha := marked_as_alpha(dataset)):
        target["nodata"] = np.nan
    placed = (
        raster.transform.translation(shift, 0) @ raster.transform for shift in _longitude_shifts(raster, grid)
    )
    warped = (WarpedVRT(dataset, src_transform=transform, **source, **target) for transform in placed)
    return [(replace(raster, alpha=alpha), stack.enter_context(view)) for view in warped]


@contextmanager
def on_grid(bands: Mapping[str, Band], grid: Raster) -> Iterator[Callable[[Window], np.ndarray]]:
    """Yield a function that reads a window of `grid` as (bands, rows, columns), by nearest neighbour."""
    layers = {name: layer for layer, name in enumerate(bands)}
    with ExitStack() as stack:
        files = [
            (_views(raster, stack.enter_context(open_cells(raster)), grid, stack), indexes)
            for raster, indexes in by_file(bands)
        ]

        def read(window: Window) -> np.ndarray:
            values = np.empty((len(bands), *(stop - start for start, stop in window)))
            for views, indexes in files:
                pieces = (read_cells(*view, list(indexes.values()), window) for view in views)
                values[[layers[name] for name in indexes]] = reduce(np.fmax, pieces)
            return values

        yield read


@contextmanager
def new_geotiff(path: PathArg, grid: Raster, name: str) -> Iterator[Callable[[Window, np.ndarray], None]]:
    """Create a GeoTIFF with one band called `name`, and yield a function that writes a window to it.

    Cells that are NaN are stored as `NO_DATA`.
    """
    import rasterio

    band = {"count": 1, "dtype": "float32", "nodata": NO_DATA}
    storage = {"tiled": True, "compress": "deflate", "zlevel": 1, "bigtiff": "if_safer"}
    with atomic(path) as scratch, rasterio.Env(GDAL_PAM_ENABLED="NO"):
        with rasterio.open(
            scratch.absolute(), "w", driver="GTiff", **band, **storage, **_layout(grid)
        ) as file:
            file.set_band_description(1, name)
            yield lambda window, cells: file.write(
                np.where(np.isnan(cells), NO_DATA, cells), 1, window=window
            )
        # Read a cell back, as GDAL writes the last tiles on closing and does not report a full disk.
        with rasterio.open(scratch.absolute(), driver="GTiff") as file:
            file.read(1, window=((grid.height - 1, grid.height), (grid.width - 1, grid.width)))

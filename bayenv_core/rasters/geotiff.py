"""Opening a local GeoTIFF, without following its references to other files or URLs."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.limits import MAX_RASTER_BANDS, MAX_RASTER_BLOCK_BYTES, MAX_RASTER_CELLS

DEGREES = "EPSG:4326"  # longitude and latitude on WGS 84
_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")  # TIFF and BigTIFF
_SUFFIXES = (".tif", ".tiff", ".vrt", ".nc", ".asc", ".grd", ".bil", ".img")
_REMOTE = re.compile(r"[A-Za-z][\w+.-]+://|/+vsi")
CACHE_BYTES = 500 * 2**20  # caps GDAL's cache, which by default grows with the machine (rule of thumb)
_CONVERT = "Convert it with `gdal_translate -of GTiff`."


@dataclass(frozen=True)
class Raster:
    """A GeoTIFF's metadata, including that from its .aux.xml and its world file."""

    path: str
    crs: Any  # the coordinate reference system
    transform: Any  # from (column, row) to the units of `crs`
    height: int
    width: int
    descriptions: tuple[str | None, ...]  # each band's name, if it has one
    scales: tuple[float, ...]  # a band's value is the stored number times its scale, plus its offset
    offsets: tuple[float, ...]
    no_data: tuple[float | None, ...]  # as declared for each band
    dtype: str
    alpha: tuple[int, ...]  # the bands, from 0, that only say which cells are empty
    row_bytes: int  # bytes that are decoded to read any one cell of a row; 0 for a tiled file
    # A cache of each band's unscaled (minimum, maximum), filled on demand by the `cells` module.
    spans: dict[int, tuple[float, float]] = field(default_factory=dict, compare=False)

    @property
    def data_bands(self) -> list[int]:
        """The indexes, from 0, of the bands that are not alpha bands."""
        return [index for index in range(len(self.descriptions)) if index not in self.alpha]


def refuse_remote(path: PathArg) -> None:
    if _REMOTE.match(str(path)):
        raise InputError("Only local files are opened.", "Download it, and give its path.", path)


def _is_tiff(path: PathArg) -> bool:
    with Path(path).open("rb") as file:
        return file.read(4) in _SIGNATURES


def is_raster(path: PathArg) -> bool:
    """Whether a file is a raster and not a table. Other raster formats count, to get the right error."""
    return _is_tiff(path) or Path(path).suffix.lower() in _SUFFIXES


@contextmanager
def _opened(path: PathArg, **options: str) -> Iterator[Any]:
    """Yield the rasterio dataset of a local GeoTIFF, with the GDAL config `options` in force."""
    import rasterio

    refuse_remote(path)
    local = Path(path).absolute()  # so that GDAL takes no part of the name for a driver's prefix
    if not _is_tiff(local):
        raise InputError("This is not a GeoTIFF.", _CONVERT, path)
    with rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES, **options):
        try:
            with warnings.catch_warnings(action="ignore"):  # `describe` reports missing coordinates itself
                dataset = rasterio.open(local, driver="GTiff")
        except rasterio.RasterioIOError as error:
            raise damaged(path, error) from None
        with dataset:
            if dataset.tags(ns="OVERVIEWS"):
                raise InputError("This GeoTIFF points to another file for its overviews.", _CONVERT, path)
            yield dataset


def damaged(path: PathArg, error: Exception) -> InputError:
    """Return the error to raise when GDAL fails to read the file."""
    reason = str(error.__cause__ or error).rstrip(".")
    return InputError(f"The GeoTIFF is damaged or cut short ({reason}).", "Copy or download it again.", path)


def marked_as_alpha(dataset: Any) -> tuple[int, ...]:
    """Return the bands, from 0, that GDAL takes for alpha (transparency) bands."""
    return tuple(index for index, role in enumerate(dataset.colorinterp) if role.name == "alpha")


def _alpha_bands(dataset: Any) -> tuple[int, ...]:
    """Return the alpha bands. GDAL takes any four bands of bytes for RGBA, so a named fourth may be data."""
    name = dataset.descriptions[-1]
    if dataset.dtypes == ("uint8",) * 4 and name and not re.search("alpha|mask", name, re.IGNORECASE):
        return ()
    return marked_as_alpha(dataset)


def _check_size(dataset: Any, path: PathArg) -> None:
    """Refuse a raster that passes a limit. A small file can declare any size."""
    together = 1 if dataset.interleaving and dataset.interleaving.name == "band" else dataset.count
    block = math.prod(dataset.block_shapes[0]) * together * np.dtype(dataset.dtypes[0]).itemsize
    for size, limit, what, cure in (
        (dataset.width * dataset.height, MAX_RASTER_CELLS, "cells", "Crop it to the study's area."),
        (dataset.count, MAX_RASTER_BANDS, "bands", "Keep only those that you test."),
        (block, MAX_RASTER_BLOCK_BYTES, "bytes in a block", "Save it again in tiles."),
    ):
        if size > limit:
            raise InputError(f"It has {size:,} {what}, and the limit is {limit:,}.", cure, path)


def describe(path: PathArg) -> Raster:
    """Read a GeoTIFF's metadata, refusing one that is not georeferenced or has an external mask.

    A file that states no coordinate system is taken to be in degrees if its extent allows that.
    """
    from rasterio.crs import CRS

    with _opened(path) as dataset:
        _check_size(dataset, path)
        west, south, east, north = dataset.bounds
        in_degrees = max(abs(west), abs(east)) <= 361 and max(abs(south), abs(north)) <= 91
        crs = dataset.crs or (CRS.from_string(DEGREES) if in_degrees else None)
        if dataset.transform.is_identity or not crs or not (crs.is_geographic or crs.is_projected):
            cure = "Give it a projection and an extent, with `gdal_translate -a_srs ... -a_ullr ...`."
            raise InputError("The file does not say where on Earth it lies.", cure, path)
        if Path(f"{path}.msk").exists():
            cure = "Put it inside, with `gdal_translate --config GDAL_TIFF_INTERNAL_MASK YES`."
            raise InputError("Its mask is in a file of its own, which is not read.", cure, path)
        bands = dataset.descriptions, dataset.scales, dataset.offsets, dataset.nodatavals
        storage = dataset.dtypes[0], _alpha_bands(dataset)
        in_rows = dataset.block_shapes[0][1] >= dataset.width
        row_bytes = in_rows * dataset.width * dataset.count * np.dtype(dataset.dtypes[0]).itemsize
        return Raster(
            str(path), crs, dataset.transform, dataset.height, dataset.width, *bands, *storage, row_bytes
        )


@contextmanager
def open_cells(raster: Raster) -> Iterator[Any]:
    """Yield the rasterio dataset without side files, as an .ovr may be of any format and point anywhere."""
    with _opened(raster.path, GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR") as dataset:
        yield dataset

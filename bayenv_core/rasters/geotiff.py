"""Reading a local raster: its header, a window of its cells, or its value at a site.

Bands count from 0, and `dataset` is the raster as rasterio opened it. A window is ((first row, end row),
(first column, end column)), without the ends. A code is a number that stands for no data, such as -9999.
Unscaled values are as stored, before the band's scale and offset are applied.
"""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.io.values import Span, is_no_data, is_number, measured_span, stands_apart
from bayenv_core.limits import MAX_RASTER_BANDS, MAX_RASTER_BLOCK_BYTES, MAX_RASTER_CELLS

# Opening a local GeoTIFF, without following its references to other files or URLs.

DEGREES = "EPSG:4326"  # longitude and latitude on WGS 84
_SIGNATURES = {  # in lower case
    **dict.fromkeys((b"ii*\0", b"mm\0*", b"ii+\0", b"mm\0+"), "GTiff"),
    **dict.fromkeys((b"cdf\x01", b"cdf\x02", b"cdf\x05", b"\x89hdf"), "netCDF"),
    b"ncols": "AAIGrid",
}
_BY_SUFFIX = {".bil": "EHdr", ".flt": "EHdr", ".adf": "AIG"}  # ESRI's binary grids
_EASTWARD = ("degrees_east", "degree_east", "longitude")  # a NetCDF axis has one as its unit or name
_SUFFIXES = (".tif", ".tiff", ".vrt", ".nc", ".asc", ".grd", ".bil", ".img")
_REMOTE = re.compile(r"[A-Za-z][\w+.-]+://|/+vsi")
CACHE_BYTES = 500 * 2**20  # caps GDAL's cache, which by default grows with the machine (rule of thumb)
_CONVERT = "Convert it with `rio convert FILE new.tif`."


@dataclass(frozen=True)
class Raster:
    """A raster's metadata, including that from its .aux.xml and its world file."""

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


def _driver(path: PathArg) -> str | None:
    """Return GDAL's driver for a file. Only formats that cannot point to other files or to URLs have one."""
    with Path(path).open("rb") as file:
        start = file.read(5).lower()
    by_content = (driver for signature, driver in _SIGNATURES.items() if start.startswith(signature))
    return next(by_content, None) or _BY_SUFFIX.get(Path(path).suffix.lower())


def _transform(grid: Any, path: PathArg) -> Any:
    """Return a NetCDF variable's transform. GDAL takes its last axis for x, even if that is latitude."""
    import rasterio

    if grid.transform.is_identity and grid.tags(ns="GEOLOCATION"):
        cure = "Put it on an even grid, with `gdalwarp -geoloc` or `cdo remapnn`."
        raise InputError("Its longitudes or latitudes are not evenly spaced.", cure, path)
    eastward = (key for key, value in grid.tags().items() if value.lower() in _EASTWARD)
    for name in {key.partition("#")[0] for key in eastward}:
        with suppress(rasterio.RasterioIOError), rasterio.open(_variable(path, name)) as axis:
            if axis.shape == (1, grid.height):
                east, (left, bottom, right, top) = axis.read(1), grid.bounds
                middle = (float(east.min()) + float(east.max())) / 2
                fits_x = grid.width == grid.height and abs(middle - (left + right) / 2) % 360 < grid.res[0]
                if abs(middle - (bottom + top) / 2) < grid.res[1] and not fits_x:
                    return rasterio.Affine(*grid.transform[3:6], *grid.transform[:3])
    return grid.transform


def _variable(path: PathArg, name: str) -> str:
    return f'netcdf:"{Path(path).absolute()}":{name}'


def _stacked(dataset: Any, path: PathArg) -> str:
    """Return a virtual raster with a named band for each variable, or each step, of a NetCDF file."""
    import rasterio

    names = dataset.subdatasets or [dataset.tags(1)["NETCDF_VARNAME"]]
    layers = [rasterio.open(_variable(path, name.rpartition(":")[2])) for name in names]
    # Bounds of times or of cells are variables too, but lie on no map.
    grid = max(layers, key=lambda layer: (not layer.transform.is_identity, layer.width * layer.height))
    root = Element("VRTDataset", rasterXSize=str(grid.width), rasterYSize=str(grid.height))
    SubElement(root, "GeoTransform").text = ",".join(map(repr, _transform(grid, path).to_gdal()))
    SubElement(root, "SRS").text = grid.crs.to_wkt() if grid.crs else ""
    for layer in (
        layer for layer in layers if (layer.shape, layer.transform) == (grid.shape, grid.transform)
    ):
        for index in range(layer.count):
            variable = layer.name.rpartition(":")[2]
            band = SubElement(root, "VRTRasterBand", dataType="Float64")
            SubElement(band, "Description").text = variable if layer.count == 1 else f"{variable}_{index + 1}"
            for tag, value in (
                ("NoDataValue", layer.nodata),
                ("Scale", layer.scales[index]),
                ("Offset", layer.offsets[index]),
            ):
                if value is not None:
                    SubElement(band, tag).text = repr(value)
            source = SubElement(band, "ComplexSource")
            if is_number(code := layer.tags(index + 1).get("missing_value", "")):  # beside any _FillValue
                SubElement(source, "NODATA").text = code
            SubElement(source, "SourceFilename").text = layer.name
            SubElement(SubElement(source, "OpenOptions"), "OOI", key="OVERVIEW_LEVEL").text = "NONE"
            SubElement(source, "SourceBand").text = str(index + 1)
    return tostring(root, "unicode")


def is_raster(path: PathArg) -> bool:
    """Whether a file is a raster and not a table. Other raster formats count, to get the right error."""
    return bool(_driver(path)) or Path(path).suffix.lower() in _SUFFIXES


@contextmanager
def _opened(path: PathArg, **options: str) -> Iterator[Any]:
    """Yield the rasterio dataset of a local file. A GeoTIFF is opened with the GDAL config `options`."""
    import rasterio

    refuse_remote(path)
    local = Path(path).absolute()  # so that GDAL takes no part of the name for a driver's prefix
    if not (driver := _driver(local)):
        raise InputError("This is not a GeoTIFF, a NetCDF file or an ESRI grid.", _CONVERT, path)
    with rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES, **(options if driver == "GTiff" else {})):
        try:
            with warnings.catch_warnings(action="ignore"):  # `describe` reports missing coordinates itself
                # An .ovr beside a grid could point anywhere, so overviews are left out.
                plain = {} if driver in ("GTiff", "netCDF") else {"OVERVIEW_LEVEL": "NONE"}
                dataset = rasterio.open(local, driver=driver, **plain)
                if driver == "netCDF":
                    dataset = rasterio.open(_stacked(dataset, path), driver="VRT")
        except rasterio.RasterioIOError as error:
            raise damaged(path, error) from None
        with dataset:
            if dataset.tags(ns="OVERVIEWS"):
                raise InputError("This GeoTIFF points to another file for its overviews.", _CONVERT, path)
            yield dataset


def damaged(path: PathArg, error: Exception) -> InputError:
    """Return the error to raise when GDAL fails to read the file."""
    reason = str(error.__cause__ or error).rstrip(".")
    return InputError(f"The raster is damaged or cut short ({reason}).", "Copy or download it again.", path)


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
    """Read a raster's metadata, refusing one that is not georeferenced or has an external mask.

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


# The values in a window of a raster, and which of its cells have none.

_SURVEYED_ROWS = 200  # rows read to estimate a band's range without reading it all (rule of thumb)
_NEAR_A_BYTES_LIMIT = 0.9  # in a file of bytes, 255 is data if other values reach 230 (rule of thumb)


def _declared_code(raster: Raster, band: int) -> list[float]:
    """Return the band's declared no-data value in the file's precision, as a list of one or none."""
    if (code := raster.no_data[band]) is None:
        return []
    with np.errstate(over="ignore"):
        return [float(np.float32(code)) if raster.dtype == "float32" else code]


def _type_limits(raster: Raster) -> list[int]:
    """Return the non-zero limits of the raster's integer type, which often stand for no data."""
    if not np.issubdtype(raster.dtype, np.integer):
        return []
    limits = np.iinfo(raster.dtype)
    return list(filter(None, (limits.min, limits.max)))


def _band_span(raster: Raster, band: int) -> Span:
    """Estimate the band's unscaled minimum and maximum from spaced rows, and cache it in `raster.spans`."""
    if band not in raster.spans:
        rows = np.unique(np.linspace(0, raster.height - 1, _SURVEYED_ROWS).astype(int)).tolist()
        codes, ends = [*_declared_code(raster, band), *_type_limits(raster)], list[float]()
        with open_cells(raster) as dataset:
            for row in rows:
                stored = dataset.read(band + 1, window=((row, row + 1), (0, raster.width)))
                ends += measured_span(stored[~np.isin(stored, codes)].astype(np.float64))
        raster.spans[band] = measured_span(np.array(ends))
    return raster.spans[band]


def _is_code(raster: Raster, band: int, stored: np.ndarray) -> np.ndarray:
    """Return a mask of the unscaled values that stand for no data, whether declared or not."""
    missing = np.zeros(stored.shape, bool)
    for code in _declared_code(raster, band):
        missing |= stored == code
    for limit in _type_limits(raster):
        cells = stored == limit
        # Measurements may well fill the whole range of a byte.
        if cells.any() and (
            np.dtype(raster.dtype).itemsize > 1
            or stands_apart(limit, _band_span(raster, band), _NEAR_A_BYTES_LIMIT)
        ):
            missing |= cells
    return is_no_data(np.where(missing, np.nan, stored), partial(_band_span, raster, band))


def _is_masked(raster: Raster, dataset: Any, window: Any) -> np.ndarray | bool:
    """Return which cells of the window the file's mask or alpha band marks as empty.

    GDAL makes a mask of an alpha band only in images of 8 or 16 bits, so that band is read directly.
    """
    from rasterio.enums import MaskFlags

    flags, masked = dataset.mask_flag_enums[0], False
    if MaskFlags.per_dataset in flags and MaskFlags.alpha not in flags:
        masked = dataset.read_masks(1, window=window) == 0
    for band in raster.alpha:
        masked = masked | ~(dataset.read(band + 1, window=window) > 0)
    return masked


def read_cells(raster: Raster, dataset: Any, bands: Sequence[int], window: Any) -> np.ndarray:
    """Return a window's scaled values as (bands, rows, columns), with NaN for no data.

    `dataset` is the open raster, or a view of it on another grid.
    """
    from rasterio import RasterioIOError

    try:
        values = dataset.read([band + 1 for band in bands], window=window).astype(np.float64)
        masked = _is_masked(raster, dataset, window)
        for band, layer in zip(bands, values, strict=True):
            layer[masked | _is_code(raster, band, layer)] = np.nan
            layer *= raster.scales[band]
            layer += raster.offsets[band]
    except RasterioIOError as error:
        raise damaged(raster.path, error) from None
    return np.asarray(values)


# Reading a raster's values at one point, or from the nearest cell that has data.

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

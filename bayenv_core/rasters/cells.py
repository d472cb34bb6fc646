"""The values in a window of a raster, and which of its cells have none.

Bands count from 0. A window is ((first row, end row), (first column, end column)), without the ends. A code
is a number that stands for no data, such as -9999. Unscaled values are as stored, before the band's scale and
offset are applied.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from bayenv_core.rasters.geotiff import Raster, damaged, open_cells
from bayenv_core.user_tables.no_data import Span, is_no_data, measured_span, stands_apart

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

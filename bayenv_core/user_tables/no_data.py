"""The numbers that stand for no data in rasters, and so in tables that were made from them.

Some are never a measurement. The others are codes only where no other value comes near them.
"""

from collections.abc import Callable

import numpy as np

_HUGE = 9e18  # the limits of 64-bit integers and of floats lie beyond, as do netCDF's fill values
_NEAR = 0.5  # a code may be a measurement if another value reaches this fraction of it (rule of thumb)
_KELVIN = 273.15

# The limits of 16-bit and of 32-bit integers, signed and unsigned.
_SHORT_LIMITS = [-(2**15), 1 - 2**15, 2**15 - 1, 2**16 - 1]
_LONG_LIMITS = [-(2**31), 1 - 2**31, 2**31 - 1, 2**32 - 1]
_NINES = [10**digits - 1 for digits in range(4, 10)]

# These are never a measurement.
_CERTAIN = np.array([*_SHORT_LIMITS[:2], *_LONG_LIMITS, *(-nines for nines in _NINES)], np.float32)
# A band's scale and offset may have been applied to its code, and a table may have rounded it.
_SCALED = [limit / 10**places for limit in (*_SHORT_LIMITS, *_LONG_LIMITS) for places in range(5)]
_POSSIBLE = [
    *_SCALED,
    *(limit / 10 - _KELVIN for limit in (*_SHORT_LIMITS, *_LONG_LIMITS)),
    *(float(f"{code:.{digits}g}") for code in _SCALED if abs(code) > 1e8 for digits in range(3, 8)),
    *(sign * nines / 10**places for nines in _NINES for sign in (1, -1) for places in range(3)),
    *(-999, -99.9, -9.99e8),
]
_CODES = np.union1d(_CERTAIN, np.array(_POSSIBLE, np.float32))

Span = tuple[float, float]  # the least and the greatest value; NaN if there are none


def _span(values: np.ndarray) -> Span:
    return float(np.fmin.reduce(values, None, initial=np.nan)), float(
        np.fmax.reduce(values, None, initial=np.nan)
    )


def _as_float32(values: np.ndarray) -> np.ndarray:
    """Round to float32, as many codes have been on their way here, with NaN for huge values."""
    return np.where(np.abs(values) < _HUGE, values, np.nan).astype(np.float32)


def measured_span(values: np.ndarray) -> Span:
    """Return the minimum and maximum of the values that cannot be no-data codes."""
    single = _as_float32(values)
    return _span(single[~np.isin(single, _CODES)])


def stands_apart(code: float, span: Span, near: float = _NEAR) -> bool:
    """Whether neither end of `span` has the sign of `code` and at least `near` times its size."""
    return not any(value / code >= near for value in span)


def is_no_data(values: np.ndarray, wider_span: Callable[[], Span] | None = None) -> np.ndarray:
    """Return a mask of the values that are NaN, huge or no-data codes.

    If `values` are part of a raster, `wider_span` returns the range of the measurements in all of it.
    """
    single = _as_float32(values)
    least, greatest = _span(single)
    within = _CODES[(least <= _CODES) & (greatest >= _CODES)]
    found = {code: cells for code in within.tolist() if (cells := single == code).any()}
    missing = np.isnan(single)
    if found:
        span = _span(single[~np.logical_or.reduce(list(found.values()))])
        for code, cells in found.items():
            if code in _CERTAIN or (
                stands_apart(code, span) and (wider_span is None or stands_apart(code, wider_span()))
            ):
                missing |= cells
    return missing

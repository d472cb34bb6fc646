"""Compiled kernels that round numbers to significant digits, and write them as ASCII text.

Throughout, `digits` is the number of significant digits, and `decimals` the most decimal places. `text` is an
array of bytes that the caller has made large enough.
"""

import math

import numpy as np

from bayenv_core.jit import inlined, kernel

_TAB, _NEWLINE, _MINUS, _PLUS, _POINT, _ZERO, _E, _N, _A = b"\t\n-+.0eNA"
_TEN = np.uint64(10)  # unsigned, because Python's floor division of signed integers is slower
_POWERS_OF_TEN = np.array([float(f"1e{power}") for power in range(309)])


@inlined
def _decimal(magnitude: float, digits: int, decimals: int) -> tuple[int, int]:
    """Round to `digits` significant digits and at most `decimals` decimal places.

    Returns (mantissa, places) for the value mantissa / 10^places. The mantissa has no trailing zeros.
    """
    if magnitude == 0:
        return 0, 0
    places = min(decimals, digits - 1 - math.floor(math.log10(magnitude)))
    mantissa = np.uint64(
        np.rint(magnitude * _POWERS_OF_TEN[places] if places >= 0 else magnitude / _POWERS_OF_TEN[-places])
    )
    if not mantissa:
        return 0, 0
    while not mantissa % _TEN:
        mantissa //= _TEN
        places -= 1
    return np.int64(mantissa), places  # type: ignore[return-value]


@kernel
def round_all(values: np.ndarray, digits: int, decimals: int, rounded: np.ndarray) -> None:
    """Write each finite value, rounded as it would be printed, into `rounded`."""
    for i, value in enumerate(values):
        if math.isfinite(value):
            mantissa, places = _decimal(abs(value), digits, decimals)
            magnitude = (
                mantissa / _POWERS_OF_TEN[places] if places >= 0 else mantissa * _POWERS_OF_TEN[-places]
            )
            rounded[i] = math.copysign(magnitude, value)


@inlined
def _put_digits(text: np.ndarray, at: int, mantissa: int, length: int, places: int) -> int:
    """Write `mantissa` at `text[at]`, padded with zeros to `length` digits, and return the end offset.

    The last `places` digits follow a decimal point.
    """
    end, rest = at + length + (places > 0), np.uint64(mantissa)
    for digit in range(length):
        text[np.uint64(end - 1 - digit - (0 < places <= digit))] = np.uint64(_ZERO) + rest % _TEN
        rest //= _TEN
    if places > 0:
        text[end - 1 - places] = _POINT
    return end


@inlined
def _put_number(text: np.ndarray, at: int, value: float, digits: int, decimals: int) -> int:
    """Write a rounded number, or NA if it is not finite, at `text[at]`, and return the end offset."""
    if not math.isfinite(value):
        text[at], text[at + 1] = _N, _A
        return at + 2
    mantissa, places = _decimal(abs(value), digits, decimals)
    if value < 0 and mantissa:
        text[at] = _MINUS
        at += 1
    length = 1
    while mantissa >= _POWERS_OF_TEN[length]:
        length += 1
    exponent = length - 1 - places
    if not -4 <= exponent < 16:
        at = _put_digits(text, at, mantissa, length, length - 1)
        text[at], text[at + 1] = _E, _MINUS if exponent < 0 else _PLUS
        return _put_digits(text, at + 2, abs(exponent), 2 if abs(exponent) < 100 else 3, 0)
    if places < 0:
        return _put_digits(text, at, mantissa * 10**-places, length - places, 0)
    return _put_digits(text, at, mantissa, max(length, places + 1), places)


@kernel
def write_rows(columns: np.ndarray, precisions: np.ndarray, text: np.ndarray) -> int:
    """Write a (columns, rows) array into `text` as tab-separated lines, and return how many bytes they take.

    `precisions` has a row of (digits, decimals) for each column.
    """
    at = 0
    for row in range(columns.shape[1]):
        for column in range(len(columns)):
            at = _put_number(text, at, columns[column, row], precisions[column, 0], precisions[column, 1])
            text[at] = _TAB
            at += 1
        text[at - 1] = _NEWLINE
    return at

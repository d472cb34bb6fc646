"""Kernels that round numbers to decimal digits, and write those."""

import math

import numpy as np

from bayenv_core.jit import inlined, kernel

_TAB, _NEWLINE, _MINUS, _PLUS, _POINT, _ZERO, _E, _N, _A = b"\t\n-+.0eNA"
_TEN = np.uint64(10)  # unsigned, as Python's rule for a negative quotient is slow
_POWERS_OF_TEN = np.array([float(f"1e{power}") for power in range(309)])


@inlined
def _decimal(size: float, digits: int, decimals: int) -> tuple[int, int]:
    """(whole, places), with `size` close to whole / 10^places and no trailing zero in `whole`."""
    if size == 0:
        return 0, 0
    places = min(decimals, digits - 1 - math.floor(math.log10(size)))
    whole = np.uint64(
        np.rint(size * _POWERS_OF_TEN[places] if places >= 0 else size / _POWERS_OF_TEN[-places])
    )
    if not whole:
        return 0, 0
    while not whole % _TEN:
        whole //= _TEN
        places -= 1
    return np.int64(whole), places  # type: ignore[return-value]


@kernel
def round_all(values: np.ndarray, digits: int, decimals: int, rounded: np.ndarray) -> None:
    for i, value in enumerate(values):
        if math.isfinite(value):
            whole, places = _decimal(abs(value), digits, decimals)
            size = whole / _POWERS_OF_TEN[places] if places >= 0 else whole * _POWERS_OF_TEN[-places]
            rounded[i] = math.copysign(size, value)


@inlined
def _put_digits(text: np.ndarray, at: int, whole: int, width: int, places: int) -> int:
    """Write `width` digits of `whole`, the last `places` of them after a point. Returns the end."""
    end, rest = at + width + (places > 0), np.uint64(whole)
    for digit in range(width):
        text[np.uint64(end - 1 - digit - (0 < places <= digit))] = np.uint64(_ZERO) + rest % _TEN
        rest //= _TEN
    if places > 0:
        text[end - 1 - places] = _POINT
    return end


@inlined
def _put_number(text: np.ndarray, at: int, value: float, digits: int, decimals: int) -> int:
    if not math.isfinite(value):
        text[at], text[at + 1] = _N, _A
        return at + 2
    whole, places = _decimal(abs(value), digits, decimals)
    if value < 0 and whole:
        text[at] = _MINUS
        at += 1
    width = 1
    while whole >= _POWERS_OF_TEN[width]:
        width += 1
    exponent = width - 1 - places
    if not -4 <= exponent < 16:
        at = _put_digits(text, at, whole, width, width - 1)
        text[at], text[at + 1] = _E, _MINUS if exponent < 0 else _PLUS
        return _put_digits(text, at + 2, abs(exponent), 2 if abs(exponent) < 100 else 3, 0)
    if places < 0:
        return _put_digits(text, at, whole * 10**-places, width - places, 0)
    return _put_digits(text, at, whole, max(width, places + 1), places)


@kernel
def write_rows(columns: np.ndarray, precisions: np.ndarray, text: np.ndarray) -> int:
    at = 0
    for row in range(columns.shape[1]):
        for column in range(len(columns)):
            at = _put_number(text, at, columns[column, row], precisions[column, 0], precisions[column, 1])
            text[at] = _TAB
            at += 1
        text[at - 1] = _NEWLINE
    return at

"""What a cell holds: text, a number as people write it, or a code for no data."""

import math
import re
from collections.abc import Callable, Iterable
from decimal import Decimal

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg

# Keeping users' names as text when a result is opened in a spreadsheet.

SHEET = "sheet"  # stands in for the separator of cells that come from a workbook
# Leading apostrophes count too, so that `from_text` undoes `as_text` for every name.
FORMULA = r"""'*(?:[=+@"]|-.)"""
_FORMULA = re.compile(FORMULA)


def as_text(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would run as a formula."""
    return f"'{name}" if _FORMULA.match(name) else name


def from_text(cell: str) -> str:
    """Undo `as_text`, by removing the apostrophe that it puts before a formula."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


# Numbers as people write them: with a decimal point or comma, and with or without digit groups.

_MISSING = {
    "",
    ".",
    "-",
    "--",
    "–",
    "—",
    "?",
    "na",
    "n/a",
    "n.a.",
    "nan",
    "nd",
    "n.d.",
    "null",
    "<na>",
    "\\n",
}
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
# A fast path for unambiguous numbers: no comma, and not like 1.234, where the point may group thousands.
_PLAIN = re.compile(r"-?(?![1-9][0-9]{0,2}\.[0-9]{3}(?![0-9]))[0-9]{1,99}(\.[0-9]+)?(e[+-]?[0-9]{1,2})?")
_SPELLINGS = str.maketrans("−–’dD０１２３４５６７８９．－", "--'ee0123456789.-")  # D is Fortran's exponent
# The pattern of a number for each decimal mark. The other mark, a space or an apostrophe may group digits.
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '][0-9]{{3}})+)(?:[{mark}][0-9]*)?|[{mark}][0-9]+)"
        r"(?:[eE][+-]?[0-9]+)?"
    )
    for mark, group in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING or bool(_SPREADSHEET_ERROR.fullmatch(cell))


def _value(cell: str, mark: str) -> float | None:
    """Parse a cell with `mark` as its decimal mark, or return None if it is no finite number that way."""
    cell = cell.translate(_SPELLINGS).removeprefix("'")
    if not _NUMBER[mark].fullmatch(cell):
        return None
    value = float(re.sub(rf"[^0-9eE+\-{mark}]", "", cell).replace(",", "."))
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell)) or _value(cell, ".") is not None or _value(cell, ",") is not None


def is_fraction(cell: str) -> bool:
    """Whether the cell is a number with a point or comma, and so a measurement rather than a name."""
    return ("." in cell or "," in cell) and is_number(cell)


def readings(cell: str) -> dict[str, float]:
    """Return the cell's value under each decimal mark, point or comma, with which it is a number."""
    return {mark: value for mark in ".," if (value := _value(cell, mark)) is not None}


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that some cell proves: 1,5 proves the comma, and 1,500 proves nothing."""
    return {
        mark
        for cell in cells
        for mark, other in (".,", ",.")
        if mark in cell and _value(cell, other) is None and _value(cell, mark) is not None
    }


def read_numbers(
    cells: list[tuple[int, str]], what: str, path: PathArg, separator: str, neighbours: Iterable[str] = ()
) -> list[float]:
    """Parse (line, cell) pairs as numbers. `what` names them in errors, as in "Column 'bio1'".

    Whether 1,234 has a decimal mark is settled by the other `cells`, then by `neighbours` (the rest of the
    file), then by the file's `separator`. If they leave it in doubt, it is refused.
    """
    marks: set[str] = set()
    values = []
    for line, cell in cells:
        if _PLAIN.fullmatch(cell):
            values.append(float(cell))
            continue
        if not (possible := readings(cell)):
            raise InputError(f"{what} has {cell[:60]!r}, which is not a number.", "Correct it.", path, line)
        if len(set(possible.values())) == 1:
            values.append(next(iter(possible.values())))
            continue
        marks = marks or decimal_marks(cell for _, cell in cells)
        marks = marks or decimal_marks(neighbours) or _usual_marks(cells, separator)
        # A workbook's numeric cells arrive with a decimal point, whatever mark its text cells have.
        if len(marks) != 1 or (separator == SHEET and "." in cell and marks == {","}):
            raise InputError(
                f"{what} has {cell!r}, which could be {possible['.']:g} or {possible[',']:g}.",
                "Write numbers with one kind of decimal mark, and without thousands separators.",
                path,
                line,
            )
        values.append(possible[next(iter(marks))])
    return values


def _usual_marks(cells: list[tuple[int, str]], separator: str) -> set[str]:
    """Return the decimal mark that is safe to assume when no cell proves one, or an empty set."""
    text = "".join(cell for _, cell in cells)
    whole = [cell for _, cell in cells if "." not in cell and "," not in cell]
    if "," not in text:
        # 1.200 may mean 1200 beside a number such as 850, or in a file with semicolons, as in Europe.
        hundreds = any(len(cell) == 3 and cell.isdigit() for cell in whole)
        thousands = hundreds and not any(re.search(r"[0-9]{2}\.", cell) for _, cell in cells)
        return set() if thousands or (separator == ";" and whole) else {"."}
    return {","} if separator == ";" and "." not in text else set()


# The numbers that stand for no data in rasters, and so in tables that were made from them. Some are never a
# measurement. The others are codes only where no other value comes near them.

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


# Matches 12.0, 12,00 and 1.2e+01. It does not match 1.000, which may mean a thousand.
_DECIMAL = re.compile(
    r"[0-9]{1,12}[.,]00?|[0-9](\.(?P<fraction>[0-9]{1,30}))?(?P<e>[eE])\+(?P<power>[01][0-9])"
)


def in_digits(cell: str) -> str:
    """Rewrite a whole number such as 12.0 or 1.2e+01 as 12, and return any other cell unchanged.

    R and numpy write an exponent only where it is exact. A spreadsheet's 1.23E+08 has lost digits, so it is
    left unchanged.
    """
    if match := _DECIMAL.fullmatch(cell):
        number = Decimal(cell.replace(",", "."))
        if number == int(number) and (
            match["e"] != "E" or len(match["fraction"] or "") >= int(match["power"])
        ):
            return str(int(number))
    return cell

"""Numbers as people write them: with a decimal point or comma, and with or without digit groups."""

import math
import re
from collections.abc import Iterable

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.user_tables.spreadsheet import SHEET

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

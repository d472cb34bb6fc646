"""The cells of an .xlsx workbook as text, as they look on the screen."""

import io
import re
import unicodedata
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.limits import MAX_SHEET_CELLS, MAX_TABLE_BYTES

_MERGED = re.compile(rb'<(?:\w+:)?mergeCell\s+ref="([A-Z]+\d+:[A-Z]+\d+)"')

Cells = dict[int, list[Any]]  # the rows that have a value, by their number from 1


def _sheet_cell(value: object) -> str:
    """Return a workbook's value as text. A number has a decimal point, unless it is whole."""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return "" if value is None else str(value)


def _values(sheet: Any) -> Cells:
    sheet.reset_dimensions()  # some programs write a wrong size
    rows, cells = {}, 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if (cells := cells + len(row) + 1) > MAX_SHEET_CELLS:
            raise ValueError(f"with its empty formatted cells it passes the limit of {MAX_SHEET_CELLS:,}")
        if row.count(None) < len(row):
            rows[number] = list(row[: max(at for at, value in enumerate(row, 1) if value is not None)])
    return rows


def _fill_merged(rows: Cells, ranges: list[bytes]) -> None:
    """Give each cell of a merged range its value, which the file stores for the first alone.

    Text that is merged across one row is a title or a heading of several columns, and stays in one cell.
    """
    from openpyxl.utils import range_boundaries

    last_row, width, cells = max(rows, default=0), max(map(len, rows.values()), default=0), 0
    for left, top, right, bottom in (range_boundaries(each.decode()) for each in ranges):
        value = next(iter(rows.get(top, [])[left - 1 : left]), None)
        if value is None or (isinstance(value, str) and top == bottom):
            continue
        right, bottom = min(right, width), min(bottom, last_row)
        if (cells := cells + (right - left + 1) * (bottom - top + 1)) > MAX_SHEET_CELLS:
            raise ValueError(f"its merged cells pass the limit of {MAX_SHEET_CELLS:,}")
        for row in filter(None, map(rows.get, range(top, bottom + 1))):
            row += [None] * (right - len(row))
            row[left - 1 : right] = [value] * (right - left + 1)


def is_workbook(path: PathArg) -> bool:
    with suppress(OSError), Path(path).open("rb") as file:
        # A workbook that was cut short has lost its list of parts, but is still known by its name.
        return file.read(2) == b"PK" and (
            Path(path).suffix == ".xlsx"
            or zipfile.is_zipfile(file)
            and "xl/workbook.xml" in zipfile.ZipFile(file).namelist()
        )
    return False


def read_sheets(path: PathArg) -> dict[str, list[tuple[int, list[str]]]]:
    """Return the numbered rows of each visible sheet, by its name."""
    import openpyxl

    sheets = {}
    try:
        archive = zipfile.ZipFile(content := io.BytesIO(Path(path).read_bytes()))
        if sum(part.file_size for part in archive.infolist()) > 2 * MAX_TABLE_BYTES:
            raise ValueError(f"unpacked, it passes the limit of {2 * MAX_TABLE_BYTES // 2**20} MB")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = openpyxl.load_workbook(content, read_only=True, data_only=True)
            for sheet in (sheet for sheet in book.worksheets if sheet.sheet_state == "visible"):
                rows = _values(sheet)
                # openpyxl tells of merged cells only if it loads every cell of every range.
                _fill_merged(rows, _MERGED.findall(archive.read(sheet._worksheet_path)))
                sheets[sheet.title] = [
                    (number, [unicodedata.normalize("NFC", _sheet_cell(value)) for value in row])
                    for number, row in rows.items()
                ]
    except Exception as error:  # openpyxl raises whatever its zip and XML parsers do
        cure = "Copy the table to a new workbook, or save it as text."
        raise InputError(f"Cannot be read as an .xlsx workbook ({error}).", cure, path) from None
    return sheets

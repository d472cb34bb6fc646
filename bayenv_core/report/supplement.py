"""results/supplement.xlsx: the small tables, a sheet each, after one that explains their columns."""

import re
import tomllib
from collections.abc import Iterable, Sequence
from importlib import resources
from itertools import islice
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from bayenv_core.files import PathArg, atomic
from bayenv_core.io.values import from_text

_MOST_ROWS = 10_000  # a longer table stays a file of its own


def _text(sheet: Any, text: str, bold: bool = False) -> Any:
    """Return a cell that no spreadsheet takes for a formula, a number or a date."""
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", text))
    cell.data_type, cell.number_format = "s", "@"
    if bold:
        cell.font = Font(bold=True)
    return cell


def _start(sheet: Any, header: Sequence[str], widths: Iterable[int]) -> None:
    sheet.freeze_panes = "A2"
    for number, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(number)].width = width
    sheet.append([_text(sheet, name, bold=True) for name in header])


def _fill(sheet: Any, rows: list[list[str]], is_text: list[bool]) -> None:
    def cell(content: str, as_text: bool) -> Any:
        return _text(sheet, from_text(content)) if as_text else None if content == "NA" else float(content)

    _start(sheet, rows[0], (min(max(map(len, column)) + 2, 40) for column in zip(*rows, strict=True)))
    for row in rows[1:]:
        sheet.append(list(map(cell, row, is_text)))


def write_supplement(tables: Iterable[PathArg], target: PathArg) -> None:
    """`tables` lie in results/. assets/columns.toml explains each by its path there."""
    assets = resources.files("bayenv_core.report") / "assets"
    glossary = tomllib.loads((assets / "columns.toml").read_text(encoding="utf-8"))
    book = Workbook(write_only=True)
    contents = book.create_sheet("columns")
    _start(contents, ("sheet", "column", "meaning"), (18, 26, 130))
    for path in map(Path, tables):
        name = path.stem if path.stem in glossary["tables"] else path.parent.name
        with path.open(encoding="utf-8", newline="\n") as file:
            rows = [line.removesuffix("\n").split("\t") for line in islice(file, _MOST_ROWS + 2)]
        contents.append([_text(contents, name, bold=True), None, glossary["tables"][name]])
        if len(rows) > _MOST_ROWS + 1:
            contents.append([name, None, f"It has over {_MOST_ROWS:,} rows, so see {path.name}."])
            continue
        # A column's entry is under its table and its name, or else under its name alone.
        meanings, is_text = glossary["text"] | glossary["numbers"], []
        for column in rows[0]:
            key = f"{name} {column}" if f"{name} {column}" in meanings else re.sub(r"^pc\d+$", "pc", column)
            contents.append([name, column, meanings[key]])
            is_text.append(key in glossary["text"])
        _fill(book.create_sheet(name), rows, is_text)
    with atomic(target) as scratch:
        book.save(scratch)

"""Keeping users' names as text when a result is opened in a spreadsheet."""

import re

SHEET = "sheet"  # stands in for the separator of cells that come from a workbook
# Leading apostrophes count too, so that `from_text` undoes `as_text` for every name.
_FORMULA = re.compile(r"""'*(?:[=+@"]|-.)""")


def as_text(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would run as a formula."""
    return f"'{name}" if _FORMULA.match(name) else name


def from_text(cell: str) -> str:
    """Undo `as_text`, by removing the apostrophe that it puts before a formula."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell

"""Small tables whose columns may be named by the user."""

import math
from typing import Any

import pandas as pd

from bayenv_core.files import PathArg, atomic
from bayenv_core.user_tables.spreadsheet import as_text

DIGITS = 5


def write_frame(path: PathArg, frame: pd.DataFrame, digits: int = DIGITS) -> None:
    """Write a tab-separated table, with `digits` significant digits and NA for NaN."""

    def cell(value: Any) -> str:
        if isinstance(value, str):
            return as_text(value)
        return "NA" if math.isnan(value) else f"{value + 0:.{digits}g}"

    rows = [frame.columns, *frame.itertuples(index=False)]
    with atomic(path) as scratch:
        scratch.write_text("".join("\t".join(map(cell, row)) + "\n" for row in rows), encoding="utf-8")

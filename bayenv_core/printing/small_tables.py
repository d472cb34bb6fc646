"""Small tables whose columns may be named by the user."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from bayenv_core.files import PathArg, write_text
from bayenv_core.user_tables.spreadsheet import as_text

if TYPE_CHECKING:  # so that jobs with plain rows need not load pandas
    import pandas as pd

DIGITS = 5


def write_small_table(path: PathArg, rows: Iterable[Iterable[Any]], digits: int = DIGITS) -> None:
    """Write a tab-separated table, with `digits` significant digits and NA for None and NaN."""

    def cell(value: Any) -> str:
        if isinstance(value, str):
            return as_text(value)
        # Adding 0 turns -0.0 into 0.0.
        return "NA" if value is None or math.isnan(value) else f"{value + 0:.{digits}g}"

    write_text(path, "".join("\t".join(map(cell, row)) + "\n" for row in rows))


def write_frame(path: PathArg, frame: "pd.DataFrame", digits: int = DIGITS) -> None:
    write_small_table(path, [frame.columns, *frame.itertuples(index=False)], digits)

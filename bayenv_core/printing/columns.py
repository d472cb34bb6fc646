"""Tables as named columns, and how each column is printed."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

import numpy as np

from bayenv_core.printing import precision

Columns = dict[str, np.ndarray]  # a table: each heading has an array with one value per row

# The columns printed with each precision. A name that starts with _ stands for any column with that ending.
_NUMERIC_COLUMNS = {
    precision.WHOLE: "pos start end snps maf_bin gene_distance candidates bf_above_100 significant "
    "_pos _count",
    precision.FREQUENCY: "maf _share",
    precision.EFFECT: "beta beta_sd frequency_change",
    precision.RANK: "_rank",
    precision.PROBABILITY: "_p _q pip",
}
_PRECISIONS = {name: kind for kind, names in _NUMERIC_COLUMNS.items() for name in names.split()}


def select(columns: Mapping[str, np.ndarray], rows: np.ndarray | slice) -> Columns:
    return {name: values[rows] for name, values in columns.items()}


def join(first: Mapping[str, np.ndarray], second: Mapping[str, np.ndarray]) -> Columns:
    """Append the rows of `second` to those of `first`, which may have no columns yet."""
    return {name: np.concatenate([first[name], rows]) if first else rows for name, rows in second.items()}


def records_of(columns: Columns) -> list[dict[str, Any]]:
    """Return a dict per row, for JSON, with None for NaN."""
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    return [
        {name: None if cell != cell else cell for name, cell in zip(columns, row, strict=True)}
        for row in rows
    ]


def precision_of(name: str) -> precision.Precision:
    """Return a column's precision by its name, or else by its ending, or else that of a statistic."""
    return _PRECISIONS.get(name) or _PRECISIONS.get("_" + name.rpartition("_")[2], precision.STATISTIC)


def is_numeric(values: np.ndarray) -> bool:
    return values.dtype.kind in "iuf"


def lines_of(columns: Mapping[str, np.ndarray]) -> list[str]:
    """Format the rows as tab-separated lines, with no line ends."""
    cells: list[list[str]] = []
    for numeric, run in groupby(columns, lambda name: is_numeric(columns[name])):
        names = list(run)
        if numeric:
            cells.append(precision.format_rows([columns[n] for n in names], list(map(precision_of, names))))
        else:
            cells.extend(columns[name].tolist() for name in names)
    return list(map("\t".join, zip(*cells, strict=True)))


def text_of(columns: Mapping[str, np.ndarray]) -> bytes:
    """Format the rows as tab-separated UTF-8 text, with line ends and no header."""
    return "\n".join([*lines_of(columns), ""]).encode()

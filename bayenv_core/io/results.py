"""Writing result tables."""

import io
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from isal import isal_zlib

from bayenv_core.files import PathArg, atomic, write_text
from bayenv_core.io.values import FORMULA, as_text

# The precision of printed numbers. Ranks and q-values use the rounded values, so users can redo them.


_POWERS_OF_TEN = 10.0 ** np.arange(23)


class Precision(NamedTuple):
    digits: int  # significant digits
    decimals: int = 308  # the most decimal places; the default is float64's own limit

    def round(self, values: np.ndarray) -> np.ndarray:
        """Return the values as a table would show them, with NaN for any that is not finite."""
        values = np.asarray(values, np.float64)
        with np.errstate(all="ignore"):
            places = np.fmin(self.digits - 1 - np.floor(np.log10(np.abs(values))), self.decimals)
            scales = _POWERS_OF_TEN[places.clip(0, len(_POWERS_OF_TEN) - 1).astype(np.intp)]
            rounded = np.rint(values * scales) / scales + 0.0  # adding 0 turns −0 into 0
        rounded[np.isinf(values)] = np.nan
        # Other powers of ten are not exact as floats, so those few values are rounded as text.
        inexact = ((places < 0) | (places >= len(_POWERS_OF_TEN))) & np.isfinite(values) & (values != 0)
        rounded[inexact] = [float(f"{value:.{self.digits}g}") for value in values[inexact].tolist()]
        return np.asarray(rounded)


WHOLE = Precision(15, 0)
STATISTIC = Precision(5, 4)
FREQUENCY = Precision(4, 9)
EFFECT = Precision(4, 7)
RANK = Precision(6)
PROBABILITY = Precision(4)


# Tables as named columns, and how each column is printed.

Columns = dict[str, np.ndarray]  # a table: each heading has an array with one value per row

# The columns printed with each precision. A name that starts with _ stands for any column with that ending.
_NUMERIC_COLUMNS = {
    WHOLE: "pos start end snps size karyotype maf_bin gene_distance candidates bf_above_100 significant "
    "loci _pos _count _snps _loci",
    FREQUENCY: "maf call_rate _share",
    EFFECT: "beta beta_sd frequency_change",
    RANK: "_rank",
    PROBABILITY: "_p _q pip",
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


def precision_of(name: str) -> Precision:
    """Return a column's precision by its name, or else by its ending, or else that of a statistic."""
    if name.startswith("lfmm2_"):  # which ends in a covariate's name
        return PROBABILITY
    return _PRECISIONS.get(name) or _PRECISIONS.get("_" + name.rpartition("_")[2], STATISTIC)


def is_numeric(values: np.ndarray) -> bool:
    return values.dtype.kind in "iuf"


def text_of(columns: Mapping[str, Any], escape: bool = True) -> bytes:
    """Format the rows as tab-separated lines, with no header.

    With `escape`, text that a spreadsheet would run as a formula gets an apostrophe. A column may be the
    result of `preformatted`.
    """
    import polars as pl

    def printed(name: str, values: Any) -> pl.Series:
        if isinstance(values, pl.Series):
            return values.alias(name)
        if not is_numeric(values):
            text = pl.Series(name, values.tolist(), pl.String)
            return text.str.replace(f"^{FORMULA}", "'$0") if escape else text
        if values.dtype.kind != "f":
            return pl.Series(name, values)
        precision = precision_of(name)
        numbers = pl.Series(name, precision.round(values), nan_to_null=True)
        return numbers.cast(pl.Int64) if precision is WHOLE else numbers

    table = pl.DataFrame([printed(name, values) for name, values in columns.items()])
    table.write_csv(
        text := io.BytesIO(), include_header=False, separator="\t", null_value="NA", quote_style="never"
    )
    return text.getvalue()


def preformatted(columns: Columns) -> Any:
    """Return the rows as one column for `text_of`, so that several tables can share the work."""
    import polars as pl

    return pl.Series(text_of(columns).decode().split("\n")[:-1], dtype=pl.String)


# Plain tables that people open in spreadsheets.


def write_sheet(path: PathArg, columns: Columns) -> None:
    """Write a tab-separated table with a header, for people to open in a spreadsheet."""
    with atomic(path) as scratch:
        scratch.write_bytes("\t".join(map(as_text, columns)).encode() + b"\n" + text_of(columns))


# Small tables whose columns may be named by the user.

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


# Writing sorted tables that tabix can query.


# BGZF is in section 4.1 of the SAM specification. ISA-L compresses it five times as fast as pysam does.
_BLOCK_BYTES = 60_000  # so that a block fits in 64 kB even if it does not shrink
_BLOCK_HEADER = bytes.fromhex("1f8b08040000000000ff060042430200")
_END_OF_BGZF = _BLOCK_HEADER + bytes.fromhex("1b0003000000000000000000")


def _bgzf_block(text: bytes) -> bytes:
    deflated_and_checks = isal_zlib.compress(text, 1, wbits=31)[10:]  # gzip, less its own header
    size = len(_BLOCK_HEADER) + 2 + len(deflated_and_checks)
    return _BLOCK_HEADER + (size - 1).to_bytes(2, "little") + deflated_and_checks


def _build_index(table: Path, index: Path) -> None:
    """Build a TBI index or, beyond its limit of 2^29 bases, a CSI, which htslib reads under either name."""

    import pysam

    def build(csi: bool) -> None:
        pysam.tabix_index(
            str(table), force=True, seq_col=0, start_col=1, end_col=1, line_skip=1, index=str(index), csi=csi
        )

    verbosity = pysam.set_verbosity(0)
    try:
        build(csi=False)
    except OSError:
        pysam.set_verbosity(verbosity)
        build(csi=True)
    finally:
        pysam.set_verbosity(verbosity)


@contextmanager
def indexed_table(path: PathArg, header: Sequence[str]) -> Iterator[Callable[[bytes], None]]:
    """Yield a function that takes whole lines, sorted, with the contig and the position first.

    The table is bgzipped under a plain header line, and its index is `path` + ".tbi".
    """
    with atomic(f"{os.fspath(path)}.tbi") as index, atomic(path) as table:
        with table.open("wb") as file:

            def write(lines: bytes) -> None:
                for start in range(0, len(lines), _BLOCK_BYTES):
                    file.write(_bgzf_block(lines[start : start + _BLOCK_BYTES]))

            write("\t".join(header).encode() + b"\n")
            yield write
            file.write(_END_OF_BGZF)
        _build_index(table, index)

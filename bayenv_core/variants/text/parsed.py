"""Helpers around the compiled parsers: sizing their arrays, and turning results into strings or errors.

A span is `lines.text[start:stop]`, for a pair of byte offsets from `starts` and `stops`. `tallies` counts
each allele: (records, populations, SLOTS), for A, C, G, T and all others.
"""

import re
from collections.abc import Mapping

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.limits import MAX_POSITION
from bayenv_core.variants.blocks.alleles import choose_alleles
from bayenv_core.variants.blocks.codes import BASES, SLOTS
from bayenv_core.variants.blocks.records import Records, repeated
from bayenv_core.variants.blocks.snps import SnpBlock
from bayenv_core.variants.text.cells import (
    CHROM_START,
    CHROM_STOP,
    POSITION,
    REFERENCE,
    Problem,
    join_spans,
    run_starts,
)
from bayenv_core.variants.text.lines import Lines, decode, excerpt

_LETTERS = np.array(list(BASES), dtype=object)
_HEADER = re.compile(rb"(?i)(\xef\xbb\xbf)?(##fileformat|#?chr(om)?\tpos\t)")
_EXPECTED = {
    Problem.CONTIG: "the name of a contig",
    Problem.POSITION: f"a position: a whole number up to {MAX_POSITION:,}",
    Problem.REFERENCE: "one reference base",
}


def most_rows(lines: Lines, columns: int) -> int:
    """Return the rows to allocate for `lines`. A valid line has at least a byte for each of its `columns`.

    The line count alone would let a chunk of many short, faulty lines claim a huge array.
    """
    return min(lines.count, len(lines.text) // columns + 1)


def check(
    path: str, lines: Lines, problem: Problem, offset: int, columns: int, expected: Mapping[Problem, str]
) -> None:
    """Raise InputError for the `problem`, if any, that a parser met at `offset` in `lines`.

    `columns` is how many a line should have, and `expected` says what a faulty cell should hold.
    """
    if problem == Problem.NONE:
        return
    start = lines.text.rfind(b"\n", 0, offset) + 1
    line = lines.text[start : lines.text.index(b"\n", offset)]
    if _HEADER.match(line):
        cure = "If files were joined end to end, give them as a list or a pattern in `variants` instead."
        raise InputError("A header lies among the records.", cure, path, lines.number_at(offset))
    found = line.count(b"\t") + 1
    if problem == Problem.COLUMNS or not line.rstrip(b"\t").count(b"\t") < columns <= found:
        found -= found == columns and line.endswith(b"\t")
        message = (
            f"The line has {found:,} column{'s' if found > 1 else ', with no tab,'} instead of {columns:,}."
        )
    else:
        column = line.count(b"\t", 0, offset - start)
        cell = line[offset - start :].partition(b"\t")[0]
        message = (
            f"Column {column + 1} holds {excerpt(cell)}, which is not { {**_EXPECTED, **expected}[problem] }."
        )
    raise InputError(message, "Correct the line, or write the file again.", path, lines.number_at(offset))


def joined(lines: Lines, starts: np.ndarray, stops: np.ndarray, before: bytes = b"") -> bytes:
    """Return each span of the text as a line of its own, prefixed by `before`."""
    spans = np.ascontiguousarray(starts), np.ascontiguousarray(stops)
    return bytes(join_spans(lines.array, *spans, np.frombuffer(before, np.uint8)))


def cells(lines: Lines, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Decode the spans of the text into an array of str."""
    return np.array(decode(joined(lines, starts, stops)).split("\n")[:-1], dtype=object)


def repeating_cells(lines: Lines, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Decode spans as `cells` does, but once for each run of equal values, such as a contig's name."""
    new = run_starts(lines.array, np.ascontiguousarray(starts), np.ascontiguousarray(stops))
    return np.asarray(cells(lines, starts[new], stops[new])[new.cumsum() - 1])


def empty_tallies(rows: int, populations: int) -> np.ndarray:
    return np.zeros((rows, populations, SLOTS), np.int32)


def two_alleles(
    tallies: np.ndarray, references: np.ndarray, reads: bool, fates: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the REF bases, the ALT bases and their counts. See `choose_alleles` for the arguments."""
    alleles, counts = choose_alleles(tallies, references.astype(np.int8), reads, fates)
    return _LETTERS[alleles[:, 0]], _LETTERS[alleles[:, 1]], counts


def read_records(lines: Lines, sites: np.ndarray, tallies: np.ndarray) -> Records:
    """Build records from the read counts of pileup or sync lines. `sites` is laid out as in cells.py."""
    fates = np.zeros(len(sites), np.uint8)
    chrom = repeating_cells(lines, sites[:, CHROM_START], sites[:, CHROM_STOP])
    alleles = two_alleles(tallies, sites[:, REFERENCE], True, fates)
    return Records(SnpBlock(chrom, sites[:, POSITION], repeated(".", len(sites)), *alleles), fates)

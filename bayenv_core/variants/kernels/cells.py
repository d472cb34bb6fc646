"""Finding and parsing the cells of tab-separated text, and turning the results into strings or errors.

`text` is a uint8 array of whole lines. `at`, `start` and `stop` are offsets into it. `text` always ends in a
newline, so no scan needs a bounds check. The parsers built on these helpers return (rows read, the first
Problem, its offset). Indices are cast to uint64 in hot loops so that numba omits its handling of negative
indices. A span is `lines.text[start:stop]`, for a pair of byte offsets from `starts` and `stops`. `tallies`
counts each allele: (records, populations, SLOTS), for A, C, G, T and all others.
"""

import re
from collections.abc import Mapping
from enum import IntEnum

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.io.text import Lines, decode, excerpt
from bayenv_core.jit import kernel, step
from bayenv_core.limits import MAX_POSITION
from bayenv_core.variants.kernels.alleles import choose_alleles
from bayenv_core.variants.records import BASES, SLOTS, Records, SnpBlock, repeated

# Compiled helpers that find and parse the cells of tab-separated text.

TAB, NEWLINE, SPACE, COMMA, DOT, ZERO, COLON = b"\t\n ,.0:"
_MINUS, _PLUS, _E, _I, _N, _F = b"-+einf"
_LOWER_CASE = 32  # the bit that makes an ASCII letter lower case
_TENS = 10.0 ** np.arange(301)
MAX_COUNT = 10**9  # counts are capped here: far above the depth limit, yet two still add up within int32

# Columns of `sites`, the array in which a parser stores what it finds in each line.
CHROM_START, CHROM_STOP, POSITION, REFERENCE = range(4)


class Problem(IntEnum):
    """The part of a line that a parser found faulty. COLUMNS means that their number is wrong."""

    NONE = 0
    COLUMNS = 1
    CONTIG = 2
    POSITION = 3
    REFERENCE = 4
    CELL = 5
    BASES = 6
    QUALITIES = 7
    NO_GENOTYPE = 8


@step
def ends_cell(byte: int) -> bool:
    return (byte == TAB) | (byte == NEWLINE)


@step
def cell_stop(text: np.ndarray, at: int) -> int:
    """Return the offset of the next tab or newline."""
    while not ends_cell(text[np.uint64(at)]):
        at += 1
    return at


@step
def read_number(text: np.ndarray, at: int, most: int) -> tuple[int, int]:
    """Return the whole number at `at` (capped at `most`; −1 if there is none) and the offset after it."""
    value = np.int64(text[np.uint64(at)]) - ZERO
    if value < 0 or value > 9:
        return -1, at
    while True:
        at += 1
        digit = np.int64(text[np.uint64(at)]) - ZERO
        if digit < 0 or digit > 9:
            return int(value), at
        value = min(10 * value + digit, np.int64(most))


@step
def read_decimal(text: np.ndarray, start: int) -> tuple[float, int]:
    """Return the number at `start`, such as -1.5e-07 or inf, and its end; or (NaN, `start`) if none."""
    at = start + (text[np.uint64(start)] == _MINUS)
    sign, digits, value, power, fraction = -1.0 if at > start else 1.0, 0, 0.0, 0, False
    while True:
        byte = np.int64(text[np.uint64(at)])
        if ZERO <= byte <= ZERO + 9:
            value, digits, power = 10 * value + (byte - ZERO), digits + 1, power - fraction
        elif byte == DOT and not fraction:
            fraction = True
        else:
            break
        at += 1
    if not digits:
        if not fraction and byte | _LOWER_CASE == _I and text[at + 1] == _N and text[at + 2] == _F:
            return sign * np.inf, at + 3
        return np.nan, start
    if byte | _LOWER_CASE == _E:
        negative = text[at + 1] == _MINUS
        exponent, at = read_number(text, at + 1 + (negative or text[at + 1] == _PLUS), 999)
        if exponent < 0:
            return np.nan, start
        power += -exponent if negative else exponent
    scale = _TENS[min(abs(power), len(_TENS) - 1)]
    return sign * (value / scale if power < 0 else value * scale), at


@step
def read_chrom_pos(text: np.ndarray, at: int, sites: np.ndarray, row: int) -> tuple[Problem, int]:
    """Store a line's contig and position in `sites[row]`. Return any problem and the offset reached."""
    stop = cell_stop(text, at)
    if text[stop] != TAB:
        return Problem.COLUMNS, stop
    if stop == at:
        return Problem.CONTIG, at
    position, after = read_number(text, stop + 1, MAX_POSITION + 1)
    if position < 0 or position > MAX_POSITION or not ends_cell(text[after]):
        return Problem.POSITION, stop + 1
    if text[after] != TAB:
        return Problem.COLUMNS, after
    sites[row, CHROM_START], sites[row, CHROM_STOP], sites[row, POSITION] = at, stop, position
    return Problem.NONE, after + 1


@step
def skip_tabs(text: np.ndarray, at: int) -> int:
    """Return the first offset from `at` on that does not hold a tab."""
    while text[at] == TAB:
        at += 1
    return at


@kernel
def join_spans(text: np.ndarray, starts: np.ndarray, stops: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Copy each `text[start:stop]` to a line of its own, prefixed by `before`, and return all the lines."""
    size = 0
    for row in range(len(starts)):
        size += len(before) + stops[row] - starts[row] + 1
    joined = np.empty(size, np.uint8)
    at = 0
    for row in range(len(starts)):
        for byte in before:
            joined[at] = byte
            at += 1
        span, target = text[starts[row] : stops[row]], joined[at:]
        for offset in range(len(span)):
            target[offset] = span[offset]
        joined[at + len(span)] = NEWLINE
        at += len(span) + 1
    return joined


@kernel
def run_starts(text: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Return, for each `text[start:stop]`, whether it differs from the one before."""
    differs = np.ones(len(starts), np.bool_)
    for row in range(1, len(starts)):
        length = stops[row] - starts[row]
        if length == stops[row - 1] - starts[row - 1]:
            same = 0
            while same < length and text[starts[row] + same] == text[starts[row - 1] + same]:
                same += 1
            differs[row] = same < length
    return differs


# Helpers around the compiled parsers: sizing their arrays, and turning results into strings or errors.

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

"""Compiled parsers that count the bases in pileup and sync lines.

`text` holds the bytes of whole lines, and `at` is an offset in it. Each `parse_` function returns the number
of rows read, the first Problem (or NONE) and that problem's offset. Their other arguments are:

- `columns`: the population of each pool in the file, or −1 to skip that pool.
- `sites`, (rows, 4): gets the offsets of the contig's start and stop, the position and the reference's slot.
- `tallies`, (rows, populations, slots): is added to. The slots are A, C, G, T and OTHER, which is left alone.
"""

import numpy as np

from bayenv_core.jit import kernel, step
from bayenv_core.variants.kernels.cells import (
    COLON,
    DOT,
    MAX_COUNT,
    NEWLINE,
    REFERENCE,
    TAB,
    Problem,
    cell_stop,
    ends_cell,
    read_chrom_pos,
    read_number,
    skip_tabs,
)
from bayenv_core.variants.records import BASES, OTHER

PHRED_ZERO, STAR, CLOSE_BRACKET, DASH = b"!*]-"
_SYNC_SLOTS = np.array([BASES.index(base) for base in "ATCG"])

# Codes for the characters in a pileup's column of bases. Codes 0 to 3 are the slots of A, C, G and T, and
# each code up to MATCH (the reference base) stands for one read.
NO_BASE, MATCH, READ_START, READ_END, INDEL, MODIFICATION, CELL_END, INVALID = range(OTHER, OTHER + 8)
_CODES = np.full(256, INVALID, np.uint8)
for _code, _characters in [
    (NO_BASE, "NRYSWKMBDHVUnryswkmbdhvu*#<>="),
    *((slot, base + base.lower()) for slot, base in enumerate(BASES)),
    (MATCH, ".,"),
    (READ_START, "^"),
    (READ_END, "$"),
    (INDEL, "+-"),
    (MODIFICATION, "["),
    (CELL_END, "\t\n"),
]:
    _CODES[list(_characters.encode())] = _code


@step
def _skip_newlines(text: np.ndarray, at: int) -> int:
    while at < len(text) and text[at] == NEWLINE:
        at += 1
    return at


@step
def _read_site(text: np.ndarray, at: int, sites: np.ndarray, row: int) -> tuple[Problem, int]:
    """Store a line's contig, position and reference base. Return any problem and the offset reached."""
    problem, at = read_chrom_pos(text, at, sites, row)
    if problem != Problem.NONE:
        return problem, at
    if ends_cell(text[at]) or not ends_cell(text[at + 1]):
        return Problem.REFERENCE, at
    sites[row, REFERENCE] = min(_CODES[text[at]], NO_BASE)
    return Problem.NONE, at + 1


@step
def _skip_modification(text: np.ndarray, at: int) -> int:
    """Return the offset after a base modification such as `[+m179]`, or −1 if it is malformed."""
    while text[at] != CLOSE_BRACKET:
        if ends_cell(text[at]):
            return -1
        at += 1
    return at + 1


@step
def _skip_indel(text: np.ndarray, at: int) -> int:
    """Return the offset after an indel such as `+2AG`, or −1 if it is malformed."""
    length, at = read_number(text, at + 1, MAX_COUNT)
    while length > 0 and at >= 0:
        code = _CODES[text[at]]
        if code == MODIFICATION:
            at = _skip_modification(text, at)
        elif code <= NO_BASE:
            length, at = length - 1, at + 1
        else:
            return -1
    return at if length == 0 else -1


@step
def _read_bases(text: np.ndarray, at: int, codes: np.ndarray) -> tuple[int, int]:
    """Put each read's code in `codes`. Return the number of reads (−1 if malformed) and the cell's end."""
    reads = 0
    while at >= 0:
        code = _CODES[text[np.uint64(at)]]
        if code <= MATCH:
            codes[np.uint64(reads)] = code
            reads += 1
            at += 1
        elif code == CELL_END:
            return reads, at
        elif code == READ_END:
            at += 1
        elif code == READ_START:  # the next character is a mapping quality, whatever it looks like
            at = -1 if ends_cell(text[at + 1]) else at + 2
        elif code == INDEL:
            at = _skip_indel(text, at)
        elif code == MODIFICATION:
            at = _skip_modification(text, at)
        else:
            break
    return -1, at


@step
def _apply_qualities(text: np.ndarray, at: int, depth: int, least: int, codes: np.ndarray) -> bool:
    """Set reads of quality below `least` to NO_BASE. Return False unless there is one quality per read."""
    if at + depth >= len(text):
        return False
    lowest = 255
    for read in range(depth):
        quality = text[np.uint64(at + read)]
        lowest = min(lowest, quality)
        codes[read] = codes[read] if quality >= PHRED_ZERO + least else NO_BASE
    return lowest >= PHRED_ZERO and ends_cell(text[at + depth])


@kernel
def parse_pileup(
    text: np.ndarray,
    columns: np.ndarray,
    least_qualities: np.ndarray,
    sites: np.ndarray,
    tallies: np.ndarray,
) -> tuple[int, Problem, int]:
    """Add each pileup line's bases to `tallies`, leaving out reads of low quality.

    `least_qualities` has the minimum quality for each cell after a pool's bases, or −1 to ignore that cell.
    """
    codes = np.empty(len(text), np.uint8)
    tally = np.zeros(MATCH + 1, np.int32)
    row, at = 0, _skip_newlines(text, 0)
    while at < len(text):
        problem, at = _read_site(text, at, sites, row)
        if problem != Problem.NONE:
            return row, problem, at
        for population in columns:
            if text[at] != TAB:
                return row, Problem.COLUMNS, at
            depth, stop = read_number(text, at + 1, MAX_COUNT)
            if depth < 0 or text[stop] != TAB:
                return row, Problem.COLUMNS if text[stop] == NEWLINE else Problem.CELL, at + 1
            reads, at = _read_bases(text, stop + 1, codes)
            if reads != depth and not (depth == 0 and at == stop + 2 and text[stop + 1] == STAR):
                return row, Problem.BASES, stop + 1
            for least in least_qualities:
                if text[at] != TAB:
                    return row, Problem.COLUMNS, at
                if least < 0 or depth == 0:
                    at = cell_stop(text, at + 1)
                elif _apply_qualities(text, at + 1, depth, least, codes):
                    at += 1 + depth
                else:
                    return row, Problem.QUALITIES, at + 1
            if population >= 0:
                tally[:] = 0
                for read in range(depth):
                    tally[codes[read]] += 1
                tally[sites[row, REFERENCE]] += tally[MATCH]
                for slot in range(OTHER):
                    tallies[row, population, slot] += tally[slot]
        at = skip_tabs(text, at)
        if text[at] != NEWLINE:
            return row, Problem.COLUMNS, at
        row, at = row + 1, _skip_newlines(text, at)
    return row, Problem.NONE, at


@step
def _is_empty(text: np.ndarray, at: int) -> bool:
    """Return whether a sync cell is PoPoolation2's `-` or the masked `.:.:.:.:.:.`, which have no reads."""
    if text[at] == DASH:
        return ends_cell(text[at + 1])
    for offset in range(11):
        if text[at + offset] != (COLON if offset % 2 else DOT):
            return False
    return ends_cell(text[at + 11])


@kernel
def parse_sync(
    text: np.ndarray, columns: np.ndarray, sites: np.ndarray, tallies: np.ndarray
) -> tuple[int, Problem, int]:
    """Add each sync line's counts of A, T, C and G to `tallies`. Those of N and deletions are ignored."""
    row, at = 0, _skip_newlines(text, 0)
    while at < len(text):
        problem, at = _read_site(text, at, sites, row)
        if problem != Problem.NONE:
            return row, problem, at
        for population in columns:
            if text[at] != TAB:
                return row, Problem.COLUMNS, at
            cell = at + 1
            if text[cell] <= DOT and _is_empty(text, cell):
                at = cell_stop(text, cell)
                continue
            for field in range(6):
                count, at = read_number(text, at + 1, MAX_COUNT)
                after = text[np.uint64(at)]
                if count < 0 or not (after == COLON if field < 5 else ends_cell(after)):
                    return row, Problem.CELL, cell
                if field < OTHER and population >= 0:
                    slot = _SYNC_SLOTS[field]
                    tallies[row, population, slot] = min(tallies[row, population, slot] + count, MAX_COUNT)
        at = skip_tabs(text, at)
        if text[at] != NEWLINE:
            return row, Problem.COLUMNS, at
        row, at = row + 1, _skip_newlines(text, at)
    return row, Problem.NONE, at

"""Parsing count tables, and the bare counts of Bayenv2 and BayPass.

`text` holds the bytes of whole lines, and `at` is an offset in it. Each parser fills the arrays that it is
given, and returns the number of rows read, the first Problem (or NONE) and that problem's offset.
"""

import numpy as np

from bayenv_core.jit import kernel
from bayenv_core.limits import MAX_POSITION
from bayenv_core.variants.text.cells import (
    COMMA,
    MAX_COUNT,
    NEWLINE,
    SPACE,
    TAB,
    Problem,
    cell_stop,
    ends_cell,
    read_number,
    skip_tabs,
)


@kernel
def parse_count_table(
    text: np.ndarray,
    keys: np.ndarray,
    columns: np.ndarray,
    spans: np.ndarray,
    positions: np.ndarray,
    counts: np.ndarray,
) -> tuple[int, Problem, int]:
    """Parse the lines of a count table into `spans`, `positions` and `counts`, (rows, populations, 2).

    For each column, `keys` gives its index in (chrom, pos, id, ref, alt) and `columns` its population, or −1.
    `spans`, (5, 2, rows), gets the offsets at which the text cells start and stop. `counts` must start
    at zero, since the columns of one population are added up.
    """
    row = at = 0
    while at < len(text):
        if text[skip_tabs(text, at)] == NEWLINE:
            at = skip_tabs(text, at) + 1
            continue
        for column in range(len(columns)):
            if column:
                if text[at] != TAB:
                    return row, Problem.COLUMNS, at
                at += 1
            cell, key, population = at, keys[column], columns[column]
            if population >= 0:
                ref, at = read_number(text, at, MAX_COUNT)
                if ref < 0 or text[at] != COMMA:
                    return row, Problem.CELL, cell
                alt, at = read_number(text, at + 1, MAX_COUNT)
                if alt < 0 or not ends_cell(text[at]):
                    return row, Problem.CELL, cell
                counts[row, population, 0] = min(counts[row, population, 0] + ref, MAX_COUNT)
                counts[row, population, 1] = min(counts[row, population, 1] + alt, MAX_COUNT)
            elif key == 1:
                positions[row], at = read_number(text, at, MAX_POSITION + 1)
                if not (0 <= positions[row] <= MAX_POSITION and ends_cell(text[at])):
                    return row, Problem.POSITION, cell
            else:
                at = cell_stop(text, at)
                if key == 0 and at == cell:
                    return row, Problem.CONTIG, cell
                if key >= 0:
                    spans[key, 0, row], spans[key, 1, row] = cell, at
        at = skip_tabs(text, at)
        if text[at] != NEWLINE:
            return row, Problem.COLUMNS, at
        row, at = row + 1, at + 1
    return row, Problem.NONE, at


@kernel
def parse_numbers(text: np.ndarray, numbers: np.ndarray) -> tuple[int, Problem, int]:
    """Parse lines of counts separated by tabs or spaces into `numbers`, (rows, columns)."""
    row = at = column = 0
    while at < len(text):
        byte = text[at]
        if byte == NEWLINE:
            if 0 < column < numbers.shape[1]:
                return row, Problem.COLUMNS, at
            row, column, at = row + (column > 0), 0, at + 1
        elif byte == TAB or byte == SPACE:  # noqa: SIM109
            at += 1
        else:
            count, stop = read_number(text, at, MAX_COUNT)
            if count < 0 or not (ends_cell(text[stop]) or text[stop] == SPACE):
                return row, Problem.CELL, at
            if column == numbers.shape[1]:
                return row, Problem.COLUMNS, at
            numbers[row, column] = count
            column, at = column + 1, stop
    return row, Problem.NONE, at

"""Compiled parsers for rows of counts and of likelihoods.

`text` holds the bytes of whole lines, and `at` is an offset in it. Each parser fills the arrays that it is
given, and returns the number of rows read, the first Problem (or NONE) and that problem's offset. Each
`parse_` function fills the arrays that it is given, and returns the number of rows read, the first Problem
(or NONE) and that problem's offset.
"""

import numpy as np

from bayenv_core.jit import kernel, step
from bayenv_core.limits import MAX_POSITION
from bayenv_core.variants.kernels.cells import (
    COMMA,
    MAX_COUNT,
    NEWLINE,
    SPACE,
    TAB,
    Problem,
    cell_stop,
    ends_cell,
    read_chrom_pos,
    read_decimal,
    read_number,
    skip_tabs,
)

# Parsing count tables, and the bare counts of Bayenv2 and BayPass.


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


# Parsing the likelihoods of beagle files, and of the table that a run stores.

SLASH, SEMICOLON = b"/;"
# A row of `sites` holds the offsets of the contig's start and stop, the position, and then the offsets at
# which these cells start.
ID, REF, ALT, FIRST_POPULATION = range(3, 7)
_MAX_LIKELIHOOD = 1.001  # the largest likelihood accepted: 1, with a margin for rounding


@step
def _is_blank(byte: int) -> bool:
    return (byte == TAB) | (byte == SPACE)


@step
def _skip_blanks(text: np.ndarray, at: int) -> int:
    while _is_blank(text[np.uint64(at)]):
        at += 1
    return at


@kernel
def parse_beagle(
    text: np.ndarray, indices: np.ndarray, spans: np.ndarray, values: np.ndarray
) -> tuple[int, Problem, int]:
    """Parse beagle rows into the likelihoods `values`, (rows, individuals, 3).

    `indices` gives each sample's index among the individuals, or −1 to skip it. `spans`, (3, 2, rows), gets
    the offsets at which the marker and its two alleles start and stop.
    """
    row = at = 0
    while at < len(text):
        at = _skip_blanks(text, at)
        if text[at] == NEWLINE:
            at += 1
            continue
        for key in range(3):
            spans[key, 0, row] = at
            while not (_is_blank(text[at]) or text[at] == NEWLINE):
                at += 1
            spans[key, 1, row] = at
            at = _skip_blanks(text, at)
        for index in indices:
            first, total = at, 0.0
            for genotype in range(3):
                if text[np.uint64(at)] == NEWLINE:
                    return row, Problem.COLUMNS, at
                value, stop = read_decimal(text, at)
                if not (0 <= value <= _MAX_LIKELIHOOD and (ends_cell(text[stop]) or text[stop] == SPACE)):
                    return row, Problem.CELL, at
                if index >= 0:
                    values[row, index, genotype] = value
                at, total = _skip_blanks(text, stop), total + value
            if index >= 0 and total == 0:
                return row, Problem.NO_GENOTYPE, first
        if text[at] != NEWLINE:
            return row, Problem.COLUMNS, at
        row, at = row + 1, at + 1
    return row, Problem.NONE, at


@step
def _read_individuals(text: np.ndarray, at: int, values: np.ndarray) -> int:
    """Parse one population's cell into `values`, (individuals, 3). Return its end, or −1 if it is faulty."""
    for individual in range(len(values)):
        if individual:
            if text[at] != SEMICOLON:
                return -1
            at += 1
        count, least = 0, np.inf
        while True:
            value, at = read_decimal(text, at)
            if count == 3 or not value >= 0:
                return -1
            values[individual, count], count, least = value, count + 1, min(least, value)
            if text[np.uint64(at)] != SLASH:
                break
            at += 1
        if count < 2 or least == np.inf:
            return -1
        if count == 2:  # a haploid, which has no heterozygote
            values[individual, 2], values[individual, 1] = values[individual, 1], np.nan
    return at


@kernel
def parse_likelihood_table(
    text: np.ndarray,
    columns: np.ndarray,
    starts: np.ndarray,
    sites: np.ndarray,
    reads: np.ndarray,
    values: np.ndarray,
) -> tuple[int, Problem, int]:
    """Parse rows into `sites`, Phred-scaled `values`, (rows, individuals, 3), and the pools' `reads`.

    `columns` gives the population of each column after the alleles, or −1. Population j has the individuals
    `starts[j]:starts[j + 1]`, and is a pool if that range is empty.
    """
    row = at = 0
    while at < len(text):
        if text[at] == NEWLINE:
            at += 1
            continue
        problem, at = read_chrom_pos(text, at, sites, row)
        if problem != Problem.NONE:
            return row, problem, at
        for key in range(ID, FIRST_POPULATION):
            sites[row, key], at = at, cell_stop(text, at) + 1
            if text[at - 1] == NEWLINE:
                return row, Problem.COLUMNS, at - 1
        sites[row, FIRST_POPULATION], at = at, at - 1
        for population in columns:
            if text[at] != TAB:
                return row, Problem.COLUMNS, at
            cell = at + 1
            if population < 0:
                at = cell_stop(text, cell)
            elif starts[population + 1] > starts[population]:
                at = _read_individuals(text, cell, values[row, starts[population] : starts[population + 1]])
            else:
                reads[row, population, 0], at = read_number(text, cell, MAX_COUNT)
                if text[at] != COMMA:
                    return row, Problem.CELL, cell
                reads[row, population, 1], at = read_number(text, at + 1, MAX_COUNT)
                at = at if reads[row, population].min() >= 0 else -1
            if at < 0 or not ends_cell(text[at]):
                return row, Problem.CELL, cell
        if text[at] != NEWLINE:
            return row, Problem.COLUMNS, at
        row, at = row + 1, at + 1
    return row, Problem.NONE, at

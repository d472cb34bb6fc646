"""Finding where the cells of VCF lines start."""

import numpy as np

from bayenv_core.jit import kernel
from bayenv_core.variants.text.cells import (
    NEWLINE,
    TAB,
    Problem,
    cell_stop,
    read_chrom_pos,
)

# Columns of `sites` after the contig and the position: where these cells start.
ID, REF, ALT, QUAL, FILTER, INFO, FORMAT = range(3, 10)


@kernel
def split_vcf(
    text: np.ndarray, line_stops: np.ndarray, samples: int, sites: np.ndarray
) -> tuple[int, Problem, int]:
    """Fill a row of `sites` for each line that is not empty, and check that it has `samples` sample cells.

    `text` is a uint8 array of whole lines, and `line_stops` has the offsets of its newlines. Return the
    number of rows filled, the first Problem (or NONE), and the offset at which parsing stopped.
    """
    row = at = 0
    for line_stop in line_stops:
        if line_stop > at:
            problem, at = read_chrom_pos(text, at, sites, row)
            if problem != Problem.NONE:
                return row, problem, at
            for cell in range(ID, FORMAT + 1):
                sites[row, cell] = at
                at = cell_stop(text, at) + 1
                if text[at - 1] == NEWLINE:
                    return row, Problem.COLUMNS, at - 1
            tabs = 0
            for byte in text[at:line_stop]:
                tabs += byte == TAB
            trailing = int(text[line_stop - 1] == TAB)
            if tabs + 1 - trailing != samples:
                return row, Problem.COLUMNS, line_stop
            row += 1
        at = line_stop + 1
    return row, Problem.NONE, at

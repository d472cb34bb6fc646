"""The reads of pools, from `samtools mpileup` or in PoPoolation2's sync files."""

from collections.abc import Iterable, Sequence

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.io.text import Lines, TextFile, decode, read_head
from bayenv_core.study.design import Design
from bayenv_core.variants.columns import join_labels, join_unnamed, tidy
from bayenv_core.variants.records import Config, RecordStream, Source

# The output of `samtools mpileup`: depth, bases and qualities for each pool, and perhaps more columns.

_MOST_CELLS_PER_POOL = 40  # where the search for the columns per pool stops; a generous rule of thumb


def _fits(cells: Sequence[bytes], per_pool: int) -> bool:
    """Return whether each group of `per_pool` cells starts with a depth and has that many base qualities."""
    return len(cells) % per_pool == 0 and all(
        depth.isdigit() and (depth == b"%d" % len(qualities) or (depth, qualities) == (b"0", b"*"))
        for depth, qualities in zip(cells[::per_pool], cells[2::per_pool], strict=True)
    )


def cells_per_pool(rows: Sequence[Sequence[bytes]]) -> int | None:
    """Return the number of columns per pool, or None if `rows` (the cells after REF) are not a pileup.

    The populations table is not consulted, or four pools could pass for two with three extra columns each.
    The smallest number that fits is the right one, since its multiples fit too.
    """
    sample = [cells for cells in rows[:: len(rows) // 50 + 1] if cells]
    for per_pool in range(3, _MOST_CELLS_PER_POOL):
        if sum(_fits(cells, per_pool) for cells in sample) > len(sample) / 2:
            return per_pool
    return None


def _mapping_quality_cell(rows: Sequence[Sequence[bytes]], per_pool: int) -> int | None:
    """Return the index of the mapping qualities (`-s`) among a pool's cells, or None if there are none.

    They are in the first extra cell that has a character for each read.
    """
    covered = [
        cells[start : start + per_pool]
        for cells in rows
        if _fits(cells, per_pool)
        for start in range(0, len(cells), per_pool)
        if cells[start] != b"0"
    ]
    # If these rows have no reads, assume `-s`. The parser refuses the file if that proves wrong.
    return next(
        (cell for cell in range(3, per_pool) if all(len(p[cell]) == len(p[2]) for p in covered)), None
    )


def tally_pileup(
    name: str, chunks: Iterable[Lines], columns: np.ndarray, least_qualities: Sequence[int], populations: int
) -> RecordStream:
    """Yield the records of pileup text. `columns` gives each pool's population, or −1.

    `least_qualities` has the minimum quality for each cell after a pool's bases, or −1 to ignore that cell.
    `name` stands for the text in error messages.
    """
    from bayenv_core.variants.kernels import cells
    from bayenv_core.variants.kernels.bases import parse_pileup
    from bayenv_core.variants.kernels.cells import Problem

    expected = {
        Problem.CELL: "a depth",
        Problem.BASES: "as many bases as the depth before it says (a pileup made with a single "
        "--no-output-ins or --no-output-del cannot be read)",
        Problem.QUALITIES: "one quality for each read",
    }
    n_columns = 3 + len(columns) * (2 + len(least_qualities))
    least = np.minimum(least_qualities, 255).astype(np.int64)
    for lines in chunks:
        max_rows = cells.most_rows(lines, n_columns)
        sites, tallies = np.empty((max_rows, 4), np.int64), cells.empty_tallies(max_rows, populations)
        rows, problem, offset = parse_pileup(lines.array, columns, least, sites, tallies)
        cells.check(name, lines, problem, offset, n_columns, expected)
        yield cells.read_records(lines, sites[:rows], tallies[:rows])


class Pileup(Source):
    """Reads a pileup, whose pools have no names and so are matched to the study's tables by order."""

    def __init__(self, path: str, design: Design, filters: Config) -> None:
        super().__init__(path, design)
        head = read_head(path)
        rows = [line.split(b"\t")[3:] for _, line in head.lines]
        per_pool = cells_per_pool(rows)
        if per_pool is None:
            problem = "It does not have a depth, bases and as many qualities for each pool, between tabs."
            raise InputError(problem, "Give the output of `samtools mpileup`.", path, head.lines[0][0])
        self.columns = join_unnamed(self, len(rows[0]) // per_pool, head.lines[0][0])
        self.estimated_records = head.estimated_lines
        self.least_qualities = [filters["min_base_quality"]] + [-1] * (per_pool - 3)
        if filters["min_mapping_quality"]:
            if cell := _mapping_quality_cell(rows, per_pool):
                self.least_qualities[cell - 2] = filters["min_mapping_quality"]
            else:
                self.warnings.append(
                    "`filters.min_mapping_quality` is not applied: the pileup has no mapping qualities. "
                    "Make it with `samtools mpileup -s`, or filter there with `-q`."
                )

    def read(self) -> RecordStream:
        chunks = TextFile(self.path).chunks()
        return tally_pileup(
            self.path, chunks, self.columns, self.least_qualities, len(self.design.populations)
        )


class Sync(Source):
    """Reads a sync file. `columns` holds the population of each of its pools, or −1 if it is left out."""

    def __init__(self, path: str, design: Design) -> None:
        super().__init__(path, design)
        head = read_head(path)
        number, line = head.lines[0]
        cells = line.rstrip(b"\t").split(b"\t")
        has_header = len(cells) > 3 and cells[1].lower() in (b"pos", b"position") or line.startswith(b"#")
        if has_header:
            self.columns = join_labels(self, [tidy(decode(cell)) for cell in cells[3:]])
        else:
            self.columns = join_unnamed(self, len(cells[3:]), number)
        self.first_line = number + has_header
        self.estimated_records = head.estimated_lines - has_header

    def read(self) -> RecordStream:
        from bayenv_core.variants.kernels import cells
        from bayenv_core.variants.kernels.bases import parse_sync
        from bayenv_core.variants.kernels.cells import Problem

        n_columns = 3 + len(self.columns)
        expected = {Problem.CELL: "six counts, A:T:C:G:N:del"}
        for lines in TextFile(self.path).chunks(from_line=self.first_line):
            max_rows = cells.most_rows(lines, 2 * len(self.columns))  # a cell may be just `-`
            sites = np.empty((max_rows, 4), np.int64)
            tallies = cells.empty_tallies(max_rows, len(self.design.populations))
            rows, problem, offset = parse_sync(lines.array, self.columns, sites, tallies)
            cells.check(self.path, lines, problem, offset, n_columns, expected)
            yield cells.read_records(lines, sites[:rows], tallies[:rows])

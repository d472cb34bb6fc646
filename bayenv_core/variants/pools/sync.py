"""PoPoolation2's sync files: `A:T:C:G:N:del` for each pool."""

import numpy as np

from bayenv_core.study.design import Design
from bayenv_core.variants.columns.labels import tidy
from bayenv_core.variants.columns.pool_labels import join_labels, join_unnamed
from bayenv_core.variants.source import RecordStream, Source
from bayenv_core.variants.text.lines import TextFile, decode, read_head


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
        from bayenv_core.variants.pools.tally_bases import parse_sync
        from bayenv_core.variants.text import parsed
        from bayenv_core.variants.text.cells import Problem

        n_columns = 3 + len(self.columns)
        expected = {Problem.CELL: "six counts, A:T:C:G:N:del"}
        for lines in TextFile(self.path).chunks(from_line=self.first_line):
            max_rows = parsed.most_rows(lines, 2 * len(self.columns))  # a cell may be just `-`
            sites = np.empty((max_rows, 4), np.int64)
            tallies = parsed.empty_tallies(max_rows, len(self.design.populations))
            rows, problem, offset = parse_sync(lines.array, self.columns, sites, tallies)
            parsed.check(self.path, lines, problem, offset, n_columns, expected)
            yield parsed.read_records(lines, sites[:rows], tallies[:rows])

"""The table that a study of likelihoods stores as `results/counts.tsv.gz`.

A population's cell lists its individuals between semicolons, each as Phred-scaled likelihoods between
slashes: `0/3.01/20;0/0/0`. A pool's is `REF,ALT`. The slashes keep it from being misread as a count table.
"""

import re

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.study.design import Design
from bayenv_core.user_tables.spreadsheet import from_text
from bayenv_core.variants.blocks.records import Records
from bayenv_core.variants.columns.individuals import likelihood_records
from bayenv_core.variants.columns.labels import join_populations, tidy
from bayenv_core.variants.count_files.count_table import KEYS
from bayenv_core.variants.source import RecordStream, Source
from bayenv_core.variants.text.lines import Head, Lines, TextFile, decode, read_head

_HEADER = "\t".join(KEYS).encode() + b"\t"
_INDIVIDUALS = re.compile(rb"([0-9.]+|inf)/[0-9./;inf]+")


def is_likelihood_table(head: Head) -> bool:
    if len(head.lines) < 2 or not head.lines[0][1].startswith(_HEADER):
        return False
    cells = head.lines[1][1].split(b"\t")[len(KEYS) :]
    # Each individual's best genotype has a Phred value of 0, which tells these cells from dates.
    return any(_INDIVIDUALS.fullmatch(cell) and b"0" in re.split(b"[/;]", cell) for cell in cells)


def table_layout(path: str) -> tuple[Head, dict[str, int]]:
    """Return the file's head, and each population's number of individuals (0 for a pool) in column order."""
    head = read_head(path, allow_missing_newline=True)
    if not is_likelihood_table(head):
        cure = "Give the `results/counts.tsv.gz` of a study of likelihoods."
        raise InputError("This is not a table of genotype likelihoods.", cure, path, 1)
    names, cells = (line.split(b"\t")[len(KEYS) :] for _, line in head.lines[:2])
    if len(names) != len(cells) or len(set(names)) < len(names):
        problem = "The first row and the header do not have one column for each population."
        raise InputError(problem, "Write the file again.", path, head.lines[1][0])
    sizes = [cell.count(b";") + (b"/" in cell) for cell in cells]
    return head, dict(zip((tidy(from_text(decode(name))) for name in names), sizes, strict=True))


class LikelihoodTable(Source):
    """Reads the table. `sizes` holds each analysed population's number of individuals, 0 for a pool."""

    def __init__(self, path: str, design: Design) -> None:
        super().__init__(path, design)
        head, sizes = table_layout(path)
        self.first_line, self.estimated_records = head.lines[0][0] + 1, head.estimated_lines - 1
        self.columns = join_populations(self, list(sizes))
        self.sizes = np.array([sizes[name] for name in design.populations])
        for name, is_pool in zip(design.populations, design.are_pools, strict=True):
            if is_pool == bool(sizes[name]):
                held = "the likelihoods of individuals" if is_pool else "the reads of a pool"
                cure = f"{'Remove' if is_pool else 'Give'} its `pool_chromosomes` in the populations table."
                raise InputError(f"The column of {name!r} holds {held}.", cure, path, head.lines[1][0])
        self.samples_per_population = {name: sizes[name] or 1 for name in design.populations}

    def _records(self, lines: Lines) -> Records:
        """Parse a chunk of lines into records. Raise InputError at the first faulty line."""
        from bayenv_core.variants.likelihood_files import parse_rows
        from bayenv_core.variants.text import cells, parsed

        n_columns, first = len(KEYS) + len(self.columns), parse_rows.ID
        max_rows = parsed.most_rows(lines, n_columns + self.sizes.sum()) + 1
        sites = np.empty((max_rows, parse_rows.FIRST_POPULATION + 1), np.int64)
        reads, values = (
            np.zeros((max_rows, len(self.sizes), 2), np.int64),
            np.empty((max_rows, self.sizes.sum(), 3)),
        )
        rows, problem, offset = parse_rows.parse_likelihood_table(
            lines.array, self.columns, np.append(0, self.sizes.cumsum()), sites, reads, values
        )
        expected = (
            "like the first row's: as many individuals, such as 0/3.01/20;0/0/0, or a pool's two counts"
        )
        parsed.check(self.path, lines, problem, offset, n_columns, {cells.Problem.CELL: expected})
        at = sites[:rows].T
        names = [parsed.repeating_cells(lines, at[cells.CHROM_START], at[cells.CHROM_STOP])]
        names += [parsed.cells(lines, at[key], at[key + 1] - 1) for key in range(first, first + 3)]
        if b"'" in lines.text:
            names = [np.array(list(map(from_text, column)), dtype=object) for column in names]
        columns, fates = [names[0], at[cells.POSITION], *names[1:]], np.zeros(rows, np.uint8)
        return likelihood_records(columns, values[:rows] / -10, self.sizes, self.design, fates, reads[:rows])

    def read(self) -> RecordStream:
        file = TextFile(self.path, allow_missing_newline=True)
        for lines in file.chunks(from_line=self.first_line):
            yield self._records(lines)
        self.warnings += file.warnings()

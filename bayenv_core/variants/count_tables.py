"""Tables of counts or of likelihoods, as a run writes them to `results/counts.tsv.gz`."""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.io.names import listing
from bayenv_core.io.text import Head, Lines, TextFile, decode, read_head
from bayenv_core.io.values import from_text, in_digits
from bayenv_core.study.design import Design, Doubt
from bayenv_core.variants.columns import LEFT_OUT, join_pools, join_populations, likelihood_records, tidy
from bayenv_core.variants.records import Records, RecordStream, SnpBlock, Source, counted_records

# Checks that a file's first counts are what the study takes them for. The limits are rules of thumb.

_LEAST_ROWS = 30  # with fewer rows, nothing is judged


def _look_like_reads(totals: np.ndarray) -> bool:
    """Return whether the totals, (rows, populations), vary like read depths.

    Allele copies are capped by the sample size and often reach it, and in diploids their total is even.
    """
    largest = totals.max(axis=0)
    often_odd = (totals % 2).sum() > 0.3 * np.count_nonzero(totals)
    far_below_largest = np.median(np.median(totals, axis=0) / np.maximum(largest, 1)) < 0.7
    seldom_at_largest = (totals == largest).mean() < 0.05 + 2 / len(totals)
    return bool(often_odd and far_below_largest and seldom_at_largest)


def reads_or_copies_warnings(totals: np.ndarray, design: Design) -> list[str]:
    """Return warnings if pools' reads look like individuals' allele copies, or the reverse.

    `totals` is REF + ALT, (rows, populations). A pool's size is its number of haploid genome copies.
    """
    if len(totals) < _LEAST_ROWS:
        return []
    pools, warnings = np.array(design.are_pools), list[str]()
    copies, reads = totals[:, ~pools], totals[:, pools]
    sizes = [size for size in design.pool_chromosomes or () if size]
    if not pools.any() and _look_like_reads(copies):
        warnings.append(
            Doubt(
                "counts",
                "The counts vary from SNP to SNP like read depths, but are taken as allele copies of "
                "individuals, which would overstate the evidence. For pools, add a `pool_chromosomes` "
                "column to the populations table.",
            )
        )
    elif pools.any() and (
        suspects := [
            design.populations[j] for j in np.flatnonzero(~pools) if _look_like_reads(totals[:, [j]])
        ]
    ):
        warnings.append(
            Doubt(
                "counts",
                f"The counts of {listing(suspects)} vary from SNP to SNP like read depths, but with no "
                "pool size they are taken as allele copies, which would overstate the evidence. Fill in "
                "`pool_chromosomes`.",
            )
        )
    if sizes and (reads <= sizes).all() and (reads == sizes).mean() > 0.3:
        warnings.append(
            Doubt(
                "counts",
                "The counts add up to the pool sizes, as allele copies would, but are taken as reads. "
                "If they are not reads, remove the pool sizes from the populations table.",
            )
        )
    return warnings


def _unevenness(totals: np.ndarray) -> float:
    """Return the columns' median coefficient of variation. It is low for sums of a SNP's two alleles."""
    return float(np.median(totals.std(axis=0) / np.maximum(totals.mean(axis=0), 1)))


def _columns_alternate(numbers: np.ndarray) -> bool:
    """Return whether paired columns correlate negatively, and columns two apart positively."""
    scores = (numbers - numbers.mean(axis=0)) / np.maximum(numbers.std(axis=0), 1e-9)
    neighbours = (scores[:, 0::2] * scores[:, 1::2]).mean()
    return bool(numbers.shape[1] > 2 and neighbours < 0 and (scores[:, :-2] * scores[:, 2:]).mean() > 0.5)


def pairs_the_other_way(numbers: np.ndarray, line_per_allele: bool) -> bool:
    """Return whether bare counts, (lines, columns), clearly pair their alleles otherwise than assumed.

    With `line_per_allele`, a SNP's two alleles are assumed to be on consecutive lines, as in Bayenv2's
    SNPSFILE. Without it, they are assumed to be in adjacent columns, as in BayPass's file.
    """
    rows, columns = numbers.shape
    if rows < _LEAST_ROWS or columns % 2:
        return False
    of_lines = _unevenness(numbers[0 : rows - 1 : 2] + numbers[1::2])
    of_columns = _unevenness(numbers[:, 0::2] + numbers[:, 1::2])
    if line_per_allele:
        return of_columns < 0.5 * of_lines or (of_lines > 0.3 and _columns_alternate(numbers))
    return of_lines < 0.5 * of_columns


# Count tables: `chrom pos id ref alt`, then `REF_count,ALT_count` for each population. A clean table goes
# straight to the compiled parser. One saved by a person or a spreadsheet is tidied first.

KEYS = ("chrom", "pos", "id", "ref", "alt")
_OTHER_NAMES = {"chr": "chrom", "chromosome": "chrom", "contig": "chrom", "position": "pos"}
_LONGEST_HEADER = 2**21  # bytes; splitting a longer line costs gigabytes
_NO_COUNTS = {"NA", "NA,NA", ".", ".,."}
_COUNTS = re.compile(r"([0-9]{1,9}),([0-9]{1,9})")
_GROUPED_DIGITS = re.compile(r"[0-9]{1,3}([,'’\s][0-9]{3})+|[0-9]{1,3}(\.[0-9]{3}){2,}")


def split_cells(line: str, separator: str) -> list[str]:
    """Split a line into stripped cells, honouring quotes and dropping empty cells at its end."""
    if '"' not in line:
        cells = line.split(None if separator == " " else separator)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _key_columns(cells: Sequence[str]) -> list[int] | None:
    """Return the column of each of KEYS in a header, or None if one is missing."""
    names = [cell.casefold().lstrip("#\ufeff ") for cell in cells]
    # A population may be called `contig`, so a synonym counts only if the standard name is absent.
    names = [name if _OTHER_NAMES.get(name) in names else _OTHER_NAMES.get(name, name) for name in names]
    return [names.index(key) for key in KEYS] if set(KEYS) <= set(names) else None


def find_header(head: Head) -> tuple[int, str, list[str], list[int]] | None:
    """Return the header's index in `head.lines`, separator, cells and columns of KEYS; or None."""
    for index, (_, line) in enumerate(head.lines[:30]):
        if len(line) < _LONGEST_HEADER and b"ref" in line.lower():
            for separator in "\t;,| ":
                cells = split_cells(decode(line), separator)
                if keys := _key_columns(cells):
                    return index, separator, cells, keys
    return None


def position_digits(cell: str) -> str:
    """Rewrite a position such as 1,234,567 or 1e+05 in plain digits. Other text is left unchanged."""
    return re.sub("[^0-9]", "", cell) if _GROUPED_DIGITS.fullmatch(cell) else in_digits(cell)


class CountTable(Source):
    """Reads a count table.

    For each column of the file, `keys` holds its index in KEYS and `columns` the index of its population.
    Each holds −1 for the other columns.
    """

    def __init__(self, path: str, design: Design) -> None:
        super().__init__(path, design)
        head = read_head(path, allow_missing_newline=True)
        if not (header := find_header(head)):
            cure = f"Begin it with the columns {', '.join(KEYS)}, then one for each population."
            raise InputError("The count table has no full header.", cure, path, head.lines[0][0])
        index, self.separator, names, keys = header
        rows = [split_cells(decode(line), self.separator) for _, line in head.lines[index + 1 : index + 301]]
        rows = [row for row in rows if row]
        if rows and all(len(row) == len(names) + 1 and row[0].isdigit() for row in rows):
            # R's write.table gives its row numbers no header.
            names, keys = ["", *names], [key + 1 for key in keys]
        self.first_line = head.lines[index][0] + 1
        self.estimated_records = head.estimated_lines - index - 1
        self.keys = np.full(len(names), -1, np.int32)
        self.keys[keys] = range(len(KEYS))
        named = [column for column, name in enumerate(names) if name and column not in keys]
        self.columns = np.full(len(names), LEFT_OUT, np.int32)
        self.columns[named] = join_pools(self, [tidy(from_text(names[column])) for column in named])
        self.position_column = keys[1]
        self.count_columns = np.flatnonzero(self.columns >= 0).tolist()
        self.warnings += reads_or_copies_warnings(self._totals(rows), design)

    def _totals(self, rows: list[list[str]]) -> np.ndarray:
        """Return REF + ALT counts, (rows, populations), for a sample of the first well-formed rows."""
        columns = self.count_columns
        totals = []
        for row in rows[: 30 + 5000 // len(columns)]:
            if len(row) == len(self.columns):
                cells = [match for column in columns if (match := _COUNTS.fullmatch(row[column]))]
                if len(cells) == len(columns):
                    totals.append(np.bincount(self.columns[columns], [int(c[1]) + int(c[2]) for c in cells]))
        return np.array(totals)

    def _tidied(self, lines: Lines) -> Lines:
        """Rewrite the lines for the parser: tabs, no quotes, plain positions, and 0,0 for missing counts."""
        tidied = []
        for _, line in lines.numbered():
            cells = split_cells(decode(line), self.separator)
            if len(cells) > self.count_columns[-1] and len(cells) > self.position_column:
                cells += [""] * (len(self.columns) - len(cells))
                cells[self.position_column] = position_digits(cells[self.position_column])
                for column in self.count_columns:
                    cell = cells[column]
                    cells[column] = "0,0" if cell in _NO_COUNTS else cell.replace(", ", ",")
            tidied.append("\t".join(cell.replace("\t", " ") for cell in cells) + "\n")
        return Lines("".join(tidied).encode(), lines.first, lines.count)

    def _parse(self, lines: Lines) -> SnpBlock:
        """Parse clean, tab-separated lines. Raise InputError at the first faulty one."""
        from bayenv_core.variants.kernels import cells
        from bayenv_core.variants.kernels.cells import Problem
        from bayenv_core.variants.kernels.rows import parse_count_table

        max_rows = cells.most_rows(lines, len(self.columns))
        spans, positions = np.empty((len(KEYS), 2, max_rows), np.int64), np.empty(max_rows, np.int64)
        counts = np.zeros((max_rows, len(self.design.populations), 2), np.int32)
        rows, problem, offset = parse_count_table(
            lines.array, self.keys, self.columns, spans, positions, counts
        )
        expected = {
            Problem.CELL: "two counts with a comma between, such as 12,3, or 0,0 for no data "
            "(a spreadsheet spoils them unless it imports them as text)"
        }
        cells.check(self.path, lines, problem, offset, len(self.columns), expected)
        chrom = cells.repeating_cells(lines, *spans[0, :, :rows])
        names = [chrom, *(cells.cells(lines, *spans[key, :, :rows]) for key in (2, 3, 4))]
        if b"'" in lines.text:
            names = [np.array(list(map(from_text, column)), dtype=object) for column in names]
        for column in names[1:]:
            column[column == ""] = "."
        return SnpBlock(names[0], positions[:rows], names[1], names[2], names[3], counts[:rows])

    def _block(self, lines: Lines) -> SnpBlock:
        """Parse the lines as they are if they look clean. Otherwise, or if that fails, tidy them first."""
        if self.separator == "\t" and not any(mark in lines.text for mark in (b'"', b" ", b"\xa0")):
            with suppress(InputError):
                return self._parse(lines)
        return self._parse(self._tidied(lines))

    def read(self) -> RecordStream:
        file = TextFile(self.path, allow_missing_newline=True)
        for lines in file.chunks(from_line=self.first_line):
            yield counted_records(self._block(lines))
        self.warnings += file.warnings()


# The table that a study of likelihoods stores as `results/counts.tsv.gz`. A population's cell lists its
# individuals between semicolons, each as Phred-scaled likelihoods between slashes: `0/3.01/20;0/0/0`. A
# pool's is `REF,ALT`. The slashes keep it from being misread as a count table.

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
        from bayenv_core.variants.kernels import cells, rows

        n_columns, first = len(KEYS) + len(self.columns), rows.ID
        max_rows = cells.most_rows(lines, n_columns + self.sizes.sum()) + 1
        sites = np.empty((max_rows, rows.FIRST_POPULATION + 1), np.int64)
        reads, values = (
            np.zeros((max_rows, len(self.sizes), 2), np.int64),
            np.empty((max_rows, self.sizes.sum(), 3)),
        )
        rows, problem, offset = rows.parse_likelihood_table(
            lines.array, self.columns, np.append(0, self.sizes.cumsum()), sites, reads, values
        )
        expected = (
            "like the first row's: as many individuals, such as 0/3.01/20;0/0/0, or a pool's two counts"
        )
        cells.check(self.path, lines, problem, offset, n_columns, {cells.Problem.CELL: expected})
        at = sites[:rows].T
        names = [cells.repeating_cells(lines, at[cells.CHROM_START], at[cells.CHROM_STOP])]
        names += [cells.cells(lines, at[key], at[key + 1] - 1) for key in range(first, first + 3)]
        if b"'" in lines.text:
            names = [np.array(list(map(from_text, column)), dtype=object) for column in names]
        columns, fates = [names[0], at[cells.POSITION], *names[1:]], np.zeros(rows, np.uint8)
        return likelihood_records(columns, values[:rows] / -10, self.sizes, self.design, fates, reads[:rows])

    def read(self) -> RecordStream:
        file = TextFile(self.path, allow_missing_newline=True)
        for lines in file.chunks(from_line=self.first_line):
            yield self._records(lines)
        self.warnings += file.warnings()

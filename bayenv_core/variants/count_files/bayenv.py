"""Bare counts: Bayenv2's SNPSFILE, with a line per allele, and BayPass's file, with a line per SNP.

In both, the signs of the results refer to the first allele, so it is ALT.
"""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.limits import MAX_COLUMNS, MAX_DEPTH
from bayenv_core.study.design import Design
from bayenv_core.user_tables.names import abridged
from bayenv_core.variants.blocks.records import counted_records, repeated
from bayenv_core.variants.blocks.snps import SnpBlock
from bayenv_core.variants.columns.labels import join_by_order
from bayenv_core.variants.columns.pool_labels import pool_name
from bayenv_core.variants.count_files.plausibility import pairs_the_other_way, reads_or_copies_warnings
from bayenv_core.variants.count_files.snp_map import SnpMap
from bayenv_core.variants.foreign import foreign_format
from bayenv_core.variants.source import RecordStream, Source
from bayenv_core.variants.text.lines import Head, Lines, TextFile, decode, excerpt, in_digits, read_head

_MEANT_AS_COUNT = re.compile(rb"[-+]?[0-9][0-9.,eE+]*|NA|NaN|[.?-]")
_CELL = re.compile(r"[^ \t\n]+")
_BLANKS = (b"\xc2\xa0", b"\xa0", b'"')


def _spaced(text: bytes, separator: bytes) -> bytes:
    """Replace separators and quotes by spaces, and rewrite numbers such as 12.0 in plain digits."""
    for blank in (*_BLANKS, separator):
        text = text.replace(blank, b" ") if blank in text else text
    if b"." in text or b"+" in text:
        return _CELL.sub(lambda cell: in_digits(cell[0]), decode(text)).encode()
    return text


@dataclass(frozen=True)
class Grid:
    """How a file of bare counts is laid out."""

    first_line: int
    separator: bytes
    columns: int
    title: list[str]  # the words above the counts
    rows: np.ndarray  # (rows, columns): the first rows of counts, up to any faulty one


def find_grid(head: Head) -> Grid | None:
    """Find the first line that is mostly numbers, and return the layout from there on; None if none is."""
    title: list[str] = []
    for index, (number, line) in enumerate(head.lines[:30]):
        # Between tabs or spaces, a comma is no separator: 1,234 must not become two counts.
        commas = b"," in line and not re.search(rb'[0-9]"?\s+"?[0-9]', line)
        separator = b";" if b";" in line else b"|" if b"|" in line else b"," if commas else b" "
        cells = _spaced(line, separator).split(None, MAX_COLUMNS)
        numbers = sum(bool(_MEANT_AS_COUNT.fullmatch(cell)) for cell in cells)
        column_numbers = len(cells) > 5 and cells == [b"%d" % column for column in range(len(cells))]
        if numbers <= len(cells) / 2 or column_numbers:  # pandas heads its columns 0, 1, 2, …
            title += map(decode, cells)
            continue
        rows = []
        for _, later in head.lines[index : index + 60 + 10_000 // len(cells)]:
            row = _spaced(later, separator).split(None, MAX_COLUMNS)
            if len(row) != len(cells) or not all(cell.isdigit() and len(cell) < 10 for cell in row):
                break
            rows.append(list(map(int, row)))
        return Grid(number, separator, len(cells), title, np.array(rows, np.int64).reshape(-1, len(cells)))
    return None


def read_grid(path: str, head: Head) -> Grid:
    if not (grid := find_grid(head)):
        line = head.lines[0][0] if head.lines else None
        raise InputError("The file has no rows of counts.", "Give whole numbers between tabs.", path, line)
    return grid


def _rows(file: TextFile, grid: Grid, columns: int) -> Iterator[np.ndarray]:
    from bayenv_core.variants.count_files.parse_rows import parse_numbers
    from bayenv_core.variants.text.cells import Problem
    from bayenv_core.variants.text.parsed import most_rows

    for saved in file.chunks(from_line=grid.first_line):
        lines = Lines(_spaced(saved.text, grid.separator), saved.first, saved.count)
        numbers = np.empty((most_rows(lines, columns), columns), np.int32)
        rows, problem, offset = parse_numbers(lines.array, numbers)
        if problem == Problem.CELL:
            cell = lines.text[offset : offset + 50].split()[:1] or [b""]
            message = f"{excerpt(cell[0])} is not a count: a whole number, 0 or more."
            raise InputError(message, "Correct it. Missing data is 0.", file.name, lines.number_at(offset))
        if problem == Problem.COLUMNS:
            line = lines.text[lines.text.rfind(b"\n", 0, offset) + 1 : lines.text.index(b"\n", offset)]
            message = f"The line has {len(line.split(None, MAX_COLUMNS)):,} counts instead of {columns:,}."
            cure = "Every line needs counts for every population. Missing data is 0."
            raise InputError(message, cure, file.name, lines.number_at(offset))
        yield numbers[:rows]


def _line_pairs(file: TextFile, grid: Grid, populations: int) -> Iterator[np.ndarray]:
    """Yield a SNPSFILE's pairs of lines as (snps, populations, 2): REF (the second line), then ALT."""
    unpaired = np.empty((0, populations), np.int32)
    for rows in _rows(file, grid, populations):
        rows = np.concatenate([unpaired, rows])
        paired = len(rows) // 2 * 2
        unpaired = rows[paired:]
        if paired:
            yield np.stack([rows[1:paired:2], rows[:paired:2]], axis=2)
    if len(unpaired):
        cure = "A SNPSFILE has two lines for each SNP: look for a lost or an extra line."
        raise InputError(
            "The file ends after an odd number of lines of counts.", cure, file.name, file.line - 1
        )


def read_snpsfile(path: PathArg, populations: int) -> Iterator[np.ndarray]:
    """Yield every SNP of a SNPSFILE, unfiltered, in blocks of (snps, populations, 2): REF, then ALT."""
    name = os.fspath(path)
    for counts in _line_pairs(
        TextFile(name, allow_missing_newline=True),
        read_grid(name, read_head(name, allow_missing_newline=True)),
        populations,
    ):
        if counts.sum(axis=2).max() > MAX_DEPTH:
            problem = f"A population's counts at one SNP add up to more than the limit of {MAX_DEPTH:,}."
            raise InputError(problem, "Check the counts.", name)
        yield counts


class BareCounts(Source):
    """Reads Bayenv2's SNPSFILE (`by_lines`) or BayPass's genotype file.

    Without `snp_map`, a SNP's row number is both its id and its position on `contig`.
    """

    def __init__(
        self, path: str, design: Design, by_lines: bool, contig: str, snp_map: str | None = None
    ) -> None:
        super().__init__(path, design)
        self.by_lines, self.contig = by_lines, contig
        head = read_head(path, allow_missing_newline=True)
        grid = self.grid = read_grid(path, head)
        if not by_lines and grid.columns % 2:
            problem = f"The line has {grid.columns} counts, and BayPass's file has two for each population."
            raise InputError(problem, "Check the line and `format`.", path, grid.first_line)
        self.columns = join_by_order(self, grid.columns if by_lines else grid.columns // 2, grid.first_line)
        self.estimated_records = head.estimated_lines // (1 + by_lines)
        self._check_title()
        self._open_map(snp_map, head)
        self.notes.append("A SNP's first allele is ALT, to which all signs refer.")
        if design.pool_chromosomes is None and (name := foreign_format(path, head, are_counts=True)):
            self.warnings.append(f"{path} looks like {name}, and is read as counts only because of `format`.")
        rows = grid.rows
        totals = rows[0:-1:2] + rows[1::2] if by_lines else rows[:, 0::2] + rows[:, 1::2]
        self.warnings += reads_or_copies_warnings(totals[:, self.columns >= 0], design)
        if pairs_the_other_way(rows, by_lines):
            self.warnings.append(f"{path}: {other_layout(grid, by_lines)} Check `format`.")

    def _open_map(self, path: str | None, head: Head) -> None:
        """Open any SNP map. If both files are short enough to have been read whole, compare their lengths."""
        self.map = SnpMap(path) if path else None
        self.has_positions = bool(self.map and self.map.has_positions)
        if self.map:
            self.notes.append(self.map.description())
            if head.whole and self.map.snps is not None:
                lines = sum(
                    n >= self.grid.first_line and bool(re.search(rb"[0-9]", text)) for n, text in head.lines
                )
                if lines % (1 + self.by_lines) == 0 and self.map.snps != (
                    snps := lines // (1 + self.by_lines)
                ):
                    raise self.map.misfit(self.map.snps, snps, self.path)
        if not self.has_positions:
            self.notes.append(
                "The variants give no positions. A SNP's row number is its position, so windows and "
                "distances are in rows. `snp_map` can give names and positions."
            )

    def _check_title(self) -> None:
        """Refuse a title that names most populations, unless it names all of them in the table's order."""
        listed, title = self.design.all_populations, self.grid.title
        named = list(
            dict.fromkeys(name for word in title[:5000] if (name := pool_name(word, listed)) in listed)
        )
        if len(named) > len(listed) / 2 and named != listed:
            raise InputError(
                f"The lines above the counts name the populations {abridged(named, 12)}, but counts are "
                f"taken in the order of the populations table: {abridged(listed, 12)}.",
                "Put the table's rows in the file's order.",
                self.path,
            )
        self.by_order = named != listed
        if title:
            may_be_names = len(title) >= self.grid.columns and named != listed
            remarks = self.warnings if may_be_names else self.notes
            remarks.append(f"{self.path}: the text above line {self.grid.first_line} is ignored.")

    def read(self) -> RecordStream:
        file = TextFile(self.path, allow_missing_newline=True)
        if self.by_lines:
            blocks = _line_pairs(file, self.grid, self.grid.columns)
        else:
            pairs = len(self.columns)
            blocks = (rows.reshape(-1, pairs, 2)[:, :, ::-1] for rows in _rows(file, self.grid, 2 * pairs))
        done, entries = 0, self.map.entries() if self.map else iter(())
        for counts in blocks:
            snps = len(counts)
            contigs, positions = repeated(self.contig, snps), np.arange(done + 1, done + snps + 1)
            ids = np.array(list(map(str, positions.tolist())), dtype=object)
            if self.map and snps:
                if len(mapped := list(islice(entries, snps))) < snps:
                    raise self.map.misfit(done + len(mapped), done + snps + sum(map(len, blocks)), self.path)
                names, chroms, map_positions = np.array(mapped, dtype=object).T
                ids = np.where(names == "", ids, names)
                if self.has_positions:
                    contigs, positions = chroms, map_positions.astype(np.int64)
            alleles = repeated("second", snps), repeated("first", snps)
            kept = np.ascontiguousarray(counts[:, self.columns >= 0])
            yield counted_records(SnpBlock(contigs, positions, ids, *alleles, kept))
            done += snps
        if self.map and (more := sum(1 for _ in entries)):
            raise self.map.misfit(done + more, done, self.path)
        self.warnings += file.warnings()


def other_layout(grid: Grid, by_lines: bool) -> str:
    """Describe the layout that the counts seem to have, for when `pairs_the_other_way` is true."""
    if by_lines:
        return (
            f"Its counts add up like a BayPass file of {grid.columns // 2} populations, not like a SNPSFILE."
        )
    return (
        f"Its counts add up like a Bayenv2 SNPSFILE of {grid.columns} populations, not like a BayPass file."
    )

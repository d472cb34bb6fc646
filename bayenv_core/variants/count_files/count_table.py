"""Count tables: `chrom pos id ref alt`, then `REF_count,ALT_count` for each population.

A clean table goes straight to the compiled parser. One saved by a person or a spreadsheet is tidied first.
"""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.study.design import Design
from bayenv_core.user_tables.spreadsheet import from_text
from bayenv_core.variants.blocks.records import counted_records
from bayenv_core.variants.blocks.snps import SnpBlock
from bayenv_core.variants.columns.labels import LEFT_OUT, tidy
from bayenv_core.variants.columns.pool_labels import join_pools
from bayenv_core.variants.count_files.plausibility import reads_or_copies_warnings
from bayenv_core.variants.source import RecordStream, Source
from bayenv_core.variants.text.lines import Head, Lines, TextFile, decode, in_digits, read_head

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
        from bayenv_core.variants.count_files.parse_rows import parse_count_table
        from bayenv_core.variants.text import parsed
        from bayenv_core.variants.text.cells import Problem

        max_rows = parsed.most_rows(lines, len(self.columns))
        spans, positions = np.empty((len(KEYS), 2, max_rows), np.int64), np.empty(max_rows, np.int64)
        counts = np.zeros((max_rows, len(self.design.populations), 2), np.int32)
        rows, problem, offset = parse_count_table(
            lines.array, self.keys, self.columns, spans, positions, counts
        )
        expected = {
            Problem.CELL: "two counts with a comma between, such as 12,3, or 0,0 for no data "
            "(a spreadsheet spoils them unless it imports them as text)"
        }
        parsed.check(self.path, lines, problem, offset, len(self.columns), expected)
        chrom = parsed.repeating_cells(lines, *spans[0, :, :rows])
        names = [chrom, *(parsed.cells(lines, *spans[key, :, :rows]) for key in (2, 3, 4))]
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

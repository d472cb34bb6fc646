"""Bayenv2's and BayPass's files of counts, which name nothing, and the maps that give their positions."""

import os
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.io.names import CONTIG_COLUMNS, ID_COLUMNS, POSITION_COLUMNS, abridged, plain
from bayenv_core.io.tables import separator_of
from bayenv_core.io.text import Head, Lines, TextFile, decode, excerpt, read_head
from bayenv_core.io.values import from_text, in_digits, is_missing, is_number
from bayenv_core.limits import MAX_COLUMNS, MAX_DEPTH, MAX_POSITION
from bayenv_core.study.design import Design, Doubt
from bayenv_core.variants.columns import join_by_order, pool_name, tidy
from bayenv_core.variants.count_tables import (
    pairs_the_other_way,
    position_digits,
    reads_or_copies_warnings,
    split_cells,
)
from bayenv_core.variants.foreign import foreign_format
from bayenv_core.variants.records import RecordStream, SnpBlock, Source, counted_records, repeated

# The names and positions of the SNPs in a file of bare counts: a row for each, in the same order.

UNPLACED = "unplaced"  # the contig of a SNP whose contig or position is missing
_ROWS_TO_JUDGE = 300  # rows from which the layout is guessed; a rule of thumb
_CONTIG_AND_POSITION = re.compile(r"(.+):([0-9]+)")
_HEADER_CURE = "Give it a header that names the columns `id`, `chrom` and `pos`."
# Names of columns: those of the first set are preferred to those of the second.
_IDS = (*ID_COLUMNS, {"snpname", "markername", "markerid", "locusid", "rs", "x"})
_CONTIGS = (CONTIG_COLUMNS, {"seqname", "seqnames", "seqid", "lg", "linkagegroup"})
_POSITIONS = (POSITION_COLUMNS, {"posbp", "positionbp", "physicalposition", "basepair"})

Rows = list[list[str]]


@dataclass(frozen=True)
class _Columns:
    """The index of each column of the map, or None if it has no such column."""

    id: int | None = None
    chrom: int | None = None
    pos: int | None = None


def _by_header(header: list[str]) -> _Columns | None:
    """Find the id, contig and position columns by their names, or return None if this is no header."""
    names = [plain(cell) for cell in header]

    def find(choices: tuple[set[str], ...]) -> int | None:
        return next((i for known in choices for i, name in enumerate(names) if name in known), None)

    columns = _Columns(find(_IDS), find(_CONTIGS), find(_POSITIONS))
    if columns.chrom is not None and columns.pos is not None:
        return columns
    # R calls an unnamed column X, but an X beside numbers is a contig in a row of data.
    alone = columns.id is not None and (names[columns.id] != "x" or not any(map(is_number, header)))
    return _Columns(columns.id) if alone else None


def _by_content(rows: Rows) -> _Columns | None:
    """Guess the columns of a map with no header from its values, or return None if they are ambiguous."""
    cells = list(zip(*rows, strict=True))
    if len(cells) == 1:
        return _Columns(0)
    known = [[cell for cell in column if not is_missing(cell)] for column in cells]
    integer = [bool(column) and all(position_digits(cell).isdigit() for cell in column) for column in known]
    numeric = [bool(column) and all(map(is_number, column)) for column in known]
    like_ids = [len(set(column)) == len(column) and any(len(cell) > 1 for cell in column) for column in known]
    if len(cells) > 2 and all(row[1].isdigit() and row[2] == str(int(row[1]) + 1) for row in rows):  # BED
        return _Columns(3 if len(cells) > 3 else None, 0, 2)
    if len(cells) in (4, 6) and numeric[2] and integer[3]:  # PLINK's .map or .bim; or the name comes first
        if not numeric[1] or not like_ids[0]:
            return _Columns(1, 0, 3) if like_ids[1] else None
        return None
    if integer[1] and not any(numeric[2:3]):
        return _Columns(2 if len(cells) > 2 and like_ids[2] else None, 0, 1)
    if len(cells) > 2 and integer[2] and like_ids[0] and not (numeric[0] and numeric[1]):
        return _Columns(0, 1, 2)
    return None


class SnpMap:
    """A map file, whose separator and columns are worked out from its first lines.

    `snps` is its number of SNPs, or None if the file is too long to have been read whole yet.
    """

    def __init__(self, path: str) -> None:
        self.path, head = path, read_head(path, allow_missing_newline=True)
        lines = head.lines[:_ROWS_TO_JUDGE]
        self.separator = separator_of([decode(line) for _, line in lines])
        rows = [split_cells(decode(line), self.separator) for _, line in lines]
        if not any(rows):
            raise InputError("The map is empty.", "Give it a row for each SNP.", path)
        row_length = Counter(len(row) for row in reversed(rows) if row).most_common(1)[0][0]
        start, columns = self._layout(rows, row_length)
        if columns is None or start == len(lines):
            raise InputError("The map's columns cannot be told apart.", _HEADER_CURE, path, lines[0][0])
        self.columns, self.first_line = columns, lines[start][0]
        self.last_column = max(column or 0 for column in (columns.id, columns.chrom, columns.pos))
        self.ids_hold_positions = columns.pos is None and all(
            _CONTIG_AND_POSITION.fullmatch(row[self.last_column])
            for row in rows[start:]
            if len(row) > self.last_column
        )
        self.has_positions = columns.pos is not None or self.ids_hold_positions
        self.snps = sum(1 for _ in self.entries()) if head.whole else None

    def _layout(self, rows: Rows, row_length: int) -> tuple[int, _Columns | None]:
        """Return the index of the first row of SNPs, and the columns (None if they cannot be identified)."""
        found = []
        for index, row in enumerate(rows[:30]):
            # R writes no header above its row names.
            header = [""] * (len(row) == row_length - 1) + row
            if (
                len(header) >= row_length
                and (len(header) == row_length or row_length > 1)
                and (columns := _by_header(header))
            ):
                if columns.id is None and not header[0] and not rows[-1][0].isdigit():
                    columns = _Columns(0, columns.chrom, columns.pos)
                found.append((columns.pos is not None, index + 1, columns))
        if found:
            return max(found, key=lambda header: header[0])[1:]
        body = [row for row in rows if len(row) == row_length and not row[0].startswith("#")]
        if not body:
            return 0, None
        start = rows.index(body[0])
        # A shorter row just above is a SNP too, whose last cell is empty.
        while start and self.separator != " " and 1 < len(rows[start - 1]) < row_length:
            start -= 1
        return start, _by_content(body)

    def description(self) -> str:
        """Return a note for the user on which columns are used."""
        parts = {"names": self.columns.id, "contigs": self.columns.chrom, "positions": self.columns.pos}
        used = ", ".join(f"{what} from column {at + 1}" for what, at in parts.items() if at is not None)
        return f"{self.path} gives the SNPs' {used}{', as contig:position' * self.ids_hold_positions}."

    def _parse_position(self, chrom: str, position: str, line: int) -> tuple[str, int]:
        """Return the contig and the position, or (UNPLACED, 0) if either is missing."""
        if is_missing(chrom) or is_missing(position):
            return UNPLACED, 0
        digits = position if position.isdigit() else position_digits(position)
        if not (digits.isascii() and digits.isdigit() and len(digits) < 12 and int(digits) <= MAX_POSITION):
            cure = f"Give a whole number of bases up to {MAX_POSITION:,}, or NA."
            raise InputError(f"{excerpt(position)} is not a position.", cure, self.path, line)
        return from_text(chrom), int(digits)

    def entries(self) -> Iterator[tuple[str, str, int]]:
        """Yield each SNP's name, contig and position, with "", "" or 0 for what the map does not give."""
        columns = self.columns
        for lines in TextFile(self.path, allow_missing_newline=True).chunks(from_line=self.first_line):
            for number, line in lines.numbered():
                cells = [cell.replace("\t", " ") for cell in split_cells(decode(line), self.separator)]
                if not cells or (cells[0].startswith("#") and not is_missing(cells[0])):
                    continue
                if len(cells) <= self.last_column and self.separator == " ":
                    raise InputError("The row is too short.", "Write NA for no value.", self.path, number)
                cells += [""] * (self.last_column + 1 - len(cells))
                name = (
                    ""
                    if columns.id is None or is_missing(cells[columns.id])
                    else from_text(cells[columns.id])
                )
                if columns.chrom is not None and columns.pos is not None:
                    yield name, *self._parse_position(cells[columns.chrom], cells[columns.pos], number)
                elif self.ids_hold_positions:
                    chrom, _, position = name.rpartition(":")
                    yield name, *self._parse_position(chrom, position, number)
                else:
                    yield name, "", 0

    def length_error(self, rows: int, snps: int, counts_path: str) -> InputError:
        """Return the error for a map whose number of rows is not the number of SNPs."""
        return InputError(
            f"The map has {rows:,} SNPs, and {counts_path} has {snps:,}.",
            "It needs one row for each SNP of that file, in the same order, and any header must name the "
            "columns `id`, `chrom` and `pos`.",
            self.path,
        )


# Bare counts: Bayenv2's SNPSFILE and BayPass's genotype file, which name neither SNPs nor populations. A
# SNPSFILE has a line per allele and a column per population. BayPass's file has a line per SNP and two
# columns per population. In both, the signs of the results refer to the first allele, so it is ALT.

_MEANT_AS_COUNT = re.compile(rb"[-+]?[0-9][0-9.,eE+]*|NA|NaN|[.?-]")
_CELL = re.compile(r"[^ \t\n]+")


def _spaced(text: bytes, separator: bytes) -> bytes:
    """Replace separators and quotes by spaces, and rewrite numbers such as 12.0 in plain digits."""
    if b"\xa0" in text:  # a no-break space, or else part of a UTF-8 letter such as à
        text = decode(text).replace("\xa0", " ").encode()
    for blank in (b'"', separator):
        text = text.replace(blank, b" ") if blank in text else text
    if b"." in text or b"+" in text:
        return _CELL.sub(lambda cell: in_digits(cell[0]), decode(text)).encode()
    return text


@dataclass(frozen=True)
class Grid:
    """How a file of bare counts is laid out."""

    first_line: int  # the number of the first line of counts, from 1
    separator: bytes
    columns: int
    header_words: list[str]  # from all lines above the counts
    rows: np.ndarray  # (rows, columns): the first rows of counts, up to any faulty one


def find_grid(head: Head) -> Grid | None:
    """Find the first line that is mostly numbers, and return the layout from there on; None if none is."""
    words: list[str] = []
    for index, (number, line) in enumerate(head.lines[:30]):
        # Between tabs or spaces, a comma is no separator: 1,234 must not become two counts.
        commas = b"," in line and not re.search(rb'[0-9]"?\s+"?[0-9]', line)
        separator = b";" if b";" in line else b"|" if b"|" in line else b"," if commas else b" "
        cells = _spaced(line, separator).split(None, MAX_COLUMNS)
        numbers = sum(bool(_MEANT_AS_COUNT.fullmatch(cell)) for cell in cells)
        column_numbers = len(cells) > 5 and cells == [b"%d" % column for column in range(len(cells))]
        if numbers <= len(cells) / 2 or column_numbers:  # pandas heads its columns 0, 1, 2, …
            words += map(decode, cells)
            continue
        rows = []
        for _, later in head.lines[index : index + 60 + 10_000 // len(cells)]:
            row = _spaced(later, separator).split(None, MAX_COLUMNS)
            if len(row) != len(cells) or not all(cell.isdigit() and len(cell) < 10 for cell in row):
                break
            rows.append(list(map(int, row)))
        return Grid(number, separator, len(cells), words, np.array(rows, np.int64).reshape(-1, len(cells)))
    return None


def read_grid(path: str, head: Head) -> Grid:
    """Return the layout as `find_grid` does, but raise InputError if there is none."""
    if not (grid := find_grid(head)):
        line = head.lines[0][0] if head.lines else None
        raise InputError("The file has no rows of counts.", "Give whole numbers between tabs.", path, line)
    return grid


def _row_blocks(file: TextFile, grid: Grid, columns: int) -> Iterator[np.ndarray]:
    """Yield the counts in blocks of (lines, columns). Raise InputError at a faulty line."""
    from bayenv_core.variants.kernels.cells import Problem, most_rows
    from bayenv_core.variants.kernels.rows import parse_numbers

    for chunk in file.chunks(from_line=grid.first_line):
        lines = Lines(_spaced(chunk.text, grid.separator), chunk.first, chunk.count)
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
    for rows in _row_blocks(file, grid, populations):
        rows = np.concatenate([unpaired, rows])
        paired = len(rows) // 2 * 2
        unpaired = rows[paired:]
        if paired:
            yield np.stack([rows[1:paired:2], rows[:paired:2]], axis=2)
    if len(unpaired):
        cure = "A SNPSFILE has two lines for each SNP: look for a lost line, or a header of numbers."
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


def _may_be_header(row: np.ndarray, populations: list[str]) -> bool:
    """Return whether a BayPass row is 0 1 2 3 …, 1 2 3 4 …, 1 1 2 2 …, or the populations' numeric names."""
    places = np.arange(len(row))
    numbered = any((row == numbers).all() for numbers in (places, places + 1, places // 2 + 1))
    return numbered or set(map(str, row.tolist())) == set(populations)


class BareCounts(Source):
    """Reads Bayenv2's SNPSFILE if `line_per_allele` is true, and otherwise BayPass's genotype file.

    `snp_map` is the path of a table of the SNPs' names and positions. Without it, a SNP's row number is both
    its id and its position on `contig`.
    """

    def __init__(
        self, path: str, design: Design, line_per_allele: bool, contig: str, snp_map: str | None = None
    ) -> None:
        super().__init__(path, design)
        self.line_per_allele, self.contig = line_per_allele, contig
        head = read_head(path, allow_missing_newline=True)
        grid = self.grid = read_grid(path, head)
        if not line_per_allele and grid.columns % 2:
            problem = f"The line has {grid.columns} counts, and BayPass's file has two for each population."
            raise InputError(problem, "Check the line and `format`.", path, grid.first_line)
        populations = grid.columns if line_per_allele else grid.columns // 2
        # For each of the file's populations, its index in `design.populations`, or −1 if it is excluded.
        self.population_indices = join_by_order(self, populations, grid.first_line)
        self.estimated_records = head.estimated_lines // (1 + line_per_allele)
        self.by_order = not self._check_header()
        # In a SNPSFILE such a header makes the number of lines odd, which is refused.
        if not line_per_allele and len(grid.rows) and _may_be_header(grid.rows[0], design.all_populations):
            self.warnings.append(
                Doubt(
                    "counts",
                    f"{path}, line {grid.first_line}: The line looks like a header of numbers, which would "
                    "add a SNP and shift all row numbers. Delete it.",
                )
            )
        self._open_map(snp_map, head)
        self.notes.append("A SNP's first allele is ALT, to which all signs refer.")
        if design.pool_chromosomes is None and (foreign := foreign_format(path, head, are_counts=True)):
            self.warnings.append(f"{path} looks like {foreign.name}, but `format` says that it holds counts.")
        rows = grid.rows
        totals = rows[0:-1:2] + rows[1::2] if line_per_allele else rows[:, 0::2] + rows[:, 1::2]
        self.warnings += reads_or_copies_warnings(totals[:, self.population_indices >= 0], design)
        if pairs_the_other_way(rows, line_per_allele):
            self.warnings.append(f"{path}: {other_layout(grid, line_per_allele)} Check `format`.")

    def _open_map(self, path: str | None, head: Head) -> None:
        """Set `map` and `has_positions`. If both files were read whole, refuse a map of the wrong length."""
        self.map = SnpMap(path) if path else None
        self.has_positions = bool(self.map and self.map.has_positions)
        if self.map:
            self.notes.append(self.map.description())
            if head.whole and self.map.snps is not None:
                lines = sum(
                    n >= self.grid.first_line and bool(re.search(rb"[0-9]", text)) for n, text in head.lines
                )
                if lines % (1 + self.line_per_allele) == 0 and self.map.snps != (
                    snps := lines // (1 + self.line_per_allele)
                ):
                    raise self.map.length_error(self.map.snps, snps, self.path)
        if not self.has_positions:
            self.notes.append(
                "The variants give no positions. A SNP's row number is its position, so windows and "
                "distances are in rows. `snp_map` can give names and positions."
            )

    def _check_header(self) -> bool:
        """Return whether the text above the counts names all populations, in the table's order.

        Raise InputError if it names most of them but not in that way. Otherwise remark that it is ignored.
        """
        listed, words = self.design.all_populations, self.grid.header_words
        # A name of several words, such as North Bay, stays one label.
        phrases = sorted((name for name in listed if " " in name), key=len, reverse=True)
        pattern = "".join(rf"{re.escape(phrase)}(?![^\W_])\S*|" for phrase in phrases) + r"\S+"
        labels = re.findall(pattern, tidy(" ".join(words[:5000])))
        named = list(dict.fromkeys(name for label in labels if (name := pool_name(label, listed)) in listed))
        if len(named) > len(listed) / 2 and named != listed:
            raise InputError(
                f"The lines above the counts name the populations {abridged(named, 12)}, but counts are "
                f"taken in the order of the populations table: {abridged(listed, 12)}.",
                "Put the table's rows in the file's order.",
                self.path,
            )
        if words:
            # A short title has as many words as a few populations by chance.
            may_be_names = (
                len(words) in (self.grid.columns, len(listed)) and len(words) > 3 and named != listed
            )
            ignored = f"{self.path}: the text above line {self.grid.first_line} is ignored."
            if may_be_names:
                cure = "If it names the columns, use those names, in that order, in the populations table."
                self.warnings.append(Doubt("population_order", f"{ignored} {cure}"))
            else:
                self.notes.append(ignored)
        return named == listed

    def read(self) -> RecordStream:
        """Yield blocks of records, with any map's names and positions. REF is "second", ALT "first"."""
        file = TextFile(self.path, allow_missing_newline=True)
        if self.line_per_allele:
            blocks = _line_pairs(file, self.grid, self.grid.columns)
        else:
            pairs = len(self.population_indices)
            blocks = (
                rows.reshape(-1, pairs, 2)[:, :, ::-1] for rows in _row_blocks(file, self.grid, 2 * pairs)
            )
        done, entries = 0, self.map.entries() if self.map else iter(())
        for counts in blocks:
            snps = len(counts)
            contigs, positions = repeated(self.contig, snps), np.arange(done + 1, done + snps + 1)
            ids = np.array(list(map(str, positions.tolist())), dtype=object)
            if self.map and snps:
                if len(mapped := list(islice(entries, snps))) < snps:
                    raise self.map.length_error(
                        done + len(mapped), done + snps + sum(map(len, blocks)), self.path
                    )
                names, chroms, map_positions = np.array(mapped, dtype=object).T
                ids = np.where(names == "", ids, names)
                if self.has_positions:
                    contigs, positions = chroms, map_positions.astype(np.int64)
            alleles = repeated("second", snps), repeated("first", snps)
            kept = np.ascontiguousarray(counts[:, self.population_indices >= 0])
            yield counted_records(SnpBlock(contigs, positions, ids, *alleles, kept))
            done += snps
        if self.map and (more := sum(1 for _ in entries)):
            raise self.map.length_error(done + more, done, self.path)
        self.warnings += file.warnings()


def other_layout(grid: Grid, line_per_allele: bool) -> str:
    """Describe the layout that the counts seem to have, for when `pairs_the_other_way` is true."""
    if line_per_allele:
        return (
            f"Its counts add up like a BayPass file of {grid.columns // 2} populations, not like a SNPSFILE."
        )
    return (
        f"Its counts add up like a Bayenv2 SNPSFILE of {grid.columns} populations, not like a BayPass file."
    )

"""The names and positions of the SNPs in a file of bare counts: a row for each, in the same order."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from bayenv_core.errors import InputError
from bayenv_core.limits import MAX_POSITION
from bayenv_core.study.snp_list import CONTIG_COLUMNS, ID_COLUMNS, POSITION_COLUMNS
from bayenv_core.user_tables.names import plain
from bayenv_core.user_tables.numbers import is_missing, is_number
from bayenv_core.user_tables.spreadsheet import from_text
from bayenv_core.variants.count_files.count_table import position_digits, split_cells
from bayenv_core.variants.text.lines import TextFile, decode, excerpt, read_head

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


def _table(lines: list[str]) -> tuple[str, Rows]:
    """Guess the separator, and return it with the lines split into cells."""
    separator = next((mark for mark in "\t;,|" if 2 * sum(mark in line for line in lines) > len(lines)), " ")
    return separator, [split_cells(line, separator) for line in lines]


class SnpMap:
    """A map file, whose separator and columns are worked out from its first lines.

    `snps` is its number of SNPs, or None if the file is too long to have been read whole yet.
    """

    def __init__(self, path: str) -> None:
        self.path, head = path, read_head(path, allow_missing_newline=True)
        lines = head.lines[:_ROWS_TO_JUDGE]
        self.separator, rows = _table([decode(line) for _, line in lines])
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

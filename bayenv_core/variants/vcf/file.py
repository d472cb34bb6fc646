"""Batches of VCF or BCF records. Text is split by our kernels, and BCF is parsed by cyvcf2.

htslib is not used for text because it cannot name a faulty line, has no limit on a line's length, and takes
quadratic time when contigs are not declared in the header.
"""

import re
import struct
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.variants.columns.labels import tidy
from bayenv_core.variants.text.lines import (
    FETCH_AGAIN,
    HEAD_BYTES,
    Lines,
    TextFile,
    check_bgzf_end,
    cut_short,
    decode,
    decompressed,
    first_bytes,
    last_lines,
    read_head,
)
from bayenv_core.variants.vcf.last_line import seems_whole

_FIXED_COLUMNS = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
_BATCH_CELLS = 200_000  # records × samples in a batch of BCF, to limit memory; a rule of thumb
_RESAVED_HEADER = re.compile(
    rb"\W*(X\.)?CHROM\W+POS\W+ID\W+REF\W+ALT\W+QUAL\W+FILTER\W+INFO\b", re.IGNORECASE
)
_USE_TABS = (
    "Give the caller's own VCF, or save it again with tabs, no quotes and no row names. For spaces: "
    "`awk -v OFS='\\t' "
    """'!/^##/ {gsub(/"/, ""); sub(/^(X.)?CHROM/, "#CHROM"); $1 = $1} 1' FILE > tabs.vcf`."""
)


@dataclass(frozen=True)
class Batch:
    """The fixed columns of consecutive records, each with an entry per record."""

    chrom: np.ndarray
    pos: np.ndarray
    id: np.ndarray
    alleles: Sequence[str]  # REF, a tab, and the ALTs between commas
    passed: np.ndarray  # FILTER is PASS or `.`

    def line(self, row: int) -> int | None:
        """Return a record's line number, or None for BCF, which has no lines."""
        return None


def _open(path: str) -> Any:
    """Return a cyvcf2 reader, with htslib's own messages silenced."""
    import cyvcf2

    cyvcf2.cyvcf2.set_htslib_log_level(0)
    # An absolute path, which htslib cannot take for a URL.
    return cyvcf2.VCF(str(Path(path).absolute()))


def _sample_names(path: str, number: int | None, line: bytes) -> list[str]:
    """Return the sample names in the #CHROM `line`, whose line `number` is given, or raise InputError."""
    cells = [tidy(decode(cell)) for cell in line.rstrip(b"\t").split(b"\t")]
    if [cell.upper() for cell in cells[:9]] != _FIXED_COLUMNS[: max(8, len(cells[:9]))]:
        if _RESAVED_HEADER.match(line) and not line.startswith(
            b"#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\t"
        ):
            problem = (
                "It has the columns of a VCF, but a VCF needs tabs between them, and a header line that "
                "begins with #CHROM."
            )
            raise InputError(problem, _USE_TABS, path, number)
        problem = (
            "This should be the VCF's #CHROM line, with tabs between its columns: "
            f"{' '.join(_FIXED_COLUMNS)}, then the samples."
        )
        raise InputError(problem, "Restore the header.", path, number)
    if len(cells) <= 9:
        cure = "Give a VCF with a column for each individual or pool."
        raise InputError("The VCF has no samples.", cure, path, number)
    return cells[9:]


@dataclass(frozen=True)
class TextBatch(Batch):
    lines: Lines
    starts: np.ndarray  # the offset of each record's FORMAT cell in `lines`

    def line(self, row: int) -> int:
        return self.lines.number_at(self.starts[row])


class TextVcf:
    """A VCF in text, compressed or not. The constructor reads its first lines and checks its end."""

    def __init__(self, path: str) -> None:
        self.path = path
        head = read_head(path, allow_missing_newline=True)
        if not head.lines:
            raise InputError("The VCF ends before its #CHROM line.", FETCH_AGAIN, path)
        self.header_line, line = head.lines[0]
        self.samples = _sample_names(path, self.header_line, line)
        self.estimated_records = head.estimated_lines - 1
        self._head = [line for _, line in head.lines[1:]]
        records = (line.split(b"\t", 9) for line in self._head)
        formats = {cells[8] for cells in records if len(cells) > 8 and cells[4][:1].isalnum()}
        # The FORMAT keys of the first records with an ALT, or None. Invariant sites often have fewer keys.
        self.fields = {field for keys in formats for field in decode(keys).split(":")} or None
        self.unended_line: int | None = None  # set by reading: the last line's number, if it has no line end
        if (ending := last_lines(path)) and ending[1].strip():
            self._check_end(ending[1], ending[0], head.lines[-1][0] if head.whole else None)

    def _check_end(self, last: bytes, before: bytes, number: int | None) -> None:
        """Raise InputError if the `last` line, which has no line end, looks cut beside the one `before`."""
        if not seems_whole(last, before, len(self.samples)):
            raise cut_short(self.path, number)

    def header_lines(self) -> Iterator[str]:
        """Yield the lines above #CHROM."""
        for lines in TextFile(self.path, allow_missing_newline=True).chunks():
            for number, line in lines.numbered():
                if number == self.header_line:
                    return
                yield decode(line)

    def first_lines(self) -> Iterator[str]:
        """Yield the lines of the first records, which the constructor read."""
        return map(decode, self._head)

    def _chunks(self) -> Iterator[Lines]:
        """Yield the lines below #CHROM in chunks, and set `unended_line` if the last has no line end."""
        file, before = TextFile(self.path, allow_missing_newline=True), b""
        for lines in file.chunks(from_line=self.header_line + 1):
            if file.unended:  # a last line with no line end is a chunk of its own
                if not lines.text.strip():
                    continue
                self._check_end(lines.text[:-1], before[:-1].rpartition(b"\n")[2], lines.first)
                self.unended_line = lines.first
            yield lines
            before = lines.text

    def _refuse_spaces(self, lines: Lines, offset: int) -> None:
        """Raise InputError if the line at `offset` has the right columns, but spaces between them."""
        line = lines.text[lines.text.rfind(b"\n", 0, offset) + 1 : lines.text.index(b"\n", offset)]
        if (
            b" " in line
            and len(line.split()) == len(_FIXED_COLUMNS) + len(self.samples) > line.count(b"\t") + 1
        ):
            problem = "The line has spaces between its columns, and a VCF needs tabs."
            raise InputError(problem, _USE_TABS, self.path, lines.number_at(offset))

    def batches(self) -> Iterator[TextBatch]:
        from bayenv_core.variants.text import cells, parsed
        from bayenv_core.variants.vcf import split_lines

        n_columns = len(_FIXED_COLUMNS) + len(self.samples)
        for lines in self._chunks():
            sites = np.empty((parsed.most_rows(lines, n_columns), split_lines.FORMAT + 1), np.int64)
            line_stops = np.flatnonzero(lines.array == cells.NEWLINE)
            rows, problem, offset = split_lines.split_vcf(lines.array, line_stops, len(self.samples), sites)
            if problem:
                self._refuse_spaces(lines, offset)
            parsed.check(self.path, lines, problem, offset, n_columns, {})
            at = sites[:rows].T
            filters = parsed.repeating_cells(lines, at[split_lines.FILTER], at[split_lines.INFO] - 1)
            yield TextBatch(
                parsed.repeating_cells(lines, at[cells.CHROM_START], at[cells.CHROM_STOP]),
                at[cells.POSITION],
                parsed.cells(lines, at[split_lines.ID], at[split_lines.REF] - 1),
                parsed.cells(lines, at[split_lines.REF], at[split_lines.QUAL] - 1).tolist(),
                (filters == "PASS") | (filters == "."),
                lines,
                at[split_lines.FORMAT],
            )


@dataclass(frozen=True)
class BinaryBatch(Batch):
    records: list[Any]  # cyvcf2.Variant objects


class Bcf:
    """A BCF file, with the same interface as TextVcf. Its `fields` are the FORMAT keys in its header."""

    unended_line = None

    def __init__(self, path: str) -> None:
        self.path = path
        check_bgzf_end(path)
        # BCF starts with five magic bytes, then the header's length in four.
        self.body_start = 9 + int.from_bytes(first_bytes(path, 9)[5:], "little")
        start = first_bytes(path, min(self.body_start, 2**28) + 4 * HEAD_BYTES)
        header = start[9 : self.body_start].rstrip(b"\0\n").split(b"\n")
        if len(start) < self.body_start:
            raise InputError("The file is damaged or cut short in its header.", FETCH_AGAIN, path)
        self.samples, self._header = _sample_names(path, None, header[-1]), header[:-1]
        self.fields: set[str] | None = {
            decode(line[13:].partition(b",")[0]) for line in header if line.startswith(b"##FORMAT=<ID=")
        }
        self.estimated_records = self._estimate_records(start)

    def _estimate_records(self, start: bytes) -> int:
        """Count the records in `start`, the first decompressed bytes, and scale up to the file's size."""
        records, at = 0, self.body_start
        while at + 8 <= len(start):
            records, at = records + 1, at + 8 + sum(struct.unpack_from("<II", start, at))
        with decompressed(self.path) as (content, stored):
            content.read(self.body_start)
            header_bytes = stored.tell()
            content.read(len(start) - self.body_start)
            body_bytes = Path(self.path).stat().st_size - header_bytes
            return round(records * max(1, body_bytes) / max(1, stored.tell() - header_bytes))

    def _records(self) -> Iterator[Any]:
        """Yield the file's cyvcf2.Variant objects from the start, or raise InputError if it is damaged."""
        done = 0
        try:
            with closing(_open(self.path)) as reader:
                for record in reader:
                    yield record
                    done += 1
        except Exception as error:  # cyvcf2 has no exception of its own
            problem = f"The file is damaged or cut short at record {done + 1:,} ({error})."
            raise InputError(problem, FETCH_AGAIN, self.path) from None

    def header_lines(self) -> Iterator[str]:
        return map(decode, self._header)

    def first_lines(self) -> Iterator[str]:
        """Yield the records as VCF lines. Unlike TextVcf's, they go on to the end of the file."""
        return map(str, self._records())

    def batches(self) -> Iterator[BinaryBatch]:
        stream, size = self._records(), max(1, min(10_000, _BATCH_CELLS // len(self.samples)))
        while records := list(islice(stream, size)):
            positions = np.array([record.start + 1 for record in records], np.int64)
            if positions.min() < 0:
                raise InputError("It has a negative position.", FETCH_AGAIN, self.path)
            yield BinaryBatch(
                np.array([record.CHROM for record in records], dtype=object),
                positions,
                np.array([record.ID or "." for record in records], dtype=object),
                [f"{record.REF}\t{','.join(record.ALT) or '.'}" for record in records],
                np.array([record.FILTER is None for record in records]),
                records,
            )


def open_vcf(path: str) -> TextVcf | Bcf:
    return Bcf(path) if first_bytes(path, 4) == b"BCF\x02" else TextVcf(path)

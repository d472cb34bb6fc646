"""Streaming a text file in chunks of whole lines, whatever its compression, encoding and line ends.

`allow_missing_newline` is for files that a person may have edited, whose last line need not end in one.
Otherwise a missing newline is taken as a sign of truncation.
"""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.limits import MAX_COLUMNS, MAX_LINE_BYTES

CHUNK_BYTES = 2**21  # text parsed at a time; a rule of thumb that trades memory against overhead per chunk
HEAD_BYTES = 2**18  # the size of the reads that sample a file's start or end; a rule of thumb
FETCH_AGAIN = "Copy or write the file again."
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
# Matches 12.0, 12,00 and 1.2e+01. It does not match 1.000, which may mean a thousand.
_DECIMAL = re.compile(
    r"[0-9]{1,12}[.,]00?|[0-9](\.(?P<fraction>[0-9]{1,30}))?(?P<e>[eE])\+(?P<power>[01][0-9])"
)
_ZIP_CLUTTER = re.compile(r"^__MACOSX/|/$|\.DS_Store$")
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, UnicodeError, zipfile.BadZipFile)


def decode(text: bytes) -> str:
    """Decode as UTF-8, reading any invalid bytes as Windows-1252."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode(errors="surrogateescape").translate(_WINDOWS_1252)


def in_digits(cell: str) -> str:
    """Rewrite a whole number such as 12.0 or 1.2e+01 as 12, and return any other cell unchanged.

    R and numpy write an exponent only where it is exact. A spreadsheet's 1.23E+08 has lost digits, so it is
    left unchanged.
    """
    if match := _DECIMAL.fullmatch(cell):
        number = Decimal(cell.replace(",", "."))
        if number == int(number) and (
            match["e"] != "E" or len(match["fraction"] or "") >= int(match["power"])
        ):
            return str(int(number))
    return cell


def excerpt(text: bytes | str) -> str:
    """Quote a cell or line, shortened for use in a message."""
    shown = decode(text[:41]) if isinstance(text, bytes) else text[:41]
    return repr(shown if len(shown) <= 40 else shown[:40] + "…")


@dataclass(frozen=True)
class Lines:
    """A chunk of whole lines, each ending in a newline."""

    text: bytes
    first: int  # the line number of the first line, counting from 1
    count: int

    @property
    def array(self) -> np.ndarray:
        return np.frombuffer(self.text, np.uint8)

    def number_at(self, offset: int) -> int:
        """Return the number of the line that holds the byte at `offset` of `text`."""
        return self.first + self.text.count(b"\n", 0, offset)

    def numbered(self) -> Iterator[tuple[int, bytes]]:
        """Yield each line's number and its text, without the newline."""
        return enumerate(self.text[:-1].split(b"\n"), self.first)


def _raw_start(path: str, size: int = 16) -> bytes:
    with Path(path).open("rb") as file:
        return file.read(size)


def _ends_with(path: str, endings: tuple[bytes, ...]) -> bool:
    with Path(path).open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - len(_BGZF_END)))
        return file.read().endswith(endings)


def check_bgzf_end(path: str, line: int | None = None) -> None:
    """Raise InputError if a BGZF file lacks its end block: cut between blocks, it is still valid gzip."""
    start = _raw_start(path)
    if start[:4] == _BGZF_END[:4] and start[12:14] == b"BC" and not _ends_with(path, (_BGZF_END,)):
        raise InputError("The file is cut short: its BGZF end block is missing.", FETCH_AGAIN, path, line)


def cut_short(path: str, line: int | None) -> InputError:
    """Return the error to raise for a file whose last line has no line end."""
    cure = f"{FETCH_AGAIN} If it is complete, end it with a newline."
    return InputError("The file seems cut short: its last line has no line end.", cure, path, line)


def is_zip(path: str) -> bool:
    return _raw_start(path, 4) == b"PK\x03\x04"


def _zipped_file(stored: BinaryIO, path: str) -> Any:
    """Open the only file in a zip archive. An .xlsx workbook, which is also a zip, is returned as it is."""
    try:
        archive = zipfile.ZipFile(stored)
        if "xl/workbook.xml" in archive.namelist():
            stored.seek(0)
            return stored
        names = [name for name in archive.namelist() if not _ZIP_CLUTTER.search(name)]
        if len(names) == 1:
            return archive.open(names[0])
    except (*_DAMAGE, RuntimeError) as error:  # a password, or an unknown compression
        problem = f"The zip archive is damaged or cannot be opened ({error})."
        raise InputError(problem, "Unpack it, or copy it again.", path) from None
    cure = "Unpack it, and list its files of variants. Save a spreadsheet as .xlsx or as text."
    raise InputError(f"It is a zip archive of {len(names):,} files.", cure, path)


class _SmallReadsFile(io.FileIO):
    """A file that stops a decompressor from reading far ahead, so that `tell` shows how much was used."""

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(min(size, 128) if size and size > 0 else size)


@contextmanager
def decompressed(path: str, small_reads: bool = False) -> Iterator[tuple[BinaryIO, BinaryIO]]:
    """Yield the decompressed stream and the raw file. `small_reads` keeps the raw file's `tell` precise."""
    start = _raw_start(path)
    opener = next((opener for magic, opener in _OPENERS.items() if start.startswith(magic)), None)
    with _SmallReadsFile(path) if small_reads and opener else Path(path).open("rb") as stored:
        yield (opener(stored) if opener else _zipped_file(stored, path) if is_zip(path) else stored), stored


def _size_and_progress(path: str, content: BinaryIO, stored: BinaryIO) -> tuple[int, BinaryIO]:
    """Return a size and the stream whose position, over that size, is the share of the file read."""
    if isinstance(content, zipfile.ZipExtFile):  # only a zip archive states its unpacked size
        with zipfile.ZipFile(path) as archive:
            return archive.getinfo(content.name).file_size, content
    return Path(path).stat().st_size, stored


def last_lines(path: str) -> list[bytes] | None:
    """Return the last two lines of an uncompressed file that lacks a final line end; otherwise None."""
    start = _raw_start(path)
    if start.startswith((*_OPENERS, b"PK")) or _encoding(start) or _ends_with(path, (b"\n", b"\r")):
        return None
    with Path(path).open("rb") as file:
        size, tail = file.seek(0, os.SEEK_END), HEAD_BYTES
        while True:
            file.seek(max(0, size - tail))
            lines = [b"", *file.read().rstrip(b"\x1a").splitlines()]
            if len(lines) > 3 or tail >= min(size, 2 * MAX_LINE_BYTES):
                return lines[-2:]
            tail *= 4


def first_bytes(path: str, size: int) -> bytes:
    """Return up to `size` bytes from the file's start, after decompression."""
    with decompressed(path) as (content, _):
        try:
            return content.read(size)
        except _DAMAGE as error:
            raise InputError(f"The file is damaged or cut short ({error}).", FETCH_AGAIN, path) from None


def _encoding(start: bytes) -> str | None:
    """Detect UTF-16 or UTF-32 from a file's first bytes. Return None for UTF-8 and 8-bit code pages."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, high, low in (
        ("utf-16-le", start[1:8:2], start[:8:2]),
        ("utf-16-be", start[:8:2], start[1:8:2]),
    ):
        if high == bytes(4) and all(low):
            return encoding
    return None


def _as_utf8(content: BinaryIO, size: int) -> Iterator[bytes]:
    """Yield `content`, read `size` bytes at a time, with no byte-order mark and UTF-16 or -32 as UTF-8."""
    start = content.read(max(size, 8))
    rest = iter(partial(content.read, size), b"")
    if encoding := _encoding(start):
        decoder = codecs.getincrementaldecoder(encoding)()
        yield decoder.decode(start).encode()
        yield from (decoder.decode(piece).encode() for piece in rest)
        decoder.decode(b"", final=True)
    else:
        yield start.removeprefix(codecs.BOM_UTF8)
        yield from rest


def _sheet_as_text(stored: BinaryIO) -> Iterator[bytes]:
    """Yield the first sheet of an .xlsx workbook as tab-separated text."""
    import openpyxl

    try:
        sheet = openpyxl.load_workbook(stored, read_only=True, data_only=True).worksheets[0]
    except KeyError:
        raise zipfile.BadZipFile("a part of the workbook is missing") from None
    sheet.reset_dimensions()  # some programs state a wrong size, which would hide rows
    rows = []
    for row in sheet.iter_rows(values_only=True):
        rows.append("\t".join("" if cell is None else str(cell) for cell in row) + "\n")
        if len(rows) == 500:
            yield "".join(rows).encode()
            rows = []
    yield "".join(rows).encode()


def _with_newlines(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """Convert CRLF and CR line ends to LF, even where a CRLF is split between two pieces."""
    after_return = False
    for piece in filter(None, pieces):
        text = piece.removeprefix(b"\n") if after_return else piece
        after_return = piece.endswith(b"\r")
        yield text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


class LineReader:
    """Cuts a stream of bytes into chunks of whole lines, and counts the lines."""

    def __init__(self, name: str, allow_missing_newline: bool = False) -> None:
        self.name, self.allow_missing_newline = name, allow_missing_newline
        self.line = 1  # the number of the next line
        self.unended = False  # the last line has no line end
        self.ends_in_digit = False  # it has none and ends in a digit, so its last number may be cut short

    def _lines(self, text: bytes) -> Lines:
        """Wrap `text` as the next chunk, and advance `self.line` past it."""
        lines = Lines(text, self.line, int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n"))))
        self.line += lines.count
        return lines

    def split(self, pieces: Iterable[bytes]) -> Iterator[Lines]:
        """Regroup `pieces`, which may end anywhere, into chunks of whole lines that end in LF.

        Raise InputError for a zero byte, an overlong line, or a missing last newline that is not allowed.
        """
        held: list[bytes] = []
        held_bytes = 0
        for piece in _with_newlines(pieces):
            if (zero := piece.find(b"\0")) >= 0:
                line = self.line + piece.count(b"\n", 0, zero)
                raise InputError("This is not text: it holds a zero byte.", FETCH_AGAIN, self.name, line)
            stop = piece.rfind(b"\n") + 1
            if held_bytes + (piece.find(b"\n") if stop else len(piece)) > MAX_LINE_BYTES:
                problem = f"The line is longer than the limit of {MAX_LINE_BYTES // 2**20} MiB."
                raise InputError(problem, "Check that this is the right file.", self.name, self.line)
            if stop:
                yield self._lines(b"".join([*held, memoryview(piece)[:stop]]))
                held, held_bytes = [], 0
            held.append(piece[stop:])
            held_bytes += len(piece) - stop
        if last := b"".join(held).rstrip(b"\x1a"):  # old Windows programs end a file with Ctrl-Z
            if not self.allow_missing_newline:
                raise cut_short(self.name, self.line)
            self.unended, self.ends_in_digit = True, last[-1:].isdigit()
            yield self._lines(last + b"\n")


class TextFile(LineReader):
    """Reads the file at the path `name`, which may be compressed, zipped or an .xlsx workbook. Use once."""

    share_read = 0.0

    def chunks(self, size: int | None = None, from_line: int = 1) -> Iterator[Lines]:
        """Yield the lines from `from_line` on, reading `size` bytes at a time and updating `share_read`."""
        with decompressed(self.name, small_reads=size == HEAD_BYTES) as (content, stored):
            whole_size, progress = _size_and_progress(self.name, content, stored)
            is_workbook = content is stored and is_zip(self.name)
            try:
                for lines in self.split(
                    _sheet_as_text(stored) if is_workbook else _as_utf8(content, size or CHUNK_BYTES)
                ):
                    self.share_read = progress.tell() / max(1, whole_size)
                    if (skip := from_line - lines.first) <= 0:
                        yield lines
                    elif skip < lines.count:
                        yield Lines(lines.text.split(b"\n", skip)[-1], from_line, lines.count - skip)
            except _DAMAGE as error:
                problem = f"The file is damaged or cut short at or after this line ({error})."
                raise InputError(problem, FETCH_AGAIN, self.name, self.line) from None
        check_bgzf_end(self.name, self.line)

    def warnings(self) -> list[str]:
        """Return a warning if the last number may be cut short. Call this after reading the file."""
        if not self.ends_in_digit:
            return []
        return [
            f"{self.name}, line {self.line - 1}: The last line has no line end. "
            "If the file was cut short, its last count is wrong and SNPs are missing."
        ]


@dataclass(frozen=True)
class Head:
    """A file's first lines, leaving out blank lines and a VCF's `##` lines."""

    lines: list[tuple[int, bytes]]  # (line number, text)
    estimated_lines: int  # in the whole file; exact if `whole`
    whole: bool  # the file was read to its end


def read_head(path: str, allow_missing_newline: bool = False) -> Head:
    """Read a file's first lines and estimate its length. Refuse it if its end shows that it is cut short."""
    file = TextFile(path, allow_missing_newline)
    found: list[tuple[int, bytes]] = []
    size, preamble = 0, 0.0  # the bytes in `found`, and the share of the file read before its first line
    for lines in file.chunks(HEAD_BYTES):
        for number, line in lines.numbered():
            if line.count(b"\t") >= MAX_COLUMNS:
                problem = f"The line has more than the limit of {MAX_COLUMNS:,} columns."
                raise InputError(problem, "Check that this is the right file.", path, number)
            if line.strip() and not line.startswith(b"##"):
                found.append((number, line))
                size += len(line) + 1
        preamble = preamble if found else file.share_read
        if size > 1.5 * HEAD_BYTES and len(found) > 3:
            break
    else:
        return Head(found, len(found), whole=True)
    check_bgzf_end(path)
    if not allow_missing_newline and last_lines(path):
        raise cut_short(path, None)
    scale = (1 - preamble) / (file.share_read - preamble) if file.share_read > preamble else 1
    return Head(found, round(len(found) * scale), whole=False)

"""Opening text files, whatever their compression, encoding and line ends: whole, or in chunks of lines.

`allow_missing_newline` is for files that a person may have edited, whose last line need not end in one.
Otherwise a missing newline is taken as a sign of truncation.
"""

import codecs
import io
import os
import re
import unicodedata
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
from xopen import xopen

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.io.workbook import is_workbook, read_sheets
from bayenv_core.limits import MAX_COLUMNS, MAX_LINE_BYTES, MAX_TABLE_BYTES, MAX_TABLE_LINES

CHUNK_BYTES = 2**21  # text parsed at a time; a rule of thumb that trades memory against overhead per chunk
HEAD_BYTES = 2**18  # the size of the reads that sample a file's start or end; a rule of thumb
FETCH_AGAIN = "Copy or write the file again."
# Windows-1250 and Mac Roman are left out, since short Western tables would be taken for them.
_UNICODE = "ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"
_ENCODINGS = *_UNICODE, "cp1252", "cp1251", "gb18030", "cp932", "cp949"
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_ZIP_CLUTTER = re.compile(r"^__MACOSX/|/$|\.DS_Store$")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")


def encoding_of(content: bytes) -> str:
    import chardet

    found = chardet.detect(content, max_bytes=len(content) + 1, include_encodings=_ENCODINGS)["encoding"]
    return "utf-8" if found in (None, "ascii") else str(found)


def decode(text: bytes) -> str:
    """Decode a part of what `TextFile` yields."""
    return text.decode(errors="replace")


def excerpt(text: bytes | str) -> str:
    """Quote a cell or line, shortened for use in a message."""
    shown = decode(text[:41]) if isinstance(text, bytes) else text[:41]
    return repr(shown if len(shown) <= 40 else shown[:40] + "…")


def _raw_start(path: PathArg, size: int = 16) -> bytes:
    with Path(path).open("rb") as file:
        return file.read(size)


def _ends_with(path: PathArg, endings: tuple[bytes, ...]) -> bool:
    with Path(path).open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - len(_BGZF_END)))
        return file.read().endswith(endings)


def is_zip(path: PathArg) -> bool:
    return _raw_start(path, 4) == b"PK\x03\x04"


def check_bgzf_end(path: PathArg, line: int | None = None) -> None:
    """Raise InputError if a BGZF file lacks its end block: cut between blocks, it is still valid gzip."""
    start = _raw_start(path)
    if start[:4] == _BGZF_END[:4] and start[12:14] == b"BC" and not _ends_with(path, (_BGZF_END,)):
        raise InputError("The file is cut short: its BGZF end block is missing.", FETCH_AGAIN, path, line)


def cut_short(path: PathArg, line: int | None) -> InputError:
    """Return the error to raise for a file whose last line has no line end."""
    cure = f"{FETCH_AGAIN} If it is complete, end it with a newline."
    return InputError("The file seems cut short: its last line has no line end.", cure, path, line)


def _zipped_file(stored: io.FileIO, path: PathArg) -> tuple[Any, int]:
    """Return the only file of a zip archive, opened, and its size."""
    archive = zipfile.ZipFile(stored)
    names = [name for name in archive.namelist() if not _ZIP_CLUTTER.search(name)]
    if len(names) != 1:
        cure = "Unpack it, and list its files of variants. Save a spreadsheet as .xlsx or as text."
        raise InputError(f"It is a zip archive of {len(names):,} files.", cure, path)
    return archive.open(names[0]), archive.getinfo(names[0]).file_size


class _SmallReads(io.FileIO):
    """A file that stops a decompressor from reading far ahead, so that `tell` shows how much was used."""

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(min(size, 512) if size and size > 0 else size)

    def readinto(self, buffer: Any, /) -> int | None:
        return super().readinto(memoryview(buffer)[:512])


@contextmanager
def _opened(path: PathArg, small_reads: bool = False) -> Iterator[tuple[Any, Callable[[], float]]]:
    """Yield the decompressed stream, and a function for the share that is read. Faults become InputErrors."""
    try:
        # A descriptor has no name, so xopen goes by the content and not by a suffix that may be wrong.
        stored = (_SmallReads if small_reads and not is_zip(path) else io.FileIO)(os.open(path, os.O_RDONLY))
    except OSError as error:
        raise InputError(f"Cannot be read: {error.strerror}.", "Check the path.", path) from None
    with stored:
        try:
            if is_zip(path) and not is_workbook(path):
                content, size = _zipped_file(stored, path)
                yield content, lambda: content.tell() / max(size, 1)
            else:
                content, size = xopen(stored, "rb", threads=0), os.fstat(stored.fileno()).st_size
                yield (
                    io.BufferedReader(stored, 1) if content is stored else content,
                    lambda: stored.tell() / max(size, 1),
                )
        except (InputError, MemoryError):
            raise
        except Exception as error:  # each decompressor has errors of its own
            raise InputError(f"The file is damaged or cut short ({error}).", FETCH_AGAIN, path) from None


def first_bytes(path: PathArg, size: int) -> bytes:
    """Return up to `size` bytes from the file's start, after decompression."""
    with _opened(path) as (content, _):
        return bytes(content.read(size))


def read_lines(path: PathArg, most_bytes: int = MAX_TABLE_BYTES, notes: list[str] | None = None) -> list[str]:
    """Return all lines of a small file. If it is not Unicode, `notes` gets a sentence on how it was read."""
    content = first_bytes(path, most_bytes + 1).rstrip(b"\x1a")  # old Windows programs end with Ctrl-Z
    if len(content) > most_bytes or max(content.count(b"\n"), content.count(b"\r") // 2) > MAX_TABLE_LINES:
        limit = f"{most_bytes // 2**20} MB or {MAX_TABLE_LINES:,} lines"
        raise InputError(f"It is too large: the limit is {limit}.", "Is it the right file?", path)
    encoding = encoding_of(content)
    if notes is not None and not encoding.lower().startswith("utf"):
        notes.append(f"{path} is not UTF-8, and was read as {encoding}.")
    text = unicodedata.normalize("NFC", _INVISIBLE.sub("", content.decode(encoding, "replace")))
    lines = re.split(r"\r{0,3}\n|\r", text)
    if _CONTROL.search(text):
        line = next(number for number, line in enumerate(lines, 1) if _CONTROL.search(line))
        raise InputError("This is not text.", "Save it as UTF-8 text or as .xlsx.", path, line)
    return lines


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
    """Reads the file at the path `name` as UTF-8 text. It may also be a workbook or a BCF. Use it once."""

    share_read = 0.0

    def _text(self, size: int) -> Iterator[bytes]:
        with _opened(self.name, small_reads=size == HEAD_BYTES) as (content, share):
            start = content.read(HEAD_BYTES)
            reads = io.BytesIO(start).read, content.read
            pieces: Iterable[bytes] = chain(*(iter(partial(read, size), b"") for read in reads))
            if (encoding := encoding_of(start)) != "utf-8":
                pieces = map(str.encode, codecs.iterdecode(pieces, encoding, "replace"))
            for piece in pieces:
                self.share_read = share()
                yield piece

    def _sheet(self) -> Iterator[bytes]:
        rows = dict(next(iter(read_sheets(self.name).values()), []))
        self.share_read = 1.0
        yield "".join("\t".join(rows.get(n, [])) + "\n" for n in range(1, max(rows, default=0) + 1)).encode()

    def _bcf(self, size: int) -> Iterator[bytes]:
        import pysam

        check_bgzf_end(self.name)
        pysam.set_verbosity(0)
        # An absolute path, which htslib cannot take for a URL.
        with _opened(self.name), pysam.VariantFile(str(Path(self.name).absolute())) as file:
            yield str(file.header).encode()
            lines, count = map(str, file), 1
            while text := "".join(islice(lines, count)):
                count = max(1, count * size // len(text))
                self.share_read = (file.tell() >> 16) / Path(self.name).stat().st_size
                yield text.encode()

    def chunks(self, size: int | None = None, from_line: int = 1) -> Iterator[Lines]:
        """Yield the lines from `from_line` on, reading `size` bytes at a time and updating `share_read`."""
        size = size or CHUNK_BYTES
        is_bcf = first_bytes(self.name, 4) == b"BCF\x02"
        pieces = self._bcf(size) if is_bcf else self._sheet() if is_workbook(self.name) else self._text(size)
        for lines in self.split(pieces):
            if (skip := from_line - lines.first) <= 0:
                yield lines
            elif skip < lines.count:
                yield Lines(lines.text.split(b"\n", skip)[-1], from_line, lines.count - skip)
        check_bgzf_end(self.name, self.line)

    def warnings(self) -> list[str]:
        """Return a warning if the last number may be cut short. Call this after reading the file."""
        if not self.ends_in_digit:
            return []
        return [
            f"{self.name}, line {self.line - 1}: The last line has no line end. "
            "If the file was cut short, its last count is wrong and SNPs are missing."
        ]


def each_line(path: PathArg) -> Iterator[str]:
    """Yield the lines of a file that may be large."""
    for lines in TextFile(os.fspath(path), allow_missing_newline=True).chunks():
        yield from decode(lines.text[:-1]).split("\n")


def last_lines(path: str) -> list[bytes] | None:
    """Return the last two lines of a plain UTF-8 file that lacks a final line end; otherwise None."""
    start = _raw_start(path)
    if (
        not start.isascii()
        or b"\0" in start
        or start != first_bytes(path, 16)
        or _ends_with(path, (b"\n", b"\r"))
    ):
        return None
    with Path(path).open("rb") as file:
        size, tail = file.seek(0, os.SEEK_END), HEAD_BYTES
        while True:
            file.seek(max(0, size - tail))
            lines = [b"", *file.read().rstrip(b"\x1a").splitlines()]
            if len(lines) > 3 or tail >= min(size, 2 * MAX_LINE_BYTES):
                return lines[-2:]
            tail *= 4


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

"""The lines of a file that a person typed or a spreadsheet saved, in whatever encoding."""

import codecs
import gzip
import re
import unicodedata
import zlib
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from pathlib import Path

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg

MAX_TABLE_BYTES = 64 * 2**20  # tables are read whole, so this bounds memory (rule of thumb)
MAX_LINES = 1_100_000  # blank ones included. A spreadsheet may save all of its 1,048,576 rows

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")
# Signs that text is not Windows-1252: a byte that it lacks, a UTF-8 accent, or four non-ASCII bytes in a row.
_NOT_WESTERN = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|[\xc2\xc3][\x80-\xbf]|[\x80-\x9f\xa1-\xff]{4}")
_CODE_PAGES = {
    "cp1252": "Windows-1252",
    **{f"cp{number}": f"Windows-{number}" for number in (1250, 1251, 1253, 1254, 1255, 1256, 1257)},
    **{"mac-roman": "Mac Roman", "cp850": "DOS-850", "koi8-r": "KOI8-R"},
    **{"gb18030": "GBK", "cp950": "Big5", "cp932": "Shift JIS", "cp949": "EUC-KR"},
}
_UNREADABLE = "\ufffc"  # replaces each non-ASCII byte of a file in an unknown encoding
_SAVE_AS = "Save it as UTF-8 text or as .xlsx."


def read_bytes(path: PathArg, most: int = MAX_TABLE_BYTES) -> bytes:
    """Return the file's content, decompressed if it is gzipped."""
    try:
        with Path(path).open("rb") as file:
            source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            content = source.read(most + 1)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError("The gzip file is damaged or cut short.", "Copy it again.", path) from None
    except OSError as error:
        raise InputError(f"Cannot be read: {error.strerror}.", "Check the path.", path) from None
    if len(content) > most:
        raise InputError(f"It is too large: the limit is {most // 2**20} MB.", "Is it the right file?", path)
    return content


def _marked_encoding(content: bytes) -> str | None:
    """Return the Unicode encoding that a byte order mark or a pattern of zero bytes shows, or None."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte in every Latin character.
    head = content[:2000]
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > len(head) / 4:
            return encoding
    return None


def _unknown_encoding(path: PathArg, line: int | None) -> InputError:
    return InputError("The text is damaged or in an unknown encoding.", _SAVE_AS, path, line)


def readable(text: str, path: PathArg, line: int | None) -> str:
    """Return `text`, or raise if part of it could not be decoded. Call it on the cells that are used."""
    if _UNREADABLE in text:
        raise _unknown_encoding(path, line)
    return text


def _code_page(content: bytes, names: Iterable[str]) -> str | None:
    """Return the code page in which most of the non-ASCII `names` appear in the file.

    If none appears in any, return Windows-1252 where that is plausible, and otherwise None.
    """
    non_ascii = list(islice((name for name in names if not name.isascii()), 200))
    matches = dict.fromkeys(_CODE_PAGES, 0)
    for page in _CODE_PAGES if non_ascii else ():
        with suppress(UnicodeDecodeError):
            matches[page] = sum(map(content.decode(page).__contains__, non_ascii))
    best = max(matches, key=matches.__getitem__)
    return best if matches[best] or not _NOT_WESTERN.search(content) else None


def _decoded(content: bytes, path: PathArg, notes: list[str], names: Iterable[str]) -> str:
    """Decode the file. If it is not Unicode, append to `notes` a sentence on how it was read."""
    marked = _marked_encoding(content)
    try:
        return content.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            before = content[: error.start].decode(marked, errors="replace")
            raise _unknown_encoding(path, before.count("\n") + 1) from None
    if page := _code_page(content, names):
        notes.append(f"{path} is not UTF-8, and was read as {_CODE_PAGES[page]}.")
        return content.decode(page)
    notes.append(f"{path} is in an unknown encoding, so only its ASCII cells can be used.")
    return content.decode("ascii", errors="replace").replace("\ufffd", _UNREADABLE)


def decode_lines(content: bytes, path: PathArg, notes: list[str], names: Iterable[str] = ()) -> list[str]:
    """Decode a file into lines, blank ones included.

    `names` that are expected in the file help to choose its code page. If it is not Unicode, a sentence on
    how it was read is appended to `notes`.
    """
    text = _decoded(content, path, notes, names)
    if max(text.count("\n"), text.count("\r") // 2) > MAX_LINES:
        raise InputError(f"It is too large: the limit is {MAX_LINES:,} lines.", "Is it the right file?", path)
    text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text.rstrip("\x1a")))
    lines = re.split(r"\r{0,3}\n|\r", text)
    if _CONTROL.search(text):
        line = next(number for number, line in enumerate(lines, 1) if _CONTROL.search(line))
        raise InputError("This is not text.", _SAVE_AS, path, line)
    return lines


def read_lines(path: PathArg, most_bytes: int = MAX_TABLE_BYTES) -> list[str]:
    """Return a text file's lines, or raise if any of them cannot be decoded."""
    lines = decode_lines(read_bytes(path, most_bytes), path, [])
    return [readable(line, path, number) for number, line in enumerate(lines, 1)]

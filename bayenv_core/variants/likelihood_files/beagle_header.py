"""Reading a beagle file's header, or supplying a missing one, and checking that several files agree."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.study.design import Design
from bayenv_core.user_tables.numbering import are_angsd_names
from bayenv_core.variants.columns.labels import tidy
from bayenv_core.variants.text.lines import Head, decode, read_head

HEADER = re.compile(
    rb'(?i)(?:\xef\xbb\xbf)?[ \t]*#?"?marker"?([ \t,;])\s*"?allele[1a]"?[ \t,;]+"?allele[2b]"?[\s,;]'
)
_MOST_LINES_ABOVE_HEADER = 5
_ROW = re.compile(rb"\s*\S+\s+([0-3ACGTacgt]\s+){2}(?=[0-9.])")


class Header(NamedTuple):
    names: list[str]  # of the samples; Ind0, Ind1, … if there is no header
    line: int  # the header's line number, or 0 if there is none
    head: Head  # the file's first lines
    separator: bytes = b"\t"

    @property
    def rows(self) -> list[tuple[int, bytes]]:
        """The first data rows as (line number, text), cleaned by `with_tabs`."""
        return [(n, with_tabs(text, self.separator)) for n, text in self.head.lines if n > self.line]


def with_tabs(text: bytes, separator: bytes) -> bytes:
    """Remove quotes and turn commas or semicolons into tabs. With semicolons, a comma is a decimal mark."""
    text = text.replace(b'"', b"") if b'"' in text else text
    if separator == b";":
        return text.replace(b",", b".").replace(b";", b"\t")
    return text.replace(b",", b"\t") if separator == b"," else text


def sample_columns(path: str, number: int, header: bytes) -> list[str]:
    """Return the sample names in `header`, line `number` of `path`. Each needs three adjacent columns."""
    cells = [tidy(decode(cell)) for cell in header.strip().split(b"\t" if b"\t" in header else None)]
    if not HEADER.match(header + b"\n") or len(cells) == 3 or len(cells) % 3:
        problem = "A beagle file begins with marker, allele1 and allele2, and three columns for each sample."
        raise InputError(problem, "Restore the header.", path, number)
    names = cells[3::3]
    for column, cell in enumerate(cells[3:]):
        # R and pandas number the repeats of a name.
        if not cell.startswith(names[column // 3].removesuffix("_AA")):
            problem = f"Column {column + 4} is {cell!r}, among the three of {names[column // 3]!r}."
            raise InputError(problem, "Each sample needs three columns, side by side.", path, number)
    return names


def _is_row(line: bytes) -> bool:
    """Return whether a line is a beagle row: most samples' three values sum to 1 or have a maximum of 1."""
    if not (start := _ROW.match(line)) or b"." not in line[start.end() :]:
        return False
    try:
        values = np.array(line[start.end() :].split(), np.float64).reshape(-1, 3)
    except ValueError:
        return False
    scaled = (np.abs(values.sum(axis=1) - 1) < 0.02) | (values.max(axis=1) == 1)
    return bool(values.max() <= 1 and scaled.mean() > 0.9)


def _lacks_header(head: Head) -> bool:
    """Return whether the file starts with beagle rows instead of a header."""
    lines = [line for _, line in head.lines[:5] if not HEADER.match(line)]
    return bool(lines) and not HEADER.match(head.lines[0][1]) and all(map(_is_row, lines))


def _header_line(head: Head) -> tuple[int, bytes] | None:
    """Return the header's line number and text, looking past a few lines of other text; or None."""
    return next((line for line in head.lines[: _MOST_LINES_ABOVE_HEADER + 1] if HEADER.match(line[1])), None)


def is_beagle(head: Head) -> bool:
    return bool(_header_line(head)) or _lacks_header(head)


def read_header(path: str) -> Header:
    """Read the header, or name the samples Ind0, Ind1, … if the file starts with rows of data."""
    head = read_head(path, allow_missing_newline=True)
    number, line = head.lines[0]
    if _lacks_header(head):
        return Header([f"Ind{sample}" for sample in range(len(line.split()) // 3 - 1)], 0, head)
    number, line = _header_line(head) or (number, line)
    # Lines above the header are skipped, so a row of data there would be lost.
    if rows := [n for n, text in head.lines if n < number and _ROW.match(text)]:
        raise InputError("This row lies above the header.", "Move the header to the top.", path, rows[0])
    separator = found[1] if (found := HEADER.match(line)) else b"\t"
    return Header(sample_columns(path, number, with_tabs(line, separator)), number, head, separator)


def _markers(header: Header) -> set[bytes]:
    """Return the marker names of the file's first rows."""
    return {marker for _, row in header.rows for marker in row.split(None, 1)[:1] if not HEADER.match(row)}


def check_together(paths: Sequence[str], design: Design) -> None:
    """Refuse beagle files that seem to divide the individuals among them, instead of the sites.

    Also refuse a file with no header beside one whose header has real names.
    """
    first, listed = read_header(paths[0]), len(design.samples or ())
    markers = _markers(first)
    sizes, differ = [len(first.names)], False
    for path in paths[1:]:
        other = read_header(path)
        if bool(first.line) != bool(other.line) and not are_angsd_names(
            (first if first.line else other).names
        ):
            lost, whole = (path, paths[0]) if first.line else (paths[0], path)
            cure = f"If it has the same samples, copy the first line of {whole} to its top."
            raise InputError("This beagle file has no header.", cure, lost)
        sizes.append(len(other.names))
        differ |= set(other.names) != set(first.names)
        differ |= not markers.isdisjoint(_markers(other))
    if min(sizes) < listed and (sum(sizes) == listed or (differ and max(sizes) < listed)):
        raise InputError(
            f"The {len(paths):,} beagle files seem to hold different individuals: this one has {sizes[0]:,}, "
            f"and the samples table lists {listed:,}.",
            "Run ANGSD once on all BAM files together, so that a site has the same two alleles in everyone. "
            "Files that have the same sites and alleles, row for row, may instead be joined column by "
            "column, in the order of the samples table.",
            paths[0],
        )

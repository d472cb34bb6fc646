"""Beagle files, as ANGSD writes them: a marker, two alleles, and three likelihoods for each individual."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.io.names import are_angsd_names
from bayenv_core.io.text import Head, Lines, TextFile, decode, excerpt, read_head
from bayenv_core.io.values import in_digits
from bayenv_core.limits import MAX_POSITION
from bayenv_core.study.design import Design
from bayenv_core.variants.columns import (
    HAPLOID_NOTE,
    arrange,
    join_samples,
    likelihood_records,
    table_names,
    tidy,
)
from bayenv_core.variants.records import (
    BASES,
    REPEATED_ROWS,
    Fate,
    Records,
    RecordStream,
    Remark,
    Source,
    repeated,
)

# Reading a beagle file's header, or supplying a missing one, and checking that several files agree.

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


_CONTIG_AND_POSITION = re.compile(r"(.+)[_:]([0-9]{1,10})")
_ALLELES = dict(zip("0123", BASES, strict=True)) | {base: base for base in BASES}
_WRITE_AGAIN = "Correct the line, or write the file again."
# An individual whose likeliest genotype has less than this share of the likelihood has one read or none:
# one read gives about 2/3, and two that agree about 4/5.
_DOUBTFUL = 0.75


def _base(allele: str) -> str:
    """Return the base that `allele` stands for, as a, 0 or a resaved 0.0 do for A. Others are left alone."""
    return _ALLELES.get(allele.upper()) or _ALLELES.get(in_digits(allele), allele)


class Beagle(Source):
    """Reads a beagle file. `header_names` are its samples' names there, and `names` in the samples table."""

    def __init__(self, path: str, design: Design, contig: str) -> None:
        """If the markers give no positions, SNPs are numbered by row on `contig`."""
        super().__init__(path, design)
        header = read_header(path)
        rows, self.header_names, self.separator = header.rows, header.names, header.separator
        self.first_line, self.estimated_records = (
            header.line + 1,
            header.head.estimated_lines - bool(header.line),
        )
        if not design.samples:
            cure = "Set `samples` to a table of each sample's population, in the order of the file's columns."
            raise InputError("Nothing says which population each sample is from.", cure, path)
        if not header.line:
            self.warnings.append(
                f"{path} is a beagle file with no header, so its columns are taken as ANGSD's Ind0, Ind1, …. "
                "If the header had names, restore it."
            )
        self.names = table_names(self, header.names, header.line or None, of_angsd=True)
        populations = join_samples(self, self.names, design.samples or {})
        # Where each of the file's samples goes among the individuals, and how many each population has.
        self.individual_indices, self.sizes = arrange(populations, self.names, design)
        has_position = [
            bool(_CONTIG_AND_POSITION.fullmatch(decode(b"".join(row.split(None, 1)[:1])))) for _, row in rows
        ]
        self.has_positions = not rows or has_position[0]
        self.contig, self.rows_read, self.row_hashes = contig, 0, set[int]()
        self.genotype_tally = np.zeros(3, np.int64)  # see `_count_uncertain`
        if not self.has_positions and 2 * sum(has_position) > len(has_position):
            self.warnings.append(
                f"{path}, line {rows[0][0]}: The first marker is not contig_position, so row numbers stand "
                "for all positions. To use those of the others, correct it."
            )
        elif not self.has_positions:
            self.notes.append(
                "The markers are not named contig_position, so row numbers stand for positions."
            )
        if design.ploidy == 1:
            self.notes.append(HAPLOID_NOTE)

    def _without_headers(self, lines: Lines) -> Lines:
        """Blank out the repeated headers of concatenated files, after checking that their samples match."""
        kept = []
        for number, line in lines.numbered():
            if (is_header := HEADER.match(line)) and sample_columns(
                self.path, number, line
            ) != self.header_names:
                problem = "This header does not list the same samples, in the same order, as the rows above."
                cure = "Give the files that were joined as a list in `variants`, each with its header on top."
                raise InputError(problem, cure, self.path, number)
            kept.append(b"" if is_header else line)
        return replace(lines, text=b"\n".join([*kept, b""]))

    def _repeats(self, markers: np.ndarray, alleles: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return a mask of the rows seen before, and remember all rows in `row_hashes`.

        This is for files without positions. In the others, repeats are found when the SNPs are sorted.
        """
        repeats = np.zeros(len(markers), bool)
        for row, key in enumerate(
            map(hash, zip(markers, alleles, map(np.ndarray.tobytes, values), strict=True))
        ):
            repeats[row] = key in self.row_hashes
            self.row_hashes.add(key)
        return repeats

    def _parse_error(self, lines: Lines, problem: int, offset: int) -> InputError:
        """Return the error for the parser's `problem` at byte `offset` of `lines`."""
        from bayenv_core.variants.kernels.cells import Problem

        start = lines.text.rfind(b"\n", 0, offset) + 1
        cells = lines.text[start : lines.text.index(b"\n", offset)].split()
        column, wanted = len(lines.text[start:offset].split()), 3 + 3 * len(self.names)
        if len(cells) != wanted:
            message = f"The line has {len(cells):,} columns instead of {wanted:,}."
        elif problem == Problem.NO_GENOTYPE:
            message = (
                f"All three likelihoods of sample {self.names[column // 3 - 1]!r}, from column {column + 1}, "
                "are 0. With no reads they are equal, as in 0.333333."
            )
        else:
            message = (
                f"Column {column + 1} holds {excerpt(cells[column])}, which is not a likelihood from 0 to 1."
            )
        return InputError(message, _WRITE_AGAIN, self.path, lines.number_at(offset))

    def _positions(
        self, lines: Lines, markers: np.ndarray, starts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the markers' contigs and positions. `starts` holds their byte offsets, for errors."""
        if not self.has_positions:
            return repeated(self.contig, len(markers)), self.rows_read + 1 + np.arange(len(markers))
        chrom, pos = np.empty(len(markers), object), np.empty(len(markers), np.int64)
        for row, marker in enumerate(markers.tolist()):
            if not (match := _CONTIG_AND_POSITION.fullmatch(marker)) or int(match[2]) > MAX_POSITION:
                problem = (
                    f"The marker {excerpt(marker)} has a position above {MAX_POSITION:,}."
                    if match
                    else f"The marker {excerpt(marker)} is not contig_position, as the first one is."
                )
                raise InputError(problem, _WRITE_AGAIN, self.path, lines.number_at(starts[row]))
            chrom[row], pos[row] = match[1], int(match[2])
        return chrom, pos

    def _count_uncertain(self, values: np.ndarray) -> None:
        """Add to `genotype_tally` the genotypes of every eighth row: all, doubtful, and like posteriors.

        With one read or none, the heterozygote has a third of the total likelihood. A prior changes that, so
        a doubtful genotype with another share looks like a posterior. `values` is (rows, individuals, 3).
        """
        shares = values[::8] / values[::8].sum(axis=2, keepdims=True)
        doubtful = shares[shares.max(axis=2) < _DOUBTFUL]
        self.genotype_tally += (
            shares[:, :, 0].size,
            len(doubtful),
            (np.abs(doubtful[:, 1] - 1 / 3) > 0.02).sum(),
        )

    def _records(self, lines: Lines) -> Records:
        """Parse the next chunk of tab- or space-separated lines into records, and update the tallies."""
        from bayenv_core.variants.kernels import cells
        from bayenv_core.variants.kernels.rows import parse_beagle

        max_rows = cells.most_rows(lines, 3 * len(self.names)) + 1  # a faulty row is begun too
        # `spans` gets the start and stop, in the text, of each row's marker and two alleles.
        spans, values = np.empty((3, 2, max_rows), np.int64), np.empty((max_rows, self.sizes.sum(), 3))
        rows, problem, offset = parse_beagle(lines.array, self.individual_indices, spans, values)
        if problem:
            lines = self._without_headers(lines)
            rows, problem, offset = parse_beagle(lines.array, self.individual_indices, spans, values)
        if problem:
            raise self._parse_error(lines, problem, offset)
        markers, *alleles = (cells.cells(lines, *span[:, :rows]) for span in spans)
        ref, alt = (np.array([_base(name) for name in names], object) for names in alleles)
        are_snps = [
            a != b and ({a, b} <= set(BASES) or {a, b} == {"A", "B"}) for a, b in zip(ref, alt, strict=True)
        ]
        sites = *self._positions(lines, markers, spans[0, 0]), markers, ref, alt
        self.rows_read += rows
        self._count_uncertain(values[:rows])
        with np.errstate(divide="ignore"):
            logs = np.log10(values[:rows])
        fates = np.where(are_snps, Fate.KEPT, Fate.NOT_A_SNP).astype(np.uint8)
        if not self.has_positions:
            fates[self._repeats(markers, ref + alt, values[:rows])] = Fate.REPEATED_ROW
        return likelihood_records(sites, logs, self.sizes, self.design, fates)

    def read(self) -> RecordStream:
        file = TextFile(self.path, allow_missing_newline=True)
        for lines in file.chunks(from_line=self.first_line):
            yield self._records(replace(lines, text=with_tabs(lines.text, self.separator)))
        self.warnings += file.warnings()

    def remarks(self) -> list[Remark]:
        """Return warnings on the rows read so far: of repeats, and of values that look like posteriors."""
        repeats = self.rows_read - len(self.row_hashes) if self.row_hashes else 0
        remarks = [Remark(REPEATED_ROWS, [repeats])] if repeats else []
        genotypes, doubtful, unexplained = self.genotype_tally.tolist()
        # Rules of thumb: warn only if there are enough uncertain genotypes and most look like posteriors.
        if doubtful < max(30, 0.01 * genotypes) or unexplained < 0.6 * doubtful:
            return remarks
        text = (
            "The file seems to hold posterior probabilities and not likelihoods: of {} doubtful genotypes "
            "that were looked at, {} have values that reads alone would not give. Their prior would count "
            "once for each individual, which overstates the evidence and draws the populations together. "
            "Give the output of ANGSD's `-doGlf 2`, and not of `-doGeno` or of imputation."
        )
        return [*remarks, Remark(text, [doubtful, unexplained], doubt="posteriors")]

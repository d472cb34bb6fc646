"""Beagle files, as ANGSD writes them: a marker, two alleles, and three likelihoods for each individual."""

import re
from dataclasses import replace

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.limits import MAX_POSITION
from bayenv_core.study.design import Design
from bayenv_core.variants.blocks.codes import BASES, Fate
from bayenv_core.variants.blocks.records import REPEATED_ROWS, Records, repeated
from bayenv_core.variants.columns.individuals import HAPLOID_NOTE, arrange, likelihood_records
from bayenv_core.variants.columns.labels import join_samples
from bayenv_core.variants.columns.sample_order import table_names
from bayenv_core.variants.likelihood_files.beagle_header import HEADER, read_header, sample_columns, with_tabs
from bayenv_core.variants.source import RecordStream, Remark, Source
from bayenv_core.variants.text.lines import Lines, TextFile, decode, excerpt, in_digits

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
        from bayenv_core.variants.text.cells import Problem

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
        from bayenv_core.variants.likelihood_files.parse_rows import parse_beagle
        from bayenv_core.variants.text import parsed

        max_rows = parsed.most_rows(lines, 3 * len(self.names)) + 1  # a faulty row is begun too
        # `spans` gets the start and stop, in the text, of each row's marker and two alleles.
        spans, values = np.empty((3, 2, max_rows), np.int64), np.empty((max_rows, self.sizes.sum(), 3))
        rows, problem, offset = parse_beagle(lines.array, self.individual_indices, spans, values)
        if problem:
            lines = self._without_headers(lines)
            rows, problem, offset = parse_beagle(lines.array, self.individual_indices, spans, values)
        if problem:
            raise self._parse_error(lines, problem, offset)
        markers, *alleles = (parsed.cells(lines, *span[:, :rows]) for span in spans)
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

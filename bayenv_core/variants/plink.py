"""PLINK 1's binary genotypes: a .bed file, with its .bim and .fam beside it.

The .bim file has a line for each variant: chromosome, id, centimorgans, position, first allele (our ALT) and
second allele (our REF). The .fam file has a line for each sample. After MAGIC, the .bed file has a row for
each variant, with two bits for each sample, padded to whole bytes.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.io.text import TextFile, decode, excerpt
from bayenv_core.io.values import in_digits
from bayenv_core.limits import MAX_POSITION
from bayenv_core.study.design import Design
from bayenv_core.variants.columns import join_samples, tidy
from bayenv_core.variants.records import Calls, Fate, Records, RecordStream, Remark, SnpBlock, Source
from bayenv_core.variants.vcf_faults import HAPLOID_NOTE, ploidy_remarks

MAGIC = b"\x6c\x1b\x01"
_BLOCK_CELLS = 1_000_000  # limits a block's memory: SNPs × populations or .bed bytes; a rule of thumb
_NOT_BASES = {"I", "D", "-", "*", "N"}  # genotyping arrays' codes for indels, and an unknown base
_SAME_RUN = "Use the .bed, .bim and .fam files of one PLINK run, with no line added or removed."


def companions(path: str) -> tuple[str, str]:
    """Return the paths of the .bim and .fam files that belong to a .bed file."""
    return str(Path(path).with_suffix(".bim")), str(Path(path).with_suffix(".fam"))


def _row_chunks(path: str) -> Iterator[list[tuple[int, list[str]]]]:
    """Yield a .bim or .fam file in chunks, each a list of (line number, six cells)."""
    for lines in TextFile(path, allow_missing_newline=True).chunks(2**18):
        rows = [(number, decode(line).split(None, 6)) for number, line in lines.numbered() if line.strip()]
        for number, cells in rows:
            if len(cells) != 6:
                raise InputError("The line does not have PLINK's six columns.", _SAME_RUN, path, number)
        yield rows


def _fam_ids(fam: str) -> list[tuple[str, str]]:
    """Return the (family id, individual id) of each sample."""
    return [(tidy(cells[0]), tidy(cells[1])) for rows in _row_chunks(fam) for _, cells in rows]


def sample_ids(path: str) -> list[str]:
    """Return every name that a samples table may use for the samples of this .bed file."""
    return [name for family, own in _fam_ids(companions(path)[1]) for name in (own, f"{family}_{own}")]


def sample_sexes_in(path: str) -> dict[str, bool]:
    """Return whether each sample of known sex is female, under both of its names."""
    rows = (cells for rows in _row_chunks(companions(path)[1]) for _, cells in rows if cells[4] in ("1", "2"))
    return {name: cells[4] == "2" for cells in rows for name in (tidy(cells[1]), tidy("_".join(cells[:2])))}


class Plink(Source):
    """Reads a .bed file as allele counts per population, and keeps each individual's call."""

    def __init__(self, path: str, design: Design) -> None:
        super().__init__(path, design)
        self.bim, self.fam = companions(path)
        with Path(path).open("rb") as bed:
            if bed.read(3) != MAGIC:
                cure = "Write it with `plink --make-bed`."
                raise InputError("This is not a PLINK 1 .bed file with one row for each variant.", cure, path)
        for companion in (self.bim, self.fam):
            if not Path(companion).is_file():
                raise InputError(f"{companion} is missing.", _SAME_RUN, path)
        people = _fam_ids(self.fam)
        self.row_bytes = (len(people) + 3) // 4
        self.estimated_records, rest = divmod(Path(path).stat().st_size - len(MAGIC), max(1, self.row_bytes))
        if rest or not people:
            problem = f"Its size does not fit the {len(people):,} samples of {self.fam}: it may be cut short."
            raise InputError(problem, _SAME_RUN, path)
        names, samples = self._names_and_populations(people)
        self.columns = join_samples(self, names, samples)  # each sample's population, or −1
        self._individuals_columns = self.individuals.columns_in(names)
        self.sizes = np.bincount(self.columns[self.columns >= 0])
        self.paddings: set[int] = set()  # the values seen so far in the rows' padding bits
        self.calls = self.heterozygous = 0
        self.notes.append("ALT is the first allele in the .bim file (A1).")
        self.notes.append(HAPLOID_NOTE if design.ploidy == 1 else "Every call counts as diploid.")

    def _names_and_populations(self, people: list[tuple[str, str]]) -> tuple[list[str], dict[str, str]]:
        """Return the samples' names as the study spells them, and a map from name to population.

        `people` holds (family id, individual id). If families serve as populations, a note is added to say
        so.
        """
        individuals = [individual for _, individual in people]
        both = [f"{family}_{individual}" for family, individual in people]
        samples = self.design.samples
        if samples is not None:
            by_both = len(samples.keys() & both) > len(samples.keys() & individuals)
            return both if by_both else individuals, samples
        if not set(self.design.populations) <= {family for family, _ in people}:
            if set(self.design.populations) <= set(individuals):
                return individuals, {name: name for name in self.design.all_populations}
            problem = "The study has no samples table, and the family ids are not its populations."
            raise InputError(problem, "Set `samples` to a table of each sample's population.", self.fam)
        self.notes.append(f"With no samples table, a sample's population is its family id in {self.fam}.")
        listed = set(self.design.all_populations)
        families = {name: family for name, (family, _) in zip(both, people, strict=True) if family in listed}
        return both, families

    def _position(self, number: int, cell: str) -> int:
        """Parse the position in `cell`, which is on line `number` of the .bim file."""
        cell = cell if cell.isdigit() else in_digits(cell)  # R writes 100000 as 1e+05
        if not (cell.isascii() and cell.isdigit() and len(cell) < 12 and int(cell) <= MAX_POSITION):
            problem = f"{excerpt(cell)} is not a position: a whole number up to {MAX_POSITION:,}."
            raise InputError(problem, "Correct it.", self.bim, number)
        return int(cell)

    def _check_padding(self, packed: np.ndarray) -> None:
        """Refuse a .bed file whose padding bits vary: they hold calls, so the .fam file has lost a line."""
        if used := len(self.columns) % 4:
            self.paddings.update(np.unique(packed[:, -1] >> (2 * used)).tolist())
            if len(self.paddings) > 1:
                raise InputError(f"It holds more samples than {self.fam} lists.", _SAME_RUN, self.path)

    def _records(self, rows: list[tuple[int, list[str]]], packed: np.ndarray) -> Records:
        """Build records from .bim `rows` and their .bed rows, `packed`. Update the totals for `remarks`."""
        from bayenv_core.variants.kernels.alleles import pack_bed, tally_bed

        self._check_padding(packed)
        codes = tally_bed(packed, self.columns, len(self.sizes))
        first_twice, missing, one_of_each, second_twice = np.moveaxis(codes, 2, 0)
        self.calls += int(codes.sum() - missing.sum())
        self.heterozygous += int(one_of_each.sum())
        if self.design.ploidy == 1:
            counts, missing = np.stack([second_twice, first_twice], axis=2), missing + one_of_each
        else:
            counts = np.stack([2 * second_twice + one_of_each, 2 * first_twice + one_of_each], axis=2)
        chrom, name, _, _, first, second = np.array([cells for _, cells in rows], dtype=object).T
        positions = np.array([self._position(number, cells[3]) for number, cells in rows], np.int64)
        is_snp = [
            all(len(allele) == 1 and allele not in _NOT_BASES for allele in cells[4:]) for _, cells in rows
        ]
        fates = np.where(is_snp, Fate.KEPT, Fate.NOT_A_SNP).astype(np.uint8)
        calls = Calls.of(pack_bed(packed, self._individuals_columns), None, self.individuals)
        block = SnpBlock(chrom, positions, name, second, first, counts, calls=calls)
        return Records(block, fates, missing / self.sizes)

    def remarks(self) -> list[Remark]:
        ploidy = self.design.ploidy
        return list(ploidy_remarks(ploidy, self.calls, self.heterozygous, 0 if ploidy == 2 else self.calls))

    def read(self) -> RecordStream:
        done, step = 0, max(1, _BLOCK_CELLS // max(len(self.sizes), self.row_bytes))
        with Path(self.path).open("rb") as bed:
            bed.seek(len(MAGIC))
            for chunk in _row_chunks(self.bim):
                for start in range(0, len(chunk), step):
                    rows = chunk[start : start + step]
                    done += len(rows)
                    if done <= self.estimated_records:
                        packed = np.frombuffer(bed.read(len(rows) * self.row_bytes), np.uint8)
                        yield self._records(rows, packed.reshape(len(rows), -1))
        if done != self.estimated_records:
            problem = f"It holds {self.estimated_records:,} variants, and {self.bim} lists {done:,}."
            raise InputError(problem, _SAME_RUN, self.path)

"""What every reader of variants is, and what it returns: blocks of SNPs, and why a record was dropped."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np

from bayenv_core.model.observed import Observed
from bayenv_core.model.reads import Likelihoods, join_likelihoods
from bayenv_core.study.design import Design, Doubt

# Integer codes that the parsers share: for alleles, for a record's fate, and for a VCF's diagnostics.

# A "slot" is an index on the allele axis of a count array: 0 to 3 for the bases, OTHER for all other alleles.
BASES = "ACGT"
OTHER = 4
SLOTS = 5
SLOT_BITS = 12  # that hold one call's copies of a slot, while a VCF is parsed
NO_ALLELE = -1  # for an ALT that stands for no particular sequence, such as `*`, `.` or <NON_REF>
# A third allele counts as sequencing error if it has one read, or up to 1 in this many. A rule of thumb.
READS_PER_ERROR = 20

NO_CALL = 3  # a missing genotype; 0, 1 and 2 are the copies of ALT, as if diploid
# A record has READ_SUMS read summaries: mean depth (index DEPTH), then heterozygotes' reads of two alleles.
DEPTH, READ_SUMS = 0, 3


class Fate(IntEnum):
    """Whether a record is kept, or else the first reason why not. See docs/reference/variants.md."""

    KEPT = 0
    OUTSIDE_REGIONS = 1
    FAILED_FILTER = 2
    NOT_A_SNP = 3
    NO_DATA = 4
    ONE_ALLELE = 5
    MANY_ALLELES = 6
    MISSING = 7
    SHALLOW = 8
    DEEP = 9
    LOW_COUNT = 10
    LOW_FREQUENCY = 11
    DUPLICATE = 12
    REPEATED_ROW = 13
    LOW_CALL_RATE = 14
    HETEROZYGOUS = 15
    STRUCTURAL = 16


class CellKind(IntEnum):
    """Properties of a VCF's sample cells, which are counted to detect problems in how the file was made."""

    FILLED = 0  # with a call, or for pools with reads
    EMPTY = 1
    REF_ONLY = 2
    UNREAD = 3  # called, at a depth of 0
    REF_WITHOUT_DEPTH = 4
    ALT_WITHOUT_DEPTH = 5
    SEVERAL_COPIES = 6  # a call of two or more allele copies, so not haploid
    HETEROZYGOUS = 7
    OTHER_PLOIDY = 8  # a call whose ploidy differs from the study's
    TAGS_DISAGREE = 9  # AD differs from RO and AO
    FAR_BELOW_DEPTH = 10  # the alleles' reads add up to far less than DP
    UNINFORMED = 11  # called, though all genotypes are equally likely
    FAILED = 12  # called, but marked by a filter in FT
    FEW_READS = 13  # called, at a depth below `min_call_depth`
    LOW_QUALITY = 14  # called, with a GQ below `min_call_quality`
    WITH_DEPTH = 15
    READS = 16  # their number, and not that of cells


# Each individual's called genotype, kept beside the counts so that a locus can be checked for artefacts.


# A call is stored in a byte: n(n + 1)/2 + a, for a copies of ALT among n. So 0 is no call.
MOST_COPIES = 14
MANY_COPIES = 120  # plus the genotype, for a call with more copies than that
PARTIAL = 128  # is added for a call such as 0/.
DIPLOID = np.array([3, 4, 5, 0], np.uint8)  # the codes of 0, 1 and 2 copies of ALT, and of NO_CALL
COPIES = np.zeros((256, 2), np.int64)  # of REF and of ALT, by code
COPIES[:MANY_COPIES] = [(n - alt, alt) for n in range(MOST_COPIES + 1) for alt in range(n + 1)]
COPIES[MANY_COPIES : MANY_COPIES + 3] = (1, 0), (1, 1), (0, 1)
GENOTYPES = np.array([NO_CALL, 0, 2, 1], np.uint8)[(COPIES > 0) @ [1, 2]]  # by code
COPIES[PARTIAL:] = COPIES[:PARTIAL]


class Individuals(NamedTuple):
    """A study's individuals, sorted by population and name so that results ignore a file's column order."""

    names: list[str]
    populations: list[int]  # indices into `design.populations`

    def columns_in(self, names: Sequence[str]) -> np.ndarray:
        """Return each individual's index among a file's sample `names`, or −1 if it is absent."""
        columns = {name: column for column, name in enumerate(names)}
        return np.array([columns.get(name, -1) for name in self.names], np.int64)

    @property
    def record(self) -> np.dtype:
        """The dtype of one SNP: a code for each call, then `depths` and `heterozygotes_reads`."""
        return np.dtype([("codes", "u1", (len(self.names),)), ("reads", "<f4", (READ_SUMS,))])


@dataclass(frozen=True)
class Calls:
    """The individuals' genotypes at a block of SNPs, with a summary of each SNP's reads."""

    records: np.ndarray  # (snps,) of `individuals.record`
    individuals: Individuals

    @classmethod
    def of(cls, codes: np.ndarray, reads: np.ndarray | None, individuals: Individuals) -> "Calls":
        """Combine `codes`, (snps, individuals), with read summaries, (snps, READ_SUMS), if any."""
        records = np.zeros(len(codes), individuals.record)
        records["codes"], records["reads"] = codes, 0 if reads is None else reads
        return cls(records, individuals)

    def __getitem__(self, rows: Any) -> "Calls":
        return replace(self, records=self.records[rows])

    @property
    def codes(self) -> np.ndarray:
        return np.asarray(self.records["codes"])

    def genotypes(self) -> np.ndarray:
        """Return (snps, individuals): 0 homozygous REF, 1 heterozygous, 2 homozygous ALT, or NO_CALL."""
        return np.asarray(GENOTYPES[self.codes])

    def sums(self, populations: int, ploidy: int | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the allele counts, (snps, populations, 2), and the missing and the heterozygous calls.

        With a `ploidy` of 1, a homozygote is one copy and a heterozygote is missing.
        """
        if ploidy == 1:
            mixed = np.asarray(COPIES.all(axis=1))
            copies = np.where(mixed[:, None], 0, COPIES > 0)
            halves_missing = np.where(copies.any(axis=1), 0, 2)
        else:
            copies, halves_missing = COPIES, np.where(COPIES.any(axis=1), np.arange(256) >= PARTIAL, 2)
        table = np.column_stack([copies, halves_missing, GENOTYPES == 1]).astype(np.uint16)
        present, firsts = np.unique(self.individuals.populations, return_index=True)
        sums = np.zeros((len(self.records), populations), np.uint64)
        # The four numbers of a code are added at once, as one of 64 bits.
        sums[:, present] = np.add.reduceat(table.view(np.uint64)[:, 0].take(self.codes), firsts, axis=1)
        fields = sums.view(np.uint16).reshape(len(sums), populations, 4)
        return fields[:, :, :2].astype(np.int32), fields[:, :, 2] / 2, fields[:, :, 3]

    @property
    def depths(self) -> np.ndarray:
        """Each SNP's mean read depth per called individual, or NaN where the file gives no depths.

        For a call without DP, the sum of its alleles' reads stands in.
        """
        depths = self.records["reads"][:, DEPTH]
        return np.where(depths > 0, depths, np.nan)

    @property
    def heterozygotes_reads(self) -> np.ndarray:
        """The reads of the record's first two alleles, summed over its heterozygotes: (snps, 2)."""
        return np.asarray(self.records["reads"][:, DEPTH + 1 :], np.float64)


def join_calls(parts: Sequence[Calls | None]) -> Calls | None:
    """Concatenate the parts, or return None unless all of them have calls for the same individuals."""
    held = [part for part in parts if part is not None]
    if not held or len(held) < len(parts) or any(part.individuals != held[0].individuals for part in held):
        return None
    return Calls(np.concatenate([part.records for part in held]), held[0].individuals)


# A block of SNPs with their allele counts: the unit passed between readers, filters and the store. For
# genotype likelihoods the counts are "effective": those of certain allele copies that would hold as much
# information. They need not be whole numbers.

_COLUMNS = ("chrom", "pos", "id", "ref", "alt", "counts")


def _minor_and_all(alt: np.ndarray, total: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each SNP's minor allele count and total count, from (snps, populations) counts."""
    copies, alt_copies = (
        values.sum(axis=1, dtype=np.result_type(values, np.int64)) for values in (total, alt)
    )
    return np.minimum(alt_copies, copies - alt_copies), copies


def minor_allele_frequency(alt: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Return each SNP's minor allele frequency over all populations, from (snps, populations) counts."""
    minor, copies = _minor_and_all(alt, total)
    return np.asarray(minor / np.maximum(copies, 1))


def minor_allele_count(snps: Observed) -> np.ndarray:
    """Return each SNP's minor allele count over all populations, rounding effective counts up.

    With likelihoods, 0 becomes 1 if some genotype is uncertain: a few reads cannot show an allele's absence.
    """
    count = np.ceil(_minor_and_all(snps.alt, snps.total)[0] - 1e-6)
    if snps.likelihoods:
        count[count == 0] = snps.likelihoods[count == 0].in_doubt()
    return np.asarray(count)


@dataclass(frozen=True)
class SnpBlock:
    """SNPs as parallel arrays. Indexing with a slice, mask or index array gives a block of those SNPs."""

    chrom: np.ndarray  # (snps,) str objects, like id, ref and alt
    pos: np.ndarray  # (snps,) int64, from 1
    id: np.ndarray
    ref: np.ndarray
    alt: np.ndarray
    counts: np.ndarray  # (snps, populations, 2) int32: REF, then ALT. With likelihoods, effective counts
    likelihoods: Likelihoods | None = None
    calls: Calls | None = None

    def __len__(self) -> int:
        return len(self.pos)

    def __getitem__(self, rows: Any) -> "SnpBlock":
        columns = {column: getattr(self, column)[rows] for column in _COLUMNS}
        return SnpBlock(
            **columns,
            likelihoods=self.likelihoods and self.likelihoods[rows],
            calls=self.calls and self.calls[rows],
        )

    @property
    def observed(self) -> Observed:
        return Observed(self.alt_counts, self.totals, self.likelihoods)

    @property
    def cells_per_snp(self) -> int:
        """The approximate number of array cells that one SNP takes, used to limit the size of blocks."""
        return self[:0].observed.cells_per_snp + (self.calls.records.itemsize // 8 if self.calls else 0)

    @property
    def sites(self) -> dict[str, np.ndarray]:
        """The columns with which every table of SNPs begins."""
        return {"chrom": self.chrom, "pos": self.pos, "id": self.id, "ref": self.ref, "alt": self.alt}

    @property
    def alt_counts(self) -> np.ndarray:
        return self.counts[:, :, 1]

    @property
    def totals(self) -> np.ndarray:
        return self.counts[:, :, 0] + self.counts[:, :, 1]

    @property
    def maf(self) -> np.ndarray:
        return minor_allele_frequency(self.alt_counts, self.totals)


def empty_block(populations: int) -> SnpBlock:
    names = np.empty(0, dtype=object)
    return SnpBlock(
        names, np.empty(0, np.int64), names, names, names, np.empty((0, populations, 2), np.int32)
    )


def concatenate(blocks: Sequence[SnpBlock]) -> SnpBlock:
    columns = {column: np.concatenate([getattr(block, column) for block in blocks]) for column in _COLUMNS}
    likelihoods = join_likelihoods([block.likelihoods for block in blocks])
    return SnpBlock(**columns, likelihoods=likelihoods, calls=join_calls([block.calls for block in blocks]))


# What a reader returns: every input record, with its counts or the reason that it was dropped.

FATE_WORDS = {
    Fate.KEPT: "kept",
    Fate.OUTSIDE_REGIONS: "outside the chosen regions",
    Fate.FAILED_FILTER: "failed the VCF's FILTER",
    Fate.NOT_A_SNP: "not a SNP",
    Fate.NO_DATA: "no calls or reads",
    Fate.ONE_ALLELE: "monomorphic",
    Fate.MANY_ALLELES: "more than two alleles",
    Fate.MISSING: "missing calls above max_missing",
    Fate.SHALLOW: "depth below min_depth",
    Fate.DEEP: "depth above max_depth",
    Fate.LOW_COUNT: "minor allele count below min_mac",
    Fate.LOW_FREQUENCY: "minor allele frequency below min_maf",
    Fate.DUPLICATE: "repeats a SNP of an earlier file",
    Fate.REPEATED_ROW: "repeats an earlier row of its file",
    Fate.LOW_CALL_RATE: "call rate below min_call_rate",
    Fate.HETEROZYGOUS: "heterozygosity above max_heterozygosity",
    Fate.STRUCTURAL: "a structural variant",
}
REPEATED_ROWS = "Rows that repeat an earlier row of their file, with the same SNP and data, are dropped: {}."


@dataclass(frozen=True)
class Records:
    snps: SnpBlock  # alleles and counts mean nothing where the fate is not KEPT
    fates: np.ndarray  # (records,) uint8
    missing: np.ndarray | None = None  # (records, populations) the share of calls that are missing


def counted_records(snps: SnpBlock, missing: np.ndarray | None = None) -> Records:
    """Mark every SNP as kept, for formats that give just two alleles. The filters drop monomorphic ones."""
    return Records(snps, np.zeros(len(snps), np.uint8), missing)


def repeated(text: str, times: int) -> np.ndarray:
    """Return an object array that holds `text` so many `times`."""
    return np.array([text], dtype=object).repeat(times)


# The base class of all readers of variants.

Config = Mapping[str, Any]  # readers use `variants`, `format`, `reference` and `filters`
RecordStream = Generator[Records, None, None]


class Remark(NamedTuple):
    """A note or warning that is not yet worded, since its numbers must first be summed over all files."""

    text: str  # with a `{}` for each number
    numbers: list[int]
    is_warning: bool = True
    doubt: str = ""  # the name of the Doubt that it is, if it is a warning


def in_words(remarks: Iterable[Remark]) -> tuple[list[str], list[str]]:
    """Return the notes and the warnings. Remarks with the same text become one, with their numbers summed."""
    notes: dict[str, np.ndarray] = {}
    warnings: dict[str, np.ndarray] = {}
    for text, numbers, is_warning, doubt in remarks:
        text = Doubt(doubt, text) if doubt and is_warning else text
        sums = warnings if is_warning else notes
        sums[text] = sums.get(text, 0) + np.array(numbers, np.int64)

    def worded(text: str, numbers: np.ndarray) -> str:
        filled = text.format(*(f"{number:,}" for number in numbers))
        return Doubt(text.name, filled) if isinstance(text, Doubt) else filled

    return list(starmap(worded, notes.items())), list(starmap(worded, warnings.items()))


class Source(ABC):
    """A file of variants. The constructor checks its first lines against the study, or raises InputError."""

    def __init__(self, path: str, design: Design) -> None:
        self.path, self.design = path, design
        self.estimated_records = 0
        self.samples_per_population: dict[str, int] | None = None
        self.individuals = Individuals([], [])  # those that the study lists, whether or not this file has all
        self.labels_in_order: list[str] = []  # the file's column labels, if they match no population
        self.by_order = False  # whether columns are taken in the order of the populations table
        self.samples_by_order = False  # whether samples are taken in the order of the samples table
        self.has_positions = True  # False where row numbers stand in for positions
        self.notes: list[str] = []
        self.warnings: list[str] = []  # reading may add to them

    def remarks(self) -> list[Remark]:
        """Return the notes and warnings about the records read so far."""
        return []

    def depths(self) -> dict[str, list[int]]:
        """Return each sample's reads so far, and the number of its calls that they are from."""
        return {}

    def declared_contigs(self) -> list[str]:
        """Return the contigs that the file's header lists, if any."""
        return []

    @abstractmethod
    def read(self) -> RecordStream:
        """Yield all records in blocks, in the file's order."""

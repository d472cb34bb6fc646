"""The records of a VCF or BCF file, in batches, and the sites that they hold.

htslib is not used for text because it cannot name a faulty line, has no limit on a line's length, and takes
quadratic time when contigs are not declared in the header.

`cell` is the last sample's cell, split at its colons. `others` holds the line's other sample cells, split
alike. A haplotype record has a REF of several bases and an ALT of the same length, as FreeBayes writes them.
A slot is an allele's index in an array of counts: 0 to 3 for A, C, G and T, and OTHER for any other allele.
NO_ALLELE is the slot of `*` and <NON_REF>. A site's fate is KEPT, or the reason why it is dropped.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.io.text import (
    FETCH_AGAIN,
    Lines,
    TextFile,
    cut_short,
    decode,
    last_lines,
    read_head,
)
from bayenv_core.limits import MAX_POSITION
from bayenv_core.variants.columns import tidy
from bayenv_core.variants.records import BASES, NO_ALLELE, OTHER, Fate

# Judging whether a VCF's last line, when it has no line end, is complete or was cut short.

_FORMAT = 8  # the index of the FORMAT column


def _ploidy(genotype: str) -> int:
    return len(re.split("[/|]", genotype.lstrip("/|")))


def _is_called(cell: list[str]) -> bool:
    return cell[0] != "NA" and bool(cell[0].strip("./|"))


def _lost_copies(cell: list[str], others: list[list[str]], above: list[str] | None) -> bool:
    """Return whether a call has too few alleles, as when 0/1 is cut to 0.

    It is compared with the same sample's call on the line `above`, or failing that with the `others`.
    """
    beside = max((_ploidy(other[0]) for other in others if _is_called(other)), default=None)
    if above and _is_called(above):
        return _ploidy(cell[0]) < _ploidy(above[0])
    return beside is not None and _ploidy(cell[0]) < beside and cell not in others


def _lost_digits(fields: dict[str, str]) -> bool:
    """Return whether the last read count may have lost a digit: ten times it would still fit within DP.

    `fields` maps each FORMAT key to its value in the last sample's cell.
    """
    last = next(reversed(fields))
    keys = {"AD": ("RD", "AD"), "AO": ("RO", "AO"), "ADr": ("ADf", "ADr"), "ADb": ("ADf", "ADr", "ADb")}
    reads = ",".join(fields[key] for key in keys.get(last, ()) if key in fields).split(",")
    if not (reads[-1].isdecimal() and fields.get("DP", "").isdecimal() and int(reads[-1])):
        return False
    return sum(int(count) for count in reads if count.isdecimal()) + 9 * int(reads[-1]) <= int(fields["DP"])


def seems_whole(last: bytes, before: bytes, samples: int) -> bool:
    """Return whether the line `last` looks complete beside its other samples and the line `before` it."""
    line, previous = (decode(text).removesuffix("\t").split("\t") for text in (last, before))
    if len(line) != _FORMAT + 1 + samples or line[-1][-1:] in ":,/|":
        return False
    # With every column present, only the last sample's cell can have been cut.
    keys, *others, cell = (text.split(":") for text in line[_FORMAT:])
    comparable = len(previous) == len(line) and previous[0] == line[0]
    above = previous[-1].split(":") if comparable else None
    if len(cell) == 1 and keys[0] == "GT" and _lost_copies(cell, others, above):
        return False
    if len(cell) < len(keys):  # VCF lets a cell omit its last fields, as is common with no call
        return (len(cell) == 1 and not _is_called(cell)) or any(
            len(other) == len(cell) and _is_called(other) == _is_called(cell) for other in others
        )
    lists = [other[-1].count(",") for other in others if len(other) == len(keys) and other[-1] != "."]
    if cell[-1] != "." and cell[-1].count(",") < min(lists, default=0):
        return False
    return not _lost_digits(dict(zip(keys, cell, strict=False)))


# Batches of records, which our kernels split.

_FIXED_COLUMNS = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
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
    lines: Lines
    starts: np.ndarray  # the offset of each record's FORMAT cell in `lines`

    def line(self, row: int) -> int:
        """Return a record's line number. In a BCF, it is the line that `bcftools view` would print."""
        return self.lines.number_at(self.starts[row])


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


class VcfFile:
    """A VCF or BCF file. The constructor reads its first lines and checks its end."""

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

    def batches(self) -> Iterator[Batch]:
        from bayenv_core.variants.kernels import cells, vcf_calls

        n_columns = len(_FIXED_COLUMNS) + len(self.samples)
        for lines in self._chunks():
            sites = np.empty((cells.most_rows(lines, n_columns), vcf_calls.FORMAT + 1), np.int64)
            line_stops = np.flatnonzero(lines.array == cells.NEWLINE)
            rows, problem, offset = vcf_calls.split_vcf(lines.array, line_stops, len(self.samples), sites)
            if problem:
                self._refuse_spaces(lines, offset)
            cells.check(self.path, lines, problem, offset, n_columns, {})
            at = sites[:rows].T
            filters = cells.repeating_cells(lines, at[vcf_calls.FILTER], at[vcf_calls.INFO] - 1)
            yield Batch(
                cells.repeating_cells(lines, at[cells.CHROM_START], at[cells.CHROM_STOP]),
                at[cells.POSITION],
                cells.cells(lines, at[vcf_calls.ID], at[vcf_calls.REF] - 1),
                cells.cells(lines, at[vcf_calls.REF], at[vcf_calls.QUAL] - 1).tolist(),
                (filters == "PASS") | (filters == "."),
                lines,
                at[vcf_calls.FORMAT],
            )


# Turning VCF records into sites: one for most records, and one for each SNP inside a haplotype.

MOST_DIFFERENCES = 20  # an ALT that differs from REF at more bases counts as an indel; a rule of thumb

_SLOT_OF = {base: slot for slot, base in enumerate(BASES)} | dict.fromkeys(
    ("*", "<NON_REF>", "<*>", "<X>", "."), NO_ALLELE
)
# Alleles written as codes (digits, or A and B) instead of bases, by arrays, simulators and PLINK's exports.
_CODED = re.compile(r"([0-4])\t(?!\1)[0-4]|A\tB|B\tA")
_SYMBOLIC = re.compile(r"<(DEL|INS|INV|DUP|CNV|CN\d+|TRA|BND)[^>]*>|.*[\[\]].*")  # or a breakend
_LEAST_STRUCTURAL = 50  # bases by which the alleles differ, as is the convention
_SEQUENCE = re.compile("[ACGTN]+")


class _Site(NamedTuple):
    offset: int  # from the record's position
    fate: Fate
    slots: list[int]  # of REF, then of each ALT
    in_haplotype: bool = False
    names: tuple[str, str] | None = None  # of REF and ALT, if they are no bases and are counted as A and C


def _differences(ref: str, allele: str) -> list[int] | None:
    """Return the offsets at which an allele differs from REF, or None if it is no simple substitution."""
    if len(allele) != len(ref) or not _SEQUENCE.fullmatch(allele):
        return None
    offsets = [at for at, base in enumerate(allele) if base != ref[at] and base != "N"]
    return offsets if len(offsets) <= MOST_DIFFERENCES else None


def _haplotype_sites(names: list[str]) -> list[_Site]:
    """Return a site for each position at which the alleles `names` (REF, then the ALTs) differ.

    At each site, an allele has the slot of its base there. An indel has OTHER.
    """
    differences = [_differences(names[0], name) for name in names]
    if differences[0] is None:
        return []

    def slots_at(offset: int) -> list[int]:
        return [
            (NO_ALLELE if _SLOT_OF.get(name) == NO_ALLELE else OTHER)
            if offsets is None
            else _SLOT_OF.get(name[offset], OTHER)
            for name, offsets in zip(names, differences, strict=True)
        ]

    varying = sorted({offset for offsets in differences for offset in offsets or ()})
    return [_Site(offset, Fate.KEPT, slots_at(offset), True) for offset in varying]


def structural_alleles(ref: str, alt: str) -> tuple[str, str] | None:
    """Return short names for the two alleles of a structural variant, or None if it is not one."""
    if _SYMBOLIC.fullmatch(alt):
        return ref[:1], alt
    if abs(len(ref) - len(alt)) >= _LEAST_STRUCTURAL and _SEQUENCE.fullmatch((ref + alt).upper()):
        return ref[:1], "<DEL>" if len(ref) > len(alt) else "<INS>"
    return None


def _classify(alleles: str, split: bool, structural: bool) -> list[_Site]:
    """Return the sites of a record, judged from its `alleles`: REF, a tab, and the ALTs between commas.

    With `split`, a haplotype record gives a site for each SNP. With `structural`, such variants count.
    """
    names, (ref, alt) = re.split("[\t,]", alleles.upper()), alleles.split("\t")
    if _CODED.fullmatch(alleles):
        return [_Site(0, Fate.KEPT, [0, 1], names=(ref, alt))]
    if len(names) == 2 and (short := structural_alleles(ref, alt)):
        return [_Site(0, Fate.KEPT if structural else Fate.STRUCTURAL, [0, 1], names=short)]
    if split and len(names[0]) > 1 and (sites := _haplotype_sites(names)):
        return sites
    slots = [_SLOT_OF.get(name, OTHER) for name in names]
    if len(names[0]) == 1 and any(0 <= slot < OTHER for slot in slots[1:]):
        fate = Fate.KEPT
    elif all(slot == NO_ALLELE for slot in slots[1:]) and "*" not in names:
        fate = Fate.ONE_ALLELE
    else:
        fate = Fate.NOT_A_SNP
    return [_Site(0, fate, slots)]


class Sites:
    """The sites of a batch in record order. For speed, each distinct REF and ALT is classified only once.

    `rows`, `pos`, `fates`, `spans` and `references` (REF's slot) have an entry for each site.
    """

    def __init__(self, batch: Batch, split_haplotypes: bool, structural: bool) -> None:
        distinct = {alleles: index for index, alleles in enumerate(set(batch.alleles))}
        indices = np.fromiter(map(distinct.__getitem__, batch.alleles), np.int64, len(batch.alleles))
        classified = [_classify(alleles, split_haplotypes, structural) for alleles in distinct]
        offsets, fates, slots, in_haplotype, names = zip(
            *(site for sites in classified for site in sites), strict=True
        )
        firsts = np.cumsum([0, *map(len, classified)])
        per_record = np.diff(firsts)[indices]

        self.rows = np.arange(len(indices)).repeat(per_record)  # the record of each site
        within = np.arange(len(self.rows)) - (per_record.cumsum() - per_record)[self.rows]
        # Each site's index among the sites of the distinct REF and ALT combinations.
        self._distinct = firsts[indices][self.rows] + within
        self._coded = {index: own for index, own in enumerate(names) if own}

        self.pos = batch.pos[self.rows] + np.array(offsets)[self._distinct]
        self.fates = np.array(fates, np.uint8)[self._distinct]
        self.fates[self.pos > MAX_POSITION] = Fate.NOT_A_SNP
        self.fates[~batch.passed[self.rows]] = Fate.FAILED_FILTER

        edges = np.cumsum([0, *map(len, slots)])
        self.slots = np.array([slot for site in slots for slot in site], np.int8)
        self.spans = np.stack(
            [edges[self._distinct], edges[self._distinct + 1]], axis=1
        )  # its range in `slots`
        self.references = self.slots[self.spans[:, 0]]

        of_haplotypes = np.array(in_haplotype)[self._distinct]
        self.haplotype_records = int(np.count_nonzero(of_haplotypes & (within == 0)))
        self.haplotype_sites = int(np.count_nonzero(of_haplotypes))

    def restore_codes(self, ref: np.ndarray, alt: np.ndarray) -> None:
        """Put coded alleles (such as 1 and 2) back into `ref` and `alt`: they were counted as A and C."""
        for index, alleles in self._coded.items():
            ref[self._distinct == index], alt[self._distinct == index] = alleles

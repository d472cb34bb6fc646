"""PLINK's binary genotypes: a .bed file with its .bim and .fam, or a .pgen with its .pvar and .psam.

After MAGIC, a .bed file has a row for each variant, with two bits for each sample, padded to whole bytes. The
first allele of a .bim is our ALT. A .pgen is read by PLINK's own library.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.io.text import each_line, excerpt
from bayenv_core.io.values import in_digits
from bayenv_core.limits import MAX_POSITION
from bayenv_core.study.design import Design
from bayenv_core.variants.columns import tidy
from bayenv_core.variants.genotypes import Genotypes
from bayenv_core.variants.records import DIPLOID, NO_CALL, Fate, RecordStream
from bayenv_core.variants.vcf_file import structural_alleles

MAGIC = b"\x6c\x1b\x01"
_BLOCK_CELLS = 2_000_000  # SNPs × samples in a block; a rule of thumb that limits memory
_NOT_BASES = {"I", "D", "-", "*", "N"}  # genotyping arrays' codes for indels, and an unknown base
_SAME_RUN = "Use the three files of one PLINK run, with no line added or removed."
_HARD_CALLS = (
    "Only hard calls are read. Where a dosage is far from a whole number, plink2 leaves none, unless its "
    "`--hard-call-threshold` is raised."
)
# The columns of a file with no header, as PLINK 2 names them.
_BIM, _FAM = ["CHROM", "ID", "CM", "POS", "ALT", "REF"], ["FID", "IID", "PAT", "MAT", "SEX", "PHENO"]
# The codes of the four calls in each byte of a .bed. Its bits mean: two ALT, no call, one ALT, none.
_OF_BYTE = DIPLOID[[2, NO_CALL, 1, 0]][np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3]


def companions(path: str) -> tuple[str, str]:
    """Return the paths of the files that list the variants and the samples."""
    file = Path(path)
    if file.suffix != ".pgen":
        return str(file.with_suffix(".bim")), str(file.with_suffix(".fam"))
    packed = file.with_suffix(".pvar.zst")
    return str(packed if packed.exists() else file.with_suffix(".pvar")), str(file.with_suffix(".psam"))


def _rows(path: str, header: list[str], wanted: Sequence[str]) -> Iterator[tuple[int, list[str]]]:
    """Yield each line's number and its `wanted` cells, with "" for a column that the file's header lacks."""
    columns: list[int] = []
    for number, line in enumerate(each_line(path), 1):
        if line.startswith("##") or not (cells := line.split()):
            continue
        if cells[0] in ("#CHROM", "#FID", "#IID"):
            header, columns = [cells[0][1:], *cells[1:]], []
            continue
        if len(cells) != len(header):
            raise InputError(
                f"The line does not have PLINK's {len(header)} columns.", _SAME_RUN, path, number
            )
        columns = columns or [header.index(name) if name in header else -1 for name in wanted]
        cells.append("")
        yield number, [cells[column] for column in columns]


def _people(path: str) -> list[list[str]]:
    """Return each sample's family id, own id and sex."""
    return [list(map(tidy, cells)) for _, cells in _rows(companions(path)[1], _FAM, ("FID", "IID", "SEX"))]


def sample_ids(path: str) -> list[str]:
    """Return every name that a samples table may use for the file's samples."""
    return [name for family, own, _ in _people(path) for name in (own, f"{family}_{own}")]


def sample_sexes_in(path: str) -> dict[str, bool]:
    """Return whether each sample of known sex is female, under both of its names."""
    known = (person for person in _people(path) if person[2] in ("1", "2"))
    return {name: sex == "2" for family, own, sex in known for name in (own, f"{family}_{own}")}


class Plink(Genotypes):
    def __init__(self, path: str, design: Design) -> None:
        super().__init__(path, design)
        self._variants, self._samples = companions(path)
        self._is_pgen = Path(path).suffix == ".pgen"
        for companion in (self._variants, self._samples):
            if not Path(companion).is_file():
                raise InputError(f"{companion} is missing.", _SAME_RUN, path)
        people = _people(path)
        self._count = len(people)
        with Path(path).open("rb") as file:
            start = file.read(11)
        if self._is_pgen and start[:3] != MAGIC:
            self.estimated_records = int.from_bytes(start[3:7], "little")
            fits = start[:2] == MAGIC[:2] and int.from_bytes(start[7:], "little") == len(people)
        elif start[:3] == MAGIC:
            self.estimated_records, rest = divmod(
                Path(path).stat().st_size - 3, max(1, (len(people) + 3) // 4)
            )
            fits = not rest
        else:
            problem = "This is not a PLINK 1 .bed file with one row for each variant."
            raise InputError(problem, "Write it with `plink --make-bed`.", path)
        if not fits or not people:
            problem = f"It does not fit the {len(people):,} samples of {self._samples}. Is it cut short?"
            raise InputError(problem, _SAME_RUN, path)
        self.join(*self._names_and_populations(people))
        self.notes.append(_HARD_CALLS if self._is_pgen else "ALT is the first allele in the .bim file (A1).")
        self.notes += [] if design.ploidy == 1 else ["Every call counts as diploid."]
        if (design.ploidy or 2) > 2:
            self.warnings.append(f"`ploidy` is {design.ploidy}, but PLINK's files hold diploid calls.")

    def _names_and_populations(self, people: list[list[str]]) -> tuple[list[str], dict[str, str] | None]:
        """Return the samples' names as the study spells them, and a map from name to population."""
        families, own, _ = map(list, zip(*people, strict=True))
        both = list(map("{}_{}".format, families, own))
        if (samples := self.design.samples) is not None:
            return both if len(samples.keys() & both) > len(samples.keys() & own) else own, samples
        if not set(self.design.populations) <= set(families):
            return own, None
        self.notes.append(
            f"With no samples table, a sample's population is its family id in {self._samples}."
        )
        listed = set(self.design.all_populations)
        return both, {name: family for name, family in zip(both, families, strict=True) if family in listed}

    def _site(self, number: int, cells: list[str]) -> tuple[str, int, str, str, str, Fate]:
        chrom, pos, name, ref, alt, filters = cells
        pos = pos if pos.isdigit() else in_digits(pos)  # R writes 100000 as 1e+05
        if not (pos.isascii() and pos.isdigit() and len(pos) < 12 and int(pos) <= MAX_POSITION):
            problem = f"{excerpt(pos)} is not a position: a whole number up to {MAX_POSITION:,}."
            raise InputError(problem, "Correct it.", self._variants, number)
        fate = Fate.KEPT
        if filters not in ("", ".", "PASS"):
            fate = Fate.FAILED_FILTER
        elif "," in alt:
            fate = Fate.MANY_ALLELES
        elif len(ref + alt) > 2 and (short := structural_alleles(ref, alt)):
            (ref, alt), fate = short, Fate.KEPT if self.design.structural else Fate.STRUCTURAL
        elif len(ref + alt) > 2 or ref in _NOT_BASES or alt in _NOT_BASES:
            fate = Fate.NOT_A_SNP
        return chrom, int(pos), name, ref, alt, fate

    def _bed_codes(self, step: int) -> Iterator[np.ndarray]:
        row_bytes, paddings = (self._count + 3) // 4, set[int]()
        with Path(self.path).open("rb") as bed:
            bed.seek(len(MAGIC))
            while content := bed.read(step * row_bytes):
                packed = np.frombuffer(content, np.uint8).reshape(-1, row_bytes)
                # Padding bits that vary hold calls, so the .fam file has lost a line.
                paddings.update(np.unique(packed[:, -1] >> 2 * (self._count % 4)) if self._count % 4 else ())
                if len(paddings) > 1:
                    raise InputError(
                        f"It holds more samples than {self._samples} lists.", _SAME_RUN, self.path
                    )
                yield _OF_BYTE[packed].reshape(len(packed), -1)[:, : self._count]

    def _pgen_codes(self, step: int) -> Iterator[np.ndarray]:
        import pgenlib

        try:
            alleles = [2 + alt.count(",") for _, (alt,) in _rows(self._variants, _BIM, ["ALT"])]
            offsets = np.cumsum([0, *alleles]).astype(np.uintp) if max(alleles, default=2) > 2 else None
            if len(alleles) != self.estimated_records:
                raise self._other_length(len(alleles))
            with pgenlib.PgenReader(bytes(Path(self.path)), self._count, allele_idx_offsets=offsets) as file:
                for start in range(0, len(alleles), step):
                    dosages = np.empty((min(step, len(alleles) - start), self._count), np.int8)
                    file.read_range(start, start + len(dosages), dosages)
                    yield DIPLOID[np.where(dosages < 0, NO_CALL, dosages)]
        except RuntimeError as error:
            raise InputError(
                f"The file is damaged or cut short ({str(error).strip()}).", _SAME_RUN, self.path
            ) from None

    def _other_length(self, listed: int) -> InputError:
        problem = f"It holds {self.estimated_records:,} variants, and {self._variants} lists {listed:,}."
        return InputError(problem, _SAME_RUN, self.path)

    def read(self) -> RecordStream:
        rows = _rows(self._variants, _BIM, ("CHROM", "POS", "ID", "REF", "ALT", "FILTER"))
        done, step = 0, max(1, min(10_000, _BLOCK_CELLS // self._count))
        for codes in (self._pgen_codes if self._is_pgen else self._bed_codes)(step):
            sites = [self._site(*row) for row in islice(rows, len(codes))]
            done += len(sites)
            if len(sites) < len(codes):
                raise self._other_length(done)
            chrom, pos, names, ref, alt, fates = np.array(sites, object).T
            yield self.records((chrom, pos.astype(np.int64), names, ref, alt), codes, fates)
        if more := sum(1 for _ in rows):
            raise self._other_length(done + more)

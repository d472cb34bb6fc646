"""Published tables of genotypes: Genepop files, and 0/1/2 matrices from vcftools, PLINK, LEA and R.

Most have a line for each individual, so they are read whole. `codes` are calls as records.py stores them.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain, compress, islice, pairwise, zip_longest
from pathlib import Path

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.io.names import listing, plain
from bayenv_core.io.tables import SPACES, separator_of
from bayenv_core.io.text import each_line, excerpt
from bayenv_core.io.values import in_digits, is_fraction, is_missing, is_number
from bayenv_core.io.workbook import is_workbook
from bayenv_core.limits import MAX_MATRIX_CELLS
from bayenv_core.study.design import Design
from bayenv_core.variants.bare_counts import SnpMap
from bayenv_core.variants.columns import tidy
from bayenv_core.variants.genotypes import Genotypes
from bayenv_core.variants.records import COPIES, MOST_COPIES, Fate, RecordStream, repeated

_BLOCK_CELLS = 2_000_000  # SNPs × samples handed on at once
_SAMPLES_TRIED = 20  # to tell whether each allele has a row
_MISSING = 255  # in a matrix of dosages
_DOSAGES = {str(n): n for n in range(9)} | dict.fromkeys(("9", "-1", "-9", "-999", "NA", ""), _MISSING)
_PLACE = re.compile(r"(chr\w+?)[.:_](\d+)(?:_\w+)?|(.+):(\d+)(?:_\w+)?", re.IGNORECASE)
_GENOTYPES = re.compile(r"[\d\s]+")
_POP = re.compile(r"\s*pop(\s[^,]*)?", re.IGNORECASE)
# Columns of a matrix that describe its rows, as PLINK's --recode A and A-transpose write them.
_ABOUT = {"fid", "iid", "pat", "mat", "sex", "phenotype"}
_ABOUT |= {"chr", "chrom", "snp", "cm", "pos", "counted", "alt"}
_ABOUT |= {"id", "ind", "individual", "sample", "pop", "population"}  # and as people head them


def _numbered_lines(path: str) -> Iterator[tuple[int, str]]:
    return ((number, line) for number, line in enumerate(each_line(path), 1) if line.strip(" \t,;"))


def _check_size(rows: int, columns: int, path: str) -> None:
    if rows * columns > MAX_MATRIX_CELLS:
        raise InputError(
            f"It passes the limit of {MAX_MATRIX_CELLS:,} genotypes.", "Give a VCF instead.", path
        )


@dataclass
class _Whole:
    """All of a file. Its lists are empty where it does not give them."""

    codes: np.ndarray  # (snps, samples)
    ids: Sequence[str] = ()
    places: Sequence[tuple[str, int]] = ()
    alleles: Sequence[Sequence[str]] = ()  # REF and ALT
    fates: np.ndarray | Fate = Fate.KEPT


class _WholeFile(Genotypes):
    """`contig` stands in where nothing gives the SNPs' positions."""

    def place(self, whole: _Whole, contig: str, snp_map: str | None) -> None:
        """Give each SNP an id and a position: from the map, the file, the ids, or else its row number."""
        self.estimated_records = snps = len(whole.codes)
        if snp_map:
            self._take_map(whole, SnpMap(snp_map))
        matches = [] if whole.places else list(map(_PLACE.fullmatch, whole.ids))
        if matches and all(matches):
            whole.places = [(each[1] or each[3], int(each[2] or each[4])) for each in filter(None, matches)]
            self.notes.append(f"The SNPs' positions are taken from their names, such as {whole.ids[0]!r}.")
        self.has_positions = bool(whole.places)
        if not whole.places:
            self.notes.append(
                "The variants give no positions, so a SNP's is its number. `snp_map` can give them."
            )
        chrom, pos = np.array(whole.places or [(contig, number + 1) for number in range(snps)], object).T
        ref, alt = (
            np.array(whole.alleles, object).T
            if whole.alleles
            else (repeated(x, snps) for x in ("other", "counted"))
        )
        ids = np.array(whole.ids or [str(number + 1) for number in range(snps)], object)
        self._sites, self._codes = (chrom, pos.astype(np.int64), ids, ref, alt), whole.codes
        self._fates = np.broadcast_to(whole.fates, snps)

    def _take_map(self, whole: _Whole, snp_map: SnpMap) -> None:
        entries = list(snp_map.entries())
        self.notes.append(snp_map.description())
        if whole.ids and snp_map.columns.id is not None:
            by_name = {plain(entry[0]): entry for entry in entries} | {entry[0]: entry for entry in entries}
            if lacking := [name for name in whole.ids if name not in by_name and plain(name) not in by_name]:
                raise InputError(f"It lacks the SNPs {listing(lacking, 3)}.", "Add them.", snp_map.path)
            entries = [by_name.get(name) or by_name[plain(name)] for name in whole.ids]
        elif len(entries) != len(whole.codes):
            raise snp_map.length_error(len(entries), len(whole.codes), self.path)
        whole.ids = whole.ids or [name or str(number) for number, (name, _, _) in enumerate(entries, 1)]
        whole.places = [entry[1:] for entry in entries] if snp_map.has_positions else whole.places

    def read(self) -> RecordStream:
        step = max(1, _BLOCK_CELLS // self._codes.shape[1])
        for start in range(0, len(self._codes), step):
            rows = slice(start, start + step)
            yield self.records([column[rows] for column in self._sites], self._codes[rows], self._fates[rows])


# Genepop (Rousset 2008): a title, the loci, and then the individuals of each population below a line `Pop`.


def _genepop_alleles(cells: list[str], path: str, line: int) -> np.ndarray:
    """Return an individual's alleles, (loci, 2). A missing one is 0, and a haploid's second is −1."""
    lengths, text = np.fromiter(map(len, cells), int), "".join(cells)
    if not (text.isascii() and text.isdigit() and np.isin(lengths, (2, 3, 4, 6)).all()):
        odd = next(cell for cell in cells if not re.fullmatch("([0-9]{2}){1,2}|([0-9]{3}){1,2}", cell))
        cure = "Give two or three digits for each allele. A spreadsheet drops leading zeros."
        raise InputError(f"{excerpt(odd)} is not a genotype.", cure, path, line)
    numbers, diploid = np.fromiter(map(int, cells), int), lengths > 3
    first, second = np.divmod(numbers, 10 ** (lengths // 2))
    return np.column_stack([np.where(diploid, first, numbers), np.where(diploid, second, -1)]).astype(
        np.int16
    )


@lru_cache(1)
def _read_genepop(path: str, _changed: int) -> tuple[list[str], list[str], list[int], np.ndarray]:
    """Return the loci, the individuals' names, the number of each one's `Pop`, and their alleles."""
    loci: list[str] = []
    names, groups, rows, group = list[str](), list[int](), list[np.ndarray](), -1
    lines = ((number, line.replace('"', "")) for number, line in _numbered_lines(path) if number > 1)
    for number, line in lines:
        if _POP.fullmatch(line):
            group += 1
        elif group < 0:
            loci += filter(None, map(tidy, re.split("[,\t]", line)))
        else:
            name, comma, rest = line.partition(",")
            cells = rest.split()
            while comma and len(cells) < len(loci) and _GENOTYPES.fullmatch(more := next(lines, (0, ""))[1]):
                cells += more.split()  # an individual may go on over several lines
            if len(cells) != len(loci):
                problem = f"The line has {len(cells):,} genotypes after a comma, for {len(loci):,} loci."
                raise InputError(
                    problem, "Correct the line. The file's first line must be a title.", path, number
                )
            names.append(tidy(name))
            groups.append(group)
            rows.append(_genepop_alleles(cells, path, number))
            _check_size(len(rows), 4 * len(loci), path)
    if not rows:
        raise InputError("It has no individual below a line `Pop`.", "Is it a Genepop file?", path)
    return loci, names, groups, np.stack(rows, axis=1)


def genepop_samples(path: str) -> list[str]:
    return _read_genepop(path, Path(path).stat().st_mtime_ns)[1]


def _population_named(names: Sequence[str], populations: Sequence[str]) -> str:
    """Return the population that most names begin or end with or, as is Genepop's custom, the last; or ""."""

    def within(name: str) -> str:
        starting = (each for each in populations if name.startswith(each.casefold()))
        ending = (each for each in populations if name.endswith(f"_{each.casefold()}"))
        return max(starting, key=len, default="") or max(ending, key=len, default="")

    found = [within(name.casefold()) for name in names]
    commonest, times = Counter(found).most_common(1)[0]
    return commonest if commonest and 2 * times > len(found) else found[-1]


class Genepop(_WholeFile):
    """REF is the allele with the lower number."""

    def __init__(self, path: str, design: Design, contig: str, snp_map: str | None) -> None:
        super().__init__(path, design)
        loci, names, groups, alleles = _read_genepop(path, Path(path).stat().st_mtime_ns)
        if design.samples is None and not (
            set(design.populations) <= set(names) and len(set(names)) == len(names)
        ):
            self._join_groups(names, groups)
        else:
            self.join(names, design.samples)
        ref, alt = np.where(alleles > 0, alleles, 1000).min(axis=(1, 2)), alleles.max(axis=(1, 2))
        called = (alleles > 0).sum(axis=2, dtype=np.uint8)
        is_ref, is_alt = (alleles == each[:, None, None] for each in (ref, np.where(alt > ref, alt, -2)))
        codes = called * (called + 1) // 2 + is_alt.sum(axis=2, dtype=np.uint8)
        fates = np.where(((alleles > 0) & ~is_ref & ~is_alt).any(axis=(1, 2)), Fate.MANY_ALLELES, Fate.KEPT)
        pairs = np.column_stack([ref, alt]).astype(str).tolist()
        self.place(_Whole(codes, loci, alleles=pairs, fates=fates), contig, snp_map)

    def _join_groups(self, names: list[str], groups: list[int]) -> None:
        """With no samples table, each `Pop` is a population: the one that its names hold, or by order."""
        listed, sizes = self.design.all_populations, np.bincount(groups)
        cure = "Set `samples` to a table of each individual's population."
        if len(sizes) != len(listed):
            problem = f"It has {len(sizes)} `Pop` lines, and the populations table has {len(listed)} rows."
            raise InputError(problem, cure, self.path)
        homes = [_population_named(names[a:b], listed) for a, b in pairwise([0, *sizes.cumsum()])]
        if sorted(homes) != sorted(listed):
            named = {home: row for home, row in zip(homes, listed, strict=True) if home}
            if 2 * len(named) > len(listed) and list(named) != list(named.values()):
                problem = "Only some `Pop`s are named after populations, and not in the table's order."
                raise InputError(problem, cure, self.path)
            homes, self.by_order = listed, True
            self.notes.append("Each `Pop` is taken as the next row of the populations table.")
        if len(set(names)) < len(names):
            names = [f"{name}_{number}" for number, name in enumerate(names, 1)]
        self.join(names, {name: homes[group] for name, group in zip(names, groups, strict=True)})


# Matrices of each individual's copies of one allele, with the individuals in the rows or in the columns.


@dataclass
class _Matrix:
    dosages: np.ndarray  # (rows, columns), as the file has them
    lines: list[int]  # of the rows
    column_names: list[str] = field(default_factory=list)
    about: dict[str, list[str]] = field(default_factory=dict)  # the leading columns, by heading or number


def _dosage(cell: str) -> int | None:
    return _MISSING if is_missing(cell) else _DOSAGES.get(in_digits(cell))


def _dosages(cells: list[str], path: str, line: int) -> bytes:
    try:
        return bytes(map(_DOSAGES.__getitem__, cells))
    except KeyError:
        values = [_dosage(cell.strip()) for cell in cells]
    if None in values:
        problem = f"{excerpt(cells[values.index(None)])} is not a whole number of copies."
        raise InputError(problem, "Give called genotypes, with NA or 9 for none.", path, line)
    return bytes(value or 0 for value in values)


def _ends_in_genotypes(row: list[str]) -> bool:
    """Whether most of the last quarter of a row are numbers that repeat, as a header's do not."""
    last = [cell.strip() for cell in row[-max(2, len(row) // 4) :][-50:]]
    numbers = sum(is_number(cell) or is_missing(cell) for cell in last)
    is_title = not any(last) and {"0", "1", "2"}.isdisjoint(row[1:])  # a spreadsheet pads it with empty cells
    return 2 * numbers > len(last) and not is_title and (len(row) < 10 or len(set(row)) < len(row) - 1)


def _counts_up(column: Sequence[str]) -> bool:
    return any(list(column) == [str(n) for n in range(k, k + len(column))] for k in (0, 1))


def _last_tabs(line: str) -> int:
    return len(line) - len(line.rstrip("\t"))


def _is_label(heading: str | None, column: Sequence[str]) -> bool:
    """Whether a leading column describes the rows: by its heading, as a count, or being no dosage."""
    others = sum(_dosage(cell.strip()) is None and not is_fraction(cell) for cell in column)
    by_heading = heading is not None and (not heading or plain(heading) in _ABOUT)
    return by_heading or _counts_up(column) and len(column) > 3 or 2 * others > len(column)


def _side_file(path: str, suffix: str) -> Path:
    """Return the path of a file that vcftools writes beside its .012."""
    return Path(path.removesuffix(".gz") + suffix)


def side_files(path: str) -> list[str]:
    return [str(file) for suffix in (".indv", ".pos") if (file := _side_file(path, suffix)).exists()]


@lru_cache(1)
def _read_matrix(path: str, _changed: int) -> _Matrix:
    lines = _numbered_lines(path)
    head = list(islice(lines, 30))
    separator = separator_of([line for _, line in head])

    def cells_of(line: str) -> list[str]:
        cells = line.replace('"', "").rstrip("\t ").split(None if separator == SPACES else separator)
        return list(cells[0]) if len(cells) == 1 and cells[0].isdigit() else cells  # LEA's .geno

    rows = [cells_of(line) for _, line in head]
    is_data = list(map(_ends_in_genotypes, rows))
    if True not in is_data:
        raise InputError("It has no row of genotypes.", "Give 0, 1 or 2 copies in each cell.", path)
    start = is_data.index(True)
    header, width = list(map(tidy, rows[start - 1])) if start else [], len(rows[start])
    if is_sheet := is_workbook(path):  # its rows stop at their last value
        width = max(map(len, rows[max(start - 1, 0) :]))
    elif separator == "\t":  # those that end a line are missing calls, unless every line has them
        width += _last_tabs(head[start][1]) - min(_last_tabs(line) for _, line in head[max(start - 1, 0) :])
    header = [""] * (width - len(header)) + header if len(header) in (width, width - 1) else []
    columns = islice(zip_longest(*rows[start:], fillvalue=""), width)
    labels = next(
        (at for at, column in enumerate(columns) if not _is_label(header[at] if header else None, column)), 0
    )
    content, numbers, about = bytearray(), [], []
    for number, line in chain(head[start:], lines):
        cells = cells_of(line)
        cells += [""] * min(width if is_sheet else _last_tabs(line), width - len(cells))
        if len(cells) != width:
            problem = f"The line has {len(cells):,} cells, and line {head[start][0]} has {width:,}."
            raise InputError(problem, "Is the file cut short? Write NA for no call.", path, number)
        content += _dosages(cells[labels:], path, number)
        numbers.append(number)
        about.append(list(map(tidy, cells[:labels])))
        _check_size(len(numbers), width, path)
    headings = [plain(header[at]) if header and header[at] else str(at) for at in range(labels)]
    by_heading = dict(zip(headings, map(list, zip(*about, strict=True)), strict=True))
    if (listed := _side_file(path, ".indv")).exists():
        by_heading = {"iid": [tidy(line) for _, line in _numbered_lines(str(listed))]}
        if len(by_heading["iid"]) != len(numbers):
            problem = f"It has {len(numbers):,} rows, and {listed} names {len(by_heading['iid']):,} samples."
            raise InputError(problem, "Use the files of one run of vcftools.", path, numbers[-1])
    if {"fid", "iid"} <= by_heading.keys():
        by_heading["both"] = list(map("{}_{}".format, by_heading["fid"], by_heading["iid"]))
    return _Matrix(
        np.frombuffer(content, np.uint8).reshape(len(numbers), -1), numbers, header[labels:], by_heading
    )


def matrix_samples(path: str) -> list[str]:
    """Return the names of the rows and of the columns, since either may be the samples."""
    matrix = _read_matrix(path, Path(path).stat().st_mtime_ns)
    return [
        *matrix.column_names,
        *(name for names in matrix.about.values() for name in names if not name.isdigit()),
    ]


def _respelt(names: list[str], wanted: Collection[str]) -> list[str]:
    """Undo what R does to a column's name, X7.a for 7-a, and what PLINK does, a_a for a."""
    spellings = {re.sub(r"^(?=\d)", "X", re.sub(r"[^\w.]", ".", name)): name for name in wanted}
    spellings |= {f"{prefix}_{name}": name for name in wanted for prefix in (name, "0")}
    return [name if name in wanted else spellings.get(name, name) for name in names]


def _one_row_for_each_snp(whole: _Whole) -> None:
    """Where each allele has a row, named LOCUS.ALLELE as by adegenet, keep the last of each locus."""
    if whole.places or not whole.ids:
        return
    loci, _, alleles = np.array([name.rpartition(".") for name in whole.ids], object).T
    firsts = np.flatnonzero(np.append(True, loci[1:] != loci[:-1]))
    if len(firsts) == len(loci) or not all(loci):
        return
    some = COPIES.astype(np.uint8)[whole.codes[:, :_SAMPLES_TRIED]]
    # The copies of a locus's alleles then add up to the ploidy in every call.
    if some.any() and (np.add.reduceat(some[:, :, 1], firsts) == some[firsts].sum(axis=2)).all():
        lasts = np.append(firsts[1:], len(loci)) - 1
        whole.codes, whole.ids = whole.codes[lasts], loci[lasts].tolist()
        whole.alleles = np.column_stack([alleles[firsts], alleles[lasts]]).tolist()
        whole.fates = np.where(lasts > firsts + 1, Fate.MANY_ALLELES, Fate.KEPT)


def _name_columns(matrix: _Matrix) -> list[list[str]]:
    """Return the leading columns that could name the rows, with those that may only number them last."""

    def doubts(heading: str) -> tuple[bool, ...]:
        return heading not in ("iid", "both"), heading.isdigit(), _counts_up(matrix.about[heading])

    columns = (matrix.about[heading] for heading in sorted(matrix.about, key=doubts))
    return [names for names in columns if len(set(names)) == len(names)]


class Dosages(_WholeFile):
    """ALT is the allele that the matrix counts."""

    def __init__(self, path: str, design: Design, contig: str, snp_map: str | None) -> None:
        super().__init__(path, design)
        matrix = _read_matrix(path, Path(path).stat().st_mtime_ns)
        names, in_rows = self._samples(matrix)
        self.join(names, design.samples)
        self.notes.append(f"The individuals are the {'rows' if in_rows else 'columns'} of {path}.")
        codes = self._codes_of(matrix)
        whole, about = _Whole(codes.T if in_rows else codes), matrix.about
        if not in_rows:
            whole.ids = about.get("snp") or next(
                (own for own in about.values() if len(set(own)) == len(own)), ()
            )
            if (chrom := about.get("chr") or about.get("chrom")) and all(
                map(str.isdigit, about.get("pos", [""]))
            ):
                whole.places = list(zip(chrom, map(int, about["pos"]), strict=True))
            if {"counted", "alt"} <= about.keys():
                whole.alleles = list(zip(about["alt"], about["counted"], strict=True))
        elif "pat" in about:  # PLINK adds the counted allele to each name
            additive = [not name.endswith("_HET") for name in matrix.column_names]  # as --recode AD adds
            parts = [name.rpartition("_") for name in compress(matrix.column_names, additive)]
            whole.codes = whole.codes if all(additive) else whole.codes[additive]
            whole.ids, whole.alleles = [each[0] for each in parts], [("other", each[2]) for each in parts]
        else:
            whole.ids = matrix.column_names
        _one_row_for_each_snp(whole)
        positions = _side_file(path, ".pos")
        self.place(whole, contig, snp_map or (str(positions) if positions.exists() else None))

    def _samples(self, matrix: _Matrix) -> tuple[list[str], bool]:
        """Return the samples' names, and whether they are the rows. Names decide, or else their number."""
        design, (rows, columns) = self.design, matrix.dosages.shape
        wanted = set(design.samples or design.all_populations)
        named = [(names, True) for names in _name_columns(matrix)]
        named = [
            (_respelt(names, wanted), in_rows) for names, in_rows in (*named, (matrix.column_names, False))
        ]
        matching = [
            each for each in named if 2 * len(wanted.intersection(each[0])) > min(len(wanted), len(each[0]))
        ]
        ways = {in_rows for _, in_rows in matching}
        if len(ways) == 2:  # the SNPs are numbered as the samples are
            ways = {in_rows for in_rows in ways if (rows if in_rows else columns) == len(wanted)}
        if len(ways) == 1:
            return next(each for each in matching if each[1] in ways)
        order = design.sample_rows or design.all_populations
        fitting = [in_rows for in_rows, count in ((True, rows), (False, columns)) if count == len(order)]
        suffixes = Path(self.path).suffixes
        if len(fitting) == 2 and (".lfmm" in suffixes or ".geno" in suffixes):
            fitting = [".lfmm" in suffixes]  # as LEA defines them
        # Numbers, and R's V1, V2 and so on, name nothing.
        real = [
            names
            for names, in_rows in named
            if fitting == [in_rows] and not all(re.fullmatch(r"[VX]?\d+", name) for name in names)
        ]
        if len(fitting) != 1 or matching or real:
            seen = (
                f" Its names begin {listing(real[0], 3)}, and the table's {listing(order, 3)}."
                if real
                else ""
            )
            problem = (
                f"Nothing shows if its {rows:,} rows or {columns:,} columns are the {len(order):,} samples."
            )
            cure = "Check that `samples` lists just those of the matrix, or name them as it does."
            cure = cure if design.samples else "Set `samples` to a table of each sample's population."
            raise InputError(problem + seen, cure, self.path)
        self.samples_by_order = self.by_order = True
        self.notes.append("The matrix names no samples, so they are taken in the order of their table.")
        return order, fitting[0]

    def _codes_of(self, matrix: _Matrix) -> np.ndarray:
        dosages, ploidy = matrix.dosages, self.design.ploidy
        most = np.max(dosages, axis=1, where=dosages != _MISSING, initial=0)
        if ploidy is None and most.max() == 1:
            cure = "For haploids set `ploidy: 1`, and for diploids `ploidy: 2`."
            raise InputError("It holds only 0 and 1, which may count one copy or two.", cure, self.path)
        copies = 1 if ploidy == 1 and most.max() <= 1 else min(max(ploidy or 2, 2), MOST_COPIES)
        if most.max() > copies:
            problem = f"The line has {most.max()} copies of an allele, in individuals with {copies}."
            raise InputError(
                problem, "Correct it, or set `ploidy`.", self.path, matrix.lines[int(most.argmax())]
            )
        table = np.zeros(256, np.uint8)
        table[: copies + 1] = copies * (copies + 1) // 2 + np.arange(copies + 1)
        return np.asarray(table[dosages])

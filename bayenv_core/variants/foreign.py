"""Formats that only their looks tell apart: Genepop, matrices of genotypes, and those that have no reader."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.io.text import Head, decode
from bayenv_core.io.values import is_missing, is_number

Rows = list[list[str]]

# The limits and shares in this module are rules of thumb.
_MOST_ROWS, _MOST_COLUMNS = 200, 400  # how much of the file is examined
_MOST_LABEL_COLUMNS = 12  # leading columns that may hold names instead of data
_LEAST_GENOTYPES = 60  # cells needed to call a table a genotype matrix
_HIGHEST_PLOIDY = 4  # a larger number is not taken for a genotype
_NO_CALL = {"9", "-1", "-9", "-999", "999"}  # codes for a missing genotype

_SOURCE = "Give the VCF or PLINK files that it was made from"
_CONVERT = f"{_SOURCE}, or convert it to VCF with PGDSpider."
_TABLE = "a count table, with the columns chrom, pos, id, ref and alt and then REF,ALT counts per population"
_ANGSD = (
    "Run ANGSD once on the BAM files of all individuals with `-doGlf 2`, and give the beagle file that it "
    "writes. For pools, give the BAM files."
)


class Foreign(NamedTuple):
    name: str
    cure: str
    line: str  # a pattern for the start of an early line, or of the first two, in lower case
    suffixes: tuple[str, ...] = ()

    def refusal(self, path: str) -> InputError:
        return InputError(f"It looks like {self.name}, which is not read.", self.cure, path)


MATRIX = Foreign(
    "a matrix of genotypes (0/1/2, as for LFMM or pcadapt)",
    "Set `format: dosages`. If it holds the counts of two alleles, set `format` to `bayenv` or `baypass`.",
    r"\W*fid\W+iid\W+pat\W+mat\W|chr\s+snp\s+\(c\)m\s|[0129]{8,}\s*$",
    (".lfmm", ".012", ".geno"),
)
GENEPOP = Foreign("a Genepop file", "Set `format: genepop`.", r"\s*pop\s*$", (".gen", ".genepop", ".genpop"))
FREQUENCIES = Foreign(
    "a table of allele frequencies or dosages",
    f"The model needs the counts behind them: give the VCF, the sync file or {_TABLE}.",
    r".{0,60}\s(maf\s+(mac\s+)?nchrobs|n_alleles\s+n_chr|alt_freqs)|(.*?\b0(\.\d*[1-9]|,\d*[1-9]\d*;)){3}",
)
_FORMATS = (
    Foreign("ANGSD's allele frequencies (.mafs)", _ANGSD, r"\W*chromo\W+position\W+(major|ref|anc)\b"),
    Foreign("ANGSD's counts of reads (.counts)", _ANGSD, r"\W*(ind0(_a|totdepth)\b|chr\W+pos\W+totdepth)"),
    Foreign(
        "PoPoolation2's table of allele counts (_rc)",
        "Give the sync file that it was made from.",
        r"\W*chr\s+pos\s+rc\s+allele_count|\S+\s+\d+\s+\w\s+\d\s+[acgtn](/[acgtn])+\s",
    ),
    Foreign("an Arlequin file", _CONVERT, r"\s*\[profile\]"),
    Foreign("a NEXUS file", _CONVERT, r"#nexus"),
    Foreign("a BayeScan file", _CONVERT, r"\[(loci|populations)\]\s*="),
    Foreign("a HapMap file", "Export it as VCF with TASSEL.", r"\W*rs\W*\Walleles\W+chrom\W"),
    Foreign(
        "a DArT report",
        "Read it with dartR's gl.read.dart, and write a VCF with gl2vcf.",
        r".{0,200}\b(allele|clone)id\b|(\*[,;\t]){3}",
    ),
    GENEPOP,
    Foreign(
        "a Structure file",
        f"{_CONVERT} If it is a matrix of 0, 1 and 2, set `format: dosages`.",
        r"# stacks .*structure|.*\s-9\s.*\s-9\s",
        (".str", ".stru", ".structure"),
    ),
    Foreign("an FSTAT file", _CONVERT, r"\s*(\d+ +){3}[123]\s*\n\s*\S+\s*$", (".fstat", ".dat")),
    Foreign(
        "a TreeMix file",
        "Delete its header and turn its commas into spaces, which makes it a BayPass file. "
        "List the populations in the header's order.",
        r"(\d+,\d+\s+){2,}\d+,\d+",
    ),
    FREQUENCIES,
    Foreign(
        "a table of genotypes", f"{_SOURCE}.", r".*([\s,;]((?!na)[acgtn][/|:]?[acgtn]|[012][/|][012])\b){4}"
    ),
    MATRIX,
)


def _cells(line: bytes) -> list[str]:
    """Split the start of a line into cells, at commas or else at spaces, tabs and semicolons."""
    text = decode(line[: 20 * _MOST_COLUMNS]).replace('"', "").strip()
    # Beside other separators, a comma is a decimal mark or joins two counts.
    by_commas = text.count(",") > 2 * len(re.findall(r"[ \t;]+", text)) + 1 or ", " in text
    separator = r"\s*,\s*" if by_commas else " *[\t;] *| +"
    return re.split(separator, text)[:_MOST_COLUMNS]


def _body(head: Head) -> Rows:
    """Split the first lines into cells, and keep the rows with as many cells as the last of them."""
    rows = [_cells(line) for _, line in head.lines[:_MOST_ROWS] if line.strip(b" \t,;")]
    columns = len(rows[-1]) if rows else 0
    return [row for row in rows if len(row) == columns and (len(rows) > 1 or columns > 1)]


def _dosages(rows: Rows) -> np.ndarray | None:
    """Return the genotype dosages beside any labels, with NaN for no call, or None if there are none."""

    def dosage(cell: str) -> float:
        cell = cell.removesuffix(".0")
        if cell in _NO_CALL or is_missing(cell):
            return np.nan
        if len(cell) == 1 and "0" <= cell <= str(_HIGHEST_PLOIDY):
            return int(cell)
        return -1 if is_number(cell) else -2

    values = np.array([list(map(dosage, row)) for row in rows], float)
    values = values[next((i for i, row in enumerate(values) if (row < 0).mean() <= 0.5), len(values)) :]
    # A few words in a column of genotypes are damage, whose line the reader will name.
    values[(values == -2) & ((values == -2).sum(axis=0) <= len(values) / 10)] = np.nan
    labels = np.flatnonzero((values < 0).any(axis=0)).max(initial=-1) + 1
    if labels > min(_MOST_LABEL_COLUMNS, values.shape[1] / 2) or values[:, labels:].size < _LEAST_GENOTYPES:
        return None
    return values[:, labels:]


def _is_matrix(rows: Rows) -> bool:
    """Return whether the rows are a 0/1/2 genotype matrix, and not allele counts of one-individual samples.

    Both hold small numbers, but in counts the paired rows or columns never add up to more than the ploidy.
    """
    values = _dosages(rows)
    if values is None or not (ploidy := np.nan_to_num(values).max()):
        return False

    def exceed_ploidy(first: np.ndarray, second: np.ndarray) -> bool:
        sums = first[: len(second)] + second
        return bool((sums > ploidy).sum() > 0.01 * (sums > 0).sum()) or not len(sums)

    has_nines = ploidy <= 2 and any("9" in row[-values.shape[1] :] for row in rows[-len(values) :])
    by_columns = values.shape[1] % 2 or exceed_ploidy(values.T[0::2], values.T[1::2])
    has_names = not any(is_number(row[0]) for row in rows)
    return bool(has_names or has_nines or (exceed_ploidy(values[0::2], values[1::2]) and by_columns))


def foreign_format(path: str, head: Head, are_counts: bool) -> Foreign | None:
    """Return the format with no reader that the file seems to be in, or None.

    `are_counts` says that it could be read as Bayenv2's or BayPass's counts; its suffix is then ignored.
    """
    starts = [decode(line[:300]).casefold() for _, line in head.lines[:_MOST_ROWS]]
    starts.append("\n".join(starts[:2]))
    suffixes = set() if are_counts else set(Path(path).suffixes)
    if (
        len(head.lines) > _MOST_ROWS and len(starts[5].split()) == 1
    ):  # Genepop may list its loci first, one a line
        starts += (decode(line).casefold() for _, line in head.lines if line.strip().lower() == b"pop")
    is_matrix = bool(rows := _body(head)) and _is_matrix(rows)
    if is_matrix and suffixes.intersection(MATRIX.suffixes):
        return MATRIX
    for each in _FORMATS:
        if any(map(re.compile(each.line).match, starts)):
            return each
    if is_matrix:
        return MATRIX
    return next((each for each in _FORMATS if suffixes.intersection(each.suffixes)), None)

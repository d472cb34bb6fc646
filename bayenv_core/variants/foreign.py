"""Recognising formats that have no reader, so that the error can name the format and say what to give."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.user_tables.numbers import is_missing
from bayenv_core.variants.text.lines import Head, decode

Rows = list[list[str]]

# The limits and shares in this module are rules of thumb.
_MOST_ROWS, _MOST_COLUMNS = 200, 400  # how much of the file is examined
_MOST_LABEL_COLUMNS = 12  # leading columns that may hold names instead of data
_LEAST_GENOTYPES = 60  # cells needed to call a table a genotype matrix
_HIGHEST_PLOIDY = 4  # a larger number is not taken for a genotype
_NO_CALL = {"9", "-1", "-9", "-999", "999"}  # codes for a missing genotype

_SOURCE = "Give the VCF or PLINK files that it was made from"
_TABLE = "a count table, with the columns chrom, pos, id, ref and alt and then REF,ALT counts per population"
_ANGSD = (
    "Run ANGSD once on the BAM files of all individuals with `-doGlf 2`, and give the beagle file that it "
    "writes. For pools, give the BAM files."
)
_BY_PGDSPIDER = f"{_SOURCE}, or convert it to VCF with PGDSpider."
# Each format's name, as messages give it, and the advice. The constants below take the names in this order.
_CURES = {
    "a matrix of genotypes (0/1/2, as for LFMM or pcadapt)": f"{_SOURCE}, or add its rows up into {_TABLE}.",
    "a .geno matrix of genotypes (LEA or EIGENSTRAT)": f"{_SOURCE}. EIGENSOFT's convertf writes PLINK files.",
    "a PLINK .raw or .traw matrix of genotypes": "Give the .bed instead: `plink --make-bed` writes one.",
    "a table of genotypes": f"{_SOURCE}.",
    "a Genepop file": f"{_SOURCE} (Stacks: `populations --vcf`), or convert it to VCF with PGDSpider.",
    "a Structure file": f"{_SOURCE} (Stacks: `populations --vcf`), or convert it to VCF with PGDSpider.",
    "a HapMap file": "Export it as VCF with TASSEL.",
    "a DArT report": "Read it with dartR's gl.read.dart, and write a VCF with gl2vcf.",
    "a BayeScan file": _BY_PGDSPIDER,
    "a TreeMix file": "Delete its header and turn its commas into spaces, which makes it a BayPass file. "
    "List the populations in the header's order.",
    "a table of allele frequencies or dosages": "The model needs the counts behind them: give the VCF, the "
    f"sync file or {_TABLE}.",
}
_MATRIX, _GENO, _RAW, _CALLS, _GENEPOP, _STRUCTURE, _HAPMAP, _DART, _BAYESCAN, _TREEMIX, FREQUENCIES = _CURES

# Formats recognised by a header line: the format's name, a pattern for the line's start, and the advice.
_HEADED = (
    ("ANGSD's allele frequencies (.mafs)", r"\W*chromo\W+position\W+(major|ref|anc)\b", _ANGSD),
    ("ANGSD's counts of reads (.counts or .pos)", r"\W*(ind0(_a|totdepth)\b|chr\W+pos\W+totdepth)", _ANGSD),
    (
        "PoPoolation2's table of allele counts (_rc)",
        r"\W*chr\s+pos\s+rc\s+allele_count|\S+\s+\d+\s+\w\s+\d\s+[acgtn](/[acgtn])+\s",
        "Give the sync file that it was made from.",
    ),
    ("an Arlequin file", r"\s*\[profile\]", _BY_PGDSPIDER),
    ("a NEXUS file", r"#nexus", _BY_PGDSPIDER),
)
_FSTAT = "an FSTAT file"
_CURES |= {_FSTAT: _BY_PGDSPIDER} | {name: cure for name, _, cure in _HEADED}

_LINE_PATTERNS = {
    **{name: mark for name, mark, _ in _HEADED},
    _BAYESCAN: r"\[(loci|populations)\]\s*=",
    _HAPMAP: r"\W*rs\W*\Walleles\W+chrom\W",
    _DART: r".{0,200}\b(allele|clone)id\b|(\*[,;\t]){3}",
    _RAW: r"\W*fid\W+iid\W+pat\W+mat\W|chr\s+snp\s+\(c\)m\s",
    FREQUENCIES: r".{0,60}\s(maf\s+(mac\s+)?nchrobs|n_alleles\s+n_chr\s+\{(allele:)?freq|alt_freqs)",
    _GENEPOP: r"pop\s*$|[^,\t]*[ \t]*,[ \t]+([0-9]{4}|[0-9]{6})([ \t]+[0-9]{4,6})+",
    _STRUCTURE: r"# stacks .*structure",
}
_SUFFIXES = {
    **dict.fromkeys((".gen", ".genepop", ".genpop"), _GENEPOP),
    **dict.fromkeys((".str", ".stru", ".structure"), _STRUCTURE),
    **dict.fromkeys((".lfmm", ".012"), _MATRIX),
    ".fstat": _FSTAT,
}


def _cells(line: bytes) -> list[str]:
    """Split the start of a line into cells, at commas or else at spaces, tabs and semicolons."""
    text = decode(line[: 20 * _MOST_COLUMNS]).replace('"', "").strip()
    # Beside other separators, a comma is a decimal mark or joins two counts.
    by_commas = text.count(",") > 2 * len(re.findall(r"[ \t;]+", text)) + 1 or ", " in text
    separator = r"\s*,\s*" if by_commas else "[ \t;]+"
    return re.split(separator, text)[:_MOST_COLUMNS]


def _body(head: Head) -> Rows:
    """Split the first lines into cells, and keep the rows with as many cells as the last of them."""
    rows = [_cells(line) for _, line in head.lines[:_MOST_ROWS]]
    columns = len(rows[-1])
    return [row for row in rows if len(row) == columns and (len(rows) > 1 or columns > 1)]


def _share_matching(rows: Rows, pattern: str) -> float:
    """Return the share of non-missing cells that match `pattern`, skipping the header and label columns."""
    skipped = min(len(rows[0]) // 2, _MOST_LABEL_COLUMNS)
    cells = [cell for row in rows[len(rows) > 1 :] for cell in row[skipped:] if not is_missing(cell)]
    return sum(map(bool, map(re.compile(pattern).fullmatch, cells))) / max(len(cells), 1)


def _dosages(rows: Rows) -> np.ndarray | None:
    """Return the genotype dosages beside any labels, with NaN for no call, or None if there are none."""

    def dosage(cell: str) -> float:
        cell = cell.removesuffix(".0")
        if cell in _NO_CALL or is_missing(cell):
            return np.nan
        return int(cell) if len(cell) == 1 and "0" <= cell <= str(_HIGHEST_PLOIDY) else -1

    values = np.array([list(map(dosage, row)) for row in rows])
    values = values[next((i for i, row in enumerate(values) if (row < 0).mean() <= 0.5), len(values)) :]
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
    return bool(has_nines or (exceed_ploidy(values[0::2], values[1::2]) and by_columns))


def _is_structure(rows: Rows) -> bool:
    """Detect Structure's format: numeric alleles, in two rows per individual or with -9 for no data."""
    rows = rows[len(rows) > 1 and _share_matching(rows[:1], r"-?[0-9]+") < 1 :]
    if len(rows[0]) < 4 or _share_matching(rows, r"-?[0-9]{1,3}") < 1:
        return False
    labels = [row[0] for row in rows[: len(rows) // 2 * 2]]
    in_pairs = len(labels) > 1 and labels[0::2] == labels[1::2] and len(set(labels)) == len(labels) // 2
    named = not any(row[0].lstrip("-").isdigit() for row in rows)
    return (in_pairs and (named or len(labels) >= 20)) or (named and _share_matching(rows, "-9") > 0)


def _is_treemix(rows: Rows) -> bool:
    """Detect TreeMix's `count,count` cells. A frequency with a decimal comma would start with 0 or 1."""
    pairs = [re.fullmatch("([0-9]{1,9}),([0-9]{1,9})", cell) for row in rows[1:] or rows for cell in row]
    first, second = (max((int(pair[side]) for pair in pairs if pair), default=0) for side in (1, 2))
    return all(pairs) and (first > 1 or second <= 1)


def _are_frequencies(rows: Rows) -> bool:
    """Return whether nearly all cells are numbers below 3 or so, and over a tenth are between 0 and 1."""
    within = _share_matching(rows, r"[012]([.,][0-9]*)?|[0-9](\.[0-9]+)?[eE]-[0-9]+")
    return within > 0.95 and _share_matching(rows, r"0[.,]0*[1-9][0-9]*|[1-9](\.[0-9]+)?[eE]-[0-9]+") > 0.1


def _is_fstat(head: Head) -> bool:
    """Detect FSTAT's header: the numbers of populations, loci, alleles and digits, then a locus per line."""
    first, *rows = (line.split(None, 5) for _, line in head.lines[:_MOST_ROWS])
    if len(first) != 4 or not all(map(bytes.isdigit, first)) or first[3] not in (b"1", b"2", b"3"):
        return False
    loci = rows[: int(first[1][:9])]
    return bool(loci) and not any(len(row) > 1 and row[0].isdigit() for row in loci)


_TESTS_OF_ROWS: dict[str, Callable[[Rows], bool]] = {
    _GENO: lambda rows: all(len(row) == 1 and re.fullmatch("[0129]{4,}", row[0]) for row in rows),
    _TREEMIX: _is_treemix,
    FREQUENCIES: _are_frequencies,
    _STRUCTURE: _is_structure,
    _CALLS: lambda rows: (
        _share_matching(rows, r"[ACGTN012.-][/|:][ACGTN012.-]|[ACGTNB-]{2}|[ACGTNRYSWKM]") > 0.8
    ),
}


def foreign_format(path: str, head: Head, are_counts: bool) -> str | None:
    """Return the name of the unsupported format that the file seems to be in, or None.

    `are_counts` says that it could be read as Bayenv2's or BayPass's counts; its suffix is then ignored.
    """
    starts = [decode(line[:300]).casefold() for _, line in head.lines]
    for name, mark in _LINE_PATTERNS.items():
        # Genepop lists its loci first, one a line.
        if any(map(re.compile(mark).match, starts if name == _GENEPOP else starts[:10])):
            return name
    if _is_fstat(head):
        return _FSTAT
    if rows := _body(head):
        for name, fits in _TESTS_OF_ROWS.items():
            if fits(rows):
                return name
        if _is_matrix(rows):
            return _MATRIX
    suffixes = [] if are_counts else Path(path).suffixes
    return next((_SUFFIXES[suffix] for suffix in suffixes if suffix in _SUFFIXES), None)


def refusal(name: str, path: str) -> InputError:
    """Return the error, with advice, for a file in the format `name` that `foreign_format` gave."""
    cure = _CURES[name]
    if name == _MATRIX:
        cure += " If it does hold the counts of two alleles, set `format` to `bayenv` or `baypass`."
    return InputError(f"It looks like {name}, which is not read.", cure, path)

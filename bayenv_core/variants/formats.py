"""Telling a variant file's format from its content, and opening the reader for it.

`name` is always a format's name, as in the config's `format`. Bare counts are Bayenv2's and BayPass's files,
which hold only numbers. A file's head is its first lines.
"""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

from bayenv_core.errors import InputError
from bayenv_core.io.names import abridged
from bayenv_core.io.text import Head, excerpt, first_bytes, is_zip, read_head
from bayenv_core.study.design import Design
from bayenv_core.study.inputs import expand_globs
from bayenv_core.variants.bam import Alignments
from bayenv_core.variants.bare_counts import BareCounts, find_grid, other_layout, read_grid
from bayenv_core.variants.beagle import Beagle, check_together, is_beagle, read_header
from bayenv_core.variants.count_tables import (
    CountTable,
    LikelihoodTable,
    find_header,
    is_likelihood_table,
    pairs_the_other_way,
)
from bayenv_core.variants.foreign import FREQUENCIES, GENEPOP, MATRIX, foreign_format
from bayenv_core.variants.matrices import Dosages, Genepop, genepop_samples, matrix_samples, side_files
from bayenv_core.variants.pileup import Pileup, Sync
from bayenv_core.variants.plink import Plink, companions, sample_ids, sample_sexes_in
from bayenv_core.variants.records import Config, Source
from bayenv_core.variants.vcf import IndividualsVcf, LikelihoodVcf, PooledVcf
from bayenv_core.variants.vcf_file import VcfFile


class Format(NamedTuple):
    family: str  # formats whose content looks alike. The study's tables or `format` choose within one
    words: str  # what a message calls the family
    holds: Literal["calls", "likelihoods", "reads", "counts"]  # reads are those of pools
    takes_pools: bool = True  # False if every population must be made of individuals
    takes_map: bool = False  # True if it has no positions of its own


_VCF, _BARE = ("vcf", "a VCF or BCF"), ("bare", "bare counts (`bayenv` or `baypass`)")
FORMATS = {
    "vcf": Format(*_VCF, "calls"),  # or likelihoods, if the study asks for them
    "pooled-vcf": Format(*_VCF, "reads"),
    "pileup": Format("pileup", "a pileup", "reads"),
    "sync": Format("sync", "a sync file", "reads"),
    "counts": Format("counts", "a count table", "counts"),
    "bayenv": Format(*_BARE, "counts", takes_map=True),
    "baypass": Format(*_BARE, "counts", takes_map=True),
    "plink": Format("plink", "a PLINK .bed or .pgen file", "calls", takes_pools=False),
    "bam": Format("bam", "BAM or CRAM", "reads"),
    "beagle": Format("beagle", "a beagle file", "likelihoods", takes_pools=False),
    "likelihoods": Format("likelihoods", "a table of genotype likelihoods", "likelihoods"),
    "genepop": Format("genepop", "a Genepop file", "calls", takes_pools=False, takes_map=True),
    "dosages": Format("dosages", "a matrix of genotypes", "calls", takes_pools=False, takes_map=True),
}
_FAMILY_WORDS = {each.family: each.words for each in FORMATS.values()}
# The first bytes, after decompression, that mark a family.
_MAGIC = {
    b"BCF\x02": "vcf",
    b"BAM\x01": "bam",
    **{b"CRAM" + bytes([version]): "bam" for version in (2, 3, 4)},
    b"\x6c\x1b": "plink",
    b"##fileformat=VCF": "vcf",
}
# The first bytes of files that cannot be read, and the advice for each.
_UNREAD_MAGIC = {
    b"\xd0\xcf\x11\xe0": "It is an old Excel workbook. Save it as text.",
    b"\x1f\x8b": "It is compressed twice. Unpack it once.",
    b"@HD\t": "It is SAM. Convert it with `samtools sort`.",
    b"@SQ\t": "It is SAM. Convert it with `samtools sort`.",
    b"TBI\x01": "It is an index. Name only the file that it belongs to.",
    b"CSI\x01": "It is an index. Name only the file that it belongs to.",
    b"BAI\x01": "It is an index. Name only the file that it belongs to.",
    b"safv": "It is ANGSD's .saf. Run ANGSD on all individuals with `-doGlf 2`, and give its beagle file.",
    b"7z\xbc\xaf": "It is a 7-Zip archive. Unpack it.",
    b"Rar!\x1a": "It is a RAR archive. Unpack it.",
    b"version https://git-lfs": "It is a Git LFS pointer. Fetch its content.",
}
# These also match a VCF that R or a spreadsheet has mangled, so that the VCF reader can say what is wrong.
_VCF_COLUMNS = re.compile(
    rb"\W*(x\.)?chrom\W+pos\W+id\W+ref\W+alt\W+qual\W+filter|#chrom\tpos\t.*\tinfo\t.*format\t"
)
_VCF_RECORD = re.compile(rb'(\S+[ \t]+){8,9}"?GT(:\w+)*"?[ \t]+"?[0-9.]+[/|]')
_SYNC_LINE = re.compile(rb"[^\t]+\t[0-9]+\t[A-Za-z]\t([0-9.]+(:[0-9.]+){5}|-(\t|$))")
_PILEUP_LINE = re.compile(rb"[^\t]+\t[0-9]+\t[A-Za-z]\t[0-9]+\t(?![ACGTN]/)[^\t]*\t")


def _text_family(head: Head) -> str | None:
    """Return the family that a text file's first lines suggest, or None."""
    first = head.lines[0][1].lower()
    if _VCF_COLUMNS.match(first) or any(_VCF_RECORD.match(line) for _, line in head.lines[:2]):
        return "vcf"
    if is_beagle(head):
        return "beagle"
    if is_likelihood_table(head):
        return "likelihoods"
    if find_header(head):
        return "counts"
    for _, line in head.lines[:3]:
        if _SYNC_LINE.match(line):
            return "sync"
        if _PILEUP_LINE.match(line):
            return "pileup"
    if first.startswith(b"#chr\tpos\tref\t"):
        return "sync"
    if re.match(rb"\W*chrom\W+pos\b", first):
        return "counts"
    grid = find_grid(head)
    return "bare" if grid and (len(grid.rows) or not grid.header_words) else None


def _check_path(path: str) -> None:
    """Refuse a path that is no file, or is a PLINK file other than the .bed."""
    if not Path(path).is_file():
        raise InputError("No such file.", "Check `variants`.", path)
    if Path(path.removesuffix(".zst")).suffix in (".bim", ".fam", ".ped", ".map", ".pvar", ".psam"):
        raise InputError(
            "Of PLINK's files, name only the .bed or the .pgen.",
            "`plink --make-bed` writes one from a .ped.",
            path,
        )


def family_of(path: str) -> str | None:
    """Return the family of formats that a file's content belongs to, or None if it is not recognised.

    Raise InputError if the file is missing, empty, or of a kind that cannot be read, such as an index.
    """
    _check_path(path)
    if Path(path).suffix == ".pgen":
        return "plink"
    start = first_bytes(path, 32)
    for magic, family in _MAGIC.items():
        if start.startswith(magic):
            if not magic.startswith(b"##") and is_zip(path):
                raise InputError("Only text can be read from a zip archive.", "Unpack it.", path)
            return family
    for magic, cure in _UNREAD_MAGIC.items():
        if start.startswith(magic):
            raise InputError("The file cannot be read as variants.", cure, path)
    head = read_head(path, allow_missing_newline=True)
    if not head.lines:
        raise InputError("The file is empty.", "Write it again, or remove it from `variants`.", path)
    return _text_family(head)


def _bare_format(path: str, design: Design) -> str:
    """Choose `bayenv` or `baypass`, by whether the file has one or two columns for each population."""
    grid = read_grid(path, read_head(path, allow_missing_newline=True))
    populations = len(design.all_populations)
    if grid.columns not in (populations, 2 * populations):
        raise InputError(
            f"The line has {grid.columns:,} counts. For the {populations:,} populations of the "
            f"populations table, Bayenv2's SNPSFILE has {populations:,} and BayPass's {2 * populations:,}.",
            "List all of the file's populations in the table, in the file's order.",
            path,
            grid.first_line,
        )
    line_per_allele = grid.columns == populations
    if pairs_the_other_way(grid.rows, line_per_allele):
        problem = f"{other_layout(grid, line_per_allele)} The populations table lists {populations}."
        raise InputError(problem, "Correct the table, or set `format` to `bayenv` or `baypass`.", path)
    return "bayenv" if line_per_allele else "baypass"


def _by_looks(path: str, given: str, design: Design | None) -> str | None:
    """Return the file's family, allowing for tables of genotypes. `given` is the config's `format`.

    Raise InputError if it is in a known format with no reader.
    """
    if (family := family_of(path)) not in (None, "bare", "counts"):
        return family
    head = read_head(path, allow_missing_newline=True)
    if family == "counts" and find_header(head):
        return family
    if given in ("genepop", "dosages"):
        return given
    grid = find_grid(head) if family == "bare" else None
    populations = len(design.all_populations) if design else 0
    readable = bool(grid and len(grid.rows) and grid.columns in (populations, 2 * populations))
    # Bare counts differ from a genotype matrix only in their values, so trust a stated format or pool sizes.
    if readable and (given != "auto" or design and design.pool_chromosomes is not None):
        return family
    if foreign := foreign_format(path, head, readable):
        if given == "auto" and foreign in (GENEPOP, MATRIX):
            return "genepop" if foreign is GENEPOP else "dosages"
        if given == "beagle" and foreign is FREQUENCIES:
            read_header(path)  # raises a more useful error, which asks for the beagle header
        raise foreign.refusal(path)
    return family


def _auto_format(path: str, family: str | None, design: Design) -> str:
    """Choose the format within `family`, for `format: auto`."""
    if family is None:
        number, line = read_head(path, allow_missing_newline=True).lines[0]
        cure = (
            f"Is it meant to be one of {', '.join(FORMATS)}? "
            "Set `format` to that, to learn what is amiss. Convert other formats to VCF."
        )
        raise InputError(f"The format cannot be told from {excerpt(line)}.", cure, path, number)
    if family == "bare":
        return _bare_format(path, design)
    if family != "vcf" or not all(design.are_pools):
        return family
    if design.samples is not None:
        raise InputError(
            "The study has both a samples table and pool sizes. Are the VCF's samples individuals or pools?",
            "For individuals, remove the pool sizes. For pools, remove `samples`, or set "
            "`format: pooled-vcf` to add up the reads of each population's samples.",
            path,
        )
    return "pooled-vcf"


def _check_fits_study(name: str, design: Design, path: str) -> None:
    """Raise InputError unless the format holds what the study needs: reads, calls or likelihoods."""
    holds = FORMATS[name].holds
    if holds == "reads" and design.pool_chromosomes is None:
        cure = "Add a `pool_chromosomes` column to the populations table."
        raise InputError("It holds the reads of pools, whose sizes the model needs.", cure, path)
    if holds == "reads" and not all(design.are_pools):
        lacking = [each for each, pool in zip(design.populations, design.are_pools, strict=True) if not pool]
        problem = "It holds the reads of pools, but the populations table has no pool size for "
        problem += f"{abridged(lacking)}."
        raise InputError(problem, "Fill it in. Only a VCF or a count table can hold individuals too.", path)
    if (not FORMATS[name].takes_pools and any(design.are_pools)) or (name == "vcf" and all(design.are_pools)):
        cure = (
            "Remove the pool sizes from the populations table. For a VCF of pools, set `format: pooled-vcf`."
        )
        raise InputError(f"Format {name} counts genotypes, but the study has pool sizes.", cure, path)
    if design.likelihoods and name != "vcf" and holds != "likelihoods":
        problem = f"`genotypes` is `likelihoods`, but format {name} holds none."
        raise InputError(problem, "Remove the key, or give a VCF of individuals with PL or GL.", path)
    if (design.likelihoods or holds == "likelihoods") and (design.ploidy or 2) > 2:
        problem = f"`ploidy` is {design.ploidy}, but likelihoods are read for haploids and diploids only."
        raise InputError(problem, "Give called genotypes.", path)


def decide_format(config: Config, design: Design) -> str:
    """Return the format that all files of `variants` share, after checking that it suits the study."""
    paths, name = config["variants"], config["format"]
    for path in paths:
        family = _by_looks(path, config["format"], design)
        name = _auto_format(path, family, design) if name == "auto" else name
        if family not in (None, FORMATS[name].family):
            if config["format"] == "auto":
                cure = "All files of one study must have one format."
                raise InputError(f"It is {_FAMILY_WORDS[str(family)]}, unlike {paths[0]}.", cure, path)
            raise InputError(
                f"It is {_FAMILY_WORDS[str(family)]}, but `format` is {name}.", "Correct `format`.", path
            )
    if maps := config.get("snp_map"):
        if not FORMATS[name].takes_map:
            problem = (
                f"`snp_map` is for files that give no positions, and format {name} has its own positions."
            )
            raise InputError(problem, "Remove the key.", paths[0])
        if len(maps) != len(paths):
            problem = f"`snp_map` names {len(maps)} file(s), and `variants` {len(paths)}."
            raise InputError(problem, "Give a map for each file of variants, in the same order.")
    _check_fits_study(name, design, paths[0])
    if name == "beagle" and len(paths) > 1:
        check_together(paths, design)
    return str(name)


def _open(config: Config, design: Design, name: str, number: int) -> Source:
    """Return the reader for the file at index `number` of `variants`."""
    paths = config["variants"]
    if name == "pileup":
        return Pileup(paths[number], design, config["filters"])
    contig = "snps" if len(paths) == 1 else f"file{number + 1}"
    if name == "beagle":
        return Beagle(paths[number], design, contig)
    snp_map = config["snp_map"][number] if config.get("snp_map") else None
    if name in ("genepop", "dosages"):
        return (Genepop if name == "genepop" else Dosages)(paths[number], design, contig, snp_map)
    if name in ("bayenv", "baypass"):
        return BareCounts(paths[number], design, name == "bayenv", contig, snp_map)
    readers: dict[str, Callable[[str, Design], Source]] = {
        "vcf": LikelihoodVcf if design.likelihoods else IndividualsVcf,
        "likelihoods": LikelihoodTable,
        "pooled-vcf": PooledVcf,
        "sync": Sync,
        "counts": CountTable,
        "plink": Plink,
    }
    return readers[name](paths[number], design)


def open_sources(
    config: Config, design: Design, name: str, part: int = 0, parts: int = 1
) -> Iterable[tuple[int, Source]]:
    """Open the files for job `part` of `parts`, as (index in `variants`, reader) pairs.

    BAM and CRAM files are read together, so their jobs divide the genome instead of the files.
    """
    if name == "bam":
        return [(0, Alignments(config, design, part, parts))]
    numbers = range(part, len(config["variants"]), parts)
    return ((number, _open(config, design, name, number)) for number in numbers)


# Reading the sample names in the variant files, which is done before the study's tables are joined.


def _names(path: str, given: str) -> list[str]:
    """Return one file's sample names, or [] if its format has none."""
    family = _by_looks(path, given, None)
    if family in ("genepop", "dosages"):
        return genepop_samples(path) if family == "genepop" else matrix_samples(path)
    if family == "beagle":
        return read_header(path).names
    return VcfFile(path).samples if family == "vcf" else sample_ids(path) if family == "plink" else []


def sample_names(config: Config) -> set[str]:
    """Return the names of the samples in the variant files.

    The set is empty if the format has no names, or if a file is faulty: its reader reports that later.
    """
    with suppress(InputError, OSError):
        paths = expand_globs(config["variants"])
        # Every file must hold every sample, unless absent ones may be skipped.
        return {
            name
            for path in paths[: None if config["skip_absent_samples"] else 1]
            for name in _names(path, config["format"])
        }
    return set()


def sample_sexes(config: Config) -> dict[str, bool]:
    """Return whether each sample is female, if the variants say so, as only PLINK's do."""
    with suppress(InputError, OSError):
        if family_of(path := expand_globs(config["variants"])[0]) == "plink":
            return sample_sexes_in(path)
    return {}


def files_read(path: str, name: str) -> list[str]:
    """Return a file of variants, with those beside it that its reader needs."""
    return [path, *(companions(path) if name == "plink" else side_files(path) if name == "dosages" else ())]


def has_calls(name: str, design: Design) -> bool:
    return FORMATS[name].holds == "calls" and not design.likelihoods

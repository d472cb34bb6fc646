"""Remarks on VCFs that were called, merged or split in ways that bias their allele counts.

`cell_counts` is (samples, CellKind): how many cells of each sample are of each kind, in the records read so
far. The thresholds are rules of thumb, except where a comment gives a source. A cell is one sample's entry in
one record. It is filled if it has a call (for a pool, reads), and empty otherwise. `lines` are VCF records as
text.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from bayenv_core.study.design import Doubt
from bayenv_core.variants.records import CellKind, Remark

GENOTYPE_FIRST = "Genotype it first, with `gatk GenotypeGVCFs` or GLnexus, and give the VCF that comes out."
HAPLOID_NOTE = "With `ploidy: 1`, each individual counts as one copy, and a heterozygous call is missing."
OWN_VCF = "Give the caller's own VCF: SNPs inside haplotypes are read from it, with their reads added up."

_RARE = 0.005  # a share of odd cells that is tolerated in any file
_LEAST_CELLS = 30  # cells needed before the absence of a pattern means anything
_LEAST_CALLS_OF_A_SAMPLE = 100  # calls needed to judge one sample or the median depth
_LEAST_RECORDS = 10  # the fewest records to judge by
_GVCF_RECORDS = 1000  # records examined to recognise a gVCF
# The median depth below which calls are too often wrong (docs/reference/likelihoods.md),
# and the cells sampled for it.
_FEW_READS, _DEPTH_CELLS = 5, 20_000
_DEPTH = re.compile("[0-9]{1,9}")
_SPLITTERS = re.compile(
    r"##bcftools_normCommand=.* (--atomize|-a)\b|##INFO=<ID=OLD_CLUMPED,|##.*(vcfallelicprimitives|vcfwave)"
)
_IMPUTERS = re.compile(
    r"##source=\W*(beagle|minimac|impute|glimpse|stitch|shapeit)"
    r"|##INFO=<ID=(DR2|AR2|RSQ|IMP|IMPUTED|INFO_SCORE),|##FORMAT=<ID=H?DS,",
    re.IGNORECASE,
)
# Why a call is taken as missing.
_NO_CALLS = {
    CellKind.UNREAD: "have no reads",
    CellKind.UNINFORMED: "have equal likelihoods for all genotypes",
    CellKind.FAILED: "failed a filter (FT)",
    CellKind.FEW_READS: "are below `filters.min_call_depth`",
    CellKind.LOW_QUALITY: "fail only on `filters.min_call_quality`",
}


def shows_imputation(header: Iterable[str]) -> bool:
    return any(map(_IMPUTERS.match, header))


def is_uncalled_gvcf(lines: Iterable[str]) -> bool:
    """Return whether the first records all end in <NON_REF> or <*> and lack calls, yet some have an ALT."""
    has_alt = False
    for line in islice(lines, _GVCF_RECORDS):
        cells = line.rstrip().split("\t")
        if len(cells) < 10 or not cells[4].endswith(("<NON_REF>", "<*>")) or cells[8].split(":")[0] != "GT":
            return False
        if any(cell.partition(":")[0].strip("./|") for cell in cells[9:]):
            return False
        has_alt |= "," in cells[4]
    return has_alt


def _called_depths(lines: Iterable[str], columns: np.ndarray) -> Iterator[int]:
    """Yield the depth (DP, or else the sum of AD) of the first records' calls, where `columns` ≥ 0."""
    for line in islice(lines, max(_LEAST_RECORDS, _DEPTH_CELLS // len(columns))):
        keys, *cells = line.rstrip().split("\t")[8:] or [""]
        for cell, column in zip(cells, columns.tolist(), strict=False):
            fields = dict(zip(keys.split(":"), cell.split(":"), strict=False))
            reads = (fields.get("DP", "").strip(".") or fields.get("AD", "")).split(",")
            if column >= 0 and fields.get("GT", "")[:1].isdigit() and all(map(_DEPTH.fullmatch, reads)):
                yield sum(map(int, reads))


def low_depth_warnings(lines: Iterable[str], columns: np.ndarray, has_likelihoods: bool) -> list[str]:
    """Warn if the first records' calls have a low median depth. Samples with `columns` < 0 are ignored."""
    depths = [depth for depth in _called_depths(lines, columns) if depth]
    if len(depths) < _LEAST_CALLS_OF_A_SAMPLE or (usual := np.median(depths)) >= _FEW_READS:
        return []
    cure = (
        "Set `genotypes: likelihoods`, which allows for that."
        if has_likelihoods
        else "Give genotype likelihoods instead: a VCF with PL or GL, or ANGSD's beagle file."
    )
    return [
        f"The calls rest on few reads (a median of {usual:g} in the first records), so many heterozygotes "
        f"are called as homozygotes. {cure}"
    ]


def split_haplotype_warnings(header: Iterable[str]) -> list[str]:
    """Warn if the `header` lines show that a program has split haplotype records into SNPs."""
    if not any(map(_SPLITTERS.match, header)):
        return []
    doubt = (
        "The VCF's header shows that its haplotypes were split (`bcftools norm --atomize`, vt or vcflib). "
        f"That loses reads where a record had several ALTs, and can make false clines. {OWN_VCF}"
    )
    return [Doubt("split_haplotypes", doubt)]


def _lacks_ref_cells(cell_counts: np.ndarray, least: int) -> np.ndarray:
    """Return whether at least `least` cells are filled, many are empty, and almost none has REF alone.

    The answer is per sample, or a single one if `cell_counts` is summed over samples.
    """
    filled, empty, ref_only = (
        cell_counts[..., kind] for kind in (CellKind.FILLED, CellKind.EMPTY, CellKind.REF_ONLY)
    )
    return np.asarray((filled >= least) & (ref_only <= _RARE * filled) & (empty >= 0.05 * (filled + empty)))


def _variant_only(cell_counts: np.ndarray) -> bool:
    """Return whether samples seem to have been called separately, at variant sites only, and merged."""
    # Gaps that are nearly all in one sample only show that this sample failed.
    emptiest = cell_counts[:, CellKind.EMPTY].argmax()
    total = cell_counts.sum(axis=0)
    others = total[CellKind.EMPTY] - cell_counts[emptiest, CellKind.EMPTY]
    return bool(_lacks_ref_cells(total, _LEAST_CELLS) and others > _RARE * total[CellKind.FILLED])


def _doubt(name: str, text: str, cell_counts: np.ndarray, *shown: CellKind) -> Remark:
    """Build a doubt whose numbers are the totals of the `shown` kinds of cell."""
    return Remark(text, [int(cell_counts[:, kind].sum()) for kind in shown], doubt=name)


def _merge_remarks(cell_counts: np.ndarray) -> Iterator[Remark]:
    """Warn if a merge of separately called samples has left REF calls missing, or has made them up."""
    cure = "Call the samples jointly: all BAMs in one run, or gVCFs through `gatk GenotypeGVCFs`."
    cause = (
        "called one by one for variant sites only, and then merged. That leaves every homozygous REF call "
        f"missing, so ALT frequencies are too high. {cure}"
    )
    total, shown = cell_counts.sum(axis=0), (CellKind.REF_ONLY, CellKind.FILLED, CellKind.EMPTY)
    if _variant_only(cell_counts):
        yield _doubt(
            "merged_calls",
            f"{{}} of {{}} calls are 0/0, while {{}} are missing. The samples seem {cause}",
            cell_counts,
            *shown,
        )
    elif (suspects := _lacks_ref_cells(cell_counts, _LEAST_CALLS_OF_A_SAMPLE)).sum() > 1:
        text = "In some samples, {} of {} calls are 0/0, while {} are missing. Unless they are an outgroup, "
        yield _doubt("merged_calls", f"{text}they seem {cause}", cell_counts[suspects], *shown)
    alt_calls = total[CellKind.FILLED] - total[CellKind.REF_ONLY]
    if (
        min(total[CellKind.REF_ONLY], alt_calls) >= _LEAST_CELLS
        and total[CellKind.REF_WITHOUT_DEPTH] >= 0.9 * total[CellKind.REF_ONLY]
        and total[CellKind.ALT_WITHOUT_DEPTH] <= 0.1 * alt_calls
    ):
        text = (
            "{} of {} calls of 0/0 have no depth, unlike the other calls. They seem filled in by a merge "
            "(`bcftools merge --missing-to-ref`), so that sites with no reads count as REF. "
        )
        yield _doubt("merged_calls", text + cure, cell_counts, CellKind.REF_WITHOUT_DEPTH, CellKind.REF_ONLY)


def ploidy_remarks(ploidy: int | None, calls: int, heterozygous: int, other_ploidy: int) -> Iterator[Remark]:
    """Yield a remark if the calls contradict the study's `ploidy`.

    The other arguments count calls: those of two or more allele copies (`calls`), the `heterozygous` ones,
    and those with other than `ploidy` copies.
    """
    if ploidy == 1 and heterozygous:
        text = (
            "{} of {} calls with several alleles are heterozygous, and with `ploidy: 1` they are missing. "
            "If the individuals are neither haploid nor inbred, remove `ploidy`."
        )
        yield Remark(text, [heterozygous, calls], is_warning=heterozygous > 0.02 * calls)
    elif ploidy not in (None, 1) and other_ploidy:
        text = (
            f"`ploidy` is {ploidy}, but {{}} calls have another number of alleles. They count as they were "
            "called. Unless they lie on sex chromosomes or organelles, call them again at the right ploidy."
        )
        yield Remark(text, [other_ploidy])


def call_remarks(cell_counts: np.ndarray, ploidy: int | None) -> Iterator[Remark]:
    """Yield the remarks about a VCF of individuals."""
    total = cell_counts.sum(axis=0).tolist()
    calls = total[CellKind.FILLED] + sum(total[kind] for kind in _NO_CALLS)
    if not calls and (records := int(cell_counts[:, CellKind.EMPTY].max())) >= _LEAST_RECORDS:
        yield Remark(
            f"None of {{}} records with an ALT has a call. Is it a gVCF? {GENOTYPE_FIRST}", [records]
        )
    for kind, reason in _NO_CALLS.items():
        if total[kind]:
            unread = kind in (CellKind.UNREAD, CellKind.UNINFORMED)
            cure = " If they were imputed, set `genotypes: imputed`." if unread else ""
            text = f"{{}} of {{}} calls {reason}, and count as missing.{cure}"
            yield Remark(text, [total[kind], calls], is_warning=2 * total[kind] > calls)
    yield from _merge_remarks(cell_counts)
    counted = (
        total[kind] for kind in (CellKind.SEVERAL_COPIES, CellKind.HETEROZYGOUS, CellKind.OTHER_PLOIDY)
    )
    yield from ploidy_remarks(ploidy, *counted)


def read_remarks(cell_counts: np.ndarray) -> Iterator[Remark]:
    """Yield the remarks about a VCF of pools."""
    total = cell_counts.sum(axis=0)
    split = "Its haplotypes seem to have been split (`bcftools norm --atomize`), which loses reads"
    if total[CellKind.TAGS_DISAGREE]:
        text = f"In {{}} of the VCF's {{}} cells, AD disagrees with RO and AO; AD is used. {split}. {OWN_VCF}"
        yield _doubt("split_haplotypes", text, cell_counts, CellKind.TAGS_DISAGREE, CellKind.FILLED)
    elif total[CellKind.FAR_BELOW_DEPTH] > _RARE * total[CellKind.FILLED]:
        text = (
            "In {} of the VCF's {} cells, the alleles' reads add up to far less than DP. If records were "
            "split (`bcftools norm --atomize` or `-m-`), reads were lost, which can make false clines. "
            f"{OWN_VCF}"
        )
        yield _doubt("split_haplotypes", text, cell_counts, CellKind.FAR_BELOW_DEPTH, CellKind.FILLED)
    if _variant_only(cell_counts):
        text = (
            "{} of {} cells with reads have only REF, while {} have no reads. The pools seem called one by "
            "one for variant sites only, and then merged. That leaves a pool missing wherever it lacks ALT, "
            "so ALT frequencies are too high. Call the pools jointly, or give their BAMs or one pileup."
        )
        yield _doubt("merged_calls", text, cell_counts, CellKind.REF_ONLY, CellKind.FILLED, CellKind.EMPTY)

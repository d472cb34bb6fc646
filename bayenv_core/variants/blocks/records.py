"""What a reader returns: every input record, with its counts or the reason that it was dropped."""

from dataclasses import dataclass

import numpy as np

from bayenv_core.variants.blocks.codes import Fate
from bayenv_core.variants.blocks.snps import SnpBlock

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

"""Checks that a file's first counts are what the study takes them for. The limits are rules of thumb."""

import numpy as np

from bayenv_core.study.design import Design
from bayenv_core.study.doubts import Doubt
from bayenv_core.user_tables.names import listing

_LEAST_ROWS = 30  # with fewer rows, nothing is judged


def _look_like_reads(totals: np.ndarray) -> bool:
    """Return whether the totals, (rows, populations), vary like read depths.

    Allele copies are capped by the sample size and often reach it, and in diploids their total is even.
    """
    largest = totals.max(axis=0)
    often_odd = (totals % 2).sum() > 0.3 * np.count_nonzero(totals)
    far_below_largest = np.median(np.median(totals, axis=0) / np.maximum(largest, 1)) < 0.7
    seldom_at_largest = (totals == largest).mean() < 0.05 + 2 / len(totals)
    return bool(often_odd and far_below_largest and seldom_at_largest)


def reads_or_copies_warnings(totals: np.ndarray, design: Design) -> list[str]:
    """Return warnings if pools' reads look like individuals' allele copies, or the reverse.

    `totals` is REF + ALT, (rows, populations). A pool's size is its number of haploid genome copies.
    """
    if len(totals) < _LEAST_ROWS:
        return []
    pools, warnings = np.array(design.are_pools), list[str]()
    copies, reads = totals[:, ~pools], totals[:, pools]
    sizes = [size for size in design.pool_chromosomes or () if size]
    if not pools.any() and _look_like_reads(copies):
        warnings.append(
            Doubt(
                "counts",
                "The counts vary from SNP to SNP like read depths, but are taken as allele copies of "
                "individuals, which would overstate the evidence. For pools, add a `pool_chromosomes` "
                "column to the populations table.",
            )
        )
    elif pools.any() and (
        suspects := [
            design.populations[j] for j in np.flatnonzero(~pools) if _look_like_reads(totals[:, [j]])
        ]
    ):
        warnings.append(
            Doubt(
                "counts",
                f"The counts of {listing(suspects)} vary from SNP to SNP like read depths, but with no "
                "pool size they are taken as allele copies, which would overstate the evidence. Fill in "
                "`pool_chromosomes`.",
            )
        )
    if sizes and (reads <= sizes).all() and (reads == sizes).mean() > 0.3:
        warnings.append(
            Doubt(
                "counts",
                "The counts add up to the pool sizes, as allele copies would, but are taken as reads. "
                "If they are not reads, remove the pool sizes from the populations table.",
            )
        )
    return warnings


def _unevenness(totals: np.ndarray) -> float:
    """Return the columns' median coefficient of variation. It is low for sums of a SNP's two alleles."""
    return float(np.median(totals.std(axis=0) / np.maximum(totals.mean(axis=0), 1)))


def _columns_alternate(numbers: np.ndarray) -> bool:
    """Return whether paired columns correlate negatively, and columns two apart positively."""
    scores = (numbers - numbers.mean(axis=0)) / np.maximum(numbers.std(axis=0), 1e-9)
    neighbours = (scores[:, 0::2] * scores[:, 1::2]).mean()
    return bool(numbers.shape[1] > 2 and neighbours < 0 and (scores[:, :-2] * scores[:, 2:]).mean() > 0.5)


def pairs_the_other_way(numbers: np.ndarray, line_per_allele: bool) -> bool:
    """Return whether bare counts, (lines, columns), clearly pair their alleles otherwise than assumed.

    With `line_per_allele`, a SNP's two alleles are assumed to be on consecutive lines, as in Bayenv2's
    SNPSFILE. Without it, they are assumed to be in adjacent columns, as in BayPass's file.
    """
    rows, columns = numbers.shape
    if rows < _LEAST_ROWS or columns % 2:
        return False
    of_lines = _unevenness(numbers[0 : rows - 1 : 2] + numbers[1::2])
    of_columns = _unevenness(numbers[:, 0::2] + numbers[:, 1::2])
    if line_per_allele:
        return of_columns < 0.5 * of_lines or (of_lines > 0.3 and _columns_alternate(numbers))
    return of_lines < 0.5 * of_columns

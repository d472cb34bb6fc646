"""A block of SNPs with their allele counts: the unit passed between readers, filters and the store.

For genotype likelihoods the counts are "effective": those of certain allele copies that would hold as much
information. They need not be whole numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayenv_core.model.observed import Observed
from bayenv_core.model.reads.likelihoods import Likelihoods, join_likelihoods
from bayenv_core.variants.blocks.calls import Calls, join_calls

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

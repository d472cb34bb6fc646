"""What was observed at some SNPs: allele copies, the reads of pools, or genotype likelihoods.

There are J populations. `pool_chromosomes`, (J,), is the haploid genomes in each pool, or 0 for individuals.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayenv_core.model.reads import Likelihoods, join_likelihoods


def effective_share(total: np.ndarray, pool_chromosomes: np.ndarray | None) -> np.ndarray:
    """The factor that turns a pool's reads into binomial counts of the same variance; 1 for individuals."""
    if pool_chromosomes is None:
        return np.ones(total.shape)
    return np.where(pool_chromosomes > 0, pool_chromosomes / np.maximum(total + pool_chromosomes - 1, 1), 1)


def observed_frequencies(alt: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Return the frequencies of ALT, with NaN where there is no data."""
    return np.where(total > 0, alt / np.where(total > 0, total, 1), np.nan)


@dataclass(frozen=True)
class Observed:
    """The data at some SNPs. `alt` and `total` are (snps, J), or (J,) for one SNP. Indexing selects SNPs.

    For a population with likelihoods they are effective counts: its estimated frequency, and the
    allele copies that would give as good an estimate. The model uses those only as a guide.
    """

    alt: np.ndarray
    total: np.ndarray
    likelihoods: Likelihoods | None = None

    @classmethod
    def estimated(cls, likelihoods: Likelihoods, reads: np.ndarray | None = None) -> "Observed":
        """Estimate effective counts from likelihoods. `reads`, (snps, J, 2), has pools' REF and ALT."""
        from bayenv_core.model.sequencing import effective_counts

        counts = effective_counts(likelihoods, reads)
        return cls(counts[:, :, 1], counts[:, :, 0] + counts[:, :, 1], likelihoods)

    @classmethod
    def joined(cls, parts: Sequence["Observed"]) -> "Observed":
        """Concatenate the SNPs of `parts`."""
        alt, total = np.concatenate([part.alt for part in parts]), np.concatenate([p.total for p in parts])
        return cls(alt, total, join_likelihoods([part.likelihoods for part in parts]))

    def __len__(self) -> int:
        return len(self.total)

    def __getitem__(self, rows: Any) -> "Observed":
        return Observed(self.alt[rows], self.total[rows], self.likelihoods and self.likelihoods[rows])

    @property
    def populations(self) -> int:
        return int(self.total.shape[-1])

    @property
    def cells_per_snp(self) -> int:
        """The number of populations plus individuals with likelihoods, which measures a SNP's memory."""
        return self.populations + (int(self.likelihoods.sizes.sum()) if self.likelihoods else 0)

    def frequency(self) -> np.ndarray:
        """Return each SNP's frequency of ALT over all populations together."""
        return np.asarray(self.alt.sum(axis=-1) / np.maximum(self.total.sum(axis=-1), 1))

    def varies(self) -> np.ndarray:
        """Mark the SNPs at which both alleles were seen."""
        return np.asarray(self.alt.any(axis=-1) & (self.alt < self.total).any(axis=-1))

    def of_populations(self, kept: np.ndarray) -> "Observed":
        """Return the data of the populations where the mask `kept` is true."""
        likelihoods = self.likelihoods and self.likelihoods.of_populations(kept)
        return Observed(self.alt[:, kept], self.total[:, kept], likelihoods)

    def without(self, populations: np.ndarray) -> "Observed":
        """Return a copy in which SNP i has no data for the population `populations[i]`."""
        kept = populations[:, None] != np.arange(self.populations)
        return Observed(self.alt * kept, self.total * kept, self.likelihoods and self.likelihoods.only(kept))

    def minor(self) -> tuple["Observed", np.ndarray]:
        """Return the data with each SNP's minor allele as ALT, and signs: −1 where alleles were swapped.

        Floats are finest near 0, and the model is the same for either allele.
        """
        dtype = np.float64 if self.likelihoods else np.int64
        alt, total = np.asarray(self.alt, dtype), np.asarray(self.total, dtype)
        flipped = 2 * alt.sum(axis=1) > total.sum(axis=1)
        likelihoods = self.likelihoods and self.likelihoods.flipped(flipped)
        minor = Observed(np.where(flipped[:, None], total - alt, alt), total, likelihoods)
        return minor, np.where(flipped, -1.0, 1.0)

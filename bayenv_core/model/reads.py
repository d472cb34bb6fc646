"""Genotype likelihoods as they are held and stored: rounded once, on reading, to whole codes.

There are J populations. A PL is the VCF's unit, −10·log10 of a likelihood ratio.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

# A code is −log10 of a likelihood over the individual's greatest, in thousandths: a hundredth of a PL.
CODES_PER_DECADE = 1000
NATS_PER_CODE = math.log(10) / CODES_PER_DECADE
GREATEST_CODE = 25_500  # bcftools stops there too. A lesser likelihood counts as 0
RULED_OUT = 65_535  # the code of a likelihood of 0
HAPLOID = 65_534  # in place of the heterozygote's code

LIKELIHOOD_OF_CODE = np.zeros(RULED_OUT + 1)
LIKELIHOOD_OF_CODE[: GREATEST_CODE + 1] = np.exp(-NATS_PER_CODE * np.arange(GREATEST_CODE + 1))
USUAL_ERROR = 0.005  # the chance that a read shows the other allele, where the data cannot tell (Phred 23)


def encode(log10_likelihoods: np.ndarray) -> np.ndarray:
    """Round the log10 likelihoods of 0, 1 and 2 ALT copies, (..., 3), to codes.

    A NaN for the heterozygote alone marks a haploid. A NaN for either homozygote means no data.
    """
    ref, het, alt = np.moveaxis(log10_likelihoods, -1, 0)
    best = np.fmax(np.maximum(ref, alt), het)
    with np.errstate(invalid="ignore"):
        steps = np.rint((best[..., None] - log10_likelihoods) * CODES_PER_DECADE)
    codes = np.where(steps <= GREATEST_CODE, steps, RULED_OUT).astype(np.uint16)
    haploid = np.isnan(het)
    codes[..., 1][haploid] = HAPLOID
    codes[np.isnan(ref + alt) | np.isinf(best) | (haploid & (codes[..., 0] == codes[..., 2]))] = 0
    return codes


@dataclass(frozen=True)
class Likelihoods:
    """The coded genotype likelihoods of some SNPs. Indexing selects SNPs."""

    codes: np.ndarray  # (snps, individuals, 3) uint16: for 0, 1 and 2 copies of ALT. All 0 with no data
    sizes: np.ndarray  # (J,): the individuals in each population, who are stored in this order. 0 for a pool

    def __getitem__(self, rows: Any) -> "Likelihoods":
        return replace(self, codes=self.codes[rows])

    @property
    def starts(self) -> np.ndarray:
        """(J + 1,): where each population's individuals begin, and where the last one's end."""
        return np.append(0, np.cumsum(self.sizes, dtype=np.int64))

    def of_populations(self, kept: np.ndarray) -> "Likelihoods":
        """Return the individuals of the populations where the mask `kept`, (J,), is true."""
        return Likelihoods(self.codes[:, kept.repeat(self.sizes)], self.sizes[kept])

    def only(self, kept: np.ndarray) -> "Likelihoods":
        """Return a copy with no data where `kept`, (snps, J), is false."""
        return replace(self, codes=self.codes * kept.repeat(self.sizes, axis=1)[:, :, None])

    def flipped(self, snps: np.ndarray) -> "Likelihoods":
        """Return a copy with the alleles swapped where `snps` is true."""
        codes = self.codes.copy()
        codes[snps] = codes[snps, :, ::-1]
        return replace(self, codes=codes)

    def unpacked(self) -> np.ndarray:
        """Decode the likelihoods, (snps, individuals, 3). Each individual's greatest is 1.

        A haploid's heterozygote gets the mean of the homozygotes' likelihoods. At any allele frequency, the
        diploid formula then gives the haploid's likelihood.
        """
        likelihood = LIKELIHOOD_OF_CODE[self.codes]
        halfway = (likelihood[..., 0] + likelihood[..., 2]) / 2
        likelihood[..., 1] = np.where(self.codes[..., 1] == HAPLOID, halfway, likelihood[..., 1])
        return np.asarray(likelihood)

    def in_doubt(self) -> np.ndarray:
        """(snps,): whether some individual has data, and yet a second genotype within a PL of 30."""
        return np.asarray(((self.codes > 0) & (self.codes < 3 * CODES_PER_DECADE)).any(axis=(1, 2)))

    def unread_shares(self) -> np.ndarray:
        """(snps, J): the share of the individuals that have no data."""
        unread = (self.codes[..., 0] | self.codes[..., 1] | self.codes[..., 2]) == 0
        sums = np.pad(unread.cumsum(axis=1, dtype=np.int32), ((0, 0), (1, 0)))
        return np.asarray(np.diff(sums[:, self.starts], axis=1) / np.maximum(self.sizes, 1))


def join_likelihoods(parts: list[Likelihoods | None]) -> Likelihoods | None:
    """Concatenate the SNPs of parts that have the same individuals. Parts with no SNPs may be None."""
    if not (held := [part for part in parts if part is not None]):
        return None
    return Likelihoods(np.concatenate([part.codes for part in held]), held[0].sizes)

"""The control SNPs' counts, and the scaled frequencies that moments are taken of.

J is the number of populations. p is a SNP's ALT frequency in one sample, and p̄ its mean over the samples.
`alt` and `total` count the ALT allele and both alleles. `pool_chromosomes` holds each pool's haploid size,
with 0 for a sample of individuals, or is None if there are no pools.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayenv_core.model.observed import Observed, effective_share
from bayenv_core.model.reads.likelihoods import Likelihoods
from bayenv_core.omega.estimation.prior import sampling_variances

RARE = 0.2  # a rule of thumb: SNPs with a lower MAF get less weight, as a few copies dominate their values
# A population's sampling noise is estimated only if about this share of its SNPs have two copies or more.
_LEAST_DIVERSITY_SHARE = 0.1


@dataclass(frozen=True)
class Frequencies:
    """The control SNPs' scaled frequencies, for moment estimates. Arrays are (snps, J) unless noted."""

    deviations: np.ndarray  # (p − p̄)/√(p̄(1−p̄)) times the root of the SNP's weight; 0 where unsampled
    weights: np.ndarray  # the root of the SNP's weight; 0 where unsampled
    diversity: np.ndarray  # (snps,): p̄(1−p̄)
    sizes: np.ndarray  # (J,): the mean of `sample_sizes` where a population was sampled
    noise: np.ndarray  # (J,): what sampling adds to each variance; NaN for samples of one haploid copy

    @classmethod
    def of(cls, alt: np.ndarray, total: np.ndarray, pool_chromosomes: np.ndarray | None) -> "Frequencies":
        seen, sizes = total > 0, sample_sizes(total, pool_chromosomes)
        frequencies = alt / np.maximum(total, 1)
        mean = frequencies.sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
        diversity = mean * (1 - mean)
        bounded = np.maximum(diversity, RARE * (1 - RARE))[:, None]
        weights = seen * np.sqrt(diversity[:, None] / bounded)
        deviations = seen * (frequencies - mean[:, None]) / np.sqrt(bounded)
        # Only two or more haploid copies show how much variation a population holds.
        informative = np.maximum(1 - 1 / np.maximum(sizes, 1), 0) * weights**2
        within = (frequencies * (1 - frequencies) / bounded).sum(axis=0)
        sampled = np.maximum(np.square(weights).sum(axis=0), 1e-12)
        noise = within / np.maximum(informative.sum(axis=0), 1e-12) * (1 - informative.sum(axis=0) / sampled)
        known = 2 * informative.sum(axis=0) > _LEAST_DIVERSITY_SHARE * sampled
        return cls(
            deviations,
            weights,
            diversity,
            sizes.sum(axis=0) / np.maximum(seen.sum(axis=0), 1),
            np.where(known, noise, np.nan),
        )

    def sums(self, rows: slice | np.ndarray) -> np.ndarray:
        """Return (2, J, J): for SNPs `rows`, each pair's summed products of deviations and of weights."""
        return np.array([values[rows].T @ values[rows] for values in (self.deviations, self.weights)])

    def drift(self) -> np.ndarray:
        """Return each population's variance less its sampling noise, where that is known, as (J,)."""
        variances = np.square(self.deviations).sum(axis=0) / np.maximum(
            np.square(self.weights).sum(axis=0), 1e-12
        )
        return np.asarray(variances - np.nan_to_num(self.noise))


def sample_sizes(total: np.ndarray, pool_chromosomes: np.ndarray | None) -> np.ndarray:
    """Return sample sizes in haploid copies. A pool gets the number that would give the same variance."""
    return np.asarray(total * effective_share(total, pool_chromosomes))


@dataclass(frozen=True)
class ControlCounts:
    alt: np.ndarray  # (snps, J), as is `total`
    total: np.ndarray
    pool_chromosomes: np.ndarray | None = None
    likelihoods: Likelihoods | None = None

    @classmethod
    def of(cls, observed: Observed, pool_chromosomes: np.ndarray | None) -> "ControlCounts":
        return cls(observed.alt, observed.total, pool_chromosomes, observed.likelihoods)

    @property
    def observed(self) -> Observed:
        return Observed(self.alt, self.total, self.likelihoods)

    @cached_property
    def frequencies(self) -> Frequencies:
        return Frequencies.of(self.alt, self.total, self.pool_chromosomes)

    def sampling_variances(self) -> np.ndarray:
        """Return each population's typical sampling variance, (J,), on the scale of Ω."""
        return sampling_variances(sample_sizes(self.total, self.pool_chromosomes))

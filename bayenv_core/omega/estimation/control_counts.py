"""The control SNPs' counts, and the scaled frequencies that moments are taken of."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayenv_core.model.observed import Observed, effective_share
from bayenv_core.model.reads.likelihoods import Likelihoods
from bayenv_core.omega.estimation.prior import sampling_variances

RARE = 0.2  # SNPs with a rarer allele count for less, as a few copies rule their scaled frequencies
_LEAST_DIVERSITY_SHARE = 0.1  # of a population's samples that must hold two chromosomes


@dataclass(frozen=True)
class Frequencies:
    """The control SNPs as the moments see them. Arrays are (snps, J) unless they say otherwise."""

    deviations: np.ndarray  # (p − p̄)/√(p̄(1−p̄)) times the root of the SNP's weight; 0 where unsampled
    weights: np.ndarray  # the root of the SNP's weight; 0 where unsampled
    diversity: np.ndarray  # (snps,): p̄(1−p̄)
    sizes: np.ndarray  # (J,): the mean of `sample_sizes` where a population was sampled
    noise: np.ndarray  # (J,): what sampling adds to each variance; NaN for single chromosomes

    @classmethod
    def of(cls, alt: np.ndarray, total: np.ndarray, pool_chromosomes: np.ndarray | None) -> "Frequencies":
        seen, sizes = total > 0, sample_sizes(total, pool_chromosomes)
        frequencies = alt / np.maximum(total, 1)
        mean = frequencies.sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
        diversity = mean * (1 - mean)
        bounded = np.maximum(diversity, RARE * (1 - RARE))[:, None]
        weights = seen * np.sqrt(diversity[:, None] / bounded)
        deviations = seen * (frequencies - mean[:, None]) / np.sqrt(bounded)
        # Only two or more chromosomes show how much variation a population holds.
        telling = np.maximum(1 - 1 / np.maximum(sizes, 1), 0) * weights**2
        held = (frequencies * (1 - frequencies) / bounded).sum(axis=0)
        sampled = np.maximum(np.square(weights).sum(axis=0), 1e-12)
        noise = held / np.maximum(telling.sum(axis=0), 1e-12) * (1 - telling.sum(axis=0) / sampled)
        known = 2 * telling.sum(axis=0) > _LEAST_DIVERSITY_SHARE * sampled
        return cls(
            deviations,
            weights,
            diversity,
            sizes.sum(axis=0) / np.maximum(seen.sum(axis=0), 1),
            np.where(known, noise, np.nan),
        )

    def sums(self, rows: slice | np.ndarray) -> np.ndarray:
        """(2, J, J): the summed products of each pair, and the weight of the SNPs that both were seen at."""
        return np.array([values[rows].T @ values[rows] for values in (self.deviations, self.weights)])

    def drift(self) -> np.ndarray:
        """(J,): each population's variance less the noise, where that is known."""
        variances = np.square(self.deviations).sum(axis=0) / np.maximum(
            np.square(self.weights).sum(axis=0), 1e-12
        )
        return np.asarray(variances - np.nan_to_num(self.noise))


def sample_sizes(total: np.ndarray, pool_chromosomes: np.ndarray | None) -> np.ndarray:
    """Chromosomes; for pools, as many as would give the same variance."""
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
        return sampling_variances(sample_sizes(self.total, self.pool_chromosomes))

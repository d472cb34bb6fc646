"""Simulating SNPs from the model, and random covariates with the same covariance Ω.

Ω is the covariance of drift among J populations, ε a SNP's ancestral frequency, and βY the effect of a
covariate. `pool_chromosomes`, (J,), is the number of haploid genomes in each pool, or 0 for individuals.
"""

import numpy as np

from bayenv_core.model.algebra import cholesky, factors_if_large
from bayenv_core.model.observed import Observed

_COVARIATE_STREAM = 402  # keeps these draws apart from others with the same seed


def _draw_drift(rng: np.random.Generator, omega: np.ndarray, count: int) -> np.ndarray:
    """Draw (count, J) values from Normal(0, Ω)."""
    if (factors := factors_if_large(omega)) is None:
        return np.asarray(rng.standard_normal((count, len(omega))) @ cholesky(omega).T)
    own, shared = np.hsplit(rng.standard_normal((count, sum(factors.loadings.shape))), [len(omega)])
    return np.asarray(own * np.sqrt(factors.own) + shared @ factors.loadings.T)


def draw_frequencies(
    rng: np.random.Generator, ancestral: np.ndarray, omega: np.ndarray, shift: np.ndarray | float = 0.0
) -> np.ndarray:
    """Draw ALT frequencies, (snps, J): Normal(ε + shift, ε(1−ε)Ω) clipped to [0, 1].

    `ancestral` is ε, (snps,), and `shift` is βY.
    """
    epsilon = np.asarray(ancestral, dtype=np.float64)[:, None]
    drift = _draw_drift(rng, omega, len(epsilon))
    return np.clip(epsilon + shift + np.sqrt(epsilon * (1 - epsilon)) * drift, 0, 1)


def draw_counts(
    rng: np.random.Generator,
    frequencies: np.ndarray,
    total: np.ndarray,
    pool_chromosomes: np.ndarray | None = None,
) -> np.ndarray:
    """Draw ALT counts among `total`, (snps, J). A pool's reads come from a sample of haploid genomes."""
    if pool_chromosomes is not None:
        sampled = rng.binomial(pool_chromosomes, frequencies) / np.maximum(pool_chromosomes, 1)
        frequencies = np.where(pool_chromosomes > 0, sampled, frequencies)
    return np.asarray(rng.binomial(total, frequencies), dtype=np.int32)


def draw_observed(
    rng: np.random.Generator, frequencies: np.ndarray, like: Observed, pool_chromosomes: np.ndarray | None
) -> Observed:
    """Draw data for each SNP of `frequencies`, with the sample sizes and depths of its row in `like`."""
    if like.likelihoods is None:
        return Observed(draw_counts(rng, frequencies, like.total, pool_chromosomes), like.total)
    from bayenv_core.model.sequencing import draw_likelihoods

    reads = None
    if pool_chromosomes is not None:
        total = (like.total * (pool_chromosomes > 0)).astype(np.int64)
        alt = draw_counts(rng, frequencies, total, pool_chromosomes)
        reads = np.stack([total - alt, alt], axis=2)
    return Observed.estimated(draw_likelihoods(rng, frequencies, like.likelihoods), reads)


def draw_covariates(omega: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Draw (count, J) covariates from Normal(0, Ω). A greater `count` leaves the first rows unchanged."""
    rng = np.random.default_rng([seed, _COVARIATE_STREAM])
    return np.array([_draw_drift(rng, omega, 1)[0] for _ in range(count)])

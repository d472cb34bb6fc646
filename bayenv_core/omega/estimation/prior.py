"""What Ω's prior, an inverse-Wishart with the identity for its scale, adds to the posterior mean.

L control SNPs with sampling variance N hold the posterior mean where their covariance exceeds N by
Ω − (Ω + N)Ω⁻²(Ω + N)/L, to first order. The second term vanishes unless drift is slight beside N.
"""

import numpy as np

from bayenv_core.model.factors import factors_of

_MOST_SHARE = 0.98  # keeps what is left positive definite


def sampling_variances(sample_sizes: np.ndarray) -> np.ndarray:
    """N's diagonal, from (snps, J) sizes. What a SNP says of slight drift grows as the size squared."""
    return 1 / np.sqrt(np.maximum(np.mean(np.square(sample_sizes, dtype=np.float64), axis=0), 1e-6))


def prior_shares(omega: np.ndarray, noise: np.ndarray, snps: int) -> tuple[np.ndarray, np.ndarray]:
    """Axes A, (J, J), with AAᵀ = Ω, and the share of the variance along each that is the prior's."""
    root = np.linalg.cholesky(omega)
    gain = np.linalg.solve(root, np.linalg.solve(omega, omega + np.diag(noise)).T)
    shares, rotation = np.linalg.eigh(gain @ gain.T / snps)
    return root @ rotation, np.minimum(shares, _MOST_SHARE)


def without_prior(omega: np.ndarray, noise: np.ndarray, snps: int) -> np.ndarray:
    """The drift that the control SNPs themselves show. A factored Ω keeps its form."""
    axes, shares = prior_shares(omega, noise, snps)
    shown = np.asarray(axes * (1 - shares) @ axes.T)
    if (factors := factors_of(omega)) is None:
        return shown
    own = np.maximum(factors.own - (omega - shown).diagonal(), (1 - _MOST_SHARE) * factors.own)
    return factors._replace(own=own).matrix()

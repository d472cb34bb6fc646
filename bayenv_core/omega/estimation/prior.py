"""What Ω's prior, an inverse-Wishart with the identity for its scale, adds to the posterior mean.

With L control SNPs, sampling variances N and posterior mean Ω, the drift that the data show is Ω − (Ω +
N)Ω⁻²(Ω + N)/L to first order. The second term is the prior's, and matters only if Ω is small beside N.

Ω is the covariance of the J populations. In the code, `snps` is L and `noise` is the diagonal of N.
"""

import numpy as np

from bayenv_core.model.factors import factors_of

_MOST_SHARE = 0.98  # caps the prior's share of a variance, so that the rest stays positive definite


def sampling_variances(sample_sizes: np.ndarray) -> np.ndarray:
    """Return N's diagonal from (snps, J) sample sizes: 1/RMS size, as information on drift grows as size²."""
    return 1 / np.sqrt(np.maximum(np.mean(np.square(sample_sizes, dtype=np.float64), axis=0), 1e-6))


def prior_shares(omega: np.ndarray, noise: np.ndarray, snps: int) -> tuple[np.ndarray, np.ndarray]:
    """Return axes A, (J, J), with AAᵀ = Ω, and the share of the variance along each due to the prior."""
    root = np.linalg.cholesky(omega)
    gain = np.linalg.solve(root, np.linalg.solve(omega, omega + np.diag(noise)).T)
    shares, rotation = np.linalg.eigh(gain @ gain.T / snps)
    return root @ rotation, np.minimum(shares, _MOST_SHARE)


def without_prior(omega: np.ndarray, noise: np.ndarray, snps: int) -> np.ndarray:
    """Return Ω less the part that is due to its prior. A factored Ω stays factored."""
    axes, shares = prior_shares(omega, noise, snps)
    shown = np.asarray(axes * (1 - shares) @ axes.T)
    if (factors := factors_of(omega)) is None:
        return shown
    own = np.maximum(factors.own - (omega - shown).diagonal(), (1 - _MOST_SHARE) * factors.own)
    return factors._replace(own=own).matrix()

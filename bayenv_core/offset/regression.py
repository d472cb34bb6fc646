"""The mean of ββᵀ over SNPs, where β holds a SNP's joint effects of all covariates.

A SNP's whitened frequencies y are Xβ + noise, with β ~ Normal(0, diag(a)). Each covariate's `a` and the
noise's variance are fitted to all SNPs at once, by maximum likelihood. An irrelevant covariate's goes to 0,
and collinear covariates, even more of them than populations, share an effect that least squares would
blow up.
"""

import numpy as np

_MOST_STEPS = 150
_SETTLED = 1e-4
_LEAST_NOISE = 1e-6  # of the frequencies' variance


def span_of(covariates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal Q (J, rank) and R (rank, K), with QR = X. Of a SNP, the fit needs only Qᵀy and |y|."""
    axes, sizes, turns = np.linalg.svd(covariates, full_matrices=False)
    kept = sizes > 1e-8 * sizes[0]
    return axes[:, kept], sizes[kept, None] * turns[kept]


def shrunk_regression(
    loadings: np.ndarray, products: np.ndarray, square: float, degrees: int
) -> tuple[np.ndarray, np.ndarray]:
    """The (K, rank) matrix that takes a SNP's Qᵀy to the posterior mean of its β, and β's covariance.

    `loadings` is R, `products` the mean of Qᵀy·yᵀQ, `square` that of |y|², and `degrees` J − 1.
    """
    rank, covariates = loadings.shape
    products, unexplained = products / square, max(0, 1 - products.trace() / square)
    variances, noise = np.full(covariates, 1 / degrees / covariates), 0.5 / degrees

    def precision() -> np.ndarray:
        return np.linalg.inv((loadings * variances) @ loadings.T + noise * np.eye(rank))

    for _ in range(_MOST_STEPS):
        # Each variance is multiplied by the root of what is observed along it over what is expected.
        inverse = precision()
        weighted = inverse @ loadings
        ratios = (weighted * (products @ weighted)).sum(axis=0) / (weighted * loadings).sum(axis=0)
        observed = (inverse * (products @ inverse)).sum() + unexplained / noise**2
        noise *= np.sqrt(observed / (inverse.trace() + (degrees - rank) / noise))
        noise = max(noise, _LEAST_NOISE / degrees)
        before, variances = variances, variances * np.sqrt(np.maximum(ratios, 0))
        if np.abs(variances - before).sum() <= _SETTLED * variances.sum():
            break
    estimator = (loadings * variances).T @ precision()
    uncertainty = np.diag(variances) - (estimator @ loadings) * variances
    return estimator, square * uncertainty


def mean_square_effects(
    loadings: np.ndarray, products: np.ndarray, square: float, degrees: int
) -> np.ndarray:
    """(K, K): the posterior mean of ββᵀ, averaged over SNPs."""
    estimator, uncertainty = shrunk_regression(loadings, products, square, degrees)
    return np.asarray(estimator @ products @ estimator.T + uncertainty)

"""The mean of ββᵀ over SNPs, where β holds a SNP's joint effects of all covariates.

A SNP's whitened frequencies y are Xβ + noise, with β ~ Normal(0, diag(a)). Each covariate's `a` and the
noise's variance are fitted to all SNPs at once, by maximum likelihood. An irrelevant covariate's goes to 0,
and collinear covariates, even more of them than populations, share an effect that least squares would
blow up.

X holds the K covariates of the J populations, as (J, K). `span_of` factors it as QR.
"""

import numpy as np

_MOST_STEPS = 150  # of the fixed-point iteration for the variances; a rule of thumb
_SETTLED = 1e-4  # the relative change in the variances at which it stops
_LEAST_NOISE = 1e-6  # a floor on the noise's share of the variance, which keeps the covariance invertible


def span_of(covariates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factor X into orthonormal Q (J, rank) and R (rank, K). The fit needs only each SNP's Qᵀy and |y|."""
    axes, singular_values, rotation = np.linalg.svd(covariates, full_matrices=False)
    kept = singular_values > 1e-8 * singular_values[0]
    return axes[:, kept], singular_values[kept, None] * rotation[kept]


def shrunk_regression(
    loadings: np.ndarray, products: np.ndarray, square: float, degrees: int
) -> tuple[np.ndarray, np.ndarray]:
    """The (K, rank) matrix that takes a SNP's Qᵀy to the posterior mean of its β, and β's covariance.

    `loadings` is R, `products` the mean of Qᵀy·yᵀQ, `square` that of |y|², and `degrees` is J − 1, less one
    for each nuisance variable that was projected out.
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
    """Return the (K, K) posterior mean of ββᵀ, averaged over SNPs. See `shrunk_regression`."""
    estimator, uncertainty = shrunk_regression(loadings, products, square, degrees)
    return np.asarray(estimator @ products @ estimator.T + uncertainty)

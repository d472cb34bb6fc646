"""The main gradients of adaptive allele frequencies: the axes of what the covariates predict at the loci.

That is a redundancy analysis of the loci, with the offset's shrunk effects in place of least squares.

J is the number of populations, and K that of covariates.
"""

from typing import NamedTuple

import numpy as np

from bayenv_core.offset.regression import shrunk_regression, span_of

MOST_GRADIENTS = 3  # limits the maps written; a rule of thumb, as is the next
_LEAST_SHARE = 0.05  # the least share of the predicted variance that a gradient after the first must explain


class Gradients(NamedTuple):
    """The fitted gradients. A score on one is the root mean square change in allele frequency at the loci."""

    centre: np.ndarray  # (K,): the covariates' means
    slopes: np.ndarray  # (K, gradients), per unit of each covariate
    shares: np.ndarray  # (gradients,): each one's share of the variance that the covariates predict
    observed: np.ndarray  # (J, gradients): where each population's own frequencies put it

    def at(self, covariates: np.ndarray) -> np.ndarray:
        """Return the scores, (..., gradients), that (..., K) covariates predict."""
        return np.asarray((covariates - self.centre) @ self.slopes)


def fit_gradients(frequencies: np.ndarray, covariates: np.ndarray, drift: np.ndarray) -> Gradients:
    """Fit gradients to (loci, J) `frequencies`, NaN for no data, from complete (J, K) `covariates`.

    `drift` is the populations' (J, J) covariance.
    """
    deviations = np.nan_to_num(frequencies - np.nanmean(frequencies, axis=1, keepdims=True))
    centre, scales = covariates.mean(axis=0), covariates.std(axis=0, ddof=1)
    scales[scales == 0] = np.inf
    scaled, centring = (covariates - centre) / scales, np.eye(len(drift)) - 1 / len(drift)
    # As in the offset, half of the noise is taken to be shared drift, and half each population's own.
    variances, axes = np.linalg.eigh(centring @ drift @ centring)
    whitener = (axes / np.sqrt(1 + np.maximum(variances, 0) / variances.mean())) @ axes.T
    span, loadings = span_of(whitener @ scaled)
    whitened = deviations @ whitener
    along, square = whitened @ span, float(np.square(whitened).sum(axis=1).mean())
    estimator, _ = shrunk_regression(loadings, along.T @ along / len(along), square, len(scaled) - 1)
    effects = estimator @ along.T  # (K, loci)

    _, lengths, directions = np.linalg.svd(scaled @ effects, full_matrices=False)
    shares = lengths**2 / (lengths @ lengths)
    directions = directions[:MOST_GRADIENTS][shares[:MOST_GRADIENTS] >= min(_LEAST_SHARE, shares[0])].T
    slopes = effects @ directions / np.sqrt(len(deviations))
    # An axis's sign is arbitrary, so each is made to rise with the covariate that weighs most in it.
    signs = np.sign(slopes[np.abs(slopes).argmax(axis=0), np.arange(slopes.shape[1])])
    observed = deviations.T @ directions / np.sqrt(len(deviations)) * signs
    observed[np.isnan(frequencies).all(axis=0)] = np.nan
    return Gradients(centre, slopes * signs / scales[:, None], shares[: len(signs)], observed)

"""The main gradients of adaptive allele frequencies: the axes of what the covariates predict at the loci.

That is a redundancy analysis of the loci, with the offset's shrunk effects in place of least squares.
"""

from typing import NamedTuple

import numpy as np

from bayenv_core.offset.regression import shrunk_regression, span_of

MOST_GRADIENTS = 3
_LEAST_SHARE = 0.05  # of the variance that the covariates predict


class Gradients(NamedTuple):
    """A place on a gradient is in units of allele frequency: the root mean square change at the loci."""

    centre: np.ndarray  # (K,): the covariates' means
    slopes: np.ndarray  # (K, gradients), per unit of each covariate
    shares: np.ndarray  # (gradients,)
    observed: np.ndarray  # (J, gradients): where each population's own frequencies put it

    def at(self, covariates: np.ndarray) -> np.ndarray:
        """(..., K) → (..., gradients)."""
        return np.asarray((covariates - self.centre) @ self.slopes)


def fit_gradients(frequencies: np.ndarray, covariates: np.ndarray, drift: np.ndarray) -> Gradients:
    """From the loci's (loci, J) `frequencies`, with NaN for no data, complete (J, K) `covariates`, and Ω."""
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
    # Each rises with the covariate that weighs most in it.
    signs = np.sign(slopes[np.abs(slopes).argmax(axis=0), np.arange(slopes.shape[1])])
    observed = deviations.T @ directions / np.sqrt(len(deviations)) * signs
    observed[np.isnan(frequencies).all(axis=0)] = np.nan
    return Gradients(centre, slopes * signs / scales[:, None], shares[: len(signs)], observed)

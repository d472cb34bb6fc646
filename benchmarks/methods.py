"""The package's own RDA and LFMM2, with the settings that benchmarks vary.

`responses` are (SNPs, populations), and `covariates` (populations, covariates).
"""

import numpy as np

from bayenv_core.comparison.methods import Lfmm2, Rda

_COLLINEAR = 0.7


def rda_loadings(responses: np.ndarray, covariates: np.ndarray, axes: int = 3) -> np.ndarray:
    """Return the (SNPs, axes) loadings in SDs. The caller scales the responses, or does not."""
    rda = Rda(covariates.T, covariates.T[:0], axes)
    rda.add(fitted := rda.fitted(responses, np.ones(len(responses))))
    rda.fit(fitted)
    return rda.loadings(fitted)


def lfmm2_squares(responses: np.ndarray, covariates: np.ndarray, factors: int) -> np.ndarray:
    """Return each covariate's squared t, (SNPs, covariates)."""
    y = responses - responses.mean(axis=1, keepdims=True)
    model = Lfmm2(y.T @ y, covariates.T, covariates.T[:0], factors)
    return model.statistics(y, model.squares(y), model.designs(covariates.T)).T


def without_collinear(covariates: np.ndarray) -> np.ndarray:
    """The usual preparation: of two covariates with |r| above 0.7, the first is kept."""
    collinear = np.abs(np.atleast_2d(np.corrcoef(covariates.T))) > _COLLINEAR
    kept: list[int] = []
    for column in range(covariates.shape[1]):
        if not collinear[column, kept].any():
            kept.append(column)
    return covariates[:, kept]

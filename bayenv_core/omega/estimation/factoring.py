"""Giving an estimate of Ω the form of a few factors plus a diagonal.

Ω is the covariance of the J populations. Its factored form is diag(own) + loadings·loadingsᵀ.
"""

import numpy as np

from bayenv_core.model.factors import MOST_UNFACTORED_POPULATIONS, Factors
from bayenv_core.omega.estimation.control_counts import ControlCounts

# An axis becomes a factor if the samples vary this much more along it than the diagonal allows for.
# In nine simulated histories, what was left out added at most 10% to the variance of a covariate's slope.
_LEAST_EXCESS = 0.5
_MOST_FACTORS_PER_POPULATION = 1 / 4  # below the third up to which `factors_of` can recover the factors
_ROUNDS = 8  # of refitting the loadings and the diagonal in turn; a rule of thumb


def fit_factors(omega: np.ndarray, noise: np.ndarray) -> Factors:
    """Fit Ω by factor analysis of Ω plus `noise`, the populations' (J,) sampling variances.

    Drift that is slight beside the noise cannot mislead a test, so it is left to the diagonal. Each
    population keeps its whole variance.
    """
    least_own, most = np.linalg.eigvalsh(omega)[0], int(_MOST_FACTORS_PER_POPULATION * len(omega))
    own = omega.diagonal()
    for _ in range(_ROUNDS):
        scales = np.sqrt(own + noise)
        excess, axes = np.linalg.eigh((omega - np.diag(own)) / np.outer(scales, scales))
        kept = np.flatnonzero(excess > _LEAST_EXCESS)[::-1][:most]
        loadings = scales[:, None] * axes[:, kept] * np.sqrt(excess[kept])
        own = np.maximum(omega.diagonal() - np.square(loadings).sum(axis=1), least_own)
    return Factors(own, loadings)


def in_final_form(omega: np.ndarray, counts: ControlCounts) -> np.ndarray:
    """Return Ω as factors plus a diagonal if there are many populations, and otherwise unchanged."""
    if len(omega) <= MOST_UNFACTORED_POPULATIONS:
        return omega
    return fit_factors(omega, counts.sampling_variances()).matrix()

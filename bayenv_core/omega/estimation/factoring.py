"""Giving an estimate of Ω the form of a few factors plus a diagonal."""

import numpy as np

from bayenv_core.model.factors import MOST_UNFACTORED_POPULATIONS, Factors
from bayenv_core.omega.estimation.control_counts import ControlCounts

# An axis becomes a factor if the samples vary this much more along it than the diagonal allows for.
# In nine histories, what was left out added at most 10% to the variance of a covariate's slope.
_LEAST_EXCESS = 0.5
_MOST_FACTORS_PER_POPULATION = 1 / 4  # the form can be read off a matrix up to a third
_ROUNDS = 8


def fit_factors(omega: np.ndarray, noise: np.ndarray) -> Factors:
    """Factor analysis of what the samples show: Ω plus `noise`, their (J,) sampling variances.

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
    """Factored if the populations are many, and else as it is."""
    if len(omega) <= MOST_UNFACTORED_POPULATIONS:
        return omega
    return fit_factors(omega, counts.sampling_variances()).matrix()

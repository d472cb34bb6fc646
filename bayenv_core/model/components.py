"""The main principal components of a study's covariates."""

from typing import NamedTuple

import numpy as np

from bayenv_core.model.spec import standardize

HELD_VARIANCE = 0.9
LEAST_VARIANCE = 0.5  # of one covariate's. This keeps a lone covariate beside many collinear ones
MOST_COMPONENTS = 10
_SAME, _COPY = 1 - 1e-9, 0.999  # values of |r|; a copy may be in other units, and rounded


class MainComponents(NamedTuple):
    axes: np.ndarray  # (kept, J), orthonormal
    shares: np.ndarray  # of the variance, for every component
    covariates: np.ndarray  # (distinct, J): standardised, and with nothing outside the axes


def _merged(y: np.ndarray, least: float) -> np.ndarray:
    """One mean for each group of rows that correlate at least so well."""
    r = np.atleast_2d(np.corrcoef(y))
    # Each row takes the least number among its copies, until all are settled. Importing scipy's search for
    # connected components would add a third to the start of every scan job.
    groups, copies = np.arange(len(r)), (np.abs(r) >= least) | np.eye(len(r), dtype=bool)
    while not np.array_equal(groups, joined := np.where(copies, groups, len(r)).min(axis=1)):
        groups = joined
    members = [np.flatnonzero(groups == group) for group in np.unique(groups)]
    return np.array([np.sign(r[rows[0], rows]) @ y[rows] / len(rows) for rows in members])


def main_components(covariates: np.ndarray) -> MainComponents:
    """Of (K, J) in any units. Copies count once, and a missing value is taken as the mean."""
    y = _merged(_merged(np.nan_to_num(standardize(covariates)), _SAME), _COPY)
    _, lengths, axes = np.linalg.svd(y, full_matrices=False)
    variances = lengths**2 / (y.shape[1] - 1)
    shares = variances / variances.sum()
    wanted = max(np.searchsorted(shares.cumsum(), HELD_VARIANCE) + 1, (variances >= LEAST_VARIANCE).sum())
    # Of components with one variance, any mix is one too, so they stay or go together.
    axes = axes[variances > variances[min(wanted, MOST_COMPONENTS) - 1] * (1 - 1e-6)]
    return MainComponents(axes, shares, y @ axes.T @ axes)

"""The main principal components of a study's K covariates, each with a value for J populations."""

from typing import NamedTuple

import numpy as np

from bayenv_core.model.spec import standardize

# Rules of thumb for how many components to keep: enough to hold this share of the total variance,
HELD_VARIANCE = 0.9
LEAST_VARIANCE = 0.5  # and any with this variance, so that collinear covariates cannot crowd out a lone one,
MOST_COMPONENTS = 10  # but no more than this, unless their variances tie
_SAME, _COPY = 1 - 1e-9, 0.999  # least |r| of exact duplicates, and of copies rounded in other units


class MainComponents(NamedTuple):
    axes: np.ndarray  # (kept, J), orthonormal
    shares: np.ndarray  # of the variance, for every component
    covariates: np.ndarray  # (distinct, J): standardised, and projected on the axes


def _merge_copies(y: np.ndarray, min_correlation: float) -> np.ndarray:
    """Replace each group of rows linked by |r| ≥ `min_correlation` by its mean, with signs aligned."""
    r = np.atleast_2d(np.corrcoef(y))
    # Each row takes the lowest group label among its copies until none changes. Importing scipy's search for
    # connected components would add a third to the start of every scan job.
    groups, copies = np.arange(len(r)), (np.abs(r) >= min_correlation) | np.eye(len(r), dtype=bool)
    while not np.array_equal(groups, joined := np.where(copies, groups, len(r)).min(axis=1)):
        groups = joined
    members = [np.flatnonzero(groups == group) for group in np.unique(groups)]
    return np.array([np.sign(r[rows[0], rows]) @ y[rows] / len(rows) for rows in members])


def main_components(covariates: np.ndarray) -> MainComponents:
    """Find the leading components of (K, J) in any units. Copies count once, and NaN counts as the mean."""
    y = _merge_copies(_merge_copies(np.nan_to_num(standardize(covariates)), _SAME), _COPY)
    _, singular_values, axes = np.linalg.svd(y, full_matrices=False)
    variances = singular_values**2 / (y.shape[1] - 1)
    shares = variances / variances.sum()
    wanted = max(np.searchsorted(shares.cumsum(), HELD_VARIANCE) + 1, (variances >= LEAST_VARIANCE).sum())
    # Components of equal variance are defined only up to rotation, so all or none of them are kept.
    axes = axes[variances > variances[min(wanted, MOST_COMPONENTS) - 1] * (1 - 1e-6)]
    return MainComponents(axes, shares, y @ axes.T @ axes)

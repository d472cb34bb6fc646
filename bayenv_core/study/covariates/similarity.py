"""Finding groups of covariates that are so strongly correlated that they find the same SNPs."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayenv_core.user_tables.names import listing

NEARLY_THE_SAME = 0.9  # the |r| from which two covariates are grouped (rule of thumb)
_LEAST_SHARED = 4  # populations that a pair must share, as fewer correlate by chance (rule of thumb)

Covariates = Mapping[str, Sequence[float | None]]


def correlations(covariates: Covariates) -> np.ndarray:
    """Return the matrix of Pearson's r between covariates, each over the populations with both values.

    It is 0 for a pair that shares too few populations, or of which one is constant over those.
    """
    if not covariates:
        return np.empty((0, 0))
    values = np.array(list(covariates.values()), dtype=np.float64)
    known = (~np.isnan(values)).astype(np.float64)
    values = np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))
    shared, sums, squares = known @ known.T, values @ known.T, values**2 @ known.T
    spread = shared * squares - sums**2
    varies = spread > 1e-12 * shared * squares
    defined = varies & varies.T & (shared >= min(_LEAST_SHARED, values.shape[1]))
    products = shared * (values @ values.T) - sums * sums.T
    r = np.where(defined, products / np.sqrt(np.where(defined, spread * spread.T, 1)), 0)
    np.fill_diagonal(r, 1)
    return np.clip(r, -1, 1)


def alike_groups(covariates: Covariates, least: float = NEARLY_THE_SAME) -> list[list[str]]:
    """Partition the covariates by complete linkage: in a group, every pair has |r| of `least` or more.

    With single linkage, a chain of neighbours could join covariates that have nothing in common.
    """
    r = np.abs(correlations(covariates))
    group, alike = np.arange(len(covariates)), r >= least
    pairs = np.argwhere(np.triu(alike, 1))
    for one, other in pairs[np.argsort(-r[tuple(pairs.T)], kind="stable")].tolist():
        if group[one] != group[other] and alike[one, other]:
            ours, theirs = group == group[one], group == group[other]
            if alike[np.ix_(ours, theirs)].all():
                group[ours | theirs] = min(group[one], group[other])
            else:
                alike[np.ix_(ours, theirs)] = alike[np.ix_(theirs, ours)] = False  # so as not to try again
    names = list(covariates)
    return [[names[i] for i in np.flatnonzero(group == first)] for first in np.unique(group)]


def alike_warning(groups: list[list[str]]) -> str | None:
    """Return a warning that lists the groups of two or more covariates, or None if there are none."""
    if not (shown := "; ".join(f"[{listing(group, len(group))}]" for group in groups if len(group) > 1)):
        return None
    return (
        f"The covariates in each of these groups are nearly the same (|r| of {NEARLY_THE_SAME} or more "
        f"in every pair), and will find the same SNPs: {shown}. Count each group as one finding."
    )

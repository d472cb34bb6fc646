"""The alternatives to the null: which way the covariates shift the frequencies, and how far.

There are J populations and K covariates, and Y is a standardised covariate. θ holds a SNP's frequencies,
whose mean under the null is the ancestral frequency ε and whose covariance is ε(1−ε)Ω. A test is one
hypothesis test, which gives one Bayes factor. "The paper" is Günther and Coop (2013).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayenv_core.model.algebra import cached_by_matrix, centred, factors_if_large
from bayenv_core.model.observed import Observed
from bayenv_core.model.spec import standardize

# The main principal components of a study's K covariates, each with a value for J populations.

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


# Values of γ, which says how far gene flow has spread the effect. At 0 each population follows its own
# covariate. More values of γ or τ gained nothing in the simulations of docs/reference/selection.md.
SPREADS = (0.0, 0.5, 1.0)
# τ: the SD of the effect, in units of drift, at a SNP whose alleles are equally common.
SIZES = (0.05, 0.15, 0.4)
_HUGE_SD = 100.0


@dataclass(frozen=True, eq=False)
class Alternative:
    """The alternative hypotheses of several tests. A test's Bayes factor averages its variants and sizes.

    A variant is one matrix D whose rows are directions of the effect, such as that for one γ. With `sizes`,
    θ's mean is ε + √(ε(1−ε))·bᵀD with b ~ Normal(0, τ²I), which is the null with Ω + τ²DᵀD. Each SNP's τ is a
    size times its `size_factor`. Without `sizes`, the mean is the paper's ε + βY.
    """

    directions: np.ndarray  # (tests, variants, rank, J): the rows of D, or Y
    sizes: tuple[float, ...] = ()


def size_factor(observed: Observed) -> np.ndarray:
    """Return 2√(p(1−p)) at each SNP's overall frequency p, the factor that scales its τ.

    Selection moves p by an amount proportional to p(1−p), and drift by √(p(1−p)). τ follows their ratio.
    """
    frequency = (observed.alt.sum(axis=-1) + 0.5) / (observed.total.sum(axis=-1) + 1)
    return np.asarray(2 * np.sqrt(frequency * (1 - frequency)))


def linear_effect(covariates: np.ndarray) -> Alternative:
    """Return the paper's alternative, ε + βY, with one test for each row of `covariates`, (K, J)."""
    return Alternative(standardize(covariates)[:, None, None, :])


@cached_by_matrix
def _powers(omega: np.ndarray) -> list[np.ndarray]:
    """Return Ω̃^γ for each γ above 0, where Ω̃ is Ω with its rows and columns centred."""
    matrix = centred(omega)
    if factors := factors_if_large(omega):
        # With a huge variance along the mean, Ω's inverse root is Ω̃'s. Ω̃ times that is Ω̃'s root.
        with_mean = np.column_stack([factors.loadings, np.full(len(omega), _HUGE_SD)])
        part = factors._replace(loadings=with_mean).inverse_root_part()
        by_gamma = {0.5: matrix / np.sqrt(factors.own) - matrix @ part @ part.T, 1.0: matrix}
        return [by_gamma[gamma] for gamma in SPREADS[1:]]
    variances, axes = np.linalg.eigh(matrix)
    return [(axes * np.maximum(variances, 0) ** gamma) @ axes.T for gamma in SPREADS[1:]]


def spread(omega: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """Return Ω̃^γ·Y, standardised, for each covariate and γ: (K, spreads, J). Ω̃ is the doubly centred Ω.

    At the balance of migration, selection and drift, weak selection shifts the mean along ΩY.
    """
    y, powers = standardize(covariates), _powers(omega)
    # Row by row, so that no covariate's rounding depends on the others.
    return np.stack([y, *(standardize(np.array([power @ row for row in y])) for power in powers)], axis=1)


def selection(omega: np.ndarray, covariates: np.ndarray) -> Alternative:
    """Return the selection test's alternative: a test for each row of (K, J), and a variant for each γ."""
    return Alternative(spread(omega, covariates)[:, :, None, :], SIZES)


def joint(omega: np.ndarray, covariates: np.ndarray) -> Alternative:
    """Return the alternative of the joint test, a single test of all rows of `covariates`, (K, J).

    Each covariate is projected on the main principal components and `spread` into a direction d. DᵀD is the
    mean of the ddᵀ, weighted by the variances of the projections.
    """
    main = main_components(covariates)
    sds = main.covariates.std(axis=1, ddof=1)
    spreads = spread(omega, main.covariates[sds > 1e-6]) * sds[sds > 1e-6, None, None]
    _, singular_values, axes = np.linalg.svd(np.swapaxes(spreads, 0, 1), full_matrices=False)
    rows = (singular_values[:, :, None] * axes)[:, : len(main.axes)] / np.linalg.norm(sds)
    return Alternative(rows[None], SIZES)

"""Overrelaxed draws of Ω and of the ancestral shape, given θ and ε at the control SNPs.

Ω's prior is inverse-Wishart with the identity for its scale and one degree of freedom. The shape's is
uniform on its log.

Ω is the populations' covariance. θ is a SNP's frequency in each population, before clipping to [0, 1]. The
ancestral shape is the a of Beta(a, a), the prior of a SNP's ancestral frequency ε. An overrelaxed draw lands
on the far side of the mean from the last one.
"""

import math
from collections.abc import Callable

import numpy as np

PRIOR_DEGREES = 1
SHAPE_RANGE = (0.05, 100.0)  # the bounds of the shape's prior
_RELAXATION = 0.9  # 0 gives an independent draw, and 1 a reflection about the mean; a rule of thumb
_FURTHEST = 6.0  # in SDs. Only a chain in burn-in is further out, and a full reflection would overshoot


def _mirrored(rng: np.random.Generator, standard: np.ndarray) -> np.ndarray:
    """Take an overrelaxed step (Adler 1981), which leaves the standard normal distribution invariant."""
    fresh = math.sqrt(1 - _RELAXATION**2) * rng.standard_normal(standard.shape)
    return np.asarray(fresh - _RELAXATION * np.clip(standard, -_FURTHEST, _FURTHEST))


def _overrelaxed(
    rng: np.random.Generator,
    old: np.ndarray,
    mode: np.ndarray | float,
    sd: float,
    log_density: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Take an overrelaxed Metropolis–Hastings step for independent values, each roughly normal.

    `mode` and `sd` describe that normal, and `log_density` is the exact one. Returns the values after the
    step.
    """
    before = (old - mode) / sd
    after = _mirrored(rng, before)
    new = mode + sd * after
    density = log_density(new)
    log_ratio = density - log_density(old) + (after**2 - before**2) / 2
    returning_from_tail = (np.abs(before) > _FURTHEST) & (density > log_density(old))
    return np.where(returning_from_tail | (-rng.exponential(size=old.shape) < log_ratio), new, old)


def next_omega(rng: np.random.Generator, omega: np.ndarray, scatter: np.ndarray, degrees: int) -> np.ndarray:
    """Return the Ω that follows `omega`, under the inverse-Wishart with scale `scatter` and `degrees`.

    The step is taken on the normal and χ entries of Ω's Bartlett factor.
    """
    root = np.linalg.cholesky(scatter)
    old = np.linalg.cholesky(root.T @ np.linalg.solve(omega, root))
    powers = degrees - 1 - np.arange(len(omega))

    def log_chi(values: np.ndarray) -> np.ndarray:
        return np.where(values > 0, powers * np.log(np.abs(values)) - values**2 / 2, -np.inf)

    bartlett = np.tril(_mirrored(rng, old), -1)
    np.fill_diagonal(bartlett, _overrelaxed(rng, old.diagonal(), np.sqrt(powers + 0.5), 0.5**0.5, log_chi))
    factor = np.linalg.solve(bartlett, root.T)
    return np.asarray(factor.T @ factor)


def next_shape(rng: np.random.Generator, shape: float, mean_log_scale: float, snps: int) -> float:
    """Return the ancestral shape that follows `shape`. `mean_log_scale` is the mean of log ε(1−ε)."""
    low, high = map(math.log, SHAPE_RANGE)

    def per_snp(log_shape: float) -> float:
        a = math.exp(log_shape)
        return a * mean_log_scale + math.lgamma(2 * a) - 2 * math.lgamma(a)

    def log_density(value: np.ndarray) -> np.ndarray:
        return np.array(snps * per_snp(float(value)) if low <= value <= high else -np.inf)

    # Find the mode by bisection on the sign of the slope.
    mode, step = (low + high) / 2, 1e-3
    for halvings in range(2, 16):
        mode += math.copysign((high - low) / 2**halvings, per_snp(mode + step) - per_snp(mode - step))
    curvature = (2 * per_snp(mode) - per_snp(mode + step) - per_snp(mode - step)) / step**2
    sd = 1 / math.sqrt(snps * max(curvature, 0.1))
    old = _overrelaxed(rng, np.array(math.log(shape)), mode, sd, log_density)
    # With few SNPs, or at the end of its range, the shape is far from normal and needs a random walk.
    new = old + 3 * sd * rng.normal() * rng.uniform() ** 2
    return math.exp(new if -rng.exponential() < log_density(new) - log_density(old) else old)

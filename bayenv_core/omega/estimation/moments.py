"""Estimating Ω by moments: from the covariance of the sample frequencies, with no MCMC.

This measures the drift of the frequencies p and not of the unbounded θ, so it cannot diverge: no variance is
much above 1. It takes seconds for 1,000 populations.

Ω is the covariance of the J populations. θ is a SNP's frequency in each population, before clipping to [0,
1], and p̄ is the mean of p over the samples. The ancestral shape is the a of Beta(a, a), the prior of a SNP's
ancestral frequency ε.
"""

import numpy as np

from bayenv_core.model.simulate import draw_frequencies, draw_observed
from bayenv_core.omega.estimation.control_counts import RARE, ControlCounts, Frequencies

# The constants below are rules of thumb.
_FOLDS = 5  # of the cross-validation of the eigenvalues
_LEAST_SHARE = 0.02  # the floor on an eigenvalue, as a share of the total variance with sampling noise
_SHAPES = np.geomspace(0.2, 100, 120)  # the ancestral shapes that are tried
_SIMULATED_CELLS = 400_000  # SNPs × populations in a simulation, which trades time against noise
_MOST_VARIANCE, _MOST_NULL_VARIANCE = 2.0, 4.0  # caps on each variance in Ω, and on null SNPs' mean variance
_STREAM = 409  # a fixed seed, so that the estimate does not depend on the run's


def _covariance(sums: np.ndarray) -> np.ndarray:
    """Turn `Frequencies.sums` into covariances. That of a pair with few shared SNPs is shrunk toward 0."""
    return np.asarray(sums[0] / np.maximum(sums[1], max(0.02 * sums[1].max(), 1e-12)))


def _contrasts(populations: int) -> np.ndarray:
    """Return (J, J − 1) orthonormal columns that each sum to 0."""
    return np.linalg.qr(np.ones((populations, 1)), mode="complete")[0][:, 1:]


def _isotonic(values: np.ndarray) -> np.ndarray:
    """Isotonic regression by the max–min formula. Importing SciPy's would double a small job's time."""
    sums, indices = np.append(0, values.cumsum()), np.arange(len(values))
    lengths = indices - indices[:, None] + 1
    means = np.where(lengths > 0, (sums[1:] - sums[:-1, None]) / np.maximum(lengths, 1), np.inf)
    least_onward = np.minimum.accumulate(means[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(np.where(lengths > 0, least_onward, -np.inf).max(axis=0))


def moment_omega(frequencies: Frequencies) -> np.ndarray:
    """Estimate Ω as the covariance of the scaled frequencies, less sampling noise.

    A sample covariance's small eigenvalues are biased low, so each is measured on SNPs that did not set its
    axis.
    """
    snps, populations = frequencies.deviations.shape
    contrasts, whole = _contrasts(populations), frequencies.sums(slice(None))
    noise = np.diag(np.nan_to_num(frequencies.noise))

    def drift(sums: np.ndarray) -> np.ndarray:
        return np.asarray(contrasts.T @ (_covariance(sums) - noise) @ contrasts)

    variances = np.zeros(populations - 1)
    for rows in np.array_split(np.arange(snps), min(_FOLDS, snps)):  # stretches, since neighbours are linked
        held_out = frequencies.sums(rows)
        axes = np.linalg.eigh(drift(whole - held_out))[1]
        variances += (axes * (drift(held_out) @ axes)).sum(axis=0) * len(rows) / snps
    axes = contrasts @ np.linalg.eigh(drift(whole))[1]
    variances = _isotonic(variances)
    # In a sample of one haploid copy, drift cannot be told from sampling, which the likelihood allows for.
    single = np.square(axes[np.isnan(frequencies.noise)]).sum(axis=0)
    if (mostly := single > 0.5).any():
        variances = variances - single * max((variances[mostly] / single[mostly]).min(), 0)
    whole_variances = np.square(axes).T @ _covariance(whole).diagonal()
    least = max(_LEAST_SHARE, np.sqrt(2 / snps)) * np.maximum(whole_variances, 1e-4)
    variances = np.maximum(variances, least)
    # Centring removed the direction that all populations share, so it gets the mean of the other eigenvalues.
    omega = (axes * variances) @ axes.T + variances.mean() / populations
    # A population far from all others has a variance that says more of p̄ than of its own drift.
    shrink = np.sqrt(np.minimum(_MOST_VARIANCE / omega.diagonal(), 1))
    return np.asarray((omega + omega.T) / 2 * np.outer(shrink, shrink))


def _templates(total: np.ndarray) -> np.ndarray:
    """Return the rows of evenly spaced real SNPs, whose sample sizes the simulated SNPs copy."""
    count = int(np.clip(_SIMULATED_CELLS // total.shape[1], 1500, 10_000))
    return np.arange(count) * len(total) // count


def _simulated(
    ancestral: np.ndarray, omega: np.ndarray, counts: ControlCounts, rows: np.ndarray
) -> Frequencies:
    """Simulate a neutral SNP for each `ancestral` frequency, with the sample sizes of the real `rows`."""
    rng = np.random.default_rng(_STREAM)
    frequencies, pools = draw_frequencies(rng, ancestral, omega), counts.pool_chromosomes
    drawn = draw_observed(rng, frequencies, counts.observed[rows], pools)
    return Frequencies.of(drawn.alt, drawn.total, pools)


def matching_shape(counts: ControlCounts, omega: np.ndarray) -> float:
    """Find the ancestral shape a at which simulated SNPs have the same mean p̄(1−p̄) as the real ones."""
    real, total = counts.frequencies, counts.total
    rows = _templates(total)
    steps = np.random.default_rng(_STREAM).permutation(len(rows)) + 0.5
    ancestral = np.sin(steps / len(rows) * np.pi / 2) ** 2  # the quantiles of Beta(½, ½)
    diversity = _simulated(ancestral, omega, counts, rows).diversity
    # Importance weights turn this one simulation into one for each candidate shape.
    weights = (4 * ancestral * (1 - ancestral)) ** (_SHAPES[:, None] - 0.5)
    return float(_SHAPES[np.abs(weights @ diversity / weights.sum(axis=1) - real.diversity.mean()).argmin()])


def matching_scale(counts: ControlCounts, omega: np.ndarray) -> float:
    """Find by bisection the factor on Ω that makes simulated common SNPs as structured as the real ones."""
    real, total = counts.frequencies, counts.total
    common = min(RARE * (1 - RARE), np.quantile(real.diversity, 0.9))

    def structure(snps: Frequencies) -> float:
        """Return how far the common SNPs vary along Ω's main axes, per unit of weight."""
        deviations, weights = (values[snps.diversity >= common] for values in (snps.deviations, snps.weights))
        return float(np.sum(deviations @ omega * deviations) / max(np.square(weights).sum(), 1e-12))

    rows, wanted = _templates(total), structure(real)
    ancestral = 0.5 - np.sqrt(np.maximum(0.25 - real.diversity[rows], 0))
    low, high = np.log(0.1), np.log(min(_MOST_NULL_VARIANCE / omega.diagonal().mean(), 10))
    for _ in range(7):
        middle = (low + high) / 2
        found = structure(_simulated(ancestral, np.exp(middle) * omega, counts, rows))
        low, high = (middle, high) if found < wanted else (low, middle)
    return float(np.exp((low + high) / 2))

"""Ω from the covariance of the sample frequencies, with no chain.

It is the drift of the frequencies p and not of the unbounded θ, so it cannot run off: no variance much
passes 1. It takes seconds for 1,000 populations.
"""

import numpy as np

from bayenv_core.model.simulate import draw_frequencies, draw_observed
from bayenv_core.omega.estimation.control_counts import RARE, ControlCounts, Frequencies

_FOLDS = 5
_LEAST_SHARE = 0.02  # of a sample's whole variance, along any axis
_SHAPES = np.geomspace(0.2, 100, 120)
_SIMULATED_CELLS = 400_000
_MOST_VARIANCE, _MOST_NULL_VARIANCE = 2.0, 4.0
_STREAM = 409


def _ratio(sums: np.ndarray) -> np.ndarray:
    # A pair that shares few SNPs is drawn toward 0.
    return np.asarray(sums[0] / np.maximum(sums[1], max(0.02 * sums[1].max(), 1e-12)))


def _contrasts(populations: int) -> np.ndarray:
    """(J, J − 1): orthonormal columns that each sum to 0."""
    return np.linalg.qr(np.ones((populations, 1)), mode="complete")[0][:, 1:]


def _rising(values: np.ndarray) -> np.ndarray:
    """The nearest rising sequence, by its max–min formula. Importing scipy's would double a small job."""
    sums, places = np.append(0, values.cumsum()), np.arange(len(values))
    lengths = places - places[:, None] + 1
    means = np.where(lengths > 0, (sums[1:] - sums[:-1, None]) / np.maximum(lengths, 1), np.inf)
    least_onward = np.minimum.accumulate(means[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(np.where(lengths > 0, least_onward, -np.inf).max(axis=0))


def moment_omega(frequencies: Frequencies) -> np.ndarray:
    """A sample's small eigenvalues are too small, so each is taken from SNPs that did not set its axis."""
    snps, populations = frequencies.deviations.shape
    contrasts, whole = _contrasts(populations), frequencies.sums(slice(None))
    noise = np.diag(np.nan_to_num(frequencies.noise))

    def drift(sums: np.ndarray) -> np.ndarray:
        return np.asarray(contrasts.T @ (_ratio(sums) - noise) @ contrasts)

    variances = np.zeros(populations - 1)
    for rows in np.array_split(np.arange(snps), min(_FOLDS, snps)):  # stretches, since neighbours are linked
        held_out = frequencies.sums(rows)
        axes = np.linalg.eigh(drift(whole - held_out))[1]
        variances += (axes * (drift(held_out) @ axes)).sum(axis=0) * len(rows) / snps
    axes = contrasts @ np.linalg.eigh(drift(whole))[1]
    variances = _rising(variances)
    # One chromosome's own drift cannot be told from its sampling, which the likelihood already allows for.
    single = np.square(axes[np.isnan(frequencies.noise)]).sum(axis=0)
    if (mostly := single > 0.5).any():
        variances = variances - single * max((variances[mostly] / single[mostly]).min(), 0)
    whole_variances = np.square(axes).T @ _ratio(whole).diagonal()
    least = max(_LEAST_SHARE, np.sqrt(2 / snps)) * np.maximum(whole_variances, 1e-4)
    variances = np.maximum(variances, least)
    # Centring removed the drift that all share. It gets what independent populations would give it.
    omega = (axes * variances) @ axes.T + variances.mean() / populations
    # A population far from all others has a variance that says more of p̄ than of its own drift.
    shrink = np.sqrt(np.minimum(_MOST_VARIANCE / omega.diagonal(), 1))
    return np.asarray((omega + omega.T) / 2 * np.outer(shrink, shrink))


def _templates(total: np.ndarray) -> np.ndarray:
    """The rows whose sample sizes simulated SNPs take."""
    count = int(np.clip(_SIMULATED_CELLS // total.shape[1], 1500, 10_000))
    return np.arange(count) * len(total) // count


def _simulated(
    ancestral: np.ndarray, omega: np.ndarray, counts: ControlCounts, rows: np.ndarray
) -> Frequencies:
    rng = np.random.default_rng(_STREAM)
    frequencies, pools = draw_frequencies(rng, ancestral, omega), counts.pool_chromosomes
    drawn = draw_observed(rng, frequencies, counts.observed[rows], pools)
    return Frequencies.of(drawn.alt, drawn.total, pools)


def matching_shape(counts: ControlCounts, omega: np.ndarray) -> float:
    """The a with which the model's SNPs are as diverse as the real ones."""
    real, total = counts.frequencies, counts.total
    rows = _templates(total)
    steps = np.random.default_rng(_STREAM).permutation(len(rows)) + 0.5
    ancestral = np.sin(steps / len(rows) * np.pi / 2) ** 2  # the quantiles of Beta(½, ½)
    diversity = _simulated(ancestral, omega, counts, rows).diversity
    weights = (4 * ancestral * (1 - ancestral)) ** (_SHAPES[:, None] - 0.5)
    return float(_SHAPES[np.abs(weights @ diversity / weights.sum(axis=1) - real.diversity.mean()).argmin()])


def matching_scale(counts: ControlCounts, omega: np.ndarray) -> float:
    """The factor on Ω with which the model's common SNPs, once clipped, are as structured as real ones."""
    real, total = counts.frequencies, counts.total
    common = min(RARE * (1 - RARE), np.quantile(real.diversity, 0.9))

    def structure(snps: Frequencies) -> float:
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

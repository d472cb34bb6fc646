"""Ω from the covariance of the control SNPs' frequencies, and when to prefer that to chains.

`alt` and `total` count the ALT allele and both alleles in J populations. p is a SNP's frequency in one
sample, p̄ its mean over the samples, and θ the frequency before clipping to [0, 1]. `pool_chromosomes` holds
each pool's haploid size, with 0 for individuals, or is None. The ancestral shape is the a of Beta(a, a), the
prior of the ancestral frequency ε. `snps` counts the L controls, and `noise` holds their sampling variances
N. A factored Ω is diag(own) + loadings·loadingsᵀ.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayenv_core.model.algebra import (
    MOST_DECOMPOSED,
    MOST_UNFACTORED_POPULATIONS,
    Factors,
    centred,
    factors_of,
    leading_axes,
)
from bayenv_core.model.observed import Observed, effective_share
from bayenv_core.model.reads import Likelihoods
from bayenv_core.model.simulate import draw_frequencies, draw_observed

# What Ω's prior, an inverse-Wishart with the identity for its scale, adds to the posterior mean. With L
# control SNPs, sampling variances N and posterior mean Ω, the drift that the data show is Ω − (Ω + N)Ω⁻²(Ω +
# N)/L to first order. The second term is the prior's, and matters only if Ω is small beside N.

_MOST_SHARE = 0.98  # caps the prior's share of a variance, so that the rest stays positive definite


def sampling_variances(sample_sizes: np.ndarray) -> np.ndarray:
    """Return N's diagonal from (snps, J) sample sizes: 1/RMS size, as information on drift grows as size²."""
    return 1 / np.sqrt(np.maximum(np.mean(np.square(sample_sizes, dtype=np.float64), axis=0), 1e-6))


def prior_shares(omega: np.ndarray, noise: np.ndarray, snps: int) -> tuple[np.ndarray, np.ndarray]:
    """Return axes A, (J, J), with AAᵀ = Ω, and the share of the variance along each due to the prior."""
    root = np.linalg.cholesky(omega)
    gain = np.linalg.solve(root, np.linalg.solve(omega, omega + np.diag(noise)).T)
    shares, rotation = np.linalg.eigh(gain @ gain.T / snps)
    return root @ rotation, np.minimum(shares, _MOST_SHARE)


def without_prior(omega: np.ndarray, noise: np.ndarray, snps: int) -> np.ndarray:
    """Return Ω less the part that is due to its prior. A factored Ω stays factored."""
    axes, shares = prior_shares(omega, noise, snps)
    shown = np.asarray(axes * (1 - shares) @ axes.T)
    if (factors := factors_of(omega)) is None:
        return shown
    own = np.maximum(factors.own - (omega - shown).diagonal(), (1 - _MOST_SHARE) * factors.own)
    return factors._replace(own=own).matrix()


# The control SNPs' counts, and the scaled frequencies that moments are taken of.

RARE = 0.2  # a rule of thumb: SNPs with a lower MAF get less weight, as a few copies dominate their values
# A population's sampling noise is estimated only if about this share of its SNPs have two copies or more.
_LEAST_DIVERSITY_SHARE = 0.1


@dataclass(frozen=True)
class Frequencies:
    """The control SNPs' scaled frequencies, for moment estimates. Arrays are (snps, J) unless noted."""

    deviations: np.ndarray  # (p − p̄)/√(p̄(1−p̄)) times the root of the SNP's weight; 0 where unsampled
    weights: np.ndarray  # the root of the SNP's weight; 0 where unsampled
    diversity: np.ndarray  # (snps,): p̄(1−p̄)
    sizes: np.ndarray  # (J,): the mean of `sample_sizes` where a population was sampled
    noise: np.ndarray  # (J,): what sampling adds to each variance; NaN for samples of one haploid copy

    @classmethod
    def of(cls, alt: np.ndarray, total: np.ndarray, pool_chromosomes: np.ndarray | None) -> "Frequencies":
        seen, sizes = total > 0, sample_sizes(total, pool_chromosomes)
        frequencies = alt / np.maximum(total, 1)
        mean = frequencies.sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
        diversity = mean * (1 - mean)
        bounded = np.maximum(diversity, RARE * (1 - RARE))[:, None]
        weights = seen * np.sqrt(diversity[:, None] / bounded)
        deviations = seen * (frequencies - mean[:, None]) / np.sqrt(bounded)
        # Only two or more haploid copies show how much variation a population holds.
        informative = np.maximum(1 - 1 / np.maximum(sizes, 1), 0) * weights**2
        within = (frequencies * (1 - frequencies) / bounded).sum(axis=0)
        sampled = np.maximum(np.square(weights).sum(axis=0), 1e-12)
        noise = within / np.maximum(informative.sum(axis=0), 1e-12) * (1 - informative.sum(axis=0) / sampled)
        known = 2 * informative.sum(axis=0) > _LEAST_DIVERSITY_SHARE * sampled
        return cls(
            deviations,
            weights,
            diversity,
            sizes.sum(axis=0) / np.maximum(seen.sum(axis=0), 1),
            np.where(known, noise, np.nan),
        )

    def sums(self, rows: slice | np.ndarray) -> np.ndarray:
        """Return (2, J, J): for SNPs `rows`, each pair's summed products of deviations and of weights."""
        return np.array([values[rows].T @ values[rows] for values in (self.deviations, self.weights)])

    def drift(self) -> np.ndarray:
        """Return each population's variance less its sampling noise, where that is known, as (J,)."""
        variances = np.square(self.deviations).sum(axis=0) / np.maximum(
            np.square(self.weights).sum(axis=0), 1e-12
        )
        return np.asarray(variances - np.nan_to_num(self.noise))


def sample_sizes(total: np.ndarray, pool_chromosomes: np.ndarray | None) -> np.ndarray:
    """Return sample sizes in haploid copies. A pool gets the number that would give the same variance."""
    return np.asarray(total * effective_share(total, pool_chromosomes))


@dataclass(frozen=True)
class ControlCounts:
    alt: np.ndarray  # (snps, J), as is `total`
    total: np.ndarray
    pool_chromosomes: np.ndarray | None = None
    likelihoods: Likelihoods | None = None

    @classmethod
    def of(cls, observed: Observed, pool_chromosomes: np.ndarray | None) -> "ControlCounts":
        return cls(observed.alt, observed.total, pool_chromosomes, observed.likelihoods)

    @property
    def observed(self) -> Observed:
        return Observed(self.alt, self.total, self.likelihoods)

    @cached_property
    def frequencies(self) -> Frequencies:
        return Frequencies.of(self.alt, self.total, self.pool_chromosomes)

    def sampling_variances(self) -> np.ndarray:
        """Return each population's typical sampling variance, (J,), on the scale of Ω."""
        return sampling_variances(sample_sizes(self.total, self.pool_chromosomes))


# Estimating Ω by moments: from the covariance of the sample frequencies, with no MCMC. This measures the
# drift of the frequencies p and not of the unbounded θ, so it cannot diverge: no variance is much above 1. It
# takes seconds for thousands of populations.

# The constants below are rules of thumb.
_MAIN_AXES = 200  # that are told apart among more than MOST_DECOMPOSED populations
_FOLDS = 5  # of the cross-validation of the eigenvalues
_LEAST_SHARE = 0.02  # the floor on an eigenvalue, as a share of the total variance with sampling noise
_SHAPES = np.geomspace(0.2, 100, 120)  # the ancestral shapes that are tried
_SIMULATED_CELLS = 400_000  # SNPs × populations in a simulation, which trades time against noise
_MOST_VARIANCE, _MOST_NULL_VARIANCE = 2.0, 4.0  # caps on each variance in Ω, and on null SNPs' mean variance
_STREAM = 409  # a fixed seed, so that the estimate does not depend on the run's


def _covariance(sums: np.ndarray) -> np.ndarray:
    """Turn `Frequencies.sums` into covariances. That of a pair with few shared SNPs is shrunk toward 0."""
    return np.asarray(sums[0] / np.maximum(sums[1], max(0.02 * sums[1].max(), 1e-12)))


def _contrast_axes(matrix: np.ndarray) -> np.ndarray:
    """Return a centred matrix's eigenvectors that each sum to 0, least first: all, or a large one's main."""
    if len(matrix) > MOST_DECOMPOSED:
        return leading_axes(matrix, _MAIN_AXES)[1][:, ::-1]
    contrasts = np.linalg.qr(np.ones((len(matrix), 1)), mode="complete")[0][:, 1:]
    return np.asarray(contrasts @ np.linalg.eigh(contrasts.T @ matrix @ contrasts)[1])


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
    whole, noise = frequencies.sums(slice(None)), np.diag(np.nan_to_num(frequencies.noise))

    def drift(sums: np.ndarray) -> np.ndarray:
        return centred(_covariance(sums) - noise)

    axes = _contrast_axes(drift(whole))
    variances, others, rest = np.zeros(axes.shape[1]), populations - 1 - axes.shape[1], 0.0
    for rows in np.array_split(np.arange(snps), min(_FOLDS, snps)):  # stretches, since neighbours are linked
        held_out = frequencies.sums(rows)
        own, measured = _contrast_axes(drift(whole - held_out)), drift(held_out)
        variances += (own * (measured @ own)).sum(axis=0) * len(rows) / snps
        rest += measured.trace() * len(rows) / snps
    squares, rest, variances = np.square(axes), rest - variances.sum(), _isotonic(variances)
    if others:  # the lesser axes share one variance, and stand first
        squares = np.column_stack([(1 - 1 / populations - squares.sum(axis=1)) / others, squares])
        variances = np.append(rest / others, np.maximum(variances, rest / others))
    # In a sample of one haploid copy, drift cannot be told from sampling, which the likelihood allows for.
    single = squares[np.isnan(frequencies.noise)].sum(axis=0)
    if (mostly := single > 0.5).any():
        variances = variances - single * max((variances[mostly] / single[mostly]).min(), 0)
    whole_variances = squares.T @ _covariance(whole).diagonal()
    least = max(_LEAST_SHARE, np.sqrt(2 / snps)) * np.maximum(whole_variances, 1e-4)
    variances = np.maximum(variances, least)
    # Centring removed the direction that all populations share, so it gets the mean of the other eigenvalues.
    rest, variances = variances[0] * bool(others), variances[bool(others) :]
    omega = (axes * (variances - rest)) @ axes.T + rest * np.eye(populations)
    omega += (omega.trace() - rest) / (populations - 1) / populations - rest / populations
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


# Giving an estimate of Ω the form of a few factors plus a diagonal.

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
    count = min(most, _MAIN_AXES)
    own = omega.diagonal()
    for _ in range(_ROUNDS):
        scales = np.sqrt(own + noise)
        excess, axes = leading_axes((omega - np.diag(own)) / np.outer(scales, scales), count)
        kept = np.flatnonzero(excess > _LEAST_EXCESS)[:most]
        count = len(kept) + 10
        loadings = scales[:, None] * axes[:, kept] * np.sqrt(excess[kept])
        own = np.maximum(omega.diagonal() - np.square(loadings).sum(axis=1), least_own)
    return Factors(own, loadings)


def in_final_form(omega: np.ndarray, counts: ControlCounts) -> np.ndarray:
    """Return Ω as factors plus a diagonal if there are many populations, and otherwise unchanged."""
    if len(omega) <= MOST_UNFACTORED_POPULATIONS:
        return omega
    return fit_factors(omega, counts.sampling_variances()).matrix()


# Choosing between MCMC chains and moments for Ω, from the counts alone and before any chain has run.

MOST_CHAIN_POPULATIONS = 150  # with more, chains are slow and leave the small eigenvalues noisy
# Samples fixed for one allele hardly bound the model's unclipped frequencies, so a chain's Ω diverges if
# samples are tiny or drift is strong. These limits are rules of thumb.
SMALL_SAMPLE = 2.5  # mean haploid copies per SNP; below this, a sample is one individual
_MOST_SMALL_SHARE = 0.2  # of the populations may be that small
_MOST_DRIFT = 0.4  # the greatest mean variance, estimated by moments


def mostly_small(sizes: np.ndarray) -> bool:
    """Whether so many samples are single individuals that a chain would diverge.

    `sizes` holds each population's sample size in haploid copies.
    """
    return bool(np.mean(np.asarray(sizes) < SMALL_SAMPLE) > _MOST_SMALL_SHARE)


def reason_for_moments(frequencies: Frequencies) -> str | None:
    """Return the reason to use moments instead of chains, or None if chains will do."""
    sizes, drift = frequencies.sizes, frequencies.drift()
    if mostly_small(sizes):
        small = int((sizes < SMALL_SAMPLE).sum())
        return f"{small} of the {len(sizes)} populations hold only one or two chromosomes"
    if drift.mean() > _MOST_DRIFT:
        return f"the populations are inbred or strongly drifted (a mean variance of {drift.mean():.2f})"
    if len(sizes) > MOST_CHAIN_POPULATIONS:
        return f"there are more than {MOST_CHAIN_POPULATIONS} populations"
    return None

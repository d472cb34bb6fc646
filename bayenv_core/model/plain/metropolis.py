"""The model's posterior by plain MCMC in float64, one SNP at a time, with no approximating fit or tables.

It is the yardstick for the fast path, and its fallback. `docs/reference/method.md` has the equations. θ holds
the J populations' frequencies, and p is one of them clipped to [0, 1]. θ ~ Normal(ε + βY, ε(1−ε)Ω), where ε
is the ancestral frequency, `logit` its logit, and β the effect of the covariate Y. A pool has r ALT reads of
m, from N (or n) haploid genomes of which i carry ALT.
"""

import math
from typing import NamedTuple

import numpy as np

from bayenv_core.jit import inlined, kernel, step, summing


class Snp(NamedTuple):
    """One SNP's data, and the model that it is sampled under."""

    alt: np.ndarray  # (J,)
    total: np.ndarray
    pool_chromosomes: np.ndarray  # N; 0 for individuals
    read_terms: np.ndarray  # (J, N + 1): log of C(N, i)·Binomial(r; m, i/N), up to a constant
    read_ratios: np.ndarray  # (J, N): each next term over this one, as a plain number
    genotypes: np.ndarray  # (individuals, 3): the likelihoods of 0, 1 and 2 ALT copies
    starts: np.ndarray  # (J + 1,): each population's rows of them, if it has any
    precision: np.ndarray  # Ω⁻¹
    axes: np.ndarray  # (J, J): each row is an eigenvector of Ω times the root of its eigenvalue
    covariate: np.ndarray  # Y
    shape: float  # the a of ε ~ Beta(a, a)


@inlined
def _log_binomial(k: int, n: int, p: float) -> float:
    """Return the log binomial probability of k in n, without the binomial coefficient."""
    return (k * np.log(p) if k > 0 else 0.0) + ((n - k) * np.log(1 - p) if k < n else 0.0)


@inlined
def _log_pooled(snp: Snp, j: int, p: float) -> float:
    """Return log Σᵢ Binomial(r; m, i/n)·Binomial(i; n, p), summed outward from the terms' single peak."""
    r, m, n, odds = snp.alt[j], snp.total[j], snp.pool_chromosomes[j], p / (1 - p)
    ratios, peak = snp.read_ratios[j], min(max(round((n * p + r) / (n + m) * n), 1), n - 1)
    while peak > 0 and ratios[peak - 1] * odds < 1:
        peak -= 1
    while peak < n and ratios[peak] * odds > 1:
        peak += 1
    total, term, i = 1.0, 1.0, peak
    while i > 0 and term > 1e-8:
        term *= 1 / (ratios[i - 1] * odds)
        total, i = total + term, i - 1
    term, i = 1.0, peak
    while i < n and term > 1e-8:
        term *= ratios[i] * odds
        total, i = total + term, i + 1
    return snp.read_terms[j, peak] + _log_binomial(peak, n, p) + math.log(total)


@step
def _log_genotypes(g: np.ndarray, first: int, last: int, p: float) -> float:
    """Return log Πᵢ (g₀(1−p)² + 2g₁p(1−p) + g₂p²), over the rows g[first:last] of `Snp.genotypes`."""
    log_product, product = 0.0, 1.0
    for i in range(first, last):
        product *= g[i, 0] * (1 - p) ** 2 + 2 * g[i, 1] * p * (1 - p) + g[i, 2] * p**2
        if product < 1e-150:
            log_product, product = log_product + np.log(product), 1.0
    return float(log_product + np.log(product))


@inlined
def _log_likelihood(snp: Snp, j: int, theta: float) -> float:
    p = min(max(theta, 0.0), 1.0)
    if snp.starts[j + 1] > snp.starts[j]:
        return _log_genotypes(snp.genotypes, snp.starts[j], snp.starts[j + 1], p)
    if snp.pool_chromosomes[j] and snp.total[j] and 0 < p < 1:
        return _log_pooled(snp, j, p)
    return _log_binomial(snp.alt[j], snp.total[j], p)


@inlined
def _ancestral(logit: float) -> tuple[float, float]:
    """ε and ε(1−ε)."""
    return 1 / (1 + np.exp(-logit)), 1 / (2 + 2 * np.cosh(logit))


@summing
def _pull(snp: Snp, j: int, theta: np.ndarray, epsilon: float, beta: float) -> float:
    """Element j of Ω⁻¹(θ − ε − βY)."""
    total = 0.0
    for k in range(len(theta)):
        total += snp.precision[j, k] * (theta[k] - epsilon - beta * snp.covariate[k])
    return total


@step
def _log_prior(snp: Snp, theta: np.ndarray, logit: float, beta: float) -> float:
    """Return the log density of θ and logit ε, for θ ~ Normal(ε + βY, ε(1−ε)Ω) and ε ~ Beta(a, a)."""
    if abs(logit) > 50:  # θ − ε would be lost in the rounding of βY
        return -np.inf
    epsilon, scale = _ancestral(logit)
    square = 0.0
    for j in range(len(theta)):
        square += (theta[j] - epsilon - beta * snp.covariate[j]) * _pull(snp, j, theta, epsilon, beta)
    return (snp.shape - len(theta) / 2) * np.log(scale) - square / (2 * scale)


@step
def _move_populations(
    snp: Snp, theta: np.ndarray, log_data: np.ndarray, logit: float, beta: float, rng: np.random.Generator
) -> None:
    """Make a Metropolis step on each θⱼ, updating `theta` and its log likelihoods `log_data` in place.

    Here and below, step sizes vary widely at random, so none needs tuning.
    """
    epsilon, scale = _ancestral(logit)
    for j in range(len(theta)):
        precision = snp.precision[j, j] + snp.total[j] * rng.random() ** 3
        jump = 2.4 * rng.standard_normal() * math.sqrt(scale / precision)
        prior_gain = -jump * (_pull(snp, j, theta, epsilon, beta) + snp.precision[j, j] * jump / 2) / scale
        proposed = _log_likelihood(snp, j, theta[j] + jump)
        if -rng.standard_exponential() < proposed - log_data[j] + prior_gain:
            theta[j] += jump
            log_data[j] = proposed


@step
def _move_together(
    snp: Snp,
    now: np.ndarray,
    new: np.ndarray,
    logit: float,
    beta: float,
    bound: float,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Make Metropolis steps on ε, along one of Ω's axes, and on β. Returns logit ε and β.

    The two rows of `now` are θ and its log likelihoods, and are updated in place. `new` is scratch.
    """
    populations, log_prior = now.shape[1], _log_prior(snp, now[0], logit, beta)
    for move in range(5 if bound > 0 else 3):
        jump = 3 * rng.standard_normal() * 30.0 ** -rng.random()
        new_logit = logit + jump if move < 2 else logit
        new_beta = beta + jump * bound / 3 if move > 2 else beta
        if abs(new_beta) > bound:
            continue
        (epsilon, scale), (new_epsilon, new_scale) = _ancestral(logit), _ancestral(new_logit)
        stretch, axis = math.sqrt(new_scale / scale), snp.axes[int(populations * rng.random() ** 3)]
        gain = 0.0
        for j in range(populations):
            theta, y = now[0, j], snp.covariate[j]
            if move in (1, 4):  # θ follows ε or β, so that its standardised drift stays as it is
                theta = new_epsilon + new_beta * y + stretch * (theta - epsilon - beta * y)
            elif move == 2:
                theta += jump * math.sqrt(scale) * axis[j]
            new[0, j], new[1, j] = theta, now[1, j] if theta == now[0, j] else _log_likelihood(snp, j, theta)
            gain += new[1, j] - now[1, j]
        log_jacobian = populations * np.log(stretch) if move == 1 else 0.0
        new_prior = _log_prior(snp, new[0], new_logit, new_beta)
        if -rng.standard_exponential() < gain + new_prior - log_prior + log_jacobian:
            logit, beta, log_prior = new_logit, new_beta, new_prior
            for j in range(populations):
                now[0, j], now[1, j] = new[0, j], new[1, j]
    return logit, beta


@kernel
def sample(
    snp: Snp, start: np.ndarray, bound: float, draws: int, thinning: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw rows of (θ, logit ε, β), `thinning` sweeps apart, continuing from the state `start`.

    β ~ Uniform(−bound, bound), and a `bound` of 0 is the null.
    """
    now, new = np.empty((2, len(start) - 2)), np.empty((2, len(start) - 2))
    logit, beta = start[-2], start[-1]
    for j in range(now.shape[1]):
        now[0, j], now[1, j] = start[j], _log_likelihood(snp, j, start[j])
    rows = np.empty((draws, len(start)))
    for draw in range(draws):
        for _ in range(thinning):
            _move_populations(snp, now[0], now[1], logit, beta, rng)
            logit, beta = _move_together(snp, now, new, logit, beta, bound, rng)
        for j in range(now.shape[1]):
            rows[draw, j] = now[0, j]
        rows[draw, -2], rows[draw, -1] = logit, beta
    return rows

"""A population's maximum-likelihood frequency and effective sample size, from genotype likelihoods.

There are J populations. p is one's ALT frequency, and L its likelihood. A row of `likelihood` holds an
individual's g₀, g₁ and g₂, the likelihoods of 0, 1 and 2 ALT copies, and the population has the rows
[first:last].
"""

import math

import numpy as np

from bayenv_core.jit import inlined, kernel, step
from bayenv_core.model.reads.likelihoods import HAPLOID, LIKELIHOOD_OF_CODE, USUAL_ERROR, Likelihoods

# With an assumed error rate e, each read multiplies g₀g₂/g₁² by 4e(1−e). So for a heterozygote with n reads,
# g₀g₂ to the power _HALVINGS_PER_NAT is 2⁻ⁿ.
_HALVINGS_PER_NAT = math.log(0.5) / math.log(4 * USUAL_ERROR * (1 - USUAL_ERROR))
_ONE_READ = 0.55  # the heterozygote's likelihood after one read, allowing for its error
_LEAST_COPIES = 0.1  # a population with fewer effective allele copies counts as unsampled; a rule of thumb
_DECIMALS = 3  # to which effective counts are rounded


@inlined
def _effective_copies(miss: float, p: float) -> float:
    """Return an individual's Fisher information on p, in units of one allele copy known for certain.

    `miss` is the chance that a heterozygote's reads would all show one given allele. That is 2⁻ⁿ for n reads,
    and more if they may err.
    """
    if miss >= 0.5:
        return ((1 - miss) / miss) ** 2
    q = 1 - p
    all_ref = 4 * p * (q - miss * (q - p)) ** 2 / (q + 2 * p * miss)
    all_alt = 4 * q * (p + miss * (q - p)) ** 2 / (p + 2 * q * miss)
    return all_ref + all_alt + 2 * (1 - 2 * miss) * (q - p) ** 2


@step
def _local_peak(likelihood: np.ndarray, first: int, last: int) -> float:
    """Find a local maximum of the likelihood in p, by Newton's method within a bracket of the root."""
    slope_at_0 = slope_at_1 = 0.0
    for i in range(first, last):
        slope_at_0 += likelihood[i, 1] / likelihood[i, 0] - 1 if likelihood[i, 0] else np.inf
        slope_at_1 -= likelihood[i, 1] / likelihood[i, 2] - 1 if likelihood[i, 2] else np.inf
    if slope_at_0 <= 0 and slope_at_1 < 0:
        return 0.0
    if slope_at_0 > 0 and slope_at_1 >= 0:
        return 1.0
    low, high, p = 0.0, 1.0, 0.5
    for _ in range(40):
        # In terms of the expected ALT copies, whose excess is nearly linear in p.
        q, excess, spread = 1 - p, 0.0, 0.0
        for i in range(first, last):
            one, two = 2 * likelihood[i, 1] * p * q, likelihood[i, 2] * p * p
            inverse = 1 / (likelihood[i, 0] * q * q + one + two)
            mean = (one + 2 * two) * inverse
            excess, spread = excess + mean - 2 * p, spread + 2 * p * q - (one + 4 * two) * inverse + mean**2
        low, high = (p, high) if excess > 0 else (low, p)
        move = excess * p * q / max(spread, 1e-12)
        if abs(move) < 1e-6:
            return min(max(p + move, 0.0), 1.0)
        p = p + move if low < p + move < high else (low + high) / 2
    return p


@step
def _log_likelihood(likelihood: np.ndarray, first: int, last: int, p: float) -> float:
    total, q = 0.0, 1 - p
    for i in range(first, last):
        total += np.log(likelihood[i, 0] * q * q + 2 * likelihood[i, 1] * p * q + likelihood[i, 2] * p * p)
    return total


@step
def _likeliest(likelihood: np.ndarray, first: int, last: int) -> float:
    """Return the maximum-likelihood p. If L is not log-concave, 0 and 1 are compared with the local peak."""
    best, concave = _local_peak(likelihood, first, last), True
    for i in range(first, last):
        concave &= likelihood[i, 1] ** 2 >= likelihood[i, 0] * likelihood[i, 2]
    if not concave:
        for edge in (0.0, 1.0):
            if _log_likelihood(likelihood, first, last, edge) > _log_likelihood(
                likelihood, first, last, best
            ):
                best = edge
    return best


@kernel
def _estimate(codes: np.ndarray, starts: np.ndarray, chance_of: np.ndarray, counts: np.ndarray) -> None:
    """Write the effective counts of each population that has individuals into `counts`.

    `codes` and `starts` are those of a `Likelihoods`, and `chance_of` maps a code to its likelihood.
    """
    likelihood, misses = np.empty((codes.shape[1], 3)), np.empty(codes.shape[1])
    read_starts, frequencies = np.zeros_like(starts), np.empty(len(starts) - 1)
    for row in range(len(codes)):
        read, alt = 0, 0.0  # `read` counts the individuals that have data
        for j in range(len(frequencies)):
            for i in range(starts[j], starts[j + 1]):
                if codes[row, i, 0] | codes[row, i, 1] | codes[row, i, 2]:
                    g0, g1, g2 = (
                        chance_of[codes[row, i, 0]],
                        chance_of[codes[row, i, 1]],
                        chance_of[codes[row, i, 2]],
                    )
                    g1 = (g0 + g2) / 2 if codes[row, i, 1] == HAPLOID else g1
                    likelihood[read, 0], likelihood[read, 1], likelihood[read, 2] = g0, g1, g2
                    # Reads of both alleles show their number in the homozygotes' likelihoods.
                    misses[read] = g1 if g1 < _ONE_READ else min(g1, (g0 * g2) ** _HALVINGS_PER_NAT)
                    read += 1
            read_starts[j + 1] = read
            frequencies[j] = _likeliest(likelihood, read_starts[j], read) if read > read_starts[j] else 0.0
            alt += frequencies[j] * (read - read_starts[j])
        overall = min(max(alt / max(read, 1), 0.01), 0.99)
        for j in range(len(frequencies)):
            if starts[j + 1] > starts[j]:
                copies = 0.0
                for i in range(read_starts[j], read_starts[j + 1]):
                    copies += _effective_copies(misses[i], overall)
                copies = max(copies, 1.0) if copies >= _LEAST_COPIES else 0.0
                counts[row, j, 0], counts[row, j, 1] = copies * (1 - frequencies[j]), copies * frequencies[j]


def effective_counts(likelihoods: Likelihoods, reads: np.ndarray | None = None) -> np.ndarray:
    """Return effective REF and ALT counts, (snps, J, 2): each population's likeliest frequency, at the sample
    size that holds as much information. Certain genotypes give their own counts, and pools keep `reads`.
    """
    counts = np.zeros((len(likelihoods.codes), len(likelihoods.sizes), 2))
    counts += 0 if reads is None else reads
    _estimate(np.ascontiguousarray(likelihoods.codes), likelihoods.starts, LIKELIHOOD_OF_CODE, counts)
    return counts.round(_DECIMALS)

"""Compiled code for genotype likelihoods: a population's frequency from them, and drawing new ones.

There are J populations. p is one's ALT frequency, and L its likelihood. A row of `likelihood` holds an
individual's g₀, g₁ and g₂, the likelihoods of 0, 1 and 2 ALT copies, and the population has the rows
[first:last]. Files need not state depths, but likelihoods show them. With an error rate e, each read of an
allele makes its homozygote 2(1−e) times as likely as the heterozygote, and the other homozygote 2e times.
`gain` and `loss` are the sizes of the logs of these two factors, in codes. A code is −1000·log10 of a
likelihood over the individual's greatest. There are J populations, and `starts` and `sizes` are as in
`Likelihoods`.
"""

import math

import numpy as np

from bayenv_core.jit import inlined, kernel, step
from bayenv_core.model.reads import (
    GREATEST_CODE,
    HAPLOID,
    LIKELIHOOD_OF_CODE,
    NATS_PER_CODE,
    RULED_OUT,
    USUAL_ERROR,
    Likelihoods,
)

# A population's maximum-likelihood frequency and effective sample size, from genotype likelihoods.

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


# The limits on an estimate of the error rate per read.
_LEAST_ERROR, _MOST_ERROR = 1e-4, 0.1
_MOST_READS = 40  # cap on a depth: more reads would make no genotype more certain
_SAMPLED_CELLS = 200_000  # SNPs × individuals from which the error rate is estimated; it bounds the time


def error_rate(likelihoods: Likelihoods) -> float:
    """Estimate the error rate per read, as the median over individuals whose reads all show one allele."""
    step = max(1, likelihoods.codes[..., 0].size // _SAMPLED_CELLS)
    codes = likelihoods.codes[::step].reshape(-1, 3).astype(np.float64)
    het, other = codes[:, 1], np.maximum(codes[:, 0], codes[:, 2])
    informative = (np.minimum(codes[:, 0], codes[:, 2]) == 0) & (het > 0) & (other > het) & (other < HAPLOID)
    if not informative.any():
        return USUAL_ERROR
    errors = np.geomspace(_MOST_ERROR, _LEAST_ERROR, 50)
    ratios = np.log((1 - errors) / errors) / np.log(2 * (1 - errors))
    return float(np.interp(np.median(other[informative] / het[informative]), ratios, errors))


@inlined
def _depth_of(ref: int, het: int, alt: int, gain: float, loss: float) -> float:
    """Infer an individual's depth from its three genotypes' codes, or NaN for a certain heterozygote."""
    near, far = min(ref, alt), max(ref, alt)
    if het == HAPLOID:
        return max(1.0, far / (gain + loss))
    if het > 0 or near == 0:
        return max(1.0, het / gain) if het or far else 0.0
    if near == RULED_OUT:
        return np.nan
    # If the less likely homozygote was rounded to 0, it is taken to lie one read beyond the other.
    return max(2.0, (near + (near + gain + loss if far == RULED_OUT else far)) / (loss - gain))


@kernel
def _depths(codes: np.ndarray, starts: np.ndarray, gain: float, loss: float) -> np.ndarray:
    """Do the work of `read_depths`."""
    depths = np.empty(codes.shape[:2], np.uint8)
    for row in range(len(codes)):
        for j in range(len(starts) - 1):
            known = total = 0
            for i in range(starts[j], starts[j + 1]):
                ref, het, alt = (
                    np.int64(codes[row, i, 0]),
                    np.int64(codes[row, i, 1]),
                    np.int64(codes[row, i, 2]),
                )
                reads = _depth_of(ref, het, alt, gain, loss)
                depths[row, i] = 255 if math.isnan(reads) else round(min(reads, _MOST_READS))
                if depths[row, i] < 255:
                    known, total = known + 1, total + depths[row, i]
            # Certain heterozygotes (255) get the mean depth, but at least 6: from about there on, likelihoods
            # with six decimals show them as certain.
            usual = max(6, round(total / known)) if known else _MOST_READS
            for i in range(starts[j], starts[j + 1]):
                depths[row, i] = usual if depths[row, i] == 255 else depths[row, i]
    return depths


def _per_read(error: float) -> tuple[float, float]:
    """Return `gain` and `loss` at this error rate."""
    return math.log(2 * (1 - error)) / NATS_PER_CODE, -math.log(2 * error) / NATS_PER_CODE


def read_depths(likelihoods: Likelihoods, error: float) -> np.ndarray:
    """Infer the number of reads behind each genotype's likelihoods: (snps, individuals)."""
    return np.asarray(_depths(np.ascontiguousarray(likelihoods.codes), likelihoods.starts, *_per_read(error)))


@inlined
def _code(steps: float) -> int:
    """Round to a whole code, or to RULED_OUT if the likelihood is too small to store."""
    return round(steps) if steps <= GREATEST_CODE else RULED_OUT


@kernel
def _draw(
    rng: np.random.Generator,
    frequencies: np.ndarray,
    depths: np.ndarray,
    haploid: np.ndarray,
    error: float,
    per_read: tuple[float, float],
    populations: np.ndarray,
) -> np.ndarray:
    """Draw each individual's genotype and then its reads, and return the codes of their likelihoods.

    `depths` and `haploid` are (snps, individuals), and `populations` gives each individual's population.
    """
    codes, (gain, loss) = np.zeros((len(depths), depths.shape[1], 3), np.uint16), per_read
    for row in range(len(depths)):
        for i in range(depths.shape[1]):
            reads = np.int64(depths[row, i])
            if not reads:
                continue
            p, alt_reads = frequencies[row, populations[i]], 0
            share = 1.0 * (rng.random() < p)
            share = share if haploid[row, i] else (share + (rng.random() < p)) / 2
            for _ in range(reads):
                alt_reads += rng.random() < error + share * (1 - 2 * error)
            ref = alt_reads * loss - (reads - alt_reads) * gain
            alt = (reads - alt_reads) * loss - alt_reads * gain
            best = min(ref, alt) if haploid[row, i] else min(ref, alt, 0.0)
            if not haploid[row, i] or ref != alt:
                codes[row, i, 0], codes[row, i, 2] = _code(ref - best), _code(alt - best)
                codes[row, i, 1] = HAPLOID if haploid[row, i] else _code(-best)
    return codes


def draw_from_reads(
    rng: np.random.Generator,
    frequencies: np.ndarray,
    sizes: np.ndarray,
    depths: np.ndarray,
    error: float,
    haploid: np.ndarray | bool = False,
) -> Likelihoods:
    """Simulate likelihoods from `frequencies`, (snps, J), at `depths`, (snps, individuals)."""
    marks, populations = np.broadcast_to(haploid, depths.shape).copy(), np.arange(len(sizes)).repeat(sizes)
    depths = np.minimum(depths, _MOST_READS).astype(np.uint8)
    return Likelihoods(_draw(rng, frequencies, depths, marks, error, _per_read(error), populations), sizes)


def draw_likelihoods(rng: np.random.Generator, frequencies: np.ndarray, like: Likelihoods) -> Likelihoods:
    """Simulate each SNP of `frequencies` with the depths and ploidies of its row in `like`."""
    error = error_rate(like)
    haploid = like.codes[..., 1] == HAPLOID
    return draw_from_reads(rng, frequencies, like.sizes, read_depths(like, error), error, haploid)

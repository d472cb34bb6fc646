"""Elementary functions, distributions, random numbers and ranks on SIMD vectors, with one SNP in each lane.

ε is a SNP's ancestral frequency. `random` is one vector's part of `random_states`, and each draw advances it.
"""

import math

import numpy as np

from bayenv_core.jit import inlined, step
from bayenv_core.model.lanes.vectors import (
    LaneArray,
    Lanes,
    Mask,
    Rows,
    constant,
    exp,
    floor,
    log,
    maximum,
    minimum,
    scatter,
    sqrt,
    uniform,
    where,
    zero,
)

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
IMPOSSIBLE = -1e30  # the log of zero, kept finite so that differences are never NaN


def _mills_ratio(z: float) -> float:
    """(1 − Φ(z))/φ(z), by Laplace's continued fraction where the two would underflow."""
    if z < 20:
        return math.sqrt(math.pi / 2) * math.erfc(z / math.sqrt(2)) * math.exp(z * z / 2)
    fraction = z
    for depth in range(20, 0, -1):
        fraction = z + depth / fraction
    return 1 / fraction


def _mills_polynomial() -> tuple[float, ...]:
    """Return the coefficients of a polynomial in t = (z − 4)/(z + 4) for (z + 4) times Mills' ratio.

    That product is smooth in t, which maps z ≥ 0 onto [−1, 1).
    """
    smooth = np.vectorize(lambda t: 8 / (1 - t) * _mills_ratio(4 * (1 + t) / (1 - t)))
    series = np.polynomial.chebyshev.chebinterpolate(smooth, 13)
    return tuple(np.polynomial.chebyshev.cheb2poly(series)[::-1].tolist())


_MILLS = _mills_polynomial()
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(5, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(6, -1, -1))


@inlined
def _polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    """Evaluate a polynomial whose coefficients run from the highest power down."""
    total = constant(x, coefficients[0])
    for i in range(1, len(coefficients)):
        total = total * x + coefficients[i]
    return total


@inlined
def clip(x: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return minimum(maximum(x, low), high)


@inlined
def ancestral_frequency(logit: Lanes) -> tuple[Lanes, Lanes]:
    """Return ε and ε(1−ε), given logit ε."""
    odds = exp(clip(logit, -40.0, 40.0))
    rest = 1 / (1 + odds)
    return odds * rest, odds * rest * rest


@inlined
def mills_ratio(z: Lanes) -> Lanes:
    """Return a standard normal's mass beyond |z|, over its density there."""
    return _polynomial((abs(z) - 4) / (abs(z) + 4), _MILLS) / (abs(z) + 4)


@inlined
def normal_below(z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return the log mass, mean and variance of a standard normal truncated to values below z."""
    mills = mills_ratio(z)
    log_density = -0.5 * z * z - LOG_ROOT_TWO_PI
    density = exp(log_density)
    bulk = 1 - density * mills
    log_mass = where(z < 0, log_density, 0.0) + log(where(z < 0, mills, bulk))
    hazard = where(z < 0, 1 / mills, density / bulk)
    # Far in the tail the exact formula loses its digits to cancellation, so its limit is used.
    variance = where(z < -12, 1 / (z * z + 6), 1 - hazard * (hazard + z))
    return log_mass, -hazard, variance


@inlined
def shape_below(z: Lanes, mean: Lanes, variance: Lanes) -> tuple[Lanes, Lanes]:
    """The third and fourth central moments of a standard normal below z, from its first two."""
    third = (variance - 1) * (z - mean) - mean * variance
    fourth = third * (z - 2 * mean) + variance * (2 + variance)
    # Far in the tail these lose their digits to cancellation, and the shape is nearly an exponential's.
    far = z < -4
    return where(far, -1.85 * variance * sqrt(variance), third), where(far, 8 * variance * variance, fourth)


@step
def fill_normal(normals: Rows, count: int, random: Rows) -> None:
    """Fill `normals` with `count` standard normals, by Box–Muller. It needs room for an even number."""
    like = zero(normals)
    for j in range(0, count, 2):
        radius = sqrt(-2 * log(uniform(random, like)))
        half_angle = math.pi * (uniform(random, like) - 0.5)
        sine = half_angle * _polynomial(half_angle * half_angle, _SINE)
        cosine = _polynomial(half_angle * half_angle, _COSINE)
        normals[j] = radius * 2 * sine * cosine
        normals[j + 1] = radius * (1 - 2 * sine * sine)


@inlined
def metropolis(log_ratio: Lanes, random: Rows) -> Mask:
    """Return the lanes in which Metropolis' rule accepts a proposal. A NaN ratio rejects."""
    return log(uniform(random, log_ratio)) < log_ratio


def _mix(words: np.ndarray) -> np.ndarray:
    """SplitMix64's output function."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))


def snp_keys(alt: np.ndarray, total: np.ndarray, seed: int) -> np.ndarray:
    """Hash each SNP's counts into a seed, so that its draws do not depend on its position in the input."""
    salts = np.random.SeedSequence(seed).generate_state(alt.shape[1], np.uint64)
    cells = (total.astype(np.uint64) << np.uint64(32)) + alt.astype(np.uint64)
    return _mix(cells + salts).sum(axis=1, dtype=np.uint64)


def random_states(keys: np.ndarray) -> LaneArray:
    """Return the state of a random number generator for each key: (batches, 4)."""
    words = _mix(keys[:, None] + np.array([0x9E3779B97F4A7C15, 0x3C6EF372FE94F82A], np.uint64))
    return LaneArray.from_snps(words.view(np.uint32), np.uint32)


# Ranking the values of several SNPs at once, each SNP in one lane (element) of a SIMD vector. It uses a
# sorting network, whose comparisons are fixed, so that all lanes make them together.

_WHOLE_NUMBERS = 2**24  # float32 holds every integer up to this exactly


@inlined
def sort(keys: Rows, count: int) -> None:
    """Sort the first `count` keys in place, by Batcher's merge exchange (Knuth's Algorithm 5.2.2M)."""
    power_of_two = 1
    while power_of_two < count:
        power_of_two *= 2
    bit = power_of_two // 2
    while bit:
        limit, start, distance = power_of_two // 2, 0, bit
        while distance:
            i, pair = start, 0
            while i + distance < count:
                low, high = keys[i], keys[i + distance]
                keys[i], keys[i + distance] = minimum(low, high), maximum(low, high)
                pair += 1
                i = start + pair + (pair & -bit)  # runs of `bit` positions, with as many between them
            limit, start, distance = limit // 2, bit, limit - bit
        bit //= 2


@step
def rank(values: Rows, inverse_sd: Lanes, keys: Rows, ranks: Rows, count: int) -> None:
    """Write the ranks, from 0, of the first `count` values into `ranks`. The values must have mean 0.

    Each is sorted as one whole number: the value in its high bits, and its position in the low ones. Values
    closer than count/2²² SDs may therefore swap ranks. `inverse_sd` is 1 over their SD, and `keys` is
    scratch.
    """
    positions = 1
    while positions < count:
        positions *= 2
    levels = _WHOLE_NUMBERS // 2 // positions
    for j in range(count):
        z = values[j] * inverse_sd
        squashed = z / (1 + abs(z))
        keys[j] = floor(where(abs(squashed) < 1, squashed, 0.0) * levels) * positions + j  # never NaN
    sort(keys, count)
    for j in range(count):
        scatter(ranks, keys[j] - floor(keys[j] * (1 / positions)) * positions, zero(ranks) + j)

"""Ranking the values of several SNPs at once, each SNP in one lane (element) of a SIMD vector.

It uses a sorting network, whose comparisons are fixed, so that all lanes make them together.
"""

from bayenv_core.jit import inlined, step
from bayenv_core.model.lanes.vectors import Lanes, Rows, floor, maximum, minimum, scatter, where, zero

_WHOLE_NUMBERS = 2**24  # float32 holds every integer up to this exactly


@inlined
def _sort(keys: Rows, count: int, power_of_two: int) -> None:
    """Sort the first `count` keys in place, by Batcher's merge exchange (Knuth's Algorithm 5.2.2M).

    `power_of_two` is at least `count`.
    """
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
    _sort(keys, count, positions)
    for j in range(count):
        scatter(ranks, keys[j] - floor(keys[j] * (1 / positions)) * positions, zero(ranks) + j)

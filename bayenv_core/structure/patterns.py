"""A SNP's pattern over the populations, and how far along a chromosome its neighbours share it.

Linked SNPs drift together, are selected together and are sampled in the same individuals, so their
frequencies rise and fall in the same populations. That shows linkage with no genotypes, in pools too.
A pattern is a SNP's frequency deviations, whitened to remove the populations' shared history. So an
unlinked neutral SNP is about standard normal along any other SNP's pattern.

J is the number of populations, p a SNP's ALT frequency in one, and p̄ the mean of those. `snp` is a SNP's
row, and `gains_of(start, stop)` returns the `gains` of the rows from `start` up to `stop`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

COMMON = 0.05  # the least minor allele frequency at which a SNP has much of a pattern
LINKED_R2 = 0.5  # two SNPs tag one haplotype above this r², as in PLINK's clumping
COPY_R2 = 0.8  # above this r² between genotypes, one SNP is the usual proxy for another
_MOST_AXES = 48  # more would cost time, and stretch loci over SNPs with an r² of only a few percent
_SNPS_PER_AXIS = 10  # SNPs needed to estimate each whitened axis (a rule of thumb)
# A neighbour's gain is its squared t-statistic along the pattern (about 1 if unlinked), less this penalty.
_PENALTY = 2.5  # at 2, distinct loci ran together in the linked benchmark; at 3, more loci fell apart
_MOST_T_SQUARED = 10.0  # a cap, so that no single SNP can bridge a long gap (a rule of thumb)
MOST_GAIN = _MOST_T_SQUARED - _PENALTY
# Prior degrees of freedom that shrink a SNP's variance toward 1, as few axes measure it badly.
_PRIOR_AXES = 4
# The search ends once the summed gain falls below its peak by 40 plus 10% of the peak (rules of thumb).
_GAP_LOSS, _GAP_SHARE = 40.0, 0.1
_FIRST_BATCH, _LARGEST_BATCH = 128, 4096  # SNPs read at once; batches grow, as most searches end early
# The gain of a perfect copy of the pattern in `core_of`. With _GAP_LOSS, it sets how long a gap between
# copies a core can bridge (a rule of thumb).
_CORE_GAIN = 10.0
# A pattern is narrow up to 3.5 populations or an eighth of them: the most that a lineage's own allele was
# seen to span.
_NARROW_POPULATIONS, _NARROW_SHARE = 3.5, 1 / 8

# A function from a start and a stop row to their (snps, axes) patterns, with NaN for SNPs to ignore.
Patterns = Callable[[int, int], np.ndarray]


class Reach(NamedTuple):
    """The rows from `start` up to `stop` around a SNP, and the summed gain of its neighbours there."""

    start: int
    stop: int
    gain: float


def deviations(counts: np.ndarray) -> np.ndarray:
    """(p − p̄)/√(p̄(1−p̄)) from (snps, J, 2) counts, and 0 where a population has none."""
    total = counts[:, :, 0] + counts[:, :, 1]
    seen = total > 0
    frequencies = counts[:, :, 1] / np.where(seen, total, 1)
    mean = frequencies.sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    return np.asarray(seen * (frequencies - mean) / np.sqrt(np.maximum(mean * (1 - mean), 1e-6)), np.float32)


def departures(frequencies: np.ndarray) -> np.ndarray:
    """Arcsine frequencies less their median, and 0 where a population has NaN."""
    angles = np.arcsin(np.sqrt(frequencies))
    ordered, seen = np.sort(angles, axis=1), np.maximum((~np.isnan(angles)).sum(axis=1, keepdims=True), 1)
    median = np.take_along_axis(ordered, np.hstack([(seen - 1) // 2, seen // 2]), axis=1).mean(axis=1)
    return np.nan_to_num(angles - median[:, None]).astype(np.float32)


def is_narrow(patterns: np.ndarray) -> np.ndarray:
    """Return whether each SNP's `departures` x are confined to a few populations, counted as (Σx²)²/Σx⁴."""
    squares = np.square(patterns)
    breadth = np.square(squares.sum(axis=1)) / np.maximum(np.square(squares).sum(axis=1), 1e-12)
    return np.asarray(breadth <= max(_NARROW_POPULATIONS, _NARROW_SHARE * patterns.shape[1]))


def whitener_of(neutral: np.ndarray) -> np.ndarray:
    """Return the (J, axes) PCA whitening matrix, main axis first, from neutral SNPs' `deviations`."""
    variances, axes = np.linalg.eigh((neutral.T @ neutral).astype(np.float64) / max(len(neutral), 1))
    count = min(len(variances) - 1, _MOST_AXES, max(2, len(neutral) // _SNPS_PER_AXIS))
    variances, axes = variances[::-1][:count], axes[:, ::-1][:, :count]
    # Two copies of one population leave an axis with no variance.
    return np.asarray(axes / np.sqrt(np.maximum(variances, 1e-4 * variances[0] + 1e-12)), np.float32)


def unit(patterns: np.ndarray) -> np.ndarray:
    """Scale patterns to length 1, so that the dot product of two is their correlation."""
    return np.asarray(patterns / np.maximum(np.linalg.norm(patterns, axis=-1, keepdims=True), 1e-9))


def gains(patterns: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """Score each SNP: positive if its pattern lies along the unit vector `direction`, and negative if not."""
    along = np.square(patterns @ direction)
    across = np.einsum("sa,sa->s", patterns, patterns) - along
    own_variance = (across + _PRIOR_AXES) / (len(direction) - 1 + _PRIOR_AXES)
    gained = np.minimum(along / own_variance, _MOST_T_SQUARED) - _PENALTY
    return np.where(np.isnan(gained), 0, gained)


def _one_side(gains_of: Callable[[int, int], np.ndarray], origin: int, limit: int) -> tuple[int, float]:
    """Walk from `origin` toward `limit`. Return the boundary with the greatest summed gain, and that gain."""
    step, size = (1 if limit > origin else -1), _FIRST_BATCH
    end, best, total = origin, 0.0, 0.0
    while origin != limit:
        further = origin + step * min(size, abs(limit - origin))
        sums = total + gains_of(min(origin, further), max(origin, further))[::step].cumsum(dtype=np.float64)
        lost = np.flatnonzero(sums < np.maximum.accumulate(sums).clip(best) * (1 - _GAP_SHARE) - _GAP_LOSS)
        top = int(sums[: lost[0] + 1 if len(lost) else None].argmax())
        if sums[top] > best:
            end, best = origin + step * (top + 1), float(sums[top])
        if len(lost):
            break
        origin, total, size = further, float(sums[-1]), min(4 * size, _LARGEST_BATCH)
    return end, best


def best_stretch(gains_of: Callable[[int, int], np.ndarray], snp: int, first: int, limit: int) -> Reach:
    """Return the stretch around `snp` with the greatest summed gain, in the rows `first` up to `limit`."""
    (start, before), (stop, after) = _one_side(gains_of, snp, first), _one_side(gains_of, snp + 1, limit)
    return Reach(start, stop, before + after)


def reach_of(patterns: Patterns, snp: int, first: int, limit: int) -> Reach:
    """The stretch around `snp`, within the rows from `first` up to `limit`, that shows any of its pattern.

    That takes in the flanks where SNPs only hitchhike with it, and any locus there with the same cline.
    """
    direction = unit(patterns(snp, snp + 1)[0])
    return best_stretch(lambda start, stop: gains(patterns(start, stop), direction), snp, first, limit)


def core_of(patterns: Patterns, snp: int, reach: Reach) -> tuple[int, int]:
    """The start and stop of the part of `reach` that is richest in near copies of the SNP's pattern.

    For a SNP that tags an inversion, these are the inversion's ends.
    """
    direction = unit(patterns(snp, snp + 1)[0])
    starts = range(reach.start, reach.stop, _LARGEST_BATCH)
    r = np.concatenate([unit(patterns(a, min(a + _LARGEST_BATCH, reach.stop))) @ direction for a in starts])
    likeness, by_chance = np.square(np.square(r)), 3 / (len(direction) * (len(direction) + 2))
    likeness[snp - reach.start] = np.nan
    if np.isnan(likeness).all():
        return snp, snp + 1
    # Likeness is r⁴. To find where its level changes, subtract the midpoint of its mean and its chance value.
    steps = np.nan_to_num(_CORE_GAIN * (likeness - (np.nanmean(likeness) + by_chance) / 2))
    core = best_stretch(lambda start, stop: steps[start:stop], snp - reach.start, 0, len(steps))
    return reach.start + core.start, reach.start + core.stop

"""Linkage from allele frequencies: a SNP's pattern, how far its neighbours share it, and blocks.

J is the number of populations, p a SNP's ALT frequency in one, and p̄ the mean of those. `snp` is a SNP's
row, and `gains_of(start, stop)` returns the `gains` of the rows from `start` up to `stop`. A SNP's pattern is
how its frequency varies over the populations, and a stretch's gain measures how well its SNPs share one (see
patterns.py). A tag is the SNP whose pattern a block was found by.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayenv_core.counts.kinship import QUARTILE_IN_SDS
from bayenv_core.counts.store import CountStore
from bayenv_core.model.algebra import leading_axes

# Runs of neighbouring SNPs, known by their rows in the count store.


@dataclass(frozen=True)
class Stretches:
    """Sorted, non-overlapping ranges of rows, each from its start up to, but not including, its stop."""

    starts: np.ndarray
    stops: np.ndarray

    @classmethod
    def where(cls, chosen: np.ndarray, rows: np.ndarray, groups: np.ndarray | None = None) -> "Stretches":
        """Make a stretch of each run of True in `chosen`, a mask over the ascending `rows`.

        A stretch includes any rows that `rows` skips within it. It ends where the label in `groups` changes.
        """
        joined = chosen[1:] & chosen[:-1] & (True if groups is None else np.diff(groups) == 0)
        firsts, lasts = chosen & ~np.append(False, joined), chosen & ~np.append(joined, False)
        return cls(rows[firsts], rows[lasts] + 1)

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def snps(self) -> int:
        return int((self.stops - self.starts).sum())

    def index_of(self, rows: np.ndarray) -> np.ndarray:
        """Return the index of the stretch that each row lies in, or −1 if none."""
        numbers = np.searchsorted(self.starts, rows, "right") - 1
        return np.where(rows < np.append(self.stops, 0)[numbers], numbers, -1)

    def contains(self, rows: np.ndarray) -> np.ndarray:
        return self.index_of(rows) >= 0


NO_STRETCHES = Stretches(np.empty(0, np.int64), np.empty(0, np.int64))


def contig_stretches(store: CountStore) -> Stretches:
    """Return a stretch per contig. A SNP with no known neighbours is one alone.

    That is one with no position, at position 0, or on a placeholder contig.
    """
    starts, placed = [], ~store.placeholders & store.has_positions
    for start, stop in store.spans():
        sites = store.index(max(start - 1, 0), stop)
        follows = (np.diff(sites["contig"]) == 0) & (sites["pos"][:-1] > 0) & placed[sites["contig"][1:]]
        starts.append(max(start, 1) + np.flatnonzero(~follows))
    edges = np.concatenate([[0], *starts, [store.snps]])
    return Stretches(edges[:-1], edges[1:])


def evenly_spaced(rows: np.ndarray, most: int) -> np.ndarray:
    """All of `rows`, or `most` of them at even steps."""
    return rows if len(rows) <= most else rows[np.arange(most) * len(rows) // most]


# A SNP's pattern over the populations, and how far along a chromosome its neighbours share it. Linked SNPs
# drift together, are selected together and are sampled in the same individuals, so their frequencies rise and
# fall in the same populations. That shows linkage with no genotypes, in pools too. A pattern is a SNP's
# frequency deviations, whitened to remove the populations' shared history. So an unlinked neutral SNP is
# about standard normal along any other SNP's pattern.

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
    variances, axes = leading_axes(
        (neutral.T @ neutral).astype(np.float64) / max(len(neutral), 1), _MOST_AXES
    )
    count = min(len(axes) - 1, _MOST_AXES, max(2, len(neutral) // _SNPS_PER_AXIS))
    variances, axes = variances[:count], axes[:, :count]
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


# Blocks: stretches whose SNPs share one pattern much further than is usual in the genome. Inversions, sweeps,
# sex chromosomes and regions of low recombination all make them.

_WINDOW, _LEAST_WINDOW = 24, 8  # SNPs in a window, one of which starts a search; the fewest on a contig
_LEAST_GAIN = 11 * MOST_GAIN  # a block's least gain. Simulated unlinked SNPs gave at most a third of it
_ROBUST_SDS = 3  # how far a block's log gain must lie above the genome's median (a rule of thumb)
_LOG_OFFSET = 30  # added to gains before the log, so that those near 0 do not inflate the spread
# Caps the threshold, per SNP of the genome: about 1% of all SNPs with one pattern would distort Ω.
_HARMFUL_GAIN = 0.1


class Blocks(NamedTuple):
    bounds: np.ndarray  # (blocks, 3): the start, the stop, and a SNP that tags it. In order, with no overlap
    reached: np.ndarray  # for each SNP, whether it lies in a block or on its flanks


def _typical(patterns: np.ndarray, window: np.ndarray) -> int:
    """Return the row, among those in `window`, of the SNP that is most like the others."""
    directions = unit(patterns[window])
    return int(window[np.square(np.square(directions @ directions.T)).sum(axis=1).argmax()])


def _least_gain(reaches: list[Reach], snps: int) -> float:
    """Return the gain above which a stretch counts as a block in this genome."""
    # The spread is taken below the median, since blocks may fill a third of the genome.
    quartile, median = np.quantile(np.log([reach.gain + _LOG_OFFSET for reach in reaches]), [0.25, 0.5])
    unusual = np.exp(median + _ROBUST_SDS * (median - quartile) / QUARTILE_IN_SDS) - _LOG_OFFSET
    return float(max(_LEAST_GAIN, min(unusual, _HARMFUL_GAIN * snps)))


def _without_overlaps(cores: list[tuple[int, int, int]], snps: int) -> np.ndarray:
    """Trim each (start, stop, tag) to avoid earlier ones, and drop any that loses a quarter of its length."""
    taken, kept = np.zeros(snps, bool), []
    for start, stop, tag in cores:
        covered = start + np.flatnonzero(taken[start:stop])
        first, limit = (
            covered[covered <= tag].max(initial=start - 1) + 1,
            covered[covered >= tag].min(initial=stop),
        )
        if limit - first > 0.75 * (stop - start):
            taken[first:limit] = True
            kept.append((first, limit, tag))
    return np.array(sorted(kept), np.int64).reshape(-1, 3)


def find_blocks(patterns: np.ndarray, contigs: np.ndarray) -> Blocks:
    """Find the blocks, from (snps, axes) patterns in the genome's order and each SNP's contig number."""

    def between(start: int, stop: int) -> np.ndarray:
        return patterns[start:stop]

    edges, reaches = np.flatnonzero(np.diff(contigs, prepend=-1, append=-1)), {}
    for first, limit in np.column_stack([edges[:-1], edges[1:]])[np.diff(edges) >= _LEAST_WINDOW].tolist():
        for window in np.array_split(np.arange(first, limit), max(1, (limit - first) // _WINDOW)):
            tag = _typical(patterns, window)
            reaches[tag] = reach_of(between, tag, first, limit)
    least = _least_gain(list(reaches.values()), len(patterns)) if reaches else np.inf
    reached, cores = np.zeros(len(patterns), bool), {}
    for tag, reach in reaches.items():
        if reach.gain > least:
            reached[reach.start : reach.stop] = True
            start, stop = core_of(between, tag, reach)
            cores[start, stop, tag] = float(gains(patterns[start:stop], unit(patterns[tag])).sum())
    strong = sorted((core for core in cores if cores[core] > least), key=lambda core: -cores[core])
    return Blocks(_without_overlaps(strong, len(patterns)), reached)

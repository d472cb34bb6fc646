"""Inversions, found in individuals' genotypes, whether or not they differ between populations.

An inversion's two arrangements do not recombine, so many SNPs along it are markers: near copies of the
karyotype. Ordinary haplotypes have such SNPs too, but are short. So has a region that hardly recombines, but
there the linkage remains among the homozygotes of one kind, and in an inversion it goes (Huang et al. 2020).

SNPs are known by their place among those that are searched.
"""

from dataclasses import dataclass

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.explore.structure import Standardised, batches
from bayenv_core.linkage.patterns import (
    LINKED_R2,
    Stretches,
    best_stretch,
    contig_stretches,
    evenly_spaced,
    unit,
)

# These are rules of thumb. `python -m benchmarks.karyotypes` measures what they give.
_MOST_CELLS = 50_000_000  # SNPs × individuals that are searched
_LEAST_INDIVIDUALS = 20
_BATCH, _MOST_TRIED = 200, 100  # neighbours among which a SNP's copies are sought, and the stretches tried
_LEAST_MARKERS = 8
_UNUSUAL = 4  # times as many markers as the usual linkage spans, and as dense as they are elsewhere
_LONG_SHARE, _LONG_SNPS = 0.01, 100  # it must also span this much of its contig, or this many SNPs
_GAIN = 20  # of a marker in `best_stretch`, which sets how long a gap the stretch can bridge
_CLEAR = 0.25  # an individual is clearly in a group this near to 0, 1 or 2 copies
# The share of individuals that must be. It is higher in a stretch with too few SNPs to show recombination.
_LEAST_CLEAR, _LEAST_CLEAR_IF_SHORT, _SHORT = 0.9, 0.98, 50
_CALLED = 0.4  # an individual further than this from any group has no karyotype
# The r² between the two ends among homozygotes: at most this, and this share of that among all.
_MOST_LEFT, _MOST_SHARE_LEFT = 0.035, 0.35
_COMPARED = 200  # SNPs of each end, and of the genome, that linkage is measured on


@dataclass(frozen=True)
class Inversion:
    start: int  # the store's rows of its first marker, and after its last
    stop: int
    markers: int
    copies: np.ndarray  # each individual's estimated copies of the rarer arrangement, or NaN
    heterozygosity: np.ndarray  # each individual's, over the stretch

    @property
    def karyotypes(self) -> np.ndarray:
        """0, 1 or 2, or NaN for an individual between two groups."""
        copies = self.copies.clip(0, 2)
        return np.where(np.abs(copies - np.rint(copies)) < _CALLED, np.rint(copies), np.nan)


def _grouped(copies: np.ndarray) -> np.ndarray:
    """Rescale rough numbers of copies so that the groups' centres lie at 0, 1 and 2."""
    known = np.isfinite(copies)
    for _ in range(5):
        groups = np.rint(copies[known]).clip(0, 2)
        if not np.ptp(groups):
            return np.full(len(copies), 0.5)
        step, first = np.polyfit(groups, copies[known], 1)
        copies = (copies - first) / step
    return copies if np.nanmean(copies) <= 1 else 2 - copies


def _linkage(first: np.ndarray, second: np.ndarray) -> float:
    """Return the mean r² between two sets of standardised SNPs, among those that vary, or else 0."""

    def varying(snps: np.ndarray) -> np.ndarray:
        centred = snps - snps.mean(axis=1, keepdims=True)
        return unit(centred[centred.var(axis=1) > 0.25])

    squares = np.square(varying(first) @ varying(second).T)
    return float(squares.mean()) if squares.size else 0.0


def _heterozygosity(store: CountStore, rows: np.ndarray) -> np.ndarray:
    heterozygous = typed = np.zeros(1)
    for snps in batches(store, evenly_spaced(rows, 5 * _COMPARED)):
        likelihoods = snps.genotype_likelihoods
        heterozygous = heterozygous + (snps.typed * likelihoods[:, :, 1] / likelihoods.sum(axis=2)).sum(
            axis=0
        )
        typed = typed + snps.typed.sum(axis=0)
    return np.asarray(heterozygous / np.maximum(typed, 1))


class _Search:
    def __init__(self, store: CountStore, rows: np.ndarray, individuals: int) -> None:
        self._store, self._rows = store, rows
        self._contigs = contig_stretches(store).index_of(rows)
        self._positions = store.at(rows, store.index)["pos"]
        self._values, self._known = np.empty((2, len(rows), individuals), np.float32)
        self._frequencies, done = np.empty((len(rows), 1)), 0
        for part in map(Standardised.of_individuals, batches(store, rows)):
            span = slice(done, done + len(part.values))
            self._values[span], self._known[span], self._frequencies[span] = part
            done = span.stop
        # Dividing by this turns products into correlations, which missing data do not shrink.
        squares = np.einsum("si,si->s", self._values, self._values)
        self._lengths = np.sqrt(np.maximum(squares * self._known.mean(axis=1), 1e-6))
        self._genome = evenly_spaced(np.arange(len(rows)), 5 * _COMPARED)
        self.seeds, self._usual_reach = self._linked_sets()

    def _r(self, snps: np.ndarray | slice, direction: np.ndarray) -> np.ndarray:
        return np.asarray((self._values[snps] @ direction / self._lengths[snps]).clip(-1, 1))

    def _linked_sets(self) -> tuple[list[np.ndarray], float]:
        """Return sets of linked neighbours, the largest first, and how many SNPs a SNP's own usually span."""
        sets, reaches = [], []
        for start in range(0, len(self._rows), _BATCH // 2):
            batch = slice(start, start + _BATCH)
            scaled, contigs = self._values[batch] / self._lengths[batch, None], self._contigs[batch]
            linked = (np.square(scaled @ scaled.T) > LINKED_R2) & (contigs[:, None] == contigs)
            reaches.append(
                (len(linked) - linked[:, ::-1].argmax(axis=1) - linked.argmax(axis=1))[linked.any(axis=1)]
            )
            while (counts := linked.sum(axis=1)).max() >= _LEAST_MARKERS / 2:
                members = np.flatnonzero(linked[counts.argmax()])
                sets.append(start + members)
                linked[members] = linked[:, members] = False
        # Below the median, since inversions may hold half of the SNPs of a small panel.
        return sorted(sets, key=len, reverse=True), float(
            np.quantile(np.append(np.concatenate(reaches), 1), 0.4)
        )

    def _copies(self, markers: np.ndarray, r: np.ndarray) -> np.ndarray:
        """Return each individual's mean genotype at `markers`, which have the correlations `r` with it."""
        p, weights = self._frequencies[markers, 0], r**4
        information = weights @ self._known[markers]
        information[information <= 0.1 * np.median(information)] = np.nan
        departures = (weights * np.sign(r) * np.sqrt(2 * p * (1 - p))) @ self._values[markers] / information
        return np.asarray(departures + 2 * np.average(np.where(r > 0, p, 1 - p), weights=weights))

    def _direction(self, copies: np.ndarray) -> np.ndarray:
        return unit(np.nan_to_num(copies - np.nanmean(copies))).astype(np.float32)

    def _stretch_of(self, markers: np.ndarray, direction: np.ndarray) -> slice:
        """Return the stretch around `markers` in which others are about as dense."""
        first, limit = np.searchsorted(self._contigs, self._contigs[markers[0]] + np.arange(2)).tolist()
        share = len(markers) / (markers[-1] + 1 - markers[0])

        def gains(start: int, stop: int) -> np.ndarray:
            is_marker = np.square(self._r(slice(start, stop), direction)) > LINKED_R2
            return np.asarray(_GAIN * (is_marker - share / 4))

        return slice(*best_stretch(gains, int(markers[len(markers) // 2]), first, limit)[:2])

    def grow(self, seed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Extend a seed along its contig. Return its markers, and the individuals' rough copies."""
        markers, r = seed, self._r(seed, unit(self._values[seed[len(seed) // 2]]))
        for _ in range(2):
            direction = self._direction(self._copies(markers, r))
            stretch = self._stretch_of(markers, direction)
            if (linked := np.square(along := self._r(stretch, direction)) > LINKED_R2).any():
                markers, r = stretch.start + np.flatnonzero(linked), along[linked]
        return markers, self._copies(markers, r)

    def _is_long(self, start: int, stop: int) -> bool:
        on_contig = self._positions[self._contigs == self._contigs[start]]
        share = np.ptp(self._positions[start:stop]) / max(np.ptp(on_contig), 1)
        return bool(share >= _LONG_SHARE or stop - start >= _LONG_SNPS)

    def _recombines(self, start: int, stop: int, outside: np.ndarray, karyotypes: np.ndarray) -> bool:
        """Whether the linkage between a stretch's two ends goes among the commoner homozygotes."""
        third = (stop - start) // 3
        snps = np.arange(start, start + third), np.arange(stop - third, stop), outside
        left, right, others = (self._values[evenly_spaced(each, _COMPARED)] for each in snps)

        def excess(members: np.ndarray | slice) -> float:
            by_structure = _linkage(np.vstack([left, right])[:, members], others[:, members])
            return _linkage(left[:, members], right[:, members]) - by_structure

        homozygotes = karyotypes == 0
        most = min(_MOST_LEFT, _MOST_SHARE_LEFT * excess(slice(None)))
        return bool(homozygotes.sum() > 2 and excess(homozygotes) < most)

    def inversion(self, markers: np.ndarray, copies: np.ndarray) -> Inversion | None:
        """Return the inversion that the result of `grow` shows, if any."""
        start, stop = int(markers[0]), int(markers[-1]) + 1
        if len(markers) < max(_LEAST_MARKERS, _UNUSUAL * self._usual_reach) or not self._is_long(start, stop):
            return None
        outside = self._genome[(self._genome < start) | (self._genome >= stop)]
        elsewhere = np.square(self._r(outside, self._direction(copies))) > LINKED_R2
        if len(markers) / (stop - start) * len(outside) <= _UNUSUAL * elsewhere.sum():
            return None  # they show ancestry
        copies = _grouped(copies)
        karyotypes = np.rint(copies).clip(0, 2)
        clear = np.mean(np.abs(copies - karyotypes)[np.isfinite(copies)] < _CLEAR)
        least_clear = _LEAST_CLEAR_IF_SHORT if stop - start < _SHORT else _LEAST_CLEAR
        if clear < least_clear or not self._recombines(start, stop, outside, karyotypes):
            return None
        rows = self._rows[start:stop]
        return Inversion(
            int(rows[0]), int(rows[-1]) + 1, len(markers), copies, _heterozygosity(self._store, rows)
        )


def find_inversions(
    store: CountStore, rows: np.ndarray, individuals: int, sex_linked: Stretches
) -> list[Inversion] | None:
    """Return the inversions in the genome's order, or None if the common SNPs at `rows` cannot show any."""
    rows = evenly_spaced(rows[~sex_linked.contains(rows)], _MOST_CELLS // max(individuals, 1))
    if individuals < _LEAST_INDIVIDUALS or len(rows) < _BATCH or not store.has_positions:
        return None
    search, found = _Search(store, rows, individuals), list[Inversion]()
    settled, tried = np.zeros(len(rows), bool), 0
    for seed in search.seeds:
        if tried == _MOST_TRIED or settled[seed].mean() >= 0.5:
            continue
        markers, copies = search.grow(seed)
        settled[markers], tried = True, tried + 1
        new = search.inversion(markers, copies)
        if new and all(new.stop <= each.start or each.stop <= new.start for each in found):
            found.append(new)
            settled[markers[0] : markers[-1]] = True
    return sorted(found, key=lambda each: each.start)

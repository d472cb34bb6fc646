"""Runs of neighbouring SNPs, known by their rows in the count store."""

from dataclasses import dataclass

import numpy as np

from bayenv_core.counts.store import CountStore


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

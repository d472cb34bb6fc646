"""The points that the figures plot, thinned so that their number does not grow with the genome."""

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.findings.ranking.ranked import RankedTable

_QQ_POINTS = 400


class Genome:
    """The x axis of a Manhattan plot: the contigs laid end to end, each from its first SNP to its last."""

    def __init__(self, store: CountStore) -> None:
        self.first = np.full(len(store.contigs), np.iinfo(np.int64).max)
        self.last = np.zeros(len(store.contigs), np.int64)
        for span in store.spans():
            sites = store.index(*span)
            np.minimum.at(self.first, sites["contig"], sites["pos"])
            np.maximum.at(self.last, sites["contig"], sites["pos"])
        lengths = self.last - self.first + 1
        # A gap of one SNP's spacing gives contigs with a single SNP their share of the axis.
        self._gap = lengths.sum() / store.snps
        self.edges = np.concatenate([[0], (lengths + self._gap).cumsum()])
        # The position on the first contig at which the axis starts.
        self.origin = self.first[0] - self._gap / 2

    def plot_x(self, contigs: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Return the x coordinate of each site, given its contig's number and its position in bases."""
        within = positions.clip(self.first[contigs], self.last[contigs]) - self.first[contigs]
        return np.asarray(self.edges[contigs] + self._gap / 2 + within)


class Scatter:
    """Points thinned to one per cell of a grid that is finer than the marks that draw them."""

    def __init__(
        self, x_range: tuple[float, float], y_range: tuple[float, float], cells: tuple[int, int]
    ) -> None:
        self._low = np.array([x_range[0], y_range[0]])
        self._cells_per_unit = np.array(cells) / np.maximum([np.ptp(x_range), np.ptp(y_range)], 1e-9)
        self._taken = np.zeros(np.add(cells, 1), bool)
        self._points = [np.empty((0, 2))]

    def add(self, x: np.ndarray, y: np.ndarray) -> None:
        """Keep each finite point that is the first in its cell."""
        points = np.column_stack([x, y])[np.isfinite(x + y)]
        column, row = ((points - self._low) * self._cells_per_unit).astype(np.int64).T
        cells = np.ravel_multi_index((column, row), self._taken.shape, mode="clip")
        free = np.flatnonzero(~self._taken.flat[cells])
        self._taken.flat[cells] = True
        self._points.append(points[free[np.unique(cells[free], return_index=True)[1]]])

    def points(self) -> np.ndarray:
        return np.concatenate(self._points)


def distribution_points(table: RankedTable) -> dict[str, np.ndarray]:
    """Return {"qq": (rank from 1, p-value) pairs} for the QQ plot, with no pairs if there are no p-values."""
    if not table.calibration or not (snps := table.histogram.snps):
        return {"qq": np.empty((0, 2))}
    ranks = np.union1d(np.geomspace(1, snps, _QQ_POINTS).round(), np.arange(1, min(snps, 100) + 1))
    return {"qq": np.column_stack([ranks, table.p[np.searchsorted(table.snps_by_p.cumsum(), ranks)]])}

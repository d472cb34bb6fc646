"""The x axis of a Manhattan plot: the contigs laid end to end."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from bayenv_core.report.drawing import DPI, short

_VISIBLE_SHARE = 0.002  # of the axis: shorter contigs cannot be told apart by colour


@dataclass(frozen=True)
class Axis:
    """The contigs' layout along the x axis, as `points.Genome` computed it."""

    contigs: list[str]
    edges: np.ndarray  # the x at which each contig starts, and then the end of the axis
    origin: float  # the position on the first contig at x = 0
    has_positions: bool  # False if the input gives only the order of the SNPs
    snps: int  # how many there are
    blocks: np.ndarray  # (blocks, 2): the x at which each long stretch of correlated SNPs starts and ends

    @property
    def shows_contigs(self) -> bool:
        """Whether enough of the axis is in contigs that are long enough to see."""
        shares = np.diff(self.edges) / self.edges[-1]
        return bool(shares[shares > _VISIBLE_SHARE].sum() > 0.2)

    def on_dark(self, positions: np.ndarray) -> np.ndarray:
        """Return a mask of the axis positions to draw dark, so that visible contigs alternate in shade."""
        visible = np.diff(self.edges) / self.edges[-1] > _VISIBLE_SHARE
        dark = (visible.sum() > 1 and self.shows_contigs) & visible & (visible.cumsum() % 2 == 1)
        return np.asarray(dark[(np.searchsorted(self.edges, positions) - 1).clip(0, len(dark) - 1)])


def label_genome(axes: Axes, genome: Axis) -> None:
    """Label the x axis with positions if there is one contig, or else with the contig names that fit."""
    length = genome.edges[-1]
    axes.set_xlim(-0.006 * length, 1.006 * length)
    if len(genome.contigs) == 1:
        unit, name = (1e6, "Mb") if length > 2e6 else (1e3, "kb") if length > 2e3 else (1, "bases")
        label = f"Position on {short(genome.contigs[0])} ({name})"
        if not genome.has_positions:
            unit, label = 1, "SNP, in the order of the input"
        start = genome.origin
        ticks = axes.xaxis.get_major_locator().tick_values(start, start + length)
        ticks = [tick for tick in ticks if max(0, start - 0.006 * length) <= tick <= start + length]
        axes.set_xticks([tick - start for tick in ticks], [f"{tick / unit:,.10g}" for tick in ticks])
        axes.set_xlabel(label)
        return
    shares = np.diff(genome.edges) / length
    ticks, names, free_from = [], [], -np.inf
    inches = axes.bbox.width / DPI
    crowded = len(genome.contigs) > 12
    for contig in np.flatnonzero(shares > 2 * _VISIBLE_SHARE) if genome.shows_contigs else []:
        name = genome.contigs[contig]
        name = short(name[3:] if crowded and name[:3].lower() == "chr" and len(name) < 7 else name, 16)
        middle, half = genome.edges[contig : contig + 2].mean(), (len(name) + 0.4) * 0.03 / inches * length
        if middle - half > free_from and middle + half < 1.015 * length:
            ticks.append(middle)
            names.append(name)
            free_from = middle + half
    axes.set_xticks(ticks, names)
    axes.set_xlabel("Contig" if len(genome.contigs) <= 40 else f"{len(genome.contigs):,} contigs, end to end")

"""The regional plot of a locus: its SNPs coloured by r² with the lead SNP, its extent and its genes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from bayenv_core.report.drawing import BLUE, DARK, LIGHT, ORANGE, SHADE, label_axes, panel, short
from bayenv_core.report.summaries import Row

LINKAGE = LinearSegmentedColormap.from_list("linkage", [LIGHT, BLUE, ORANGE]), Normalize(0, 1)
_GENE_TRACK = 0.34  # inches
_GENE_ROWS = 2  # rows of the gene track
_LETTER_WIDTH = 0.052  # inches per character of a gene's name


def _draw_genes(axes: Axes, genes: list[tuple[int, int, str]], lead: int, unit: float, inches: float) -> None:
    """Draw a bar for every gene, and label those that fit, starting nearest the lead SNP.

    `genes` are (start, end, name). They and `lead` are in bases, the x axis is in steps of `unit` bases, and
    the panel is `inches` wide.
    """
    left, right = axes.get_xlim()
    spans = (np.array([gene[:2] for gene in genes]).reshape(-1, 2) / unit).clip(left, right)
    rows, taken = np.arange(len(genes)) % _GENE_ROWS, list[tuple[int, float, float]]()
    axes.hlines(rows + 0.15, *spans.T, color=DARK, linewidth=1.6, capstyle="projecting")
    for number in np.argsort(
        np.abs(spans.T - lead / unit).min(axis=0) * (np.prod(spans - lead / unit, axis=1) > 0)
    ):
        name, row = short(genes[number][2], 16), rows[number]
        half = (len(name) + 1) * _LETTER_WIDTH / 2 / inches * (right - left)
        middle = float(np.clip(spans[number].mean(), left + half, right - half))
        if all(
            row != other_row or abs(middle - other_middle) > half + other_half
            for other_row, other_middle, other_half in taken
        ):
            taken.append((row, middle, half))
            axes.text(middle, row + 0.24, name, size=5.5, style="italic", ha="center", va="bottom")
    axes.set(ylim=(-0.1, _GENE_ROWS), yticks=[])


def draw_close_up(figure: Figure, locus: Row, statistic: str, box: tuple[float, float, float, float]) -> Axes:
    """Draw the regional plot in `box` (left, top, width, height, in inches), and return the SNPs' axes.

    `statistic` is the label of the y axis.
    """
    near, (left, top, width, height) = locus["close_up"], box
    positions, values, r2 = (np.array(near[name]) for name in ("positions", "values", "r2"))
    unit, unit_name = (1e6, "Mb") if positions[-1] > 1e6 else (1e3, "kb")
    track_height = _GENE_TRACK * ("genes" in locus)
    snps = bottom = panel(figure, left, top, width, height - track_height)
    order = np.argsort(r2, kind="stable")
    colours = LINKAGE[0](r2[order])
    size = float(np.interp(len(order), [100, 1500], [11, 4]))
    snps.scatter(
        positions[order] / unit, values[order], size, colours, linewidths=0, rasterized=True, zorder=2
    )
    is_lead = positions == locus["pos"]
    snps.plot(
        positions[is_lead] / unit, values[is_lead], "D", color="none", mec="black", mew=0.6, markersize=5
    )
    snps.margins(0.02, 0.08)
    snps.locator_params(nbins=4)
    limits = snps.get_xlim()
    label_axes(snps, "", statistic, 0.3)
    if track_height:
        bottom = panel(figure, left, top + height - track_height, width, track_height)
        bottom.set_xlim(limits)
        bottom.locator_params("x", nbins=4)
        snps.set_xticks([])
        _draw_genes(bottom, near["genes"], locus["pos"], unit, width)
    margin = 0.004 * (limits[1] - limits[0])  # so that a locus of one SNP shows
    for axes in {snps, bottom}:
        axes.axvspan(
            locus["start"] / unit - margin, locus["end"] / unit + margin, color=SHADE, linewidth=0, zorder=0
        )
        axes.set_xlim(limits)
    label_axes(bottom, f"Position on {short(locus['chrom'])} ({unit_name})", bottom.get_ylabel(), 0.3)
    return snps

"""Each test's figure: Manhattan plots of SNPs and regions, a QQ plot, and any other ranked statistics.

A region is a window or a gene. A block is a long stretch of correlated SNPs, such as an inversion.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from bayenv_core.report.drawing import (
    BLUE,
    DARK,
    LIGHT,
    ORANGE,
    SHADE,
    WIDTH,
    canvas_of,
    dots,
    heading,
    label_axes,
    label_genome,
    label_points,
    new_figure,
    panel,
    save_drawn,
    short,
)
from bayenv_core.report.summaries import Findings, Outcome, Row
from bayenv_core.report.templates import nickname

Points = Mapping[str, np.ndarray]  # one test's (n, 2) points to plot, by panel or by kind of mark

_LEFT, _RIGHT, _TOP, _PANEL_HEIGHT, _ROW_HEIGHT = 0.55, 0.1, 0.27, 1.25, 1.97  # inches
_SQUARE, _SQUARE_STEP = 1.2, 1.8  # the small panels' width and spacing, in inches
# The most candidates that are highlighted in a run without p-values, and the most peaks that are labelled.
_MOST_MARKED, _MOST_NAMED = 500, 8
_DOTTED: dict[str, Any] = {"color": BLUE, "linewidth": 0.7, "dashes": (1.5, 1.5)}


def _span(values: Sequence[np.ndarray]) -> tuple[float, float]:
    """Return axis limits that cover all the values, with room above for a label."""
    together = np.concatenate([[0], *values]) if not any(map(len, values)) else np.concatenate(values)
    room = 0.05 * (np.ptp(together) or 1)
    return together.min() - room, together.max() + 2 * room


def _distinct_peaks(snps: list[Row], apart: float, blocks: np.ndarray) -> list[Row]:
    """Return the first SNP of each peak. SNPs within `apart` bases, or in one block, share a peak."""

    def same(one: Row, other: Row) -> bool:
        first, last = sorted([one["plot_x"], other["plot_x"]])
        near = one["chrom"] == other["chrom"] and abs(one["pos"] - other["pos"]) <= apart
        return near or any(start <= first and last <= end for start, end in blocks)

    peaks: list[Row] = []
    for snp in snps:
        if not any(same(snp, peak) for peak in peaks):
            peaks.append(snp)
    return peaks[:_MOST_NAMED]


class TestTypeFigure:
    """One figure for all tests of a type: shared axes make them comparable, and are drawn only once.

    `outcomes` are the tests of that type, and `folder` holds the points of each as STEM.npz.
    """

    def __init__(
        self, outcomes: list[Outcome], findings: Findings, folder: Path, config: Mapping[str, Any]
    ) -> None:
        self._test_type, self._findings, self._config, self._folder = (
            outcomes[0].test.test_type,
            findings,
            config,
            folder,
        )
        self._size = float(np.interp(np.log10(findings.genome.snps), [3, 5.5], [2.8, 1.6]))
        self._lay_out()
        self._fix_axes(outcomes)
        canvas_of(self._figure).draw()
        self._blank = canvas_of(self._figure).copy_from_bbox(self._figure.bbox)

    @property
    def letters(self) -> dict[str, str]:
        """Each panel's letter, keyed by `snps`, `qq`, `regions` or the name of another ranked statistic."""
        return dict(zip(self._axes, ascii_lowercase, strict=False))

    def _points(self, outcome: Outcome) -> Points:
        with np.load(self._folder / f"{outcome.test.stem}.npz") as stored:
            return dict(stored)

    def _lay_out(self) -> None:
        """Create the panels: Manhattan plots on the left, and the small square plots to their right."""
        along = ["snps"] + ["regions"] * self._findings.shows_regions
        squares = ["qq"] * self._findings.has_p_values + list(self._test_type.also_ranked)
        columns = min(2, -(-len(squares) // len(along)))
        rows = max(len(along), -(-len(squares) // 2))
        self._figure, self._axes = new_figure(_ROW_HEIGHT * rows), dict[str, Axes]()
        wide = WIDTH - _LEFT - _RIGHT - columns * _SQUARE_STEP
        for row in range(rows):
            top = _TOP + row * _ROW_HEIGHT
            if row < len(along):
                self._axes[along[row]] = panel(self._figure, _LEFT, top, wide, _PANEL_HEIGHT)
            for column, name in enumerate(squares[row * columns : (row + 1) * columns], 1):
                left = _LEFT + wide + column * _SQUARE_STEP - _SQUARE
                self._axes[name] = panel(self._figure, left, top, _SQUARE, _PANEL_HEIGHT)

    def _fix_axes(self, outcomes: list[Outcome]) -> None:
        """Label the panels, and set limits that cover the points of all the tests."""
        test_type, regions = self._test_type, self._config["regions"]
        extremes: dict[str, list[np.ndarray]] = {name: [] for name in self._axes}
        for points in map(self._points, outcomes):
            for name, found in extremes.items():
                values = points[name][:, int(name not in test_type.also_ranked)]
                found.append(np.sort(values)[[0, -1]] if len(values) else values)
        heights = _span(extremes["snps"])
        for name, axes in self._axes.items():
            axes.locator_params(nbins=4, steps=[1, 2, 5, 10])
            title = ""
            if name == "qq":
                least_p = np.concatenate(extremes[name]).min(initial=1)
                self._expected_band(axes, -np.log10(least_p))
                label_axes(axes, "Expected −log₁₀ p", "Observed −log₁₀ p", 0.3)
            elif name in test_type.also_ranked:
                limit = np.abs(_span(extremes[name])).max()
                axes.set(xlim=(-limit, limit), ylim=heights)
                label_axes(axes, test_type.columns[name] or name, test_type.label, 0.3)
            else:
                label_genome(axes, self._findings.genome)
                self._mark_blocks_and_loci(axes)
                axes.set_ylim(_span(extremes[name]))
                label_axes(
                    axes, axes.get_xlabel(), test_type.label if name == "snps" else "Corrected Z", 0.35
                )
            if name == "regions":
                title = (
                    "Genes" if regions["by"] == "genes" else f"Windows of {regions['window'] / 1000:,g} kb"
                )
            heading(axes, self.letters[name], title)

    def _mark_blocks_and_loci(self, axes: Axes) -> None:
        """Shade the blocks, and put a triangle above each listed locus."""
        full_height = axes.get_xaxis_transform()
        spans = [(start, end - start) for start, end in self._findings.genome.blocks]
        axes.broken_barh(spans, (0, 1), transform=full_height, color=SHADE, linewidth=0.3, zorder=0)
        positions = [locus["plot_x"] for locus in self._findings.loci]
        axes.plot(
            positions,
            np.ones(len(positions)),
            "v",
            color=BLUE,
            markersize=3,
            transform=full_height,
            clip_on=False,
        )

    def _expected_band(self, axes: Axes, highest: float) -> None:
        """Draw the QQ plot's diagonal and 95% band, and set its limits to reach the −log10 p `highest`.

        The band comes from the order statistics of uniform p-values.
        """
        snps = self._findings.genome.snps
        ranks = np.unique(np.geomspace(1, snps, 60).round())
        expected = -np.log10(ranks / (snps + 1))
        low, high = (-np.log10(special.betaincinv(ranks, snps + 1 - ranks, q)) for q in (0.975, 0.025))
        axes.fill_between(expected, low, high, color="#dfe3e7", linewidth=0)
        axes.plot([0, expected[0]], [0, expected[0]], color="black", linewidth=0.5)
        axes.set(xlim=(0, 1.06 * expected[0]), ylim=(0, 1.06 * max(highest, high[0])))

    def _manhattan(self, axes: Axes, points: np.ndarray, marked: np.ndarray, key: str) -> None:
        """Plot `points` in greys that alternate by contig, `marked` in orange, and `key` as the legend."""
        on_dark = self._findings.genome.on_dark(points[:, 0])
        dots(axes, points[~on_dark], LIGHT, self._size)
        dots(axes, points[on_dark], DARK, self._size)
        dots(axes, marked, ORANGE, self._size + 0.8)
        colour = ORANGE if len(marked) else DARK
        axes.text(1, 1.05, key, color=colour, size=6.5, ha="right", transform=axes.transAxes)

    def _name_peaks(self, outcome: Outcome) -> None:
        """Label the top significant SNP of each peak with its gene, its id or its contig."""
        genome, test_type = self._findings.genome, self._test_type
        fdr = self._config["candidates"]["fdr"]
        apart = max(self._config["regions"]["window"], genome.edges[-1] / 500) * genome.has_positions
        significant = [snp for snp in outcome.snps if snp.get(f"{test_type.prefix}_q", 0) < fdr]
        peaks = _distinct_peaks(significant, apart, genome.blocks)
        if peaks:
            x, y = np.array([[snp["plot_x"], snp[test_type.statistic]] for snp in peaks]).T
            names = [nickname(snp) or ("" if genome.shows_contigs else snp["chrom"]) for snp in peaks]
            label_points(self._axes["snps"], x, y, names)

    def _plot(self, outcome: Outcome) -> None:
        """Add one test's points, title and labels to the panels."""
        points, summary, axes = self._points(outcome), outcome.summary, self._axes
        passing = f"q < {self._config['candidates']['fdr']:g}"

        def key(marked: np.ndarray) -> str:
            return f"orange: {passing}" if len(marked) else f"none has {passing}"

        if self._findings.has_p_values:
            self._manhattan(axes["snps"], points["snps"], points["significant"], key(points["significant"]))
            ranks, p = points["qq"].T
            dots(axes["qq"], -np.log10(np.column_stack([ranks / (ranks.max(initial=0) + 1), p])), BLUE, 2.2)
        else:  # too many marks would be a solid band
            marked = points["candidates"][: None if summary["candidates"] <= _MOST_MARKED else 0]
            self._manhattan(axes["snps"], points["snps"], marked, "orange: candidates" * bool(len(marked)))
        title = self._test_type.title.format(short(outcome.test.covariate or "", 28))
        axes["snps"].text(0, 1.065, title, size=7.5, transform=axes["snps"].transAxes)
        self._name_peaks(outcome)
        if "regions" in axes:
            marked = points["significant_regions"]
            self._manhattan(axes["regions"], points["regions"], marked, key(marked))
        for name in self._test_type.also_ranked:
            dots(axes[name], points[name], LIGHT, self._size)
            dots(axes[name], points[f"{name}_candidates"], BLUE, self._size)
            axes[name].axhline(summary["tail_start"], **_DOTTED)
            for sign in (-1, 1):
                axes[name].axvline(sign * summary["size_tail_starts"][name], **_DOTTED)

    @contextmanager
    def _showing(self, outcome: Outcome) -> Iterator[None]:
        """Draw one test's points over the saved image of the empty axes, and remove them on exit."""
        fixed = {artist for axes in self._axes.values() for artist in axes.get_children()}
        self._plot(outcome)
        added = [
            artist for axes in self._axes.values() for artist in axes.get_children() if artist not in fixed
        ]
        canvas_of(self._figure).restore_region(self._blank)
        for artist in added:
            self._figure.draw_artist(artist)
        yield
        for artist in added:
            artist.remove()

    def save(self, outcome: Outcome, figures: Path, vectors: bool) -> str:
        """Write one test's PNG and PDF into `figures`, and return the image as a data URL."""
        with self._showing(outcome):
            return save_drawn(self._figure, figures, outcome.test.stem, vectors, standard_colours=True)

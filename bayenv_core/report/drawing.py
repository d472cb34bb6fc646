"""What all figures share: a journal's width and type sizes, heat maps, the genome's axis, and saving."""

import base64
import io
import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import Any

import img2pdf
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import Colormap, Normalize, to_rgb
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.transforms import ScaledTranslation
from PIL import Image

WIDTH = 7.2  # inches
DARK, LIGHT, BLUE, ORANGE = "#56626d", "#a7b1ba", "#0072b2", "#d55e00"  # safe for colour-blind readers
SHADE = "#e0edf6"  # a tint of the blue, for stretches of the genome
DPI = 300
_MOST_LABELS = 60  # a panel with more names than this gets none; a rule of thumb for legibility
_LABEL_SIZE = 5.5
_LABEL_GAPS = (3, 8, 14, 22)  # dot-to-label distances to try, in points; all but the first get a leader line
_LEADER = {"arrowstyle": "-", "linewidth": 0.4, "color": DARK, "shrinkA": 0, "shrinkB": 1}
_ON_WHITE: dict[str, Any] = {  # so that no threshold's line runs through a name
    "ha": "center",
    "va": "center",
    "bbox": {"boxstyle": "square,pad=0.05", "facecolor": "white", "alpha": 0.85, "linewidth": 0},
}
_STYLE: dict[Any, Any] = {
    "font.size": 7,
    "axes.titlesize": 7.5,
    "axes.titlelocation": "left",
    "axes.titley": 1,  # a fixed position saves matplotlib from measuring the axes
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "xtick.labelsize": 6.5,
    "ytick.labelsize": 6.5,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "lines.linewidth": 0.8,
    "lines.markeredgewidth": 0,
    "legend.frameon": False,
    "legend.fontsize": 6.5,
    "legend.handlelength": 1.4,
    "legend.handletextpad": 0.4,
    "legend.columnspacing": 1.2,
    "legend.borderaxespad": 0,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # users' names may hold dollar signs
}


@contextmanager
def figure_style() -> Iterator[None]:
    """Apply the report's style within the block, and silence warnings about fonts."""
    logging.getLogger("fontTools").setLevel(logging.ERROR)
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def new_figure(height: float) -> Figure:
    """Return an empty figure of the page's width, and `height` inches high."""
    return FigureCanvasAgg(Figure((WIDTH, height), dpi=DPI)).figure


def panel(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    """Add axes to the figure, placed in inches from its top left corner."""
    page = figure.get_figheight()
    return figure.add_axes((left / WIDTH, 1 - (top + height) / page, width / WIDTH, height / page))


def label_axes(axes: Axes, x: str, y: str, gap: float = 0.38) -> None:
    """Label both axes at fixed distances; `gap` is that of the y label, in inches.

    The labels then line up across panels, and matplotlib skips measuring the ticks, a third of its work.
    """
    width, height = axes.bbox.width / DPI, axes.bbox.height / DPI
    axes.set(xlabel=x, ylabel=y)
    axes.xaxis.set_label_coords(0.5, -0.22 / height)
    axes.yaxis.set_label_coords(-gap / width, 0.5)


def heading(axes: Axes, letter: str, title: str = "") -> None:
    """Give a panel its bold letter and its title."""
    anchor: dict[str, Any] = {"xy": (0, 1), "xycoords": "axes fraction", "textcoords": "offset points"}
    axes.annotate(letter, xytext=(-26, 6), weight="bold", size=9, **anchor)
    axes.set_title(title)


def short(name: str, most: int = 24) -> str:
    """Shorten a name to `most` characters by cutting its middle: long names often differ only at the ends."""
    return name if len(name) <= most else f"{name[: (most - 1) // 2]}…{name[-(most // 2) :]}"


def dots(axes: Axes, points: np.ndarray, colour: str, size: float, label: str | None = None) -> None:
    """Plot (n, 2) points. Many are rasterised, or the PDF would take minutes to open."""
    x, y = points.reshape(-1, 2).T
    axes.plot(x, y, "o", color=colour, markersize=size, label=label, rasterized=len(x) > 2000)


def _half_size(name: str) -> np.ndarray:
    """Half the width and height of a label, in points."""
    width = text_to_path.get_text_width_height_descent(name, FontProperties(size=_LABEL_SIZE), False)[0]
    return np.array([width / 2 + 0.5, 0.55 * _LABEL_SIZE])


def label_points(axes: Axes, x: np.ndarray, y: np.ndarray, names: Sequence[str]) -> None:
    """Label each point in the nearest free space, or not at all if there is none. Skips empty names.

    Earlier names get the first choice of space. With over `_MOST_LABELS` names, none is drawn.
    """
    if sum(map(bool, names)) > _MOST_LABELS:
        return
    axes.autoscale_view()
    to_points = 72 / DPI
    spots = axes.transData.transform(np.column_stack([x, y])) * to_points
    frame = axes.bbox.get_points() * to_points
    centres, halves = spots, np.full(spots.shape, 2.0)  # centres and half-sizes of occupied boxes
    angles = np.radians([0, 180, 90, 270, 40, 140, 320, 220, 20, 160, 340, 200, 65, 115, 295, 245])
    directions = np.tile(np.column_stack([np.cos(angles), np.sin(angles)]), (len(_LABEL_GAPS), 1))
    gaps = np.repeat(_LABEL_GAPS, len(angles))
    edges = directions / np.abs(directions).max(axis=1, keepdims=True)
    for name, spot, data_point in zip(names, spots, zip(x, y, strict=True), strict=True):
        if not name:
            continue
        name = short(name, 16)
        half = _half_size(name)
        for gap, direction, edge in zip(gaps, directions, edges, strict=True):
            offset = direction * gap + edge * half
            centre, has_line = spot + offset, gap > _LABEL_GAPS[0]
            inside = np.all((centre - half > frame[0]) & (centre + half < frame[1] + 4))
            if not inside or np.all(np.abs(centres - centre) < halves + half, axis=1).any():
                continue
            if has_line:
                path = spot + np.linspace(0.2, 1, 12)[:, None] * direction * gap
                # The line's own dot, and boxes behind it, do not block it.
                ahead = (centres - spot) @ direction > 0.5
                if np.all(np.abs(centres - path[:, None]) < halves, axis=2)[:, ahead].any():
                    continue
                centres, halves = np.vstack([centres, path]), np.vstack([halves, np.ones(path.shape)])
            elif (np.hypot(*np.maximum(np.abs(spots - centre) - half, 0).T) < gap + 1.5).sum() > 1:
                continue  # it could be read as another point's name
            centres, halves = np.vstack([centres, centre]), np.vstack([halves, half])
            where: dict[str, Any] = {"xy": data_point, "textcoords": "offset points"}
            if has_line:
                axes.annotate("", xytext=tuple(direction * gap), arrowprops=_LEADER, **where)
            axes.annotate(name, xytext=tuple(offset), size=_LABEL_SIZE, **_ON_WHITE, **where)
            break


# Heat maps, with their rows' and columns' names and their keys.


def _shift(axes: Axes, x: float, y: float) -> ScaledTranslation:
    """Return a transform that moves by (x, y) points."""
    return ScaledTranslation(x / 72, y / 72, axes.figure.dpi_scale_trans)


def name_rows(axes: Axes, names: Sequence[str], size: float) -> None:
    """Label a heat map's rows with plain text, which draws several times faster than tick labels."""
    axes.set_yticks([])
    beside = axes.get_yaxis_transform() + _shift(axes, -2, 0)
    for row, name in enumerate(names):
        axes.text(0, row, name, size=size, ha="right", va="center", transform=beside)


def name_columns(axes: Axes, names: Sequence[str], size: float, horizontal: bool = False) -> None:
    """Label a heat map's columns, with the text turned by 90° unless it is `horizontal`."""
    axes.set_xticks([])
    below = axes.get_xaxis_transform() + _shift(axes, 0, -2)
    for column, name in enumerate(names):
        axes.text(
            column, 0, name, size=size, ha="center", va="top", rotation=90 * (not horizontal), transform=below
        )


def room_for(names: Sequence[str], size: float) -> float:
    """Return the margin, in inches, that fits the longest name at this font size, and a panel's letter."""
    return max(0.48, 0.15 + max(map(len, names), default=0) * size * 0.66 / 72)


def heat_map(axes: Axes, values: np.ndarray, colours: Colormap, scale: Normalize) -> None:
    """Draw cell (i, j) centred on x = j, y = i. It uses a mesh because an image would be resampled."""
    rows, columns = (np.arange(count + 1) - 0.5 for count in values.shape)
    axes.pcolormesh(columns, rows, values, cmap=colours, norm=scale, rasterized=values.size > 2000)
    axes.set_ylim(rows[-1], rows[0])
    axes.spines[:].set_visible(False)


def colour_key(axes: Axes, colours: Colormap, scale: Normalize, title: str, low: float | None = None) -> None:
    """Draw a vertical colour bar, which starts at `low` if that is given."""
    levels = np.linspace(scale.vmin or 0 if low is None else low, scale.vmax or 1, 49)
    axes.pcolormesh([0, 1], levels, (levels[1:, None] + levels[:-1, None]) / 2, cmap=colours, norm=scale)
    axes.set(xticks=[], title=title)
    axes.yaxis.tick_right()
    axes.locator_params("y", nbins=4)
    axes.spines[:].set_visible(False)


# The x axis of a Manhattan plot: the contigs laid end to end.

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


# A figure's PNG and PDF, and its picture for the page.

_EMBEDDED_BYTES = 300_000  # a larger picture goes into the page at half the resolution


def canvas_of(figure: Figure) -> FigureCanvasAgg:
    assert isinstance(figure.canvas, FigureCanvasAgg)
    return figure.canvas


@cache
def _standard_palette() -> Image.Image:
    """Return a palette of the report's standard colours, and of the blends at their edges."""
    colours = [to_rgb(colour) for colour in ("white", "black", DARK, LIGHT, BLUE, ORANGE)]
    blends = np.vstack([to_rgb(SHADE), *(np.linspace(*pair, 12) for pair in combinations(colours, 2))])
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.unique((255 * blends).round().astype(np.uint8), axis=0).tobytes())
    return palette


def _indexed(picture: Image.Image, standard_colours: bool) -> Image.Image:
    """Reduce an image to at most 256 colours: the standard ones, or else those that suit it best."""
    if standard_colours:
        return picture.quantize(palette=_standard_palette(), dither=Image.Dither.NONE)
    indexed = picture.quantize(256, Image.Quantize.FASTOCTREE)
    palette = np.array(indexed.getpalette(), np.uint8).reshape(-1, 3)
    palette[palette.min(axis=1) >= 253] = 255  # quantising turns the white background slightly grey
    indexed.putpalette(palette.tobytes())
    return indexed


def _png(picture: Image.Image, dpi: float, standard_colours: bool) -> bytes:
    """A PNG with a palette, which takes a third of the space and of the time of one in full colour."""
    file = io.BytesIO()
    _indexed(picture, standard_colours).save(file, "png", dpi=(dpi, dpi), compress_level=3, bits=8)
    return file.getvalue()


def save_drawn(figure: Figure, folder: Path, stem: str, vectors: bool, standard_colours: bool = False) -> str:
    """Write a figure that is already drawn as STEM.png and STEM.pdf, and return it as a data URL.

    With `vectors` the PDF has lines and editable text. That takes several times as long as pixels, so only
    the main figures ask for it. With `standard_colours` the figure has only the report's own colours, and no
    palette need be searched for.
    """
    canvas = canvas_of(figure)
    picture = Image.frombytes("RGB", canvas.get_width_height(), canvas.buffer_rgba(), "raw", "RGBX")
    png = _png(picture, DPI, standard_colours)
    (folder / f"{stem}.png").write_bytes(png)
    if vectors:
        figure.savefig(folder / f"{stem}.pdf", dpi=DPI, metadata={"CreationDate": None})
    else:
        (folder / f"{stem}.pdf").write_bytes(
            img2pdf.convert(png, nodate=True, engine=img2pdf.Engine.internal)
        )
    if len(png) > _EMBEDDED_BYTES:
        png = _png(picture.reduce(2), DPI / 2, standard_colours)
    return "data:image/png;base64," + base64.b64encode(png).decode()


def save(figure: Figure, folder: Path, stem: str, vectors: bool = False) -> str:
    """Draw the figure, then write it and return its data URL as `save_drawn` does."""
    canvas_of(figure).draw()
    return save_drawn(figure, folder, stem, vectors)

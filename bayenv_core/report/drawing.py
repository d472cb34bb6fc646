"""What all figures share: a journal's page width, its type sizes, and their marks and labels."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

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

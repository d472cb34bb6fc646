"""Heat maps, with their rows' and columns' names and their keys."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, Normalize
from matplotlib.transforms import ScaledTranslation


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

"""Draw a raster map around the sampled sites, with the extrapolated cells hatched.

A `Picture` is a thinned raster with the sites' coordinates. A cell extrapolates if its climate lies outside
those that were sampled.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from bayenv_core.offset.maps import Picture
from bayenv_core.report.drawing import DARK, WIDTH, label_points, new_figure, panel

NAMED_POPULATIONS = 25  # the most populations that are all labelled; a rule of thumb for legibility
_HATCH_PIXELS, _HATCH_PERIOD = 1000, 14  # the hatching image's side, and its lines' spacing, in pixels


def _hatch(axes: Axes, masked: np.ndarray, extent: np.ndarray) -> None:
    """Hatch the masked cells with an image, since the outline of a ragged mask would make a PDF huge."""
    pixels = np.arange(_HATCH_PIXELS)
    rows, columns = (pixels * cells // _HATCH_PIXELS for cells in masked.shape)
    lines = masked[np.ix_(rows, columns)] & ((pixels[:, None] + pixels) % _HATCH_PERIOD < 2)
    colours = np.where(lines[:, :, None], to_rgba(DARK), to_rgba(DARK, 0)).astype(np.float32)
    axes.imshow(colours, extent=tuple(extent), aspect="auto", interpolation="nearest")


def draw_map(
    axes: Axes,
    picture: Picture,
    scale: ScalarMappable,
    names: Sequence[str],
    values: np.ndarray,
    marked: np.ndarray,
) -> None:
    """Draw the raster and the populations, on one colour `scale`.

    `names`, `values` and `marked` have an entry per population. Those `marked` are drawn as triangles.
    """
    in_km = picture.unit == "metre"
    extent, sites = (each / (1000 if in_km else 1) for each in (picture.extent, picture.sites))
    colours = scale.to_rgba(np.ma.masked_invalid(picture.values))
    colours[picture.extrapolates, 3] = 0.55  # the hatching would be lost on the darkest colours
    axes.imshow(colours, extent=tuple(extent), aspect="auto", interpolation="nearest")
    _hatch(axes, picture.extrapolates, extent)
    axes.set(xlim=sorted(extent[:2]), ylim=sorted(extent[2:]))
    shown = ~np.isnan(values + sites[:, 0])
    for marker, chosen in (("o", shown & ~marked), ("^", shown & marked)):
        fills = scale.to_rgba(values[chosen])
        axes.scatter(
            sites[chosen, 0], sites[chosen, 1], 22, fills, marker=marker, edgecolors="black", linewidths=0.6
        )
    unit = "km" if in_km else picture.unit
    labels = ("Longitude", "Latitude") if unit == "degree" else (f"x ({unit})", f"y ({unit})")
    axes.set(xlabel=labels[0], ylabel=labels[1])
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.spines[["top", "right"]].set_visible(True)
    if shown.sum() <= NAMED_POPULATIONS:
        label_points(axes, sites[shown, 0], sites[shown, 1], np.array(names, object)[shown].tolist())


def map_panels(
    first: Picture, count: int, scale: ScalarMappable, label: str, sites: dict[str, str], extend: str
) -> tuple[Figure, list[Axes]]:
    """Return a figure with a colour bar and a legend, and `count` empty panels shaped like `first`.

    `label` names the colour bar, and `extend` says which of its ends are arrows, as in matplotlib. `sites`
    maps each marker to its text in the legend.
    """
    columns, (left, right, bottom, top) = min(count, 2), first.extent
    aspect = float(np.clip(first.aspect * abs((top - bottom) / (right - left)), 0.1, 10))
    room, rows = WIDTH / columns, -(-count // columns)
    width = min(room - 0.75, 4.2 / aspect)
    row_height = width * aspect + 0.75
    figure = new_figure(rows * row_height + 0.6)
    panels = [
        panel(
            figure, room * column + (room - width) / 2 + 0.18, row * row_height + 0.3, width, width * aspect
        )
        for row, column in (divmod(number, columns) for number in range(count))
    ]
    bar = panel(figure, 0.65, rows * row_height + 0.1, 2.8, 0.11)
    figure.colorbar(scale, bar, orientation="horizontal", extend=extend, label=label)
    bar.xaxis.set_major_locator(MaxNLocator(5))
    keys = [
        *(
            Line2D([], [], ls="", marker=marker, ms=4.5, mfc="white", mec="black", mew=0.6, label=meaning)
            for marker, meaning in sites.items()
        ),
        Patch(facecolor="white", edgecolor=DARK, linewidth=0, hatch="//////", label="Climate not sampled"),
        Patch(facecolor="white", edgecolor=DARK, linewidth=0.4, label="No data"),
    ]
    bar.legend(handles=keys, ncols=2, loc="upper left", bbox_to_anchor=(1.12, 1.3))
    return figure, panels

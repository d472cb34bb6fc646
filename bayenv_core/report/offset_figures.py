"""The genetic offset of each population, the covariates behind it, and its maps.

The genetic offset measures how much a population's allele frequencies would have to change to suit the
climate of a scenario. Each of `tables` is one scenario's, with a row per population. A site or a map's cell
extrapolates if its new climate lies outside those that were sampled.
"""

import math
from collections.abc import Mapping, Sequence
from string import ascii_lowercase

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from bayenv_core.offset.maps import Picture
from bayenv_core.report.drawing import (
    BLUE,
    LIGHT,
    heading,
    label_points,
    new_figure,
    panel,
    short,
)
from bayenv_core.report.maps import NAMED_POPULATIONS, draw_map, map_panels

_MOST_BARS = 14  # covariates shown in the panel of importance
_COLOURS = ListedColormap(colormaps["YlOrRd"](np.linspace(0.04, 1, 256)))


def _draw_importance(axes: Axes, importance: pd.DataFrame) -> None:
    """Draw a bar, with its interval, for each of the first covariates' shares of the offset."""
    shown = importance[:_MOST_BARS]
    rows = np.arange(len(shown))
    axes.barh(rows, shown["importance"], 0.65, color=BLUE, alpha=0.75)
    axes.hlines(rows, shown["importance_low"], shown["importance_high"], color="black")
    axes.set_yticks(rows, [short(name, 16) for name in shown["covariate"]])
    axes.set(ylim=(max(len(shown), 5) - 0.4, -0.6), xlabel="Importance")
    axes.tick_params(axis="y", length=0)


def _draw_populations(axes: Axes, table: pd.DataFrame, greatest: float) -> None:
    """Plot offset against environmental distance, with a y axis that reaches `greatest`.

    Populations that extrapolate are hollow.
    """
    table = table.dropna(subset="offset")
    x, y = table["distance"].to_numpy(), table["offset"].to_numpy()
    axes.vlines(x, table["offset_low"], table["offset_high"], color=LIGHT, linewidth=0.6)
    fills = np.where(table["extrapolates"] == "yes", "white", BLUE)
    axes.scatter(x, y, 14 if len(x) < 60 else 7, fills, edgecolors=BLUE, linewidths=0.7, zorder=3)
    axes.set(ylim=(0, 1.05 * greatest or 1), xlim=(0, 1.15 * x.max() or 1))
    axes.set(xlabel="Distance in the environment (SD)", ylabel="Genetic offset")
    named = table["rank"] <= (len(table) if len(table) <= NAMED_POPULATIONS else 5)
    label_points(axes, x, y, table["population"].where(named, "").tolist())


def populations_figure(tables: Mapping[str, pd.DataFrame], importance: pd.DataFrame) -> Figure:
    """Plot offset against environmental distance for each scenario, then the covariates' importance."""
    figure = new_figure(2.75 * math.ceil((len(tables) + 1) / 2))
    greatest = max(table["offset_high"].max() for table in tables.values())
    for index, (name, table) in enumerate(tables.items()):
        axes = panel(figure, 0.65 + 3.6 * (index % 2), 0.3 + 2.75 * (index // 2), 2.8, 2.0)
        _draw_populations(axes, table, greatest)
        heading(axes, ascii_lowercase[index], short(name, 40))
    last = len(tables)
    axes = panel(figure, 1.05 + 3.6 * (last % 2), 0.3 + 2.75 * (last // 2), 2.4, 2.0)
    _draw_importance(axes, importance)
    heading(axes, ascii_lowercase[last], "Covariates")
    return figure


def colour_scale(pictures: Sequence[Picture], tables: Sequence[pd.DataFrame]) -> Normalize:
    """Return one scale for all scenarios, up to the greatest offset of a site or of a map's cell.

    Cells that extrapolate are left out.
    """
    drawn = [picture.values[~picture.extrapolates] for picture in pictures]
    drawn += [table["offset"].to_numpy() for table in tables]
    return Normalize(0, max(np.nanmax(values, initial=0) for values in drawn) or 1)


def maps_figure(pictures: Mapping[str, Picture], tables: Mapping[str, pd.DataFrame]) -> Figure:
    """Map the offset in each scenario. Both arguments are keyed by scenario; the maps share one grid."""
    scale = ScalarMappable(
        colour_scale(list(pictures.values()), [tables[name] for name in pictures]), _COLOURS
    )
    sites = {"o": "Population", "^": "Its new climate was not sampled"}
    figure, panels = map_panels(
        next(iter(pictures.values())), len(pictures), scale, "Genetic offset", sites, "max"
    )
    for letter, axes, (name, picture) in zip(ascii_lowercase, panels, pictures.items(), strict=False):
        table = tables[name]
        extrapolates = (table["extrapolates"] == "yes").to_numpy()
        draw_map(axes, picture, scale, table["population"].tolist(), table["offset"].to_numpy(), extrapolates)
        heading(axes, letter, short(name, 40))
    return figure

"""The report's maps, and its section on genetic offset.

A `Picture` is a thinned raster with the sites' coordinates. A cell extrapolates if its climate lies outside
those that were sampled. The genetic offset measures how much a population's allele frequencies would have to
change to suit the climate of a scenario. Each of `tables` is one scenario's, with a row per population.
"""

import csv
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from bayenv_core.files import PathArg
from bayenv_core.io.values import from_text
from bayenv_core.offset.effects import Effects
from bayenv_core.offset.results import Picture
from bayenv_core.report.drawing import (
    BLUE,
    DARK,
    LIGHT,
    WIDTH,
    heading,
    label_points,
    new_figure,
    panel,
    save,
    short,
)
from bayenv_core.report.summaries import OffsetFiles
from bayenv_core.study.design import Study

# Draw a raster map around the sampled sites, with the extrapolated cells hatched.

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


# Maps of the adaptive allele frequencies that today's climate predicts.

# A title names at most _MOST_NAMED covariates, each with a slope above _NAMED_SHARE of the steepest.
_NAMED_SHARE, _MOST_NAMED = 1 / 3, 2


def _title(number: int, gradient: Mapping[str, Any]) -> str:
    """Title a map with the gradient's share and main covariates, as in "Gradient 1 (60%): more bio1"."""
    slopes = sorted(gradient["per_sd"].items(), key=lambda item: -abs(item[1]))[:_MOST_NAMED]
    main = [
        f"{'more' if slope > 0 else 'less'} {short(name, 14)}"
        for name, slope in slopes
        if abs(slope) > _NAMED_SHARE * abs(slopes[0][1])
    ]
    return f"Gradient {number} ({gradient['share']:.0%}): {', '.join(main)}"


def gradients_figure(
    folder: Path, gradients: Sequence[Mapping[str, Any]], populations: Sequence[str]
) -> Figure:
    """Map each gradient, a pattern of allele frequencies that changes with the covariates.

    Each has the `stem` of its map in `folder`, its `share` of the predicted variance, its slope `per_sd` of
    each covariate, and the score `observed` in each of the `populations`.
    """
    pictures = [Picture.load(folder / f"{gradient['stem']}.npz") for gradient in gradients]
    observed = np.array([gradient["observed"] for gradient in gradients], np.float64)
    drawn = [observed, *(picture.values[~picture.extrapolates] for picture in pictures)]
    limit = max(np.nanmax(np.abs(values), initial=0) for values in drawn) or 1
    # This colour map has yellow in the middle, because white stands for no data.
    scale = ScalarMappable(Normalize(-limit, limit), colormaps["RdYlBu_r"])
    label, sites = "Change in allele frequency at the loci", {"o": "Population, by its own alleles"}
    figure, panels = map_panels(pictures[0], len(pictures), scale, label, sites, "both")
    for number, (axes, picture) in enumerate(zip(panels, pictures, strict=True)):
        draw_map(axes, picture, scale, populations, observed[number], np.zeros(len(populations), bool))
        heading(axes, "abc"[number], _title(number + 1, gradients[number]))
    return figure


# The genetic offset of each population, the covariates behind it, and its maps.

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


# Prepare the report's section on genetic offset, `assets/offset.html`, from the offset jobs' files.

_MOST_SCENARIOS = 11  # shown in the report; with the panel of importance they fill six rows of two
_MOST_ROWS = 100  # populations listed per scenario
_TEXT_COLUMNS = ("population", "covariate", "site", "source", "outside", "extrapolates")


def _read(path: PathArg) -> pd.DataFrame:
    """Read a result table, with the `_TEXT_COLUMNS` as unescaped text and all others as floats."""
    table = pd.read_csv(path, sep="\t", dtype=str, na_filter=False, quoting=csv.QUOTE_NONE)
    for name, cells in table.items():
        table[name] = (
            cells.map(from_text) if name in _TEXT_COLUMNS else cells.replace("NA", "nan").astype(float)
        )
    return table


def _scenario(table: pd.DataFrame, sources: pd.DataFrame, picture: Picture | None) -> dict[str, Any]:
    """Return one scenario's template values: the populations by rank, each with its best seed source."""
    best = sources[sources["rank"] == 1].set_index("site")[["source", "offset", "km"]].add_prefix("best_")
    known = table.dropna(subset="offset").join(best, on="population").sort_values("rank", kind="stable")
    listed = known[:_MOST_ROWS].astype(object)
    return {
        "rows": listed.where(listed.notna(), None).to_dict("records"),
        "populations": len(known),
        "extrapolating": int((known["extrapolates"] == "yes").sum()),
        "masked_share": picture.masked / picture.cells if picture and picture.cells else None,
    }


def offset_section(files: OffsetFiles, study: Study, folder: Path) -> tuple[dict[str, Any], dict[str, str]]:
    """Save the figures in `folder`, and return the template's values and the images to embed."""
    names = list(study.scenarios)[:_MOST_SCENARIOS]
    mapped = [name for name in names if study.scenarios[name]["mapped"]]
    tables = dict(zip(names, map(_read, files.offsets), strict=False))
    maps = dict(zip(mapped, map(Picture.load, files.pictures), strict=False))
    importance, effects = _read(files.importance[0]), Effects.load(files.effects)
    figures = {"offset_populations": populations_figure(tables, importance)}
    if maps:
        figures["offset_maps"] = maps_figure(maps, tables)
    section = {
        "effects": effects,
        "covariates": importance["covariate"].tolist(),
        "scenarios": [
            {"name": name, "stem": study.scenarios[name]["stem"]}
            | _scenario(tables[name], _read(path), maps.get(name))
            for name, path in zip(names, files.seed_sources, strict=False)
        ],
    }
    return section, {stem: save(figure, folder, stem) for stem, figure in figures.items()}

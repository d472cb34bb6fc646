"""Figures of the loci: each up close, their lead SNPs' frequencies, and the covariates that they follow."""

import math
from collections.abc import Sequence
from string import ascii_lowercase

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from bayenv_core.findings.loci.close_up import CLOSE_UPS
from bayenv_core.report.close_ups import LINKAGE, draw_close_up
from bayenv_core.report.drawing import (
    DARK,
    ORANGE,
    WIDTH,
    dots,
    heading,
    label_axes,
    label_points,
    new_figure,
    panel,
    short,
)
from bayenv_core.report.heat_maps import colour_key, heat_map, name_columns, name_rows, room_for
from bayenv_core.report.summaries import Findings, Row
from bayenv_core.report.wording import nickname
from bayenv_core.study.design import Study

MAPPED_LOCI, MOST_ROWS = 3, 30
_MOST_COLUMNS = 100  # that are named
_MOST_NAMED, _NAMED_OF_MANY = 30, 12  # populations
_STEP, _SIDE, _TALL, _ROW = 2.2, 1.6, 1.35, 2.05  # inches
_FREQUENCIES = colormaps["viridis"], Normalize(0, 1)
_EVIDENCE = ListedColormap(colormaps["Oranges"](np.linspace(0, 0.8, 32)))


def site_places(study: Study) -> np.ndarray | None:
    """(J, 2) of longitude and latitude, NaN where unknown. None unless there are two places to draw."""
    places = np.array([pair or [np.nan, np.nan] for pair in study.coordinates]).reshape(-1, 2)
    known = places[np.isfinite(places[:, 0])]
    if len(np.unique(known, axis=0)) < 2:
        return None
    # Sites on both sides of the 180th meridian, or of Greenwich, belong side by side.
    places[:, 0] = min(
        ((places[:, 0] + west) % 360 - west for west in (180, 0)),
        key=lambda x: round(np.nanmax(x) - np.nanmin(x), 6),
    )
    return places


def _name(locus: Row, most: int) -> str:
    place = f"{short(locus['chrom'], 16)}:{locus['pos']:,}"
    room, known_as = most - len(place), nickname(locus)
    return f"{place}  {short(known_as, room)}" if room >= min(8, len(known_as)) > 0 else place


def _frequencies(locus: Row) -> np.ndarray:
    counts = np.array(locus["counts"], float)
    return np.asarray(counts[:, 1] / np.where(counts.any(axis=1), counts.sum(axis=1), np.nan))


def _against_covariate(axes: Axes, locus: Row, study: Study, order: Sequence[int]) -> None:
    name = locus["covariates"][0] if locus["covariates"] else ""
    x, y = np.array(study.covariates[name] if name else np.argsort(order), float), _frequencies(locus)
    seen = np.flatnonzero(np.isfinite(x + y))
    dots(axes, np.column_stack([x, y])[seen], ORANGE, 3.8)
    axes.margins(x=0.08)
    axes.locator_params("x", nbins=4)
    axes.set(ylim=(-0.06, 1.06), yticks=[0, 0.5, 1])
    if len(levels := np.unique(x[seen] if name else x[:0])) <= 2:
        axes.set_xticks(levels)
    label = short(name, 30) or "Populations, related ones together"
    label_axes(axes, label, f"Frequency of {short(locus['alt'], 8)}", 0.3)
    _name_populations(axes, x, y, locus, study)


def _name_populations(axes: Axes, x: np.ndarray, y: np.ndarray, locus: Row, study: Study) -> None:
    """Where room is short, names go to the one that the locus leans on, and to the most extreme."""
    names, seen = np.array(study.design.populations, object), np.flatnonzero(np.isfinite(x + y))
    frequencies = _frequencies(locus)[seen]
    departures = np.nan_to_num(np.abs(frequencies - np.nanmedian(frequencies)))
    seen = seen[np.argsort(-departures - (names[seen] == locus["top_population"]), kind="stable")]
    named = _MOST_NAMED if len(seen) <= _MOST_NAMED else _NAMED_OF_MANY
    label_points(axes, x[seen], y[seen], [name * (number < named) for number, name in enumerate(names[seen])])


def _by_site(axes: Axes, locus: Row, places: np.ndarray) -> None:
    frequencies, (colours, scale) = _frequencies(locus), _FREQUENCIES
    x, y, frequencies = np.column_stack([places, frequencies])[np.isfinite(places[:, 0] + frequencies)].T
    area = float(np.interp(len(x), [20, 200], [32, 8]))
    axes.scatter(x, y, area, colours(scale(frequencies)), edgecolors=DARK, linewidths=0.3)
    axes.margins(0.1)
    axes.locator_params(nbins=3)
    latitude = np.clip(np.nanmean(places[:, 1]), -80, 80)
    axes.set_aspect(1 / math.cos(math.radians(latitude)), adjustable="datalim")
    label_axes(axes, "Longitude", "Latitude", 0.36)


def loci_figure(findings: Findings, study: Study, order: Sequence[int]) -> Figure:
    """A row for each of the first loci. `order` is the populations' in the figure of Ω."""
    loci, labels = findings.loci[:CLOSE_UPS], {o.test.stem: o.test.kind.label for o in findings.outcomes}
    figure = new_figure(_ROW * len(loci))
    for number, locus in enumerate(loci):
        top = 0.27 + number * _ROW
        first = frequencies = panel(figure, 4.75 if locus["close_up"] else 2.45, top, 2.35, _TALL)
        _against_covariate(frequencies, locus, study, order)
        if locus["close_up"]:
            first = draw_close_up(figure, locus, labels[locus["close_up"]["test"]], (0.55, top, 3.2, _TALL))
            colour_key(panel(figure, 3.83, top, 0.06, 0.6), *LINKAGE, "r²")
        heading(first, ascii_lowercase[number], _name(locus, 44))
    return figure


def sites_figure(loci: list[Row], study: Study, places: np.ndarray) -> Figure:
    loci, figure = loci[:MAPPED_LOCI], new_figure(_ROW)
    start = 0.55 + _STEP * (MAPPED_LOCI - len(loci)) / 2
    for number, locus in enumerate(loci):
        axes = panel(figure, start + number * _STEP, 0.27, _SIDE, _TALL)
        _by_site(axes, locus, places)
        axes.apply_aspect()
        _name_populations(axes, places[:, 0], places[:, 1], locus, study)
        heading(axes, ascii_lowercase[number], _name(locus, 27))
    key = panel(figure, start + (len(loci) - 1) * _STEP + _SIDE + 0.12, 0.27, 0.08, _TALL)
    colour_key(key, *_FREQUENCIES, "Freq.")
    return figure


def evidence_figure(loci: list[Row], covariates: list[str], groups: list[list[str]]) -> Figure:
    """Of loci that follow the environment. Their `by_covariate` is in the order of `covariates`."""
    loci, ordered = loci[:MOST_ROWS], [name for group in groups for name in group]
    values = np.array([locus["by_covariate"] for locus in loci], float)[
        :, [covariates.index(n) for n in ordered]
    ]
    values = np.nan_to_num(values).clip(0)
    rows = [_name(locus, 36) for locus in loci]
    margin, step = room_for(rows, 6), math.ceil(len(ordered) / _MOST_COLUMNS)
    width, height = min(0.7 * len(ordered), WIDTH - margin - 0.8), max(0.13 * len(loci), 0.45)
    size = min(6.5, 68 * step * width / len(ordered))
    columns = [short(name, 20) * (number % step == 0) for number, name in enumerate(ordered)]
    upright = room_for(columns, size) - 0.15 < width / len(columns)
    figure, left = (
        new_figure(0.25 + height + (0.25 if upright else room_for(columns, size))),
        margin + (WIDTH - margin - 0.8 - width) / 2,
    )
    axes, scale = panel(figure, left, 0.25, width, height), Normalize(0, 1)
    # Each row has its own scale: one very strong locus would leave the others blank.
    heat_map(axes, values / np.maximum(values.max(axis=1, keepdims=True), 1e-9), _EVIDENCE, scale)
    name_rows(axes, rows, 6)
    name_columns(axes, columns, size, upright)
    if len(groups) < len(ordered):
        edges = np.cumsum([len(group) for group in groups[:-1]]) - 0.5
        axes.vlines(edges, -0.5, len(loci) - 0.5, color="white", linewidth=min(1.5, size / 4))
    marks = [(ordered.index(name), row) for row, locus in enumerate(loci) for name in locus["covariates"]]
    dots(axes, np.array(marks), "black", min(3, 0.7 * size))
    colour_key(panel(figure, left + width + 0.15, 0.25, 0.08, min(height, 1.2)), _EVIDENCE, scale, "Evidence")
    return figure

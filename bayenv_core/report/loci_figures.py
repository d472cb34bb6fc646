"""Figures of the loci: each up close, their lead SNPs' frequencies, and the covariates that they follow.

A locus is a row of `Findings.loci`, where the top loci come first. Its lead SNP stands for it, and its
`counts` are that SNP's (populations, 2) REF and ALT counts. Ω is the covariance of allele frequencies among
populations.
"""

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

MAPPED_LOCI, MOST_ROWS = 3, 30  # loci shown in the site maps, and in the heat map of evidence
_MOST_COLUMNS = 100  # with more covariates than this, the heat map labels only every nth
# With more than _MOST_NAMED populations, only _NAMED_OF_MANY of them are labelled.
_MOST_NAMED, _NAMED_OF_MANY = 30, 12
_COLUMN_STEP, _MAP_WIDTH, _PANEL_HEIGHT, _ROW_HEIGHT = 2.2, 1.6, 1.35, 2.05  # inches
_FREQUENCIES = colormaps["viridis"], Normalize(0, 1)
_EVIDENCE = ListedColormap(colormaps["Oranges"](np.linspace(0, 0.8, 32)))


def site_coordinates(study: Study) -> np.ndarray | None:
    """Return the (populations, 2) longitudes and latitudes, NaN where unknown.

    Returns None if there are fewer than two distinct sites to draw.
    """
    coordinates = np.array([pair or [np.nan, np.nan] for pair in study.coordinates]).reshape(-1, 2)
    known = coordinates[np.isfinite(coordinates[:, 0])]
    if len(np.unique(known, axis=0)) < 2:
        return None
    # Use longitudes in [-180, 180) or [0, 360), whichever keeps the sites closer together on the map.
    coordinates[:, 0] = min(
        ((coordinates[:, 0] + west) % 360 - west for west in (180, 0)),
        key=lambda x: round(np.nanmax(x) - np.nanmin(x), 6),
    )
    return coordinates


def _locus_label(locus: Row, max_length: int) -> str:
    """Return CHROM:POS, followed by the locus's gene or SNP id if that fits in `max_length` characters."""
    position = f"{short(locus['chrom'], 16)}:{locus['pos']:,}"
    room, known_as = max_length - len(position), nickname(locus)
    return f"{position}  {short(known_as, room)}" if room >= min(8, len(known_as)) > 0 else position


def _frequencies(locus: Row) -> np.ndarray:
    """Return the lead SNP's ALT frequency in each population, NaN where there are no data."""
    counts = np.array(locus["counts"], float)
    return np.asarray(counts[:, 1] / np.where(counts.any(axis=1), counts.sum(axis=1), np.nan))


def _against_covariate(axes: Axes, locus: Row, study: Study, order: Sequence[int]) -> None:
    """Plot the lead SNP's frequencies against its best covariate or, if it has none, in the given order."""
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
    """Label the populations at `x`, `y`, which hold a value for each population.

    Where there is no room for all, the locus's `top_population` comes first, then those furthest from the
    median frequency.
    """
    names, seen = np.array(study.design.populations, object), np.flatnonzero(np.isfinite(x + y))
    frequencies = _frequencies(locus)[seen]
    departures = np.nan_to_num(np.abs(frequencies - np.nanmedian(frequencies)))
    seen = seen[np.argsort(-departures - (names[seen] == locus["top_population"]), kind="stable")]
    named = _MOST_NAMED if len(seen) <= _MOST_NAMED else _NAMED_OF_MANY
    label_points(axes, x[seen], y[seen], [name * (number < named) for number, name in enumerate(names[seen])])


def _by_site(axes: Axes, locus: Row, coordinates: np.ndarray) -> None:
    """Map the populations, coloured by the lead SNP's frequency."""
    frequencies, (colours, scale) = _frequencies(locus), _FREQUENCIES
    x, y, frequencies = np.column_stack([coordinates, frequencies])[
        np.isfinite(coordinates[:, 0] + frequencies)
    ].T
    area = float(np.interp(len(x), [20, 200], [32, 8]))
    axes.scatter(x, y, area, colours(scale(frequencies)), edgecolors=DARK, linewidths=0.3)
    axes.margins(0.1)
    axes.locator_params(nbins=3)
    latitude = np.clip(np.nanmean(coordinates[:, 1]), -80, 80)
    axes.set_aspect(1 / math.cos(math.radians(latitude)), adjustable="datalim")
    label_axes(axes, "Longitude", "Latitude", 0.36)


def loci_figure(findings: Findings, study: Study, order: Sequence[int]) -> Figure:
    """Draw a row for each top locus: a regional plot, and the lead SNP's frequencies by population.

    `order` lists the populations' indices in the order of the figure of Ω.
    """
    loci, labels = findings.loci[:CLOSE_UPS], {o.test.stem: o.test.test_type.label for o in findings.outcomes}
    figure = new_figure(_ROW_HEIGHT * len(loci))
    for number, locus in enumerate(loci):
        top = 0.27 + number * _ROW_HEIGHT
        first = frequencies = panel(figure, 4.75 if locus["close_up"] else 2.45, top, 2.35, _PANEL_HEIGHT)
        _against_covariate(frequencies, locus, study, order)
        if locus["close_up"]:
            first = draw_close_up(
                figure, locus, labels[locus["close_up"]["test"]], (0.55, top, 3.2, _PANEL_HEIGHT)
            )
            colour_key(panel(figure, 3.83, top, 0.06, 0.6), *LINKAGE, "r²")
        heading(first, ascii_lowercase[number], _locus_label(locus, 44))
    return figure


def sites_figure(loci: list[Row], study: Study, coordinates: np.ndarray) -> Figure:
    """Draw a map of the lead SNP's frequencies for each top locus."""
    loci, figure = loci[:MAPPED_LOCI], new_figure(_ROW_HEIGHT)
    start = 0.55 + _COLUMN_STEP * (MAPPED_LOCI - len(loci)) / 2
    for number, locus in enumerate(loci):
        axes = panel(figure, start + number * _COLUMN_STEP, 0.27, _MAP_WIDTH, _PANEL_HEIGHT)
        _by_site(axes, locus, coordinates)
        axes.apply_aspect()
        _name_populations(axes, coordinates[:, 0], coordinates[:, 1], locus, study)
        heading(axes, ascii_lowercase[number], _locus_label(locus, 27))
    key = panel(figure, start + (len(loci) - 1) * _COLUMN_STEP + _MAP_WIDTH + 0.12, 0.27, 0.08, _PANEL_HEIGHT)
    colour_key(key, *_FREQUENCIES, "Freq.")
    return figure


def evidence_figure(loci: list[Row], covariates: list[str], groups: list[list[str]]) -> Figure:
    """Draw a heat map of log10 Bayes factors, with a row per locus and a column per covariate.

    Each locus must follow some covariate, and its `by_covariate` must be in the order of `covariates`.
    `groups` holds the same names in groups of nearly identical covariates, and sets the columns' order.
    """
    loci, ordered = loci[:MOST_ROWS], [name for group in groups for name in group]
    values = np.array([locus["by_covariate"] for locus in loci], float)[
        :, [covariates.index(n) for n in ordered]
    ]
    values = np.nan_to_num(values).clip(0)
    rows = [_locus_label(locus, 36) for locus in loci]
    margin, step = room_for(rows, 6), math.ceil(len(ordered) / _MOST_COLUMNS)
    width, height = min(0.7 * len(ordered), WIDTH - margin - 0.8), max(0.13 * len(loci), 0.45)
    font_size = min(6.5, 68 * step * width / len(ordered))
    columns = [short(name, 20) * (number % step == 0) for number, name in enumerate(ordered)]
    horizontal = room_for(columns, font_size) - 0.15 < width / len(columns)
    figure, left = (
        new_figure(0.25 + height + (0.25 if horizontal else room_for(columns, font_size))),
        margin + (WIDTH - margin - 0.8 - width) / 2,
    )
    axes, scale = panel(figure, left, 0.25, width, height), Normalize(0, 1)
    # Each row has its own scale: one very strong locus would leave the others blank.
    heat_map(axes, values / np.maximum(values.max(axis=1, keepdims=True), 1e-9), _EVIDENCE, scale)
    name_rows(axes, rows, 6)
    name_columns(axes, columns, font_size, horizontal)
    if len(groups) < len(ordered):
        edges = np.cumsum([len(group) for group in groups[:-1]]) - 0.5
        axes.vlines(edges, -0.5, len(loci) - 0.5, color="white", linewidth=min(1.5, font_size / 4))
    marks = [(ordered.index(name), row) for row, locus in enumerate(loci) for name in locus["covariates"]]
    dots(axes, np.array(marks), "black", min(3, 0.7 * font_size))
    colour_key(panel(figure, left + width + 0.15, 0.25, 0.08, min(height, 1.2)), _EVIDENCE, scale, "Evidence")
    return figure

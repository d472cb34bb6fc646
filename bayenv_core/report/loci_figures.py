"""Figures of the loci: each up close, their frequencies, their covariates, and the evidence for their flags.

A locus is a row of `Findings.loci`, where the top loci come first. Its lead SNP stands for it, and its
`counts` are that SNP's (populations, 2) REF and ALT counts. Ω is the covariance of allele frequencies among
populations.
"""

import math
from collections.abc import Mapping, Sequence
from string import ascii_lowercase
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize
from matplotlib.figure import Figure

from bayenv_core.loci.search import fitted_frequencies
from bayenv_core.loci.table import CLOSE_UPS
from bayenv_core.report.drawing import (
    BLUE,
    DARK,
    LIGHT,
    ORANGE,
    SHADE,
    WIDTH,
    colour_key,
    dots,
    heading,
    heat_map,
    label_axes,
    label_points,
    name_columns,
    name_rows,
    new_figure,
    panel,
    room_for,
    short,
)
from bayenv_core.report.summaries import Findings, Row
from bayenv_core.report.templates import nickname
from bayenv_core.study.design import Study

# The regional plot of a locus: its SNPs coloured by r² with the lead SNP, its extent and its genes.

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
    if name and len(np.unique(x[seen])) > 2:
        along = seen[np.argsort(x[seen])]
        axes.plot(x[along], fitted_frequencies(y[None, along], {name: x[along]})[0], color=DARK)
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


# The figure of the evidence behind flags that suggest a genotyping artefact.

_COLUMNS, MOST_PANELS = 3, 12
_FLAG_STEP, _FLAG_WIDTH, _FLAG_HEIGHT, _FLAG_ROW = 2.3, 1.7, 1.3, 2.15  # inches

Flagged = tuple[Row, str, Mapping[str, Any]]  # a locus, a flag's name and the data for its plot


def pictured_flags(loci: Sequence[Row]) -> list[Flagged]:
    """Return those of the loci's flags that come with data to plot."""
    return [(locus, flag, picture) for locus in loci for flag, picture in locus["flagged"].items() if picture]


def flags_figure(flagged: Sequence[Flagged]) -> Figure:
    """Draw a panel per flag, with the SNP's own values as dots and the usual values as a line.

    In a flag's data, `usual` (if any) and each of `own` is a series of (legend text, x values, y values).
    """
    flagged = flagged[:MOST_PANELS]
    figure = new_figure(_FLAG_ROW * -(-len(flagged) // _COLUMNS))
    for number, (locus, flag, picture) in enumerate(flagged):
        row, column = divmod(number, _COLUMNS)
        axes = panel(figure, 0.6 + column * _FLAG_STEP, 0.4 + row * _FLAG_ROW, _FLAG_WIDTH, _FLAG_HEIGHT)
        if picture["usual"]:
            name, x, y = picture["usual"]
            axes.plot(x, y, color=DARK, label=name)
        for (name, x, y), colour in zip(picture["own"], (ORANGE, BLUE), strict=False):
            dots(axes, np.column_stack([x, y]), colour, 3.8, name)
        axes.locator_params(nbins=4)
        axes.margins(0.08, 0.25)
        if picture["x_names"]:
            axes.set_xticks(range(len(picture["x_names"])), picture["x_names"])
        axes.set_yticks([tick for tick in axes.get_yticks() if 0 <= tick <= axes.dataLim.y1 * 1.1])
        axes.legend(loc="upper center", ncols=2)
        label_axes(axes, short(picture["x_label"], 30), picture["y_label"], 0.32)
        heading(axes, ascii_lowercase[number], f"{short(locus['chrom'], 16)}:{locus['pos']:,}\n{flag}")
    return figure

"""Figures of the covariates: how alike they are, and what the correction for structure does to them.

`groups` are lists of the names of nearly identical covariates. Ω is the covariance of allele frequencies
among populations. Whitening by Ω turns a standardised covariate Y into Y′, which is corrected for that
structure.
"""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from scipy.cluster import hierarchy

from bayenv_core.model.components import main_components
from bayenv_core.model.spec import Model, standardize
from bayenv_core.report.drawing import (
    BLUE,
    LIGHT,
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
from bayenv_core.study.covariates.similarity import Covariates, correlations

_MOST_ROWS, _MOST_COLUMNS = 120, 40  # the most that are labelled in the correlation matrix
_NAMED_POPULATIONS = 4  # labelled in each whitening plot: those with the most extreme whitened values


def alike_together(covariates: Covariates, groups: list[list[str]]) -> list[list[str]]:
    """Sort the groups and their members by hierarchical clustering, so correlated ones are adjacent."""
    if len(covariates) < 3:
        return groups
    distances = 1 - np.abs(correlations(covariates))[np.triu_indices(len(covariates), 1)]
    leaves = hierarchy.leaves_list(hierarchy.linkage(distances, "average"))
    rank = dict(zip(covariates, np.argsort(leaves), strict=True))
    return sorted((sorted(group, key=rank.__getitem__) for group in groups), key=lambda g: rank[g[0]])


def correlations_figure(covariates: Covariates, groups: list[list[str]]) -> Figure:
    """Draw the covariates' correlation matrix with `groups` outlined, and their principal components."""
    ordered = {name: covariates[name] for group in groups for name in group}
    count, values = len(ordered), np.array(list(ordered.values()), float)
    main = main_components(values)
    loadings = np.nan_to_num(standardize(values)) @ main.axes.T
    loadings /= np.linalg.norm(np.nan_to_num(standardize(values)), axis=1, keepdims=True)
    loadings *= np.where(loadings.sum(axis=0) < 0, -1, 1)

    height = min(0.3 * count, max(2.9, 0.075 * min(count, _MOST_ROWS)))
    step = math.ceil(count / _MOST_ROWS)
    font_size = min(6.5, 68 * step * height / count)
    names = [short(name, 20) * (number % step == 0) for number, name in enumerate(ordered)]
    margin, narrow = room_for(names, font_size), 0.3 * min(len(main.axes), 6)
    width = min(max(height, 1.2), WIDTH - margin - narrow - 1.3)
    left = margin + (WIDTH - margin - width - narrow - 1.3) / 2
    figure = new_figure(0.3 + height + (margin if count <= _MOST_COLUMNS else 0.48))
    colours, scale = colormaps["RdBu_r"], Normalize(-1, 1)

    pairs = panel(figure, left, 0.3, width, height)
    heat_map(pairs, correlations(ordered), colours, scale)
    name_rows(pairs, names, font_size)
    name_columns(pairs, names if count <= _MOST_COLUMNS else [], min(font_size, 68 * width / count))
    for end, group in zip(np.cumsum([len(group) for group in groups]), groups, strict=True):
        if len(group) > 1:
            corner = end - len(group) - 0.5
            pairs.add_patch(Rectangle((corner, corner), len(group), len(group), fill=False, clip_on=False))
    heading(pairs, "a", "Correlations")

    components = panel(figure, left + width + 0.5, 0.3, narrow, height)
    heat_map(components, loadings, colours, scale)
    name_rows(components, [], font_size)
    shares = [f"{number}\n{share:.0%}" for number, share in enumerate(main.shares[: len(main.axes)], 1)]
    name_columns(components, shares, min(6.5, 50 / len(shares)), horizontal=True)
    heading(components, "b", "Components")
    colour_key(panel(figure, left + width + narrow + 0.8, 0.3, 0.08, min(height, 1.2)), colours, scale, "r")
    return figure


def whitening_figure(model: Model, covariates: Covariates, populations: Sequence[str]) -> Figure:
    """Plot up to three covariates after whitening by Ω against their standardised values."""
    figure, step = new_figure(2.2), WIDTH / 3
    values = np.array(list(covariates.values()), float)
    pairs = zip(covariates, standardize(values), model.whitened(values), strict=True)
    for number, (name, y, whitened) in enumerate(pairs):
        axes = panel(figure, 0.55 + step * (number + (3 - len(covariates)) / 2), 0.25, step - 0.7, 1.5)
        known = np.flatnonzero(np.isfinite(y))
        axes.axhline(0, color=LIGHT, linewidth=0.5)
        dots(axes, np.column_stack([y, whitened])[known], BLUE, 3.5)
        axes.margins(0.12)
        axes.locator_params(nbins=4)
        label_axes(axes, "Y, standardised", "Y′, corrected for structure", 0.32)
        extreme = known[np.argsort(-np.abs(whitened[known]))[:_NAMED_POPULATIONS]]
        label_points(
            axes, y[known], whitened[known], [populations[j] * (j in extreme) for j in known.tolist()]
        )
        heading(axes, "abc"[number] if len(covariates) > 1 else "", short(name, 26))
    return figure

"""Figures of the whole study: Ω, the covariates, gene sets and the partition of variance.

`groups` are lists of the names of nearly identical covariates. Ω is the covariance of allele frequencies
among populations. Whitening by Ω turns a standardised covariate Y into Y′, which is corrected for that
structure.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import PercentFormatter
from scipy.cluster import hierarchy

from bayenv_core.model.algebra import centred, leading_axes
from bayenv_core.model.alternatives import main_components
from bayenv_core.model.spec import Model, standardize
from bayenv_core.report.drawing import (
    BLUE,
    DARK,
    LIGHT,
    ORANGE,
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
from bayenv_core.report.svg import GROUP_COLOURS
from bayenv_core.study.covariates import Covariates, correlations
from bayenv_core.study.design import Study

# Figures of Ω, the covariance of allele frequencies among populations, and of its MCMC chains.

_MOST_DRAWN = 800  # populations in the heat map, which is that many pixels wide
_MOST_NAMED = 80  # with more populations, the heat map has no labels and the leaf order is not optimised


def cluster(omega: np.ndarray) -> tuple[list[int], np.ndarray]:
    """Cluster the populations, and return the dendrogram's leaf order and its (forks, 4, 2) lines.

    Each fork's line runs through four (x, height) corners. The tree uses average linkage on Ωii + Ωjj − 2Ωij,
    the variance of the difference between two populations.
    """
    variances = np.diag(omega)
    distances = (variances[:, None] + variances - 2 * omega)[np.triu_indices(len(omega), 1)]
    tree = hierarchy.linkage(np.maximum(distances, 0), "average", optimal_ordering=len(omega) <= _MOST_NAMED)
    # scipy's dendrogram recurses, and a star of 1,000 populations is too deep for it.
    order = hierarchy.leaves_list(tree)
    nodes, forks = [(x, 0.0) for x in np.argsort(order) + 0.5], []
    for first, second, height, _ in tree:
        left, right = nodes[int(first)], nodes[int(second)]
        forks.append([left, (left[0], height), (right[0], height), right])
        nodes.append(((left[0] + right[0]) / 2, height))
    return order.tolist(), np.array(forks)


def main_axes(omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the (populations, 2) scores on the centred Ω's top eigenvectors, and their variance shares."""
    variances, axes = leading_axes(matrix := centred(omega), 2)
    variances, axes = np.maximum(variances, 0), axes[:, :2]
    axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), [0, 1]])
    return axes * np.sqrt(variances[:2]), variances[:2] / matrix.trace()


def omega_figure(omega: np.ndarray, populations: Sequence[str]) -> Figure:
    """Draw Ω as a heat map under its dendrogram, and the populations on its two main axes."""
    (order, forks), count = cluster(omega), len(omega)
    names = [short(populations[j], 16) for j in order] if count <= _MOST_NAMED else []
    font_size = min(6.5, 170 / count)
    margin = room_for(names, font_size)
    side = 3.2 - margin
    figure = new_figure(0.7 + side + margin)

    heat, limit = panel(figure, margin, 0.7, side, side), np.abs(omega).max()
    colours, scale = colormaps["RdBu_r"], Normalize(-limit, limit)
    drawn = order[:: -(-count // _MOST_DRAWN)]
    heat_map(heat, omega[np.ix_(drawn, drawn)], colours, scale)
    name_columns(heat, names, font_size, horizontal=max(map(len, names), default=0) <= 2)
    name_rows(heat, names, font_size)
    colour_key(panel(figure, 3.28, 0.7, 0.08, side / 2), colours, scale, "Ω", min(0, omega.min()))

    branches = panel(figure, margin, 0.25, side, 0.42)
    branches.add_collection(LineCollection(list(forks), colors=DARK, linewidths=0.6))
    branches.set(xlim=(0, count), ylim=(0, 1.03 * forks[:, :, 1].max()))
    branches.set_axis_off()
    heading(branches, "a", "Covariance of allele frequencies")

    scores, shares = main_axes(omega)
    plane = panel(figure, 4.5, 0.25, 2.6, side + margin + 0.02)
    dots(plane, scores, BLUE, 4)
    plane.margins(0.12)
    plane.locator_params(nbins=5)
    label_axes(plane, f"Axis 1 ({shares[0]:.1%})", f"Axis 2 ({shares[1]:.1%})", 0.42)
    label_points(plane, scores[:, 0], scores[:, 1], populations)
    heading(plane, "b", "Main axes of Ω")
    return figure


def convergence_figure(sweeps: Sequence[int], traces: Sequence[Sequence[float]], burn_in: int) -> Figure:
    """Plot each chain's trace of log det Ω, in full and after burn-in.

    Each of `traces` has a value at each of `sweeps`, the numbers of the iterations that were recorded.
    """
    figure = new_figure(1.9)
    whole, kept = panel(figure, 0.65, 0.25, 2.8, 1.22), panel(figure, 4.25, 0.25, 2.8, 1.22)
    after = np.array(sweeps) > burn_in
    whole.axvspan(0, burn_in, color="#eef0f2", linewidth=0)
    for number, trace in enumerate(traces, 1):
        whole.plot(sweeps, trace, linewidth=0.6, label=f"chain {number}")
        kept.plot(np.array(sweeps)[after], np.array(trace)[after], linewidth=0.6)
    for axes, letter, title in ((whole, "a", "All sweeps"), (kept, "b", "After burn-in")):
        label_axes(axes, "Sweep", "log det Ω", 0.48)
        axes.locator_params(nbins=4)
        axes.margins(x=0)
        heading(axes, letter, title)
    if len(traces) <= 2:
        whole.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 1.02))
    return figure


def pca_figure(pca: Mapping[str, Any], study: Study, covariates: Sequence[str]) -> Figure:
    """Draw the first two components, coloured by population and by the first of `covariates`, if any."""
    (x, y), homes, populations = np.array(pca["scores"]).T, np.array(pca["homes"]), study.design.populations
    labels = [f"PC{number} ({share:.1%})" for number, share in enumerate(pca["shares"], 1)]
    figure, area = new_figure(3.3), float(np.interp(len(x), [50, 1000], [18, 5]))
    for number, name in enumerate(["", *covariates[:1]]):
        axes = panel(figure, (0.55 if covariates else 2.2) + 3.3 * number, 0.25, 2.65, 2.6)
        axes.margins(0.08)
        axes.locator_params(nbins=5)
        label_axes(axes, labels[0], labels[1], 0.4)
        heading(axes, "ab"[number] if covariates else "", short(name, 40) or "Population")
        if name:
            values, colours = np.array(study.covariates[name], float)[homes], colormaps["viridis"]
            scale = Normalize(np.nanmin(values), np.nanmax(values))
            axes.scatter(x, y, area, colours.with_extremes(bad=LIGHT)(scale(values)), linewidths=0)
            colour_key(panel(figure, 6.6, 0.25, 0.08, 1.3), colours, scale, "")
        else:
            axes.scatter(x, y, area, np.array(GROUP_COLOURS)[homes % len(GROUP_COLOURS)], linewidths=0)
            sizes = np.bincount(homes)
            label_points(axes, np.bincount(homes, x) / sizes, np.bincount(homes, y) / sizes, populations)
    return figure


# Figures of the covariates: how alike they are, and what the correction for structure does to them.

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


# Figures that help to interpret the loci: gene set enrichment, and the partition of the variance.

_ROW_INCHES = 0.17
_TITLES = {"background": "The background: {:,} SNPs", "loci": "The loci: {:,} lead SNP{}"}


def gene_sets_figure(listed: Sequence[Mapping[str, Any]], fdr: float) -> Figure:
    """Draw each gene set's observed and expected score, and its p-value. Sets with q < `fdr` are orange."""
    rows, height = np.arange(len(listed)), _ROW_INCHES * max(len(listed), 3)
    figure = new_figure(height + 0.85)
    scores, p_values = (panel(figure, left, 0.35, 2.1, height) for left in (2.4, 4.9))
    p, q, observed, expected = np.array(
        [[row[key] for row in listed] for key in ("p", "q", "score", "expected")]
    )
    colours = np.where(q < fdr, ORANGE, LIGHT).tolist()
    scores.barh(rows, observed, 0.65, color=colours)
    scores.plot(expected, rows, "|", color="black", markersize=7, markeredgewidth=1, label="Expected")
    scores.set_yticks(rows, [f"{short(row['set'], 34)} ({row['genes']:,})" for row in listed])
    scores.set(xlabel="Summed score of the set's genes")
    scores.legend(loc="lower left", bbox_to_anchor=(0, 1))
    p_values.barh(rows, -np.log10(p), 0.65, color=colours)
    p_values.set(xlabel="−log₁₀ p", yticks=[], xlim=(0, max(3, -1.05 * np.log10(p.min()))))
    for axes, letter in ((scores, "a"), (p_values, "b")):
        axes.set_ylim(max(len(listed), 3) - 0.4, -0.6)
        axes.tick_params(axis="y", length=0)
        heading(axes, letter)
    return figure


def _label(fraction: str) -> str:
    """Turn the name of a fraction of the variance into a label. `a_and_b_and_c` gives "All three"."""
    return "All three" if fraction.count("_and_") == 2 else fraction.replace("_", " ").capitalize()


def partition_figure(table: Sequence[Mapping[str, Any]]) -> Figure:
    """Draw the variance fractions in the rows of results/partition.tsv, omitting the predictors' totals."""
    parts = [row for row in table if "_" in row["fraction"] or row["fraction"] == "unexplained"]
    by_snps = {
        name: [row for row in parts if row["snps"] == name]
        for name in dict.fromkeys(r["snps"] for r in parts)
    }
    height = _ROW_INCHES * len(by_snps["background"]) + 0.1
    figure = new_figure(height + 1.05)
    least = min(min(row["share"], row["random_low"] or 0, 0) for row in parts)
    most = max(max(row["share"], row["random_high"] or 0) for row in parts)
    for number, (name, own) in enumerate(by_snps.items()):
        axes, rows = panel(figure, 1.5 + 2.9 * number, 0.35, 2.5, height), np.arange(len(own))
        shares, median, low, high = np.array(
            [[row[key] for row in own] for key in ("share", "random_median", "random_low", "random_high")],
            float,
        )
        axes.barh(rows, shares, 0.65, color=np.where(np.isnan(median), LIGHT, BLUE).tolist())
        axes.errorbar(
            median,
            rows,
            xerr=[median - low, high - median],
            fmt="o",
            color="black",
            markersize=3,
            elinewidth=0.7,
            label="Random covariates: median and 95%",
        )
        axes.axvline(0, color=DARK, linewidth=0.6)
        axes.set_yticks(rows, [_label(row["fraction"]) * (not number) for row in own])
        axes.set(
            xlim=(least - 0.02, most + 0.02), ylim=(len(own) - 0.4, -0.6), xlabel="Share of the variance"
        )
        axes.xaxis.set_major_formatter(PercentFormatter(1, 0))
        axes.tick_params(axis="y", length=0)
        heading(
            axes, "ab"[number], _TITLES[name].format(own[0]["snp_count"], "s" * (own[0]["snp_count"] > 1))
        )
        if not number:
            axes.legend(loc="upper left", bbox_to_anchor=(0, -0.42 / height))
    return figure


METHOD_NAMES = {
    "bayenv": "This workflow",
    "rda": "RDA, 3 SD",
    "rda_mahalanobis": "RDA, Mahalanobis",
    "lfmm2": "LFMM2",
    "pcadapt": "pcadapt",
}


def comparison_figure(table: Sequence[Mapping[str, Any]], account: Mapping[str, Any]) -> Figure:
    """Draw the rows of results/comparison/summary.tsv, and the scree plot of the comparison's `account`."""
    figure, rows = new_figure(2.15), np.arange(len(table))
    names = "snps", "loci", "shared_loci", "random_median_snps", "random_low_snps", "random_high_snps"
    snps, loci, shared, median, low, high = np.array([[row[name] for row in table] for name in names], float)
    by_snps, by_loci, scree = (panel(figure, left, 0.25, 1.65, 1.25) for left in (1.2, 3.25, 5.45))
    by_snps.barh(rows, snps, 0.65, color=BLUE)
    spread = [median - low, high - median]
    by_snps.errorbar(
        median,
        rows,
        xerr=spread,
        fmt="o",
        color="black",
        markersize=3,
        label="Random covariates: median and 90%",
    )
    by_snps.set_yticks(rows, [METHOD_NAMES[row["method"]] for row in table])
    by_loci.barh(rows, np.maximum(loci, shared), 0.65, color=LIGHT)
    by_loci.barh(rows, shared, 0.65, color=ORANGE, label="Also listed by this workflow")
    by_loci.set_yticks([])
    for axes, letter, title in ((by_snps, "a", "SNPs listed"), (by_loci, "b", "Loci that they make")):
        axes.set(ylim=(len(rows) - 0.4, -0.6), xlim=(0, max(axes.get_xlim()[1], 4)))
        axes.locator_params("x", nbins=4, integer=True)
        axes.tick_params(axis="y", length=0)
        axes.legend(loc="upper left", bbox_to_anchor=(0, -0.25))
        heading(axes, letter, title)
    points = np.column_stack([1 + np.arange(len(account["scree"])), 100 * np.array(account["scree"])])
    dots(scree, points, LIGHT, 3.5)
    dots(scree, points[: account["factors"]], ORANGE, 3.5)
    scree.set_ylim(0)
    scree.locator_params("x", nbins=5, integer=True)
    label_axes(scree, "Principal component", "% of the variance", 0.28)
    heading(scree, "c", f"K = {account['factors']}")
    return figure

"""Figures of Ω, the covariance of allele frequencies among populations, and of its MCMC chains."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy.cluster import hierarchy

from bayenv_core.report.drawing import (
    BLUE,
    DARK,
    dots,
    heading,
    label_axes,
    label_points,
    new_figure,
    panel,
    short,
)
from bayenv_core.report.heat_maps import colour_key, heat_map, name_columns, name_rows, room_for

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
    centring = np.eye(len(omega)) - 1 / len(omega)
    variances, axes = np.linalg.eigh(centring @ omega @ centring)
    variances, axes = np.maximum(variances[::-1], 0), axes[:, ::-1][:, :2]
    axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), [0, 1]])
    return axes * np.sqrt(variances[:2]), variances[:2] / variances.sum()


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
    heat_map(heat, omega[np.ix_(order, order)], colours, scale)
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

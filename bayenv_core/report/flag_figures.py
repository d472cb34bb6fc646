"""The figure of the evidence behind flags that suggest a genotyping artefact."""

from collections.abc import Mapping, Sequence
from string import ascii_lowercase
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bayenv_core.report.drawing import BLUE, DARK, ORANGE, dots, heading, label_axes, new_figure, panel, short
from bayenv_core.report.summaries import Row

_COLUMNS, MOST_PANELS = 3, 12
_COLUMN_STEP, _PANEL_WIDTH, _PANEL_HEIGHT, _ROW_HEIGHT = 2.3, 1.7, 1.3, 2.15  # inches

Flagged = tuple[Row, str, Mapping[str, Any]]  # a locus, a flag's name and the data for its plot


def pictured_flags(loci: Sequence[Row]) -> list[Flagged]:
    """Return those of the loci's flags that come with data to plot."""
    return [(locus, flag, picture) for locus in loci for flag, picture in locus["flagged"].items() if picture]


def flags_figure(flagged: Sequence[Flagged]) -> Figure:
    """Draw a panel per flag, with the SNP's own values as dots and the usual values as a line.

    In a flag's data, `usual` (if any) and each of `own` is a series of (legend text, x values, y values).
    """
    flagged = flagged[:MOST_PANELS]
    figure = new_figure(_ROW_HEIGHT * -(-len(flagged) // _COLUMNS))
    for number, (locus, flag, picture) in enumerate(flagged):
        row, column = divmod(number, _COLUMNS)
        axes = panel(
            figure, 0.6 + column * _COLUMN_STEP, 0.4 + row * _ROW_HEIGHT, _PANEL_WIDTH, _PANEL_HEIGHT
        )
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

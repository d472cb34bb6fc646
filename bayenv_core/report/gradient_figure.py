"""Maps of the adaptive allele frequencies that today's climate predicts."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from bayenv_core.offset.maps import Picture
from bayenv_core.report.drawing import heading, short
from bayenv_core.report.maps import draw_map, map_panels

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

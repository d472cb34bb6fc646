"""Extrapolates a null distribution beyond the range in which there are enough null SNPs to count."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from bayenv_core.model.observed import Observed
from bayenv_core.model.spec import Model
from bayenv_core.scans.selected_snps import SelectedSnps

_LN10 = math.log(10)
_STEPS = np.append(0, np.geomspace(0.01, 400, 600))  # the tail's grid, in log10 BF; 400 is past any p-value
_WELL_FITTED = 12  # the greatest log10 BF that the draws' density is measured at
_LEAST_DRAWS = 10  # draws needed to fit a line or estimate a density (a rule of thumb)
_BANDWIDTH = 0.12  # of the kernel, relative to the root of log10 BF. The density is smooth (a rule of thumb)
_TOP_SHARE = 0.1  # of the null SNPs, whose mean excess sets the scale. With fewer it depends on the seed


class Tail(NamedTuple):
    values: np.ndarray  # of the statistic, ascending from where the tail starts
    log_share: np.ndarray  # the log of the share of the tail that lies beyond each value


def bayes_factor_tail(start: float, drawn: SelectedSnps) -> Tail:
    """Estimate the null's tail of log10 BF above `start`, from SNPs `drawn` under the alternative.

    The null's density of log BF is the alternative's divided by BF, and the alternative's is estimated with a
    kernel. Past the draws it is taken as flat, which is cautious: p falls no faster than 1/BF.
    """
    drawn_bf, slope, offset = drawn.log10_bf, 1.0, 0.0
    if (in_range := (drawn_bf > 0) & (drawn_bf < _WELL_FITTED)).sum() > _LEAST_DRAWS:
        # The scan's Ω may differ from the one that the SNPs were drawn under, so map between the two.
        slope, offset = np.polyfit(drawn_bf[in_range], drawn.as_scanned[in_range], 1)
        slope = max(slope, 0.5)
    values, log_density = (start - offset) / slope + _STEPS, -_LN10 * _STEPS
    if (drawn_bf > values[0]).sum() > _LEAST_DRAWS:
        least, last = (
            min(drawn_bf.min(), values[0]) - 0.1,
            min(np.sort(drawn_bf)[-_LEAST_DRAWS], _WELL_FITTED),
        )
        roots = np.sqrt(np.minimum(values, last) - least)[:, None]
        kernel = np.exp(-0.5 * ((np.sqrt(drawn_bf - least) / roots - 1) / _BANDWIDTH) ** 2) / roots**2
        log_density += np.log(kernel @ drawn.weights + 1e-300)
    log_beyond = np.logaddexp.accumulate((log_density + np.log(np.gradient(values)))[::-1])[::-1]
    return Tail(offset + slope * values, log_beyond - log_beyond[0])


def xtx_weights(model: Model, like: Observed) -> np.ndarray:
    """Return the weights of the squares that XᵀX sums, for samples as large as `like`'s.

    There is one for each axis of Ω: the share of that axis's variance that is drift.
    """
    precision = model.sampled_precision(like.total)
    precision -= np.outer(precision.sum(axis=0), precision.sum(axis=0)) / precision.sum()  # ε is unknown
    return np.asarray(np.linalg.eigvals(model.drift @ precision).real.clip(0))


def squares_tail(beyond: int, ascending: np.ndarray, weights: np.ndarray) -> Tail:
    """Estimate the tail of a weighted sum of squares above the `beyond`-th largest of its null values.

    The shape is the saddlepoint approximation for normal variables (Kuonen 1999). The scale is fitted to the
    null's values, which are in `ascending`.
    """
    weights = weights / weights.max()
    tilts = (1 - np.geomspace(0.999, 2e-4, len(_STEPS))) / 2
    tilted = weights / (1 - 2 * tilts[:, None] * weights)
    sums = tilted.sum(axis=1)
    cumulants = -np.log1p(-2 * tilts[:, None] * weights).sum(axis=1) / 2
    roots = np.sqrt(2 * (tilts * sums - cumulants))
    scores = tilts * np.sqrt(2 * np.square(tilted).sum(axis=1))
    log_p = log_ndtr(-roots - np.log(scores / roots) / roots)

    top = max(beyond, int(_TOP_SHARE * len(ascending)))
    log_ranks = np.log((np.arange(top + 1) + 0.5) / len(ascending))
    quantiles = np.interp(-log_ranks, -log_p, sums)
    scale = (ascending[-top:] - ascending[-top - 1]).mean() / (quantiles[:-1] - quantiles[-1]).mean()
    start, further = quantiles[beyond - 1], sums > quantiles[beyond - 1]
    values = ascending[-beyond] + scale * np.append(0, sums[further] - start)
    return Tail(values, np.append(0, log_p[further] - log_ranks[beyond - 1]))

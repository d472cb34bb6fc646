"""How the null distribution goes on, past where the null SNPs can be counted."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc, gammainccinv

from bayenv_core.scans.selected_snps import SelectedSnps

_LN10 = math.log(10)
_STEPS = np.append(0, np.geomspace(0.01, 400, 600))  # in log10 BF. A step of 400 is past any p-value
_WELL_FITTED = 12  # the greatest log10 BF that the draws' density is measured at
_LEAST_DRAWS = 10
_BANDWIDTH = 0.12  # relative, on the root of log10 BF: the alternative's density changes slowly
_LEAST_SKEWNESS = 0.05
# The largest square rules the far tail, which is so thicker than the whole's skewness suggests. With this
# factor, sums of 4 to 90 equal or unequal squares got 0.4 to 3.5 times their true p-value at 10⁻⁷.
_TAIL_SKEWNESS = 2
_TOP_SHARE = 0.02  # of the null SNPs, whose mean excess sets the scale


class Tail(NamedTuple):
    values: np.ndarray  # of the statistic, rising from where the tail starts
    log_share: np.ndarray  # of the tail that lies beyond each


def bayes_factor_tail(start: float, drawn: SelectedSnps) -> Tail:
    """The null's density of log BF is the alternative's, divided by BF. The alternative's is smoothed.

    Past the draws it is taken as level, which is cautious: the p-value then falls no faster than 1/BF.
    """
    own, slope, offset = drawn.log10_bf, 1.0, 0.0
    if (telling := (own > 0) & (own < _WELL_FITTED)).sum() > _LEAST_DRAWS:
        slope, offset = np.polyfit(own[telling], drawn.as_scanned[telling], 1)
        slope = max(slope, 0.5)
    values, log_density = (start - offset) / slope + _STEPS, -_LN10 * _STEPS
    if (own > values[0]).sum() > _LEAST_DRAWS:
        least, last = min(own.min(), values[0]) - 0.1, min(np.sort(own)[-_LEAST_DRAWS], _WELL_FITTED)
        roots = np.sqrt(np.minimum(values, last) - least)[:, None]
        kernel = np.exp(-0.5 * ((np.sqrt(own - least) / roots - 1) / _BANDWIDTH) ** 2) / roots**2
        log_density += np.log(kernel @ drawn.weights + 1e-300)
    log_beyond = np.logaddexp.accumulate((log_density + np.log(np.gradient(values)))[::-1])[::-1]
    return Tail(offset + slope * values, log_beyond - log_beyond[0])


def gamma_tail(beyond: int, rising: np.ndarray) -> Tail:
    """For a sum of squares such as XᵀX, from the null SNP that has `beyond` of them at or above it."""
    skewness = np.mean(((rising - rising.mean()) / rising.std()) ** 3)
    shape = max(4 / (_TAIL_SKEWNESS * max(skewness, _LEAST_SKEWNESS)) ** 2, 1)
    top = max(beyond, int(_TOP_SHARE * len(rising)))
    quantiles = gammainccinv(shape, (np.arange(top + 1) + 0.5) / len(rising))
    scale = (rising[-top:] - rising[-top - 1]).mean() / (quantiles[:-1] - quantiles[-1]).mean()
    steps = 2 * math.sqrt(shape) * _STEPS
    log_beyond = np.log(np.maximum(gammaincc(shape, quantiles[beyond - 1] + steps), 1e-320))
    return Tail(rising[-beyond] + scale * steps, log_beyond - log_beyond[0])

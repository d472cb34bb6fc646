"""Extrapolates a null distribution beyond the range in which there are enough null SNPs to count."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincc, gammainccinv

from bayenv_core.scans.selected_snps import SelectedSnps

_LN10 = math.log(10)
_STEPS = np.append(0, np.geomspace(0.01, 400, 600))  # the tail's grid, in log10 BF; 400 is past any p-value
_WELL_FITTED = 12  # the greatest log10 BF that the draws' density is measured at
_LEAST_DRAWS = 10  # draws needed to fit a line or estimate a density (a rule of thumb)
_BANDWIDTH = 0.12  # of the kernel, relative to the root of log10 BF. The density is smooth (a rule of thumb)
_LEAST_SKEWNESS = 0.05  # keeps the gamma's shape finite
# The largest square dominates the far tail, making it thicker than the skewness suggests. With the skewness
# doubled, sums of 4 to 90 equal or unequal squares got 0.4 to 3.5 times their true p-value at 10⁻⁷.
_TAIL_SKEWNESS = 2
_TOP_SHARE = 0.02  # of the null SNPs, whose mean excess sets the scale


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


def gamma_tail(beyond: int, ascending: np.ndarray) -> Tail:
    """Fit a gamma tail to a sum of squares such as XᵀX, from the null SNPs' values in `ascending`.

    The tail starts at the `beyond`-th largest of them.
    """
    skewness = np.mean(((ascending - ascending.mean()) / ascending.std()) ** 3)
    shape = max(4 / (_TAIL_SKEWNESS * max(skewness, _LEAST_SKEWNESS)) ** 2, 1)
    top = max(beyond, int(_TOP_SHARE * len(ascending)))
    quantiles = gammainccinv(shape, (np.arange(top + 1) + 0.5) / len(ascending))
    scale = (ascending[-top:] - ascending[-top - 1]).mean() / (quantiles[:-1] - quantiles[-1]).mean()
    steps = 2 * math.sqrt(shape) * _STEPS
    log_beyond = np.log(np.maximum(gammaincc(shape, quantiles[beyond - 1] + steps), 1e-320))
    return Tail(ascending[-beyond] + scale * steps, log_beyond - log_beyond[0])

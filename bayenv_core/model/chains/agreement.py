"""Turning a chain's sums into statistics, and checking them against the fit.

X holds a SNP's standardised frequencies in J populations, and r is its correlation with a covariate. The fit
is an analytic approximation to the posterior that the chain draws from. It is sound if it passed its own
checks.
"""

from dataclasses import dataclass

import numpy as np

from bayenv_core.model.chains import sampler
from bayenv_core.model.chains.sampler import GROUPS, Draws

# Rules of thumb for how far the draws' means may lie from the fit's. They catch gross failures of the fit.
XTX_TOLERANCE = 0.02  # relative
X_TOLERANCE = 0.03  # root mean square over populations; it bounds the error of r
_STANDARD_ERRORS = 4.0  # Monte Carlo errors allowed on top; up to about 1 SNP in 1,000 fails by chance
_LEAST_MOVEMENT = 0.1  # least acceptance rate, of joint or of local moves, in a chain that is not stuck


@dataclass(frozen=True)
class NullSummary:
    """Each SNP's posterior means. Where the draws agree with the fit, the fit is used to reduce noise."""

    xtx: np.ndarray
    xtx_gap: np.ndarray  # the draws' mean XᵀX less the fit's, over the fit's; 0 where they disagree
    ranks: np.ndarray  # (snps, J): X's centred ranks
    direction: np.ndarray  # (snps, J): X, centred and scaled to unit length
    agrees: np.ndarray  # whether the fit is sound, the chain moved, and their means match
    precise: np.ndarray  # whether the draws alone would meet the tolerances


def _squared_error(total_squared: np.ndarray, group_squares: np.ndarray, count: int) -> np.ndarray:
    """Return the squared standard error of a mean of `count` draws, by the method of batch means.

    `total_squared` is the square of the draws' sum, and `group_squares` adds up those of the groups' sums.
    """
    return np.maximum(GROUPS * group_squares - total_squared, 0) / (GROUPS - 1) / count**2


def _controlled(means: np.ndarray, value: int, cross: int, trusted: np.ndarray) -> np.ndarray:
    """Return row `value` of `means`, (snps, rows, J), with less noise where the fit is `trusted`.

    The control variate is X less the fit's mean of it. Row `cross` holds its mean product with the value.
    """
    gap = means[:, sampler.GAP]
    covariance = means[:, cross] - gap * means[:, value]
    variance = means[:, sampler.GAP_GAP] - gap**2
    slope = covariance / np.maximum(variance, 1e-12)
    return means[:, value] - np.where(trusted[:, None], slope * gap, 0)


def summarize(draws: Draws, fit_is_sound: np.ndarray) -> NullSummary:
    """Compute each SNP's posterior means, and whether its draws agree with its fit."""
    means, scalars = draws.vectors / draws.length, draws.scalars
    populations = means.shape[2]
    fitted_xtx, xtx_gap = scalars[:, sampler.FITTED_XTX], scalars[:, sampler.XTX] / draws.length
    xtx_error = np.sqrt(
        _squared_error(scalars[:, sampler.XTX] ** 2, scalars[:, sampler.XTX_GROUP_SQUARES], draws.length)
    )
    gap_squared = (draws.vectors[:, sampler.GAP] ** 2).sum(axis=1)
    x_gap = np.sqrt(gap_squared / populations) / draws.length
    x_error = np.sqrt(
        _squared_error(gap_squared, scalars[:, sampler.GAP_GROUP_SQUARES], draws.length) / populations
    )
    acceptance = scalars[:, sampler.JOINT_MOVES] / draws.length
    moving = np.maximum(acceptance, scalars[:, sampler.LOCAL_MOVES] / draws.length) > _LEAST_MOVEMENT
    agrees = (
        fit_is_sound
        & moving
        & (np.abs(xtx_gap) < XTX_TOLERANCE * fitted_xtx + _STANDARD_ERRORS * xtx_error)
        & (x_gap < X_TOLERANCE + _STANDARD_ERRORS * x_error)
    )
    xtx = fitted_xtx + np.where(agrees, 0, xtx_gap)
    return NullSummary(
        xtx=xtx,
        xtx_gap=np.where(agrees, xtx_gap / fitted_xtx, 0),
        ranks=_controlled(means, sampler.RANK, sampler.GAP_RANK, agrees),
        direction=_controlled(means, sampler.UNIT, sampler.GAP_UNIT, agrees),
        agrees=agrees,
        precise=moving & (xtx_error < XTX_TOLERANCE * xtx) & (x_error < X_TOLERANCE),
    )

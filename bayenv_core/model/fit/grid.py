"""The grid on which ε is integrated: logit ε = centre + spacing·stretch·sinh(t/stretch) at whole t.

The trapezoid rule converges exponentially on it, and its steps grow to follow the long tail of a rare allele.

ε is a SNP's ancestral frequency, and β a covariate's effect. A node is one point of the grid. There each
population's likelihood is approximated in its frequency θ by a site, exp(nu·θ − tau·θ²/2). A batch is the
SNPs of one SIMD vector, and `size` is the padded number of populations.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from bayenv_core.jit import inlined
from bayenv_core.model.lanes.special import clip
from bayenv_core.model.lanes.vectors import Lanes, Rows

# The greatest |logit ε| that is fitted. Further out the likelihood is flat, and only the prior changes.
LOGIT_RANGE = 14.0
# Rows of `Grid.nodes`: log posterior weight; β's mean, variance and P(β > 0); 1 if EP did not converge.
LOG_WEIGHT, BETA, BETA_VARIANCE, BETA_POSITIVE, UNSETTLED = range(5)


class Layout(NamedTuple):
    middle: int  # the node at t = 0, and the number of nodes on each side of it
    stretch: float  # the |t| beyond which the steps grow exponentially

    def positions(self) -> np.ndarray:
        """The t of each node."""
        return np.arange(-self.middle, self.middle + 1.0)


SHORT = Layout(middle=12, stretch=3.0)  # up to 25 nodes, for a first fit
LONG = Layout(middle=56, stretch=14.0)  # up to 113, for SNPs whose posterior the short grid does not resolve


class Grid(NamedTuple):
    """Each batch's nodes and their sites. A fit starts from `centre`, `spacing` and the middle sites."""

    layout: Layout
    centre: Rows
    spacing: Rows
    nodes: Rows  # (5, nodes)
    tau: Rows  # (nodes, size)
    nu: Rows


@register_jitable(forceinline=True, error_model="numpy")
def logit_at(layout: Layout, centre: Any, spacing: Any, position: Any) -> Any:
    """Return logit ε at the grid position t = `position`, for numbers, arrays or lanes."""
    return centre + spacing * (layout.stretch * np.sinh(position * (1 / layout.stretch)))


@register_jitable(forceinline=True, error_model="numpy")
def step_at(layout: Layout, position: Any) -> Any:
    """Return the derivative of `logit_at` in t, in units of the spacing."""
    return np.cosh(position * (1 / layout.stretch))


def position_of(layout: Layout, centre: np.ndarray, spacing: np.ndarray, logit: np.ndarray) -> np.ndarray:
    """Return the grid position t of a logit ε: the inverse of `logit_at`."""
    return np.asarray(layout.stretch * np.arcsinh((logit - centre) / spacing / layout.stretch))


@inlined
def node_logit(grid: Grid, batch: int, node: int) -> Lanes:
    """Return logit ε at a batch's node number `node`, clipped to the range that is fitted."""
    logit = logit_at(grid.layout, grid.centre[batch], grid.spacing[batch], node - grid.layout.middle)
    return clip(logit, -LOGIT_RANGE, LOGIT_RANGE)

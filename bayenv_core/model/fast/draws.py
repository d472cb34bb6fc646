"""Draws of the standardised frequencies X from the null posterior, for users' own statistics.

X holds a SNP's frequencies in J populations, less the ancestral one, with their drift covariance removed.
"""

import numpy as np

from bayenv_core.model.fast.block import blocks
from bayenv_core.model.fit.evidence import CAREFUL, QUICK
from bayenv_core.model.observed import Observed
from bayenv_core.model.spec import Model

_THINNING = 8  # sweeps for each draw that is kept, to weaken autocorrelation; a rule of thumb
_DRAWN_CELLS = 4_000_000  # bounds a block's memory: SNPs × draws × populations


def draw_standardized(observed: Observed, model: Model, draws: int, seed: int) -> np.ndarray:
    """Draw X for the ALT allele from each SNP's null posterior: (snps, draws, J)."""
    minor, signs = observed.minor()
    standardized = np.empty((len(minor), draws, minor.populations))
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        for rows, block in blocks(minor, model, seed, _DRAWN_CELLS // (draws * minor.populations)):
            cold = block.cold_start()
            fit = block.refit(block.fit(cold, QUICK).as_start(cold), CAREFUL)
            standardized[rows] = block.sample(fit, draws * _THINNING, _THINNING).kept[:, :draws]
            for row in np.flatnonzero(~fit.sound()):
                from bayenv_core.model.plain.long_chains import null_chain

                chain = null_chain(block.observed[row], model, int(block.keys[row]), effort=4)
                standardized[rows[row]] = chain.standardized(model.whitener(), draws)
    return standardized * signs[:, None, None]

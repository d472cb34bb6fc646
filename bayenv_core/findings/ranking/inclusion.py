"""`pip`: the posterior probability of selection, with the share of selected SNPs fitted to the genome."""

import math

import numpy as np
from scipy.special import expit, logit

# The share's prior is worth so many SNPs. It keeps a study without a signal from a share of 0.
_PRIOR_SELECTED, _PRIOR_NEUTRAL = 0.5, 50
# Feeble Bayes factors fit any share about equally, so the least misfit of the null could drive it to 1.
# Only as many SNPs may be selected as the decisive ones suggest: the prior makes about a tenth decisive.
DECISIVE_LOG10_BF, _SELECTED_PER_DECISIVE, _MOST_SHARE = 2, 10, 0.5


def inclusion(log10_bf: np.ndarray, log_odds: float) -> np.ndarray:
    return np.asarray(expit(log10_bf * math.log(10) + log_odds))


def prior_log_odds(log10_bf: np.ndarray) -> float:
    """Of selection, among SNPs with these Bayes factors: the share that equals the mean `pip`."""
    from scipy.optimize import brentq  # slow to import, and only one job gets here

    snps = len(log10_bf) + _PRIOR_SELECTED + _PRIOR_NEUTRAL

    def excess(log_odds: float) -> float:
        return float((inclusion(log10_bf, log_odds).sum() + _PRIOR_SELECTED) / snps - expit(log_odds))

    most = min(_SELECTED_PER_DECISIVE * ((log10_bf > DECISIVE_LOG10_BF).sum() + 1) / snps, _MOST_SHARE)
    return float(min(brentq(excess, -40, 40, xtol=1e-6), logit(most)))

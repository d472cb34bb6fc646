"""`pip`: the posterior probability of selection, with the share of selected SNPs fitted to the genome."""

import math

import numpy as np
from scipy.special import expit, logit

# Pseudo-counts of selected and neutral SNPs, which keep the fitted share above 0 (rules of thumb).
_PRIOR_SELECTED, _PRIOR_NEUTRAL = 0.5, 50
# Weak Bayes factors fit any share about equally, so a slightly wrong null could drive it to 1. The share
# is therefore capped at a half, and at 10 SNPs for each decisive Bayes factor (above 100), since the
# prior on effects makes about a tenth of selected SNPs decisive.
DECISIVE_LOG10_BF, _SELECTED_PER_DECISIVE, _MOST_SHARE = 2, 10, 0.5


def inclusion(log10_bf: np.ndarray, log_odds: float) -> np.ndarray:
    """Return the posterior probability of selection, given the prior `log_odds` of selection."""
    return np.asarray(expit(log10_bf * math.log(10) + log_odds))


def prior_log_odds(log10_bf: np.ndarray) -> float:
    """Estimate the prior log odds of selection, from the share of selected SNPs that equals mean `pip`."""
    from scipy.optimize import brentq  # slow to import, and only one job gets here

    snps = len(log10_bf) + _PRIOR_SELECTED + _PRIOR_NEUTRAL

    def excess(log_odds: float) -> float:
        return float((inclusion(log10_bf, log_odds).sum() + _PRIOR_SELECTED) / snps - expit(log_odds))

    most = min(_SELECTED_PER_DECISIVE * ((log10_bf > DECISIVE_LOG10_BF).sum() + 1) / snps, _MOST_SHARE)
    return float(min(brentq(excess, -40, 40, xtol=1e-6), logit(most)))

"""Which estimator of Ω suits a study. The counts decide, before any chain has run."""

import numpy as np

from bayenv_core.omega.estimation.control_counts import Frequencies

MOST_CHAIN_POPULATIONS = 150
SMALL_SAMPLE = 2.5  # chromosomes, on average
_MOST_SMALL_SHARE = 0.2  # of the populations
_MOST_DRIFT = 0.4


def mostly_small(sizes: np.ndarray) -> bool:
    """Whether so many of these samples, in chromosomes, are single individuals that a chain would run off."""
    return bool(np.mean(np.asarray(sizes) < SMALL_SAMPLE) > _MOST_SMALL_SHARE)


def against_chains(frequencies: Frequencies) -> str | None:
    """Why moments should stand in, if they should."""
    sizes, drift = frequencies.sizes, frequencies.drift()
    if mostly_small(sizes):
        small = int((sizes < SMALL_SAMPLE).sum())
        return f"{small} of the {len(sizes)} populations hold only one or two chromosomes"
    if drift.mean() > _MOST_DRIFT:
        return f"the populations are inbred or strongly drifted (a mean variance of {drift.mean():.2f})"
    if len(sizes) > MOST_CHAIN_POPULATIONS:
        return f"there are more than {MOST_CHAIN_POPULATIONS} populations"
    return None

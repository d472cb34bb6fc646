"""Choosing between MCMC chains and moments for Ω, from the counts alone and before any chain has run."""

import numpy as np

from bayenv_core.omega.estimation.control_counts import Frequencies

MOST_CHAIN_POPULATIONS = 150  # with more, chains are slow and leave the small eigenvalues noisy
# Samples fixed for one allele hardly bound the model's unclipped frequencies, so a chain's Ω diverges if
# samples are tiny or drift is strong. These limits are rules of thumb.
SMALL_SAMPLE = 2.5  # mean haploid copies per SNP; below this, a sample is one individual
_MOST_SMALL_SHARE = 0.2  # of the populations may be that small
_MOST_DRIFT = 0.4  # the greatest mean variance, estimated by moments


def mostly_small(sizes: np.ndarray) -> bool:
    """Whether so many samples are single individuals that a chain would diverge.

    `sizes` holds each population's sample size in haploid copies.
    """
    return bool(np.mean(np.asarray(sizes) < SMALL_SAMPLE) > _MOST_SMALL_SHARE)


def reason_for_moments(frequencies: Frequencies) -> str | None:
    """Return the reason to use moments instead of chains, or None if chains will do."""
    sizes, drift = frequencies.sizes, frequencies.drift()
    if mostly_small(sizes):
        small = int((sizes < SMALL_SAMPLE).sum())
        return f"{small} of the {len(sizes)} populations hold only one or two chromosomes"
    if drift.mean() > _MOST_DRIFT:
        return f"the populations are inbred or strongly drifted (a mean variance of {drift.mean():.2f})"
    if len(sizes) > MOST_CHAIN_POPULATIONS:
        return f"there are more than {MOST_CHAIN_POPULATIONS} populations"
    return None

"""Logistic clines through the populations' allele frequencies, and what they leave unexplained.

J is the number of populations. They count equally, since it is drift more than sampling that scatters them.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import expit

from bayenv_core.model.components import main_components
from bayenv_core.model.observed import Observed, observed_frequencies
from bayenv_core.quality.check import FAR
from bayenv_core.structure.background import Background
from bayenv_core.structure.patterns import unit

_NEWTON_STEPS = 30
_RIDGE = 0.001  # keeps the slope finite where one allele is fixed at each end
_MANY_LOCI, _LEAST_LIKENESS = 10, 0.05  # that count as sharing a pattern: their number, and mean correlation


def _fit(frequencies: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Return the (snps, k) coefficients of (snps, J) frequencies, with NaN for none, on a (J, k) design."""
    seen, terms = np.isfinite(frequencies), design.shape[1]
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    coefficients = np.zeros((len(frequencies), terms))
    for _ in range(_NEWTON_STEPS):
        fitted = expit(coefficients @ design.T)
        gradient = np.nan_to_num(frequencies - fitted) @ design - _RIDGE * coefficients
        curvature = ((seen * fitted * (1 - fitted)) @ products).reshape(-1, terms, terms)
        step = np.linalg.solve(curvature + _RIDGE * np.eye(terms), gradient[:, :, None])[:, :, 0]
        coefficients += step / np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
    return coefficients


def frequency_change(snps: Observed, covariate: np.ndarray) -> np.ndarray:
    """Return each SNP's change in ALT frequency over the covariate's range."""
    known = np.isfinite(covariate)
    scaled = (covariate[known] - covariate[known].min()) / np.ptp(covariate[known])
    design = np.column_stack([1 - scaled, scaled])  # the coefficients are the log odds at the two ends
    ends = expit(_fit(observed_frequencies(snps.alt, snps.total)[:, known], design))
    return np.asarray(ends[:, 1] - ends[:, 0])


def fitted_frequencies(frequencies: np.ndarray, covariates: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return the (snps, J) frequencies that the covariates' main components predict."""
    populations = frequencies.shape[1]
    axes = (
        main_components(np.array(list(covariates.values()))).axes
        if covariates
        else np.empty((0, populations))
    )
    design = np.column_stack([np.ones(populations), axes.T * np.sqrt(populations)])
    return np.asarray(expit(_fit(frequencies, design) @ design.T))


def shared_pattern(
    leads: Observed, covariates: Mapping[str, np.ndarray], background: Background, populations: Sequence[str]
) -> list[str]:
    """Return the three populations that depart most in a pattern that many loci share, or none.

    Each locus scatters about its own cline by drift. Ancestry that follows the covariate, gene flow or a
    cause that was not measured moves them all off their clines in the same way.
    """
    if len(leads) < _MANY_LOCI:
        return []
    frequencies = observed_frequencies(leads.alt, leads.total)
    fitted = fitted_frequencies(frequencies, covariates)
    clines = fitted - fitted.mean(axis=1, keepdims=True)
    signs = np.sign(clines @ np.linalg.svd(clines, full_matrices=False)[2][0])  # whichever allele is ALT
    residuals = signs[:, None] * np.nan_to_num(frequencies - fitted)
    patterns, pairs = unit(residuals @ background.whitener), len(leads) * (len(leads) - 1)
    likeness = (np.square(patterns.sum(axis=0)).sum() - np.square(patterns).sum()) / pairs
    by_chance = np.sqrt(2 / pairs / patterns.shape[1])
    if likeness < max(_LEAST_LIKENESS, FAR * by_chance):
        return []
    return [populations[number] for number in np.argsort(-np.abs(residuals.mean(axis=0)), kind="stable")[:3]]

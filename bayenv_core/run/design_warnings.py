"""Warnings about study designs that can be run but may give misleading results.

Ω is the covariance of allele frequencies between populations, and is estimated from the control SNPs.
A covariate has a value, or None, for each population.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np

from bayenv_core.io.names import listing
from bayenv_core.omega.moments import Frequencies, mostly_small, reason_for_moments, sample_sizes
from bayenv_core.study.covariates import (
    LEAST_TO_CORRELATE,
    Covariates,
    alike_groups,
    alike_warning,
    correlations,
    covariate_phrase,
)
from bayenv_core.study.design import FEW_POPULATIONS, Design
from bayenv_core.variants.records import SnpBlock

# The thresholds for warnings are rules of thumb.
FEW_SAMPLES = 5  # warn of a population with fewer individuals
FEW_CONTROL_SNPS = 1000  # warn if Ω is estimated from fewer SNPs
CONTROL_SNPS_PER_POPULATION = 20  # or from fewer than this many per population
LEAST_PREVIEW_SNPS = 100  # with fewer SNPs in the preview, Ω is not judged from it


def rough_omega(snps: SnpBlock, design: Design) -> np.ndarray | None:
    """Estimate Ω by moments, around the populations' mean frequency. Return None if few SNPs are usable."""
    common = (snps.maf >= 0.05) & (snps.totals > 0).all(axis=1)
    if common.sum() < LEAST_PREVIEW_SNPS:
        return None
    totals = snps.totals[common]
    frequencies = snps.alt_counts[common] / totals
    mean = frequencies.mean(axis=1, keepdims=True)
    scaled = (frequencies - mean) / np.sqrt(mean * (1 - mean))
    # Subtract the sampling variance, or the smallest sample would define the main axis.
    pools = np.array(design.pool_chromosomes) if design.pool_chromosomes else None
    noise = 1 / sample_sizes(totals, pools)
    diversity = frequencies * (1 - frequencies) / (mean * (1 - mean)) / np.maximum(1 - noise, 0.5)
    return scaled.T @ scaled / len(scaled) - np.diag((noise * diversity).mean(axis=0))


def covariate_pairs(covariates: Covariates) -> list[tuple[str, str, float]]:
    """Return each pair of covariates with its Pearson correlation, the strongest first."""
    matrix = correlations(covariates)
    pairs = [(a, b, float(matrix[i, j])) for (i, a), (j, b) in combinations(enumerate(covariates), 2)]
    return sorted(pairs, key=lambda pair: -abs(pair[2]))


def sampling_warnings(design: Design, samples: Mapping[str, int] | None) -> Iterator[str]:
    """Warn of few populations, and of small ones. `samples` counts each one's individuals, if known."""
    if len(design.populations) < FEW_POPULATIONS:
        yield (
            f"Only {len(design.populations)} populations: a covariate can hardly be told from drift, "
            "and ρ takes few values. Rely on XᵀX, and treat associations as hints."
        )
    if samples:
        sampled = (name for name, pool in zip(design.populations, design.are_pools, strict=True) if not pool)
        small = [name for name in sampled if samples.get(name, 0) < FEW_SAMPLES]
        # One individual per population is a deliberate design, which `estimator_remarks` covers.
        if small and max(samples.values()) > 1:
            yield f"Fewer than {FEW_SAMPLES} samples in {listing(small)}: their frequencies say little."


def estimator_remarks(snps: SnpBlock, design: Design, estimator: str) -> tuple[str, list[str], list[str]]:
    """Predict from the first SNPs which estimator of Ω will be used. Return it, notes and warnings."""
    pools = np.array(design.pool_chromosomes) if design.pool_chromosomes else None
    frequencies = Frequencies.of(snps.alt_counts, snps.totals, pools)
    if (
        estimator == "moments"
        or len(snps) < LEAST_PREVIEW_SNPS
        or not (reason := reason_for_moments(frequencies))
    ):
        return estimator, [], []
    if estimator == "chain":
        warning = f"Chains for Ω will be slow or diverge, because {reason}. Set `omega.estimator` to `auto`."
        return estimator, [], [warning]
    note = f"Ω will be estimated by moments and not by MCMC, because {reason}."
    if mostly_small(frequencies.sizes):
        note += (
            " Such samples show how the populations are related, but their own drift only roughly."
            " If several come from one site, group them into a population; or give `omega.file`."
        )
    return "moments", [note], []


def control_warnings(control_snps: int, populations: int) -> Iterator[str]:
    """Warn if there are too few control SNPs for this many populations."""
    wanted = max(FEW_CONTROL_SNPS, CONTROL_SNPS_PER_POPULATION * populations)
    if control_snps < wanted:
        yield (
            f"At most about {control_snps:,} control SNPs for {populations} populations: Ω will be noisy, "
            f"and so will every statistic. Aim for {wanted:,} or more, or give `omega.file`."
        )


def _few_populations_warnings(covariates: Covariates, populations: list[str]) -> Iterator[str]:
    """Warn of covariates that few populations have, or whose variance comes mostly from one population."""
    few, dominated_by = [], defaultdict(list)
    for name, values in covariates.items():
        y = np.array(values, dtype=np.float64)
        squares = np.nan_to_num(y - np.nanmean(y)) ** 2
        if np.isfinite(y).sum() < FEW_POPULATIONS:
            few.append(name)
        elif squares.max() > 0.6 * squares.sum():
            dominated_by[populations[squares.argmax()]].append(name)
    if few and len(populations) >= FEW_POPULATIONS:
        yield (
            f"Fewer than {FEW_POPULATIONS} populations have a value for {covariate_phrase(few)}: "
            "treat these associations as hints."
        )
    for population, names in dominated_by.items():
        yield (
            f"Population {population!r} holds most of the variance of {covariate_phrase(names)}. "
            "Check the value, and trust ρ over the Bayes factor."
        )


def covariate_warnings(covariates: Covariates, populations: list[str]) -> Iterator[str]:
    """Warn of covariates that rest on few populations, or resemble each other."""
    if len(populations) < LEAST_TO_CORRELATE:  # `sampling_warnings` then warns
        return
    yield from _few_populations_warnings(covariates, populations)
    if warning := alike_warning(alike_groups(covariates)):
        yield warning

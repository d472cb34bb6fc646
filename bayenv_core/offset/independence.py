"""Which SNPs count together, as one locus.

Hundreds of SNPs in an inversion say no more about the environment than one does. Those that a bottleneck
has raised in a few populations, all over the genome, say nothing.

Arrays have one entry for each sampled SNP: `rows` holds its index in the genome, and `probabilities` its
chance of following a covariate. `frequencies`, `standardised` and `residuals` have a column per population.
"""

import numpy as np

from bayenv_core.structure.background import find_shared_patterns
from bayenv_core.structure.patterns import COMMON, unit
from bayenv_core.structure.stretches import Stretches

# Rules of thumb: the most stretches tested for linkage, and the lag at which the autocorrelation is cut off.
_MOST_STRETCHES, _NEIGHBOURS = 100, 16
# A stretch is one locus if its mean r² is this many times that of unlinked SNPs. Neighbours that only follow
# the same covariate, as in a simulation that puts its causal SNPs side by side, stay below this.
_LEAST_LINKAGE = 1.5


def shared_patterns(frequencies: np.ndarray, standardised: np.ndarray, rows: np.ndarray) -> Stretches:
    """Find the stretches whose SNPs share a pattern over the populations, from a sample at these `rows`."""
    common = np.abs(np.nanmean(frequencies, axis=1) - 0.5) < 0.5 - COMMON
    if not common.any():
        return Stretches.where(common, rows)
    # Only the SNPs' order is known here, so the genome counts as one contig.
    contigs, left_out_already = np.zeros(common.sum(), int), np.zeros(common.sum(), bool)
    _, in_stretch = find_shared_patterns(standardised[common].astype(np.float32), contigs, left_out_already)
    return Stretches.where(in_stretch, rows[common])


def _linkage(residuals: np.ndarray, probabilities: np.ndarray) -> float:
    """Return the weighted mean r² between these SNPs' residuals, as a multiple of that of unlinked SNPs."""
    weighted = unit(residuals) * np.sqrt(probabilities)[:, None]
    # The squares of WᵀW have the same sum as those of WWᵀ, which has a cell for every pair of SNPs.
    all_pairs, self_pairs = np.square(weighted.T @ weighted).sum(), probabilities @ probabilities
    mean_r2 = (all_pairs - self_pairs) / max(probabilities.sum() ** 2 - self_pairs, 1e-12)
    # Unlinked SNPs have a mean r² of 1 over the degrees of freedom. Each has lost its mean and one covariate.
    return float(mean_r2 * max(residuals.shape[1] - 2, 1))


def single_loci(
    stretches: Stretches, rows: np.ndarray, probabilities: np.ndarray, residuals: np.ndarray
) -> Stretches:
    """Those of `stretches` whose SNPs drift together, apart from following a covariate.

    Each sampled SNP has a probability of following one, and `residuals` once that is allowed for.
    """
    numbers = stretches.index_of(rows)  # −1 for a SNP outside them all
    weights = np.bincount(numbers + 1, probabilities, len(stretches) + 1)[1:]
    heaviest = np.sort(np.argsort(-weights, kind="stable")[:_MOST_STRETCHES])
    linked = [
        n for n in heaviest if _linkage(residuals[numbers == n], probabilities[numbers == n]) > _LEAST_LINKAGE
    ]
    return Stretches(stretches.starts[linked], stretches.stops[linked])


def snps_per_locus(probabilities: np.ndarray, stride: int) -> float:
    """Estimate the SNPs in a typical locus from the autocorrelation of every `stride`th SNP's probability.

    Linkage that is shorter than the stride is not seen, so the estimate can be up to `stride` too low.
    """
    centred = probabilities - probabilities.mean()
    shared = sum(centred[lag:] @ centred[:-lag] for lag in range(1, min(_NEIGHBOURS, len(centred))))
    return float(1 + 2 * stride * max(shared, 0) / max(centred @ centred, 1e-12))

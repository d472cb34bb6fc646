"""Samples that spoil a study: duplicates, close relatives, and individuals from another population.

`homes` holds the number of the population that each individual is assigned to.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayenv_core.io.names import abridged
from bayenv_core.quality.snps import robust_sd
from bayenv_core.variants.records import NO_CALL, Calls

LEAST_SNPS = 100  # a pair is compared only if both are called at this many SNPs
# Kinship is ½ for duplicates, ¼ for full siblings or a parent and its child, and ⅛ for half siblings.
_DUPLICATE, _CLOSE_RELATIVE = 2**-1.5, 2**-2.5  # halfway between those, on a log scale
_KINSHIP_NOISE = 4.5  # a kinship must pass this/√SNPs, which is about six standard errors
# Inbred lines have too few heterozygotes for a kinship, so a pair also counts as duplicates below this share
# of the median distance (a rule of thumb).
_SAME_LINE = 0.05
_LEAST_SIZE = 4  # the fewest individuals for a population to be compared with
# A misassigned individual lies over 3/4 of the way to another population's centre (0.5 on a scale from the
# midpoint to that centre), and 5 SDs from its own (rules of thumb).
_PAST_HALFWAY, _STANDARD_ERRORS = 0.5, 5
_PARTS, _LEAST_IN_A_PART = 4, 0.25  # each quarter of the genome must show 25% of that leaning
_MOST_COMPARED = 300  # individuals whose pairs show how much linkage there is
_MOST_NAMED = 30  # samples or pairs named in one warning


class Pairs(NamedTuple):
    """Matrices of shape (individuals, individuals), each over the SNPs at which both are called."""

    snps: np.ndarray
    distances: np.ndarray  # the mean squared difference in ALT's copies. NaN with too few SNPs
    kinships: np.ndarray  # by KING's robust estimator, which needs no allele frequencies

    @classmethod
    def of(cls, genotypes: np.ndarray, least_snps: int = LEAST_SNPS) -> "Pairs":
        """Compare all pairs, from (snps, individuals) genotypes coded as copies of ALT."""
        called = (genotypes != NO_CALL).astype(np.float32)
        copies = genotypes * called
        snps, squares = called.T @ called, np.square(copies).T @ called
        differences = squares + squares.T - 2 * copies.T @ copies
        heterozygotes = (genotypes == 1).astype(np.float32).T @ called
        enough = np.where((snps >= least_snps) & ~np.eye(len(snps), dtype=bool), 1, np.nan).astype(np.float32)
        # Divide by the smaller heterozygote count, or a contaminated sample would seem related to everyone.
        kinships = 0.5 - differences / np.maximum(4 * np.minimum(heterozygotes, heterozygotes.T), 1)
        return cls(snps, enough * differences / np.maximum(snps, 1), enough * kinships)


def _independent_share(genotypes: np.ndarray, homes: np.ndarray) -> float:
    """Return the effective number of SNPs, as a share of their number, from (snps, individuals) genotypes.

    Strangers' genotypes correlate by chance, with a variance of one over the effective number.
    """
    groups = homes if np.median(np.bincount(homes)[homes]) >= _LEAST_SIZE else np.zeros_like(homes)
    members, called = (groups[:, None] == np.unique(groups)).astype(np.float32), genotypes != NO_CALL
    means = (genotypes * called) @ members / np.maximum(called @ members, 1)
    residuals = ((genotypes - means @ members.T) * called)[:, :: 1 + len(homes) // _MOST_COMPARED]
    residuals /= np.maximum(np.linalg.norm(residuals, axis=0), 1e-9)
    chance = robust_sd((residuals.T @ residuals)[np.triu_indices(residuals.shape[1], 1)])
    return float(1 / max(len(genotypes) * chance**2, 1))


def can_tell_swaps(homes: np.ndarray) -> np.ndarray:
    """Mark the individuals whose label can be checked: their population and another are large enough."""
    large = np.bincount(homes) >= _LEAST_SIZE
    return np.asarray(large[homes] & (large.sum() > 1))


def related_pairs(pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
    """Return the duplicates and the close relatives, each as a (pairs, 2) array of individuals."""
    # Polyploids' heterozygotes are all coded alike, which raises every kinship, so the median is taken out.
    usual = max(float(np.nanmedian(pairs.kinships)), 0)
    kinships = (pairs.kinships - usual) / (1 - 2 * usual + 1e-9)
    sure = kinships > _KINSHIP_NOISE / np.sqrt(np.maximum(pairs.snps, 1))
    same = (sure & (kinships > _DUPLICATE)) | (pairs.distances < _SAME_LINE * np.nanmedian(pairs.distances))
    return np.argwhere(np.triu(same)), np.argwhere(np.triu(sure & (kinships > _CLOSE_RELATIVE) & ~same))


def _to_centres(pairs: Pairs, homes: np.ndarray) -> np.ndarray:
    """Return the (individuals, populations) squared distances to centres; NaN for small populations."""
    members = (homes[:, None] == np.arange(homes.max() + 1)).astype(np.float64)
    known = np.isfinite(pairs.distances)
    sums, counts = np.nan_to_num(pairs.distances) @ members, known @ members
    within, pair_counts = (np.sum(each * members, axis=0) for each in (sums, counts))
    # The mean distance to a population's members, less half of theirs to each other, is the distance to its
    # centre, with no bias from its size. An individual takes no part in its own population's centre.
    spread = (within - 2 * sums * members) / np.maximum(pair_counts - 2 * counts * members, 1)
    return np.where(counts >= _LEAST_SIZE - 1, sums / np.maximum(counts, 1) - spread / 2, np.nan)


def misassigned_individuals(genotypes: np.ndarray, pairs: Pairs, homes: np.ndarray) -> list[tuple[int, int]]:
    """Return (individual, population) for each that fits another population far better than its own."""
    to_centre, found = _to_centres(pairs, homes), []
    for individual in np.flatnonzero(np.isfinite(to_centre[np.arange(len(homes)), homes])):
        home, other = homes[individual], int(np.nanargmin(to_centre[individual]))
        if other == home:
            continue
        # Each individual's position along the line between the centres: negative if nearer to `home`.
        leaning = to_centre[:, home] - to_centre[:, other]
        here, there = (leaning[(homes == each) & np.isfinite(leaning)] for each in (home, other))
        if len(there) < _LEAST_SIZE:
            continue
        apart = (np.median(there) - np.median(here)) / 2
        # Admixed populations scatter along the way between two others, which is no mistake.
        scatter = robust_sd(np.concatenate([here - np.median(here), there - np.median(there)]))
        variance = max(to_centre[individual, other], 0)
        between_centres = max(apart, 0) + variance * (1 / len(here) + 1 / len(there))
        # SNPs that differ most between the centres also vary most, which adds about a fifth to the error.
        sampling = 2.4 * np.sqrt(between_centres * variance / pairs.snps[individual, individual])
        gap = leaning[individual] - np.median(here)
        if leaning[individual] > _PAST_HALFWAY * apart > 0 and gap > _STANDARD_ERRORS * max(
            scatter, sampling
        ):
            found.append((int(individual), other))
    # A rare inversion or sex chromosome can look the same, but only in its own part of the genome.
    for part in np.array_split(genotypes, _PARTS) if found else ():
        there = _to_centres(Pairs.of(part, 1), homes)
        found = [
            (one, other)
            for one, other in found
            if there[one, homes[one]] - there[one, other]
            > _LEAST_IN_A_PART * (to_centre[one, homes[one]] - to_centre[one, other])
        ]
    return found


def sample_warnings(calls: Calls, populations: Sequence[str]) -> list[str] | None:
    """Warn of duplicates, relatives and misassigned samples, from common neutral SNPs in genome order.

    Returns None if no two samples share enough SNPs.
    """
    (names, population_numbers), genotypes = calls.individuals, calls.genotypes()
    pairs = Pairs.of(genotypes)
    if np.isnan(pairs.distances).all():
        return None
    homes, warnings = np.array(population_numbers), []
    pairs = pairs._replace(snps=pairs.snps * _independent_share(genotypes, homes))

    def named(individual: int) -> str:
        return f"{names[individual]} ({populations[homes[individual]]})"

    def listed(items: list[str]) -> str:
        return abridged(items, _MOST_NAMED, "; ")

    same, related = ([f"{named(a)} and {named(b)}" for a, b in each] for each in related_pairs(pairs))
    if same:
        warnings.append(
            f"These samples seem to be one individual, or clones: {listed(same)}. None was dropped. "
            "Remove one of each pair from the samples table."
        )
    if related:
        warnings.append(
            f"These samples seem to be full siblings, or a parent and its child: {listed(related)}. None was "
            "dropped. A few do little harm, but a family makes its population look drifted: keep one of each."
        )
    if strays := [
        f"{named(individual)} fits {populations[other]}"
        for individual, other in misassigned_individuals(genotypes, pairs, homes)
    ]:
        warnings.append(
            f"These samples fit another population far better than their own: {listed(strays)}. They may be "
            "migrants, or their labels swapped. None was dropped: check the samples table."
        )
    return warnings

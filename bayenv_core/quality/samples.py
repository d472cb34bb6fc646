"""Samples that spoil a study: duplicates, close relatives, and individuals from another population.

`homes` holds the number of the population that each individual is assigned to.
"""

from collections.abc import Sequence

import numpy as np

from bayenv_core.counts.kinship import (
    LEAST_SIZE,
    Pairs,
    independent_share,
    linked_groups,
    related_pairs,
    robust_sd,
)
from bayenv_core.io.names import abridged, in_prose
from bayenv_core.variants.records import Calls

# A misassigned individual lies over 3/4 of the way to another population's centre (0.5 on a scale from the
# midpoint to that centre), and 5 SDs from its own (rules of thumb).
_PAST_HALFWAY, _STANDARD_ERRORS = 0.5, 5
_PARTS, _LEAST_IN_A_PART = 4, 0.25  # each quarter of the genome must show 25% of that leaning
_MOST_NAMED = 30  # samples or pairs named in one warning


def can_tell_swaps(homes: np.ndarray) -> np.ndarray:
    """Mark the individuals whose label can be checked: their population and another are large enough."""
    large = np.bincount(homes) >= LEAST_SIZE
    return np.asarray(large[homes] & (large.sum() > 1))


def _to_centres(pairs: Pairs, homes: np.ndarray) -> np.ndarray:
    """Return the (individuals, populations) squared distances to centres; NaN for small populations."""
    members = (homes[:, None] == np.arange(homes.max() + 1)).astype(np.float64)
    known = np.isfinite(pairs.distances)
    sums, counts = np.nan_to_num(pairs.distances) @ members, known @ members
    within, pair_counts = (np.sum(each * members, axis=0) for each in (sums, counts))
    # The mean distance to a population's members, less half of theirs to each other, is the distance to its
    # centre, with no bias from its size. An individual takes no part in its own population's centre.
    spread = (within - 2 * sums * members) / np.maximum(pair_counts - 2 * counts * members, 1)
    return np.where(counts >= LEAST_SIZE - 1, sums / np.maximum(counts, 1) - spread / 2, np.nan)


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
        if len(there) < LEAST_SIZE:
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
    pairs = pairs._replace(snps=pairs.snps * independent_share(genotypes, homes))

    def named(individual: int) -> str:
        return f"{names[individual]} ({populations[homes[individual]]})"

    def listed(items: list[str]) -> str:
        return abridged(items, _MOST_NAMED, "; ")

    duplicates, relatives = related_pairs(pairs, pairs)
    same = [in_prose(list(map(named, group))) for group in linked_groups(duplicates)]
    related = [f"{named(one)} and {named(other)}" for one, other in relatives]
    if same:
        warnings.append(
            f"These samples seem to be one individual, or clones: {listed(same)}. None was dropped. "
            "List all but one of each in `filters.exclude_samples`."
        )
    if related:
        warnings.append(
            f"These samples seem to be full siblings, or a parent and its child: {listed(related)}. None was "
            "dropped. A few do little harm, but a family makes its population look drifted: keep one of "
            "each. If one of a pair is far more heterozygous than the rest, exclude that one as contaminated."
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

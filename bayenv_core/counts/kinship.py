"""How alike the genotypes of two individuals are. `homes` numbers each individual's population."""

from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from bayenv_core.variants.records import NO_CALL

LEAST_SNPS = 100  # a pair is compared only if both are called at this many SNPs
# Kinship is ½ for duplicates, ¼ for full siblings or a parent and its child, and ⅛ for half siblings.
_DUPLICATE, _CLOSE_RELATIVE = 2**-1.5, 2**-2.5  # halfway between those, on a log scale
_KINSHIP_NOISE = 4.5  # a kinship must pass this/√SNPs, which is about six standard errors
# Inbred lines have too few heterozygotes for a kinship, so a pair also counts as duplicates below this share
# of the median distance (a rule of thumb).
_SAME_LINE = 0.05
LEAST_SIZE = 4  # the fewest individuals for a population to be compared with
_MOST_COMPARED = 300  # individuals whose pairs show how much linkage there is
QUARTILE_IN_SDS = NormalDist().inv_cdf(0.75)  # from a normal distribution's median to its quartile


def robust_sd(values: np.ndarray) -> Any:
    """Estimate the SD along the first axis from the median absolute deviation."""
    return np.median(np.abs(values - np.median(values, axis=0)), axis=0) / QUARTILE_IN_SDS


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


def independent_share(genotypes: np.ndarray, homes: np.ndarray) -> float:
    """Return the effective number of SNPs, as a share of their number, from (snps, individuals) genotypes.

    Strangers' genotypes correlate by chance, with a variance of one over the effective number.
    """
    groups = homes if np.median(np.bincount(homes)[homes]) >= LEAST_SIZE else np.zeros_like(homes)
    members, called = (groups[:, None] == np.unique(groups)).astype(np.float32), genotypes != NO_CALL
    means = (genotypes * called) @ members / np.maximum(called @ members, 1)
    residuals = ((genotypes - means @ members.T) * called)[:, :: 1 + len(homes) // _MOST_COMPARED]
    residuals /= np.maximum(np.linalg.norm(residuals, axis=0), 1e-9)
    chance = robust_sd((residuals.T @ residuals)[np.triu_indices(residuals.shape[1], 1)])
    return float(1 / max(len(genotypes) * chance**2, 1))


def related_pairs(pairs: Pairs, usual_pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
    """Return the duplicates and the close relatives, each as a (pairs, 2) array of individuals.

    `usual_pairs` show how alike strangers are.
    """
    # Polyploids' heterozygotes are all coded alike, which raises every kinship, so the median is taken out.
    usual = max(float(np.nanmedian(usual_pairs.kinships)), 0)
    kinships = (pairs.kinships - usual) / (1 - 2 * usual + 1e-9)
    sure = kinships > _KINSHIP_NOISE / np.sqrt(np.maximum(pairs.snps, 1))
    same = (sure & (kinships > _DUPLICATE)) | (
        pairs.distances < _SAME_LINE * np.nanmedian(usual_pairs.distances)
    )
    return np.argwhere(np.triu(same)), np.argwhere(np.triu(sure & (kinships > _CLOSE_RELATIVE) & ~same))


def linked_groups(pairs: np.ndarray) -> list[list[int]]:
    """Return the groups of individuals that (pairs, 2) join, each in ascending order."""
    group_of: dict[int, set[int]] = {}
    for one, other in pairs.tolist():
        if other not in (group := group_of.setdefault(one, {one})):
            group |= group_of.get(other, {other})
            group_of |= dict.fromkeys(group, group)
    return sorted(sorted(group) for member, group in group_of.items() if member == min(group))


def clones(genotypes: np.ndarray, homes: np.ndarray) -> list[list[int]]:
    """Return the groups within populations that are one individual, from (snps, individuals) genotypes."""
    usual = Pairs.of(genotypes[:, :: 1 + len(homes) // _MOST_COMPARED])
    if np.isnan(usual.distances).all():
        return []
    share, groups = independent_share(genotypes, homes), []
    for home in np.flatnonzero(np.bincount(homes) > 1):
        members = np.flatnonzero(homes == home)
        pairs = Pairs.of(genotypes[:, members])
        groups += linked_groups(members[related_pairs(pairs._replace(snps=share * pairs.snps), usual)[0]])
    return groups

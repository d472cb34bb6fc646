"""The chromosomes' size, and their genetic maps."""

from typing import NamedTuple

import numpy as np

_MAP_INTERVALS = 100


class Genome(NamedTuple):
    chromosomes: int = 8
    length: int = 10_000_000  # bases in each chromosome
    morgans: float = 0.5  # of each chromosome
    snps: int = 4500  # on each chromosome, if it is typed densely
    tags: int = 500  # on each chromosome, if it is typed as RAD tags


class GeneticMap(NamedTuple):
    """Of one chromosome. Recombination is even between one point and the next."""

    bases: np.ndarray
    morgans: np.ndarray

    def morgans_at(self, positions: np.ndarray) -> np.ndarray:
        return np.interp(positions, self.bases, self.morgans)


def uneven_map(rng: np.random.Generator, genome: Genome) -> GeneticMap:
    """The ends recombine ten times as much as the centre, and the rate also varies from place to place."""
    from_centre = np.linspace(-1, 1, _MAP_INTERVALS)
    rates = (1 + 9 * from_centre**2) * rng.lognormal(0, 0.5, _MAP_INTERVALS)
    morgans = genome.morgans * np.append(0, rates.cumsum()) / rates.sum()
    return GeneticMap(np.linspace(0, genome.length, _MAP_INTERVALS + 1).round(), morgans)

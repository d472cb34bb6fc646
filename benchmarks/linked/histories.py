"""Changes to the power benchmark's demographies: a slower clock, an isolated lineage and an invasion."""

import numpy as np

from benchmarks.power.demography import Generation

_LINEAGE_GROWTH = 5  # with no migrants, demes of the usual size would lose most of their variation
_LINEAGE_MIGRATION = 0.02
_INVADERS = 24  # chromosomes
_BOTTLENECK_LENGTH = 3


def slowed(generations: list[Generation], factor: int, gene_flow: float = 1) -> list[Generation]:
    """The same history over `factor` times the generations, which leaves more time to recombine.

    Demes grow and migration falls to match. `gene_flow` then multiplies the migration.
    """
    stay = np.eye(len(generations[0].parents))
    slower, settled = [], generations[0].chromosomes > 0
    for parents, chromosomes in generations:
        founded = ((chromosomes > 0) & ~settled)[:, None]
        gradual, sizes = stay + (parents - stay) * gene_flow / factor, 2 * (factor * chromosomes // 2)
        slower.append(Generation(np.where(founded, parents, gradual), sizes))
        slower += [Generation(np.where(founded, stay, gradual), sizes)] * (factor - 1)
        settled = chromosomes > 0
    return slower


def with_lineage(generations: list[Generation], demes: np.ndarray) -> list[Generation]:
    """`demes` exchange migrants with each other and with nobody else."""
    changed = []
    for generation in generations:
        parents, chromosomes = _cut_off(generation, demes)
        parents[np.ix_(demes, demes)] *= 1 - _LINEAGE_MIGRATION
        parents[np.ix_(demes, demes)] += _LINEAGE_MIGRATION / len(demes)
        chromosomes[demes] *= _LINEAGE_GROWTH
        changed.append(Generation(parents, chromosomes))
    return changed


def with_invasion(
    rng: np.random.Generator, generations: list[Generation], demes: np.ndarray
) -> list[Generation]:
    """`demes` are settled late and in turn, each by a few founders from the ones before it."""
    native = rng.choice(np.setdiff1d(np.arange(len(generations[0].parents)), demes))
    sources = np.array([native, *(rng.choice(demes[:turn]) for turn in range(1, len(demes)))])
    arrivals = len(generations) - (_BOTTLENECK_LENGTH + 2) * np.arange(len(demes), 0, -1)
    changed = []
    for now, generation in enumerate(generations):
        parents, chromosomes = _cut_off(generation, demes)
        chromosomes[demes[now < arrivals + _BOTTLENECK_LENGTH]] = _INVADERS
        chromosomes[demes[now < arrivals]] = 0
        parents[demes[now == arrivals]] = np.eye(len(parents))[sources[now == arrivals]]
        changed.append(Generation(parents, chromosomes))
    return changed


def _cut_off(generation: Generation, demes: np.ndarray) -> Generation:
    parents = generation.parents.copy()
    parents[demes], parents[:, demes] = 0, 0
    return Generation(parents + np.diag(1 - parents.sum(axis=1)), generation.chromosomes.copy())

"""Simulated species with polygenic traits, whose loss of fitness in a new environment is known."""

import zlib
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.linked import scenarios as linked
from benchmarks.linked import simulation as linked_simulation
from benchmarks.linked.architecture import Architecture
from benchmarks.linked.wright_fisher import OPTIMUM, STABILISING_VARIANCE
from benchmarks.power import scenarios as unlinked
from benchmarks.power import simulation as unlinked_simulation
from benchmarks.power.landscapes import unrelated


class World(NamedTuple):
    alt: np.ndarray  # [SNPs, populations]
    total: np.ndarray
    today: np.ndarray  # [populations, covariates]
    future: np.ndarray
    fitness_loss: np.ndarray
    causes: dict[int, int]  # the row of each causal SNP that was typed, and the covariate that it follows
    pool: int  # chromosomes in each, or 0 for individuals
    unsampled: np.ndarray  # [other sites, covariates]
    traits: np.ndarray  # [other sites, traits]


def _unlinked(scenario: unlinked.Scenario, replicate: int) -> World:
    study = unlinked_simulation.simulate(scenario._replace(name=f"{scenario.name}_{replicate}"))
    assert study.future is not None and study.unsampled is not None
    today, future = study.populations[list(study.future)].to_numpy(), study.future.to_numpy()
    causes = {row: list(study.future).index(name) for row, name in study.truth["covariate"].dropna().items()}
    pool = 2 * scenario.sample.individuals if scenario.sample.depth else 0
    loss = np.asarray(study.fitness_loss)
    return World(study.alt, study.total, today, future, loss, causes, pool, *study.unsampled)


def _linked(scenario: linked.Scenario, replicate: int) -> World:
    """One trait follows the first of eight covariates."""
    study = linked_simulation.simulate(scenario, replicate)
    assert study.demes is not None
    rng, demes = np.random.default_rng([zlib.crc32(scenario.name.encode()), replicate, 1]), study.demes
    landscape, sampled = unrelated(rng, demes[["x", "y"]].to_numpy()), demes["sampled"].to_numpy()
    assert landscape.change is not None
    today = landscape.covariates.assign(env2=landscape.covariates["env1"], env1=demes["env"]).to_numpy()
    future, trait = today + landscape.change.to_numpy(), demes["trait"].to_numpy()
    before, after = ((trait - OPTIMUM * values[:, 0]) ** 2 for values in (today, future))
    loss = (after - before) / (2 * STABILISING_VARIANCE)
    causal = study.truth.query("kind == 'qtl'").rename(columns={"start": "pos"})
    selected = study.snps.reset_index().merge(causal, on=["chrom", "pos"])["index"].to_numpy()
    causes, pool = (
        dict.fromkeys(selected.tolist(), 0),
        scenario.sample.chromosomes if scenario.sample.depth else 0,
    )
    sampled_sites = today[sampled], future[sampled], loss[sampled]
    return World(study.alt, study.total, *sampled_sites, causes, pool, today[~sampled], trait[~sampled, None])


_TRAIT = Architecture(qtl=18, neutral_inversions=2)
_LINKED = [
    linked.Scenario("linked_grid", "grid", "patchy", _TRAIT, linked.MANY_DEMES),
    linked.Scenario("linked_lineage", "grid", "clinal", _TRAIT, linked.POOLS, lineage=True),
    linked.Scenario("linked_rad", "islands", "patchy", _TRAIT, linked.INDIVIDUALS, rad=True),
]
WORLDS: dict[str, Callable[[int], World]] = {
    **{scenario.name: partial(_unlinked, scenario) for scenario in unlinked.OFFSETS},
    **{scenario.name: partial(_linked, scenario) for scenario in _LINKED},
}

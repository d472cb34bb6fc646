"""Diploids with whole genomes, forward in time, in demes with migration and soft selection."""

from typing import NamedTuple

import numpy as np

from benchmarks.linked import meiosis
from benchmarks.linked.founders import Chromosome
from benchmarks.power.demography import Generation

OPTIMUM = 3  # the trait's best value per SD of the environment
STABILISING_VARIANCE = 25  # V_s
_SWEEP_COPIES = 20  # a sweep starts from so many copies of one chromosome, so that few are lost
_INTROGRESSED = 0.3  # the share of a deme that donors replace
# As shares of the history's length.
_SWEEP_TIME, _INTROGRESSION_TIME = 0.4, 0.7


class Range(NamedTuple):
    generations: list[Generation]
    environment: np.ndarray  # [demes]
    lineage: np.ndarray  # the demes that the `lineage` stock founds
    introgressed: np.ndarray  # the demes that the `donor` stock enters


class Population(NamedTuple):
    haplotypes: np.ndarray  # as in `meiosis`
    demes: np.ndarray  # [haplotypes], rising


class _Loci:
    """The events of all chromosomes, as arrays."""

    def __init__(self, chromosomes: list[Chromosome]) -> None:
        events = [event for chromosome in chromosomes for event in chromosome.events]
        self.chromosomes = np.array([event.chromosome for event in events], int)
        self.sites = np.concatenate([chromosome.event_sites for chromosome in chromosomes])
        self.kinds = np.array([event.kind for event in events], str)
        self.effects = np.array([event.effect for event in events], float)
        spans = [
            (event.chromosome, *chromosome.positions.searchsorted([event.start, event.end + 1]) - [0, 1])
            for chromosome in chromosomes
            for event in chromosome.events
            if event.kind == "inversion"
        ]
        self.inversions = np.array(spans, int).reshape(-1, 3)

    def genotypes(self, haplotypes: np.ndarray) -> np.ndarray:
        alleles = meiosis.alleles_at(haplotypes, self.chromosomes, self.sites)
        return alleles[::2] + alleles[1::2]


def evolve(rng: np.random.Generator, chromosomes: list[Chromosome], habitat: Range) -> Population:
    """The last generation."""
    loci = _Loci(chromosomes)
    stocks = {name: meiosis.packed([c.alleles[name] for c in chromosomes]) for name in chromosomes[0].alleles}
    sites = max(len(c.morgans) for c in chromosomes)
    morgans = np.array([np.pad(c.morgans, (0, sites - len(c.morgans)), "edge") for c in chromosomes])
    greatest = max(generation.chromosomes.sum() for generation in habitat.generations)
    buffers = np.zeros((2, greatest, *stocks["native"].shape[1:]), np.uint64)

    demes = _demes_of(habitat.generations[0])
    haplotypes = rng.choice(stocks["native"], len(demes))
    if len(habitat.lineage):
        isolated = np.isin(demes, habitat.lineage)
        haplotypes[isolated] = rng.choice(stocks["lineage"], isolated.sum())
    ancestral_mean = loci.genotypes(haplotypes).mean(axis=0)

    for now, generation in enumerate(habitat.generations):
        if now == int(_SWEEP_TIME * len(habitat.generations)):
            _start_sweeps(rng, Population(haplotypes, demes), loci, habitat)
        if now == int(_INTROGRESSION_TIME * len(habitat.generations)) and len(habitat.introgressed):
            replaced = np.isin(demes, habitat.introgressed) & (rng.random(len(demes)) < _INTROGRESSED)
            haplotypes[replaced] = rng.choice(stocks["donor"], replaced.sum())
        genotypes = loci.genotypes(haplotypes)
        fitness = _fitness(genotypes - ancestral_mean, loci, habitat.environment[demes[::2]])
        parents = _choose_parents(rng, generation, demes[::2], fitness)
        heterokaryotypes = np.ascontiguousarray(genotypes[:, loci.kinds == "inversion"] == 1)
        gametes = buffers[now % 2, : len(parents)]
        meiosis.make_gametes(rng, haplotypes, parents, morgans, loci.inversions, heterokaryotypes, gametes)
        haplotypes, demes = gametes, _demes_of(generation)
    return Population(haplotypes, demes)


def trait_means(population: Population, chromosomes: list[Chromosome]) -> np.ndarray:
    """Of each deme, less the mean of all."""
    loci, demes = _Loci(chromosomes), population.demes[::2]
    traits = loci.genotypes(population.haplotypes) @ (loci.effects * (loci.kinds == "qtl"))
    return np.asarray(np.bincount(demes, traits - traits.mean()) / np.maximum(np.bincount(demes), 1))


def _demes_of(generation: Generation) -> np.ndarray:
    return np.repeat(np.arange(len(generation.chromosomes)), generation.chromosomes)


def _fitness(genotypes: np.ndarray, loci: _Loci, environment: np.ndarray) -> np.ndarray:
    """`genotypes`, [individuals, events], are taken from their ancestral means."""
    is_qtl = loci.kinds == "qtl"
    direct, trait = (np.einsum("ie,e", genotypes, loci.effects * among) for among in (~is_qtl, is_qtl))
    return np.exp(direct * environment - (trait - OPTIMUM * environment) ** 2 / (2 * STABILISING_VARIANCE))


def _choose_parents(
    rng: np.random.Generator, generation: Generation, demes: np.ndarray, fitness: np.ndarray
) -> np.ndarray:
    """For each gamete of the next generation: a deme by migration, then one of its members by fitness."""
    count = len(generation.parents)
    migrants = rng.multinomial(generation.chromosomes, generation.parents.clip(0, 1))
    sources = np.repeat(np.tile(np.arange(count), count), migrants.ravel())
    # Each deme's members share one unit of this scale, so deme d spans d to d + 1.
    shares = fitness / np.bincount(demes, fitness)[demes]
    scale = shares.cumsum() + demes - np.searchsorted(np.unique(demes), demes)
    parents = np.searchsorted(scale, sources + rng.uniform(1e-9, 1 - 1e-9, len(sources)))
    # Gametes unite at random within their new deme.
    return parents[np.argsort(_demes_of(generation) + rng.random(len(parents)))]


def _start_sweeps(rng: np.random.Generator, population: Population, loci: _Loci, habitat: Range) -> None:
    """Each arises in one of the fifth of the settled demes that favour it most."""
    haplotypes, demes = population
    settled = np.setdiff1d(demes, habitat.lineage)
    for locus in np.flatnonzero(loci.kinds == "sweep"):
        best_first = settled[np.argsort(-loci.effects[locus] * habitat.environment[settled])]
        home = rng.choice(best_first[: len(settled) // 5 + 1])
        carriers = rng.permutation(np.flatnonzero(demes == home))[:_SWEEP_COPIES]
        chromosome = loci.chromosomes[locus]
        meiosis.mutate(haplotypes[carriers[0]], chromosome, loci.sites[locus])
        haplotypes[carriers, chromosome] = haplotypes[carriers[0], chromosome]

"""The haplotypes that a forward simulation starts from, by the coalescent.

There are three stocks. `native` founds the range. `lineage` is a close relative, which founds isolated demes.
`donor` diverged long ago: it is the source of introgression, and of each inversion's second arrangement.
"""

from typing import NamedTuple

import msprime
import numpy as np

from benchmarks.linked.architecture import Event
from benchmarks.linked.genome import GeneticMap, Genome, uneven_map

TAG_LENGTH = 100
_SNPS_IN_A_TAG = 4
_LEAST_MAF = 0.02
_LEAST_CAUSAL_MAF = 0.15
# The share of causal SNPs that are typed.
_TYPED_DENSELY, _TYPED_IN_TAGS = 0.85, 0.15


class _Stock(NamedTuple):
    haplotypes: int
    size: int  # diploids
    split: int  # generations since it left the natives


# At 5 cM/Mb, this size puts r² near 0.1 at 50 kb.
_NATIVE = _Stock(300, 800, 0)
_RELATIVES = {"lineage": _Stock(60, 400, 200), "donor": _Stock(40, 300, 1600)}


class Chromosome(NamedTuple):
    positions: np.ndarray  # [sites], rising
    morgans: np.ndarray  # [sites]
    typed: np.ndarray  # [sites]: whether a study sees the site
    alleles: dict[str, np.ndarray]  # by stock: [haplotypes, sites]
    events: list[Event]
    event_sites: np.ndarray  # an inversion's site is never typed, and holds the arrangement


def found_chromosomes(
    rng: np.random.Generator, genome: Genome, events: list[Event], relatives: list[str], rad: bool
) -> list[Chromosome]:
    """The natives' haplotypes and those of `relatives`, at the typed and the causal sites."""
    return [
        _chromosome(rng, genome, [event for event in events if event.chromosome == number], relatives, rad)
        for number in range(genome.chromosomes)
    ]


def _chromosome(
    rng: np.random.Generator, genome: Genome, events: list[Event], relatives: list[str], rad: bool
) -> Chromosome:
    genetic_map = uneven_map(rng, genome)
    inversions = [event for event in events if event.kind == "inversion"]
    needed = {*relatives, *(["donor"] if inversions else [])}
    stocks = {"native": _NATIVE} | {name: stock for name, stock in _RELATIVES.items() if name in needed}
    slots = genome.length // (2 * TAG_LENGTH)
    tags = TAG_LENGTH * (2 * np.sort(rng.choice(slots - 1, genome.tags * rad, replace=False)) + 1)
    positions, alleles = _coalescent(rng, stocks, genetic_map, _mutation_rates(genome, tags))

    inverted = {event: _invert(rng, event, positions, alleles) for event in inversions}
    alleles = {name: alleles[name] for name in ["native", *relatives]}
    common = _maf(np.vstack(list(alleles.values()))) >= _LEAST_MAF
    typed = _in_tags(positions, common, tags) if rad else _thinned(rng, common, genome.snps)

    placed, sites = [], np.zeros(len(events), int)
    free = np.ones(len(positions), bool)
    standing = _maf(alleles["native"]) >= _LEAST_CAUSAL_MAF
    for number, event in enumerate(events):
        seen = event.kind != "inversion" and rng.random() < (_TYPED_IN_TAGS if rad else _TYPED_DENSELY)
        suitable = np.flatnonzero(
            free & (typed == seen) & (standing | (event.kind in ("sweep", "inversion")))
        )
        site = suitable[np.abs(positions[suitable] - (event.start + event.end) / 2).argmin()]
        sites[number], free[site] = site, False
        if event.kind in ("sweep", "inversion"):
            for name, haplotypes in alleles.items():
                haplotypes[:, site] = event.kind == "inversion" and name == "donor"
        if event.kind == "inversion":
            alleles["native"][inverted[event], site] = True
            placed.append(event)
        else:
            placed.append(event._replace(start=int(positions[site]), end=int(positions[site])))

    kept = np.flatnonzero(typed | ~free)
    return Chromosome(
        positions[kept],
        genetic_map.morgans_at(positions[kept]),
        typed[kept],
        {name: haplotypes[:, kept] for name, haplotypes in alleles.items()},
        placed,
        np.searchsorted(kept, sites),
    )


def _mutation_rates(genome: Genome, tags: np.ndarray) -> msprime.RateMap:
    """Enough for more common SNPs than are typed, and for about two of them in a tag."""
    per_common_snp = 1 / (4 * _NATIVE.size * np.log(1 / _LEAST_MAF))
    edges = np.concatenate([[0], np.column_stack([tags, tags + TAG_LENGTH]).ravel(), [genome.length]])
    rates = np.full(len(edges) - 1, 1.4 * genome.snps / genome.length)
    rates[1::2] = 2 / TAG_LENGTH
    return msprime.RateMap(position=edges, rate=rates * per_common_snp)


def _coalescent(
    rng: np.random.Generator, stocks: dict[str, _Stock], genetic_map: GeneticMap, mutation: msprime.RateMap
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    demography = msprime.Demography()
    for name, stock in stocks.items():
        demography.add_population(name=name, initial_size=stock.size)
        if stock.split:
            demography.add_mass_migration(stock.split, source=name, dest="native", proportion=1)
    rates = np.diff(genetic_map.morgans) / np.diff(genetic_map.bases)
    ancestry = msprime.sim_ancestry(
        {name: stock.haplotypes // 2 for name, stock in stocks.items()},
        demography=demography,
        recombination_rate=msprime.RateMap(position=genetic_map.bases, rate=rates),
        random_seed=rng.integers(1, 2**31),
    )
    mutated = msprime.sim_mutations(
        ancestry, mutation, model=msprime.BinaryMutationModel(), random_seed=rng.integers(1, 2**31)
    )
    ends = np.cumsum([stock.haplotypes for stock in stocks.values()])
    alleles = np.split(mutated.genotype_matrix().T > 0, ends[:-1])
    return mutated.sites_position.astype(int) + 1, dict(zip(stocks, alleles, strict=True))


def _invert(
    rng: np.random.Generator, inversion: Event, positions: np.ndarray, alleles: dict[str, np.ndarray]
) -> np.ndarray:
    """Gives some of the natives the donor's sequence within the inversion, and returns which."""
    native, donor = alleles["native"], alleles["donor"]
    carriers = np.flatnonzero(rng.random(len(native)) < rng.uniform(0.25, 0.6))
    within = (positions >= inversion.start) & (positions <= inversion.end)
    native[np.ix_(carriers, within)] = donor[np.ix_(rng.integers(len(donor), size=len(carriers)), within)]
    return carriers


def _maf(haplotypes: np.ndarray) -> np.ndarray:
    return 0.5 - np.abs(haplotypes.mean(axis=0) - 0.5)


def _thinned(rng: np.random.Generator, common: np.ndarray, count: int) -> np.ndarray:
    return np.isin(np.arange(len(common)), rng.permutation(np.flatnonzero(common))[:count])


def _in_tags(positions: np.ndarray, common: np.ndarray, tags: np.ndarray) -> np.ndarray:
    tag = np.searchsorted(tags, positions) - 1
    inside = np.flatnonzero(common & (tag >= 0) & (positions <= tags[tag] + TAG_LENGTH))
    rank_in_tag = np.arange(len(inside)) - np.searchsorted(tag[inside], tag[inside])
    return np.isin(np.arange(len(positions)), inside[rank_in_tag < _SNPS_IN_A_TAG])

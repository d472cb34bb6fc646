"""From a scenario and a seed to a study: its counts, populations and truth."""

import zlib
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.linked import histories, meiosis
from benchmarks.linked.architecture import draw_events
from benchmarks.linked.founders import Chromosome, found_chromosomes
from benchmarks.linked.scaffolds import cut_scaffolds, on_scaffolds
from benchmarks.linked.scenarios import Sample, Scenario
from benchmarks.linked.wright_fisher import Population, Range, evolve, trait_means
from benchmarks.power.demography import HISTORIES
from benchmarks.power.landscapes import LANDSCAPES, standardised

_LINEAGE_DEMES = 3
_DEPTH_SHAPE = 10  # of the gamma distribution by which depth varies among SNPs, and among pools


class Study(NamedTuple):
    snps: pd.DataFrame  # chrom pos id
    alt: np.ndarray  # [SNPs, populations]
    total: np.ndarray
    populations: pd.DataFrame  # by population: env, other, and pool_chromosomes for pools
    truth: pd.DataFrame  # chrom start end kind effect typed, always on chromosomes
    scaffolds: pd.DataFrame | None
    demes: pd.DataFrame | None = None  # sampled or not: x y env trait sampled


def simulate(scenario: Scenario, replicate: int) -> Study:
    rng = np.random.default_rng([zlib.crc32(scenario.name.encode()), replicate])
    habitat, other, places = _habitat(rng, scenario)
    events = draw_events(rng, scenario.architecture, scenario.genome)
    relatives = ["lineage"] * scenario.lineage + ["donor"] * scenario.introgression
    chromosomes = found_chromosomes(rng, scenario.genome, events, relatives, scenario.rad)
    population = evolve(rng, chromosomes, habitat)

    others = rng.permutation(np.setdiff1d(np.arange(len(other)), habitat.lineage))
    demes = np.sort(np.append(habitat.lineage, others)[: scenario.sample.demes])
    snps, alt, total = _sample(rng, population, chromosomes, demes, scenario.sample)
    covariates = standardised(np.column_stack([habitat.environment, other])[demes])
    names = pd.Index([f"p{number + 1}" for number in range(len(demes))], name="population")
    populations = pd.DataFrame(covariates, names, ["env", "other"])
    if scenario.sample.depth:
        populations["pool_chromosomes"] = scenario.sample.chromosomes

    truth = _truth(population, chromosomes, snps)
    scaffolds = cut_scaffolds(rng, scenario.genome) if scenario.scaffolds else None
    if scaffolds is not None:
        snps = on_scaffolds(snps, scaffolds)
    # Names are given last, so that they do not betray the scaffolds' order.
    named = snps.reset_index(drop=True).assign(id=[f"s{number}" for number in range(len(snps))])
    everywhere = pd.DataFrame(places, columns=["x", "y"]).assign(
        env=habitat.environment,
        trait=trait_means(population, chromosomes),
        sampled=np.isin(np.arange(len(places)), demes),
    )
    return Study(named, alt[snps.index], total[snps.index], populations, truth, scaffolds, everywhere)


def _habitat(rng: np.random.Generator, scenario: Scenario) -> tuple[Range, np.ndarray, np.ndarray]:
    """The range, the covariate that selects nothing, and where the demes are."""
    places, generations = HISTORIES[scenario.history](rng, scenario.sample.demes)
    environment, other = (
        LANDSCAPES[kind](rng, places).covariates.to_numpy()[:, 0]
        for kind in (scenario.landscape, "patchy" if scenario.landscape == "clinal" else "clinal")
    )
    generations = histories.slowed(generations, scenario.slowing, scenario.gene_flow)
    extreme = np.argsort(-environment)
    quarter, nowhere = extreme[: len(extreme) // 4], extreme[:0]
    lineage = extreme[:_LINEAGE_DEMES] if scenario.lineage else nowhere
    if scenario.lineage:
        generations = histories.with_lineage(generations, lineage)
    if scenario.invasion:
        generations = histories.with_invasion(rng, generations, quarter[::-1])
    return (
        Range(generations, environment, lineage, quarter if scenario.introgression else nowhere),
        other,
        places,
    )


def _sample(
    rng: np.random.Generator,
    population: Population,
    chromosomes: list[Chromosome],
    demes: np.ndarray,
    sample: Sample,
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The typed SNPs that vary in the sample, with their `alt` and `total`."""
    if (smallest := np.bincount(population.demes)[demes].min()) < sample.chromosomes:
        raise ValueError(f"A deme of {smallest} chromosomes cannot give a sample of {sample.chromosomes}.")
    # A deme's members are in random order, so its first ones are a random sample.
    rows = np.concatenate([np.flatnonzero(population.demes == deme)[: sample.chromosomes] for deme in demes])
    haplotypes = population.haplotypes[rows]
    places, counts = [], []
    for number, chromosome in enumerate(chromosomes):
        alleles = meiosis.unpacked(haplotypes, number, len(chromosome.positions))[:, chromosome.typed]
        counts.append(alleles.reshape(len(demes), sample.chromosomes, -1).sum(axis=1, dtype=int).T)
        places.append(pd.DataFrame({"chrom": str(number + 1), "pos": chromosome.positions[chromosome.typed]}))
    alt = np.vstack(counts)
    total = np.full_like(alt, sample.chromosomes)
    if sample.depth:
        by_snp, by_pool = (rng.gamma(_DEPTH_SHAPE, 1 / _DEPTH_SHAPE, count) for count in alt.shape)
        total = rng.poisson(sample.depth * np.outer(by_snp, by_pool))
        alt = rng.binomial(total, alt / sample.chromosomes)
    varies = alt.any(axis=1) & (alt < total).any(axis=1)
    return pd.concat(places)[varies].reset_index(drop=True), alt[varies], total[varies]


def _truth(population: Population, chromosomes: list[Chromosome], snps: pd.DataFrame) -> pd.DataFrame:
    """A sweep that was lost is no event."""
    typed = set(zip(snps["chrom"], snps["pos"], strict=True))
    rows = []
    for chromosome in chromosomes:
        for (number, start, end, kind, effect), site in zip(
            chromosome.events, chromosome.event_sites, strict=True
        ):
            alleles = meiosis.alleles_at(population.haplotypes, np.array([number]), np.array([site]))
            if kind != "sweep" or alleles.any():
                chrom = str(number + 1)
                rows.append((chrom, start, end, kind, effect, int(start == end and (chrom, start) in typed)))
    return pd.DataFrame(rows, columns=["chrom", "start", "end", "kind", "effect", "typed"])

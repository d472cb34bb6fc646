"""From a scenario to a study whose truth is known."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import yaml

from benchmarks.power.demography import HISTORIES, Demography
from benchmarks.power.landscapes import LANDSCAPES, Landscape, standardised
from benchmarks.power.scenarios import Sample, Scenario
from benchmarks.power.wright_fisher import Traits, evolve, standing_variation

MIN_MAF = 0.01  # the workflow's default filter, so that every method sees the same SNPs
_LEAST_SELECTED_MAF = 0.05  # in the ancestors; rarer alleles are mostly lost before selection takes hold
_SPACING = 100_000
_CALL_RATE = 0.97


class SimulatedStudy(NamedTuple):
    alt: np.ndarray  # [SNPs, populations]
    total: np.ndarray
    populations: pd.DataFrame
    truth: pd.DataFrame  # id, selected, covariate, effect
    future: pd.DataFrame | None  # the covariates after a change
    fitness_loss: pd.Series | None  # the fall in log fitness that the change brings
    unsampled: tuple[np.ndarray, np.ndarray] | None = None  # the other sites' covariates, and their traits


class _Selected(NamedTuple):
    frequencies: np.ndarray  # [sites, loci]
    truth: pd.DataFrame
    fitness_loss: np.ndarray | None
    traits: np.ndarray | None = None  # [sites, traits]


def simulate(scenario: Scenario) -> SimulatedStudy:
    """Selected loci that end too rare to test are left out, and neutral ones take their place."""
    world, selecting, drifting = np.random.default_rng(list(scenario.name.encode())).spawn(3)
    demography = HISTORIES[scenario.history](world, scenario.populations)
    landscape = LANDSCAPES[scenario.landscape](world, demography.places)
    sites = np.sort(world.choice(len(demography.places), scenario.populations, replace=False))

    selected = _select(selecting, scenario, demography, landscape)
    alt, total = sample_counts(selecting, selected.frequencies[sites].T, scenario.sample)
    kept = _testable(alt, total)
    neutral_alt, neutral_total = _neutral_counts(drifting, scenario, demography, sites)
    order = world.permutation(scenario.snps)
    truth = selected.truth[kept].reset_index(drop=True).reindex(order).reset_index(drop=True)
    truth.insert(0, "selected", truth["covariate"].notna().astype(int))
    truth.insert(0, "id", [f"snp{number + 1}" for number in range(scenario.snps)])

    names = pd.Index([f"deme{site + 1}" for site in sites], name="population")
    today = landscape.covariates.iloc[sites].set_axis(names)
    future = loss = None
    if selected.fitness_loss is not None and landscape.change is not None:
        future = today + landscape.change.iloc[sites].set_axis(names)
        loss = pd.Series(selected.fitness_loss[sites], names, name="fitness_loss")
    if "ecotype" in today:
        today = today.assign(ecotype=np.where(today["ecotype"] > 0, "wet", "dry"))
    if scenario.sample.depth:
        today = today.assign(pool_chromosomes=2 * scenario.sample.individuals)
    alt, total = np.vstack([alt[kept], neutral_alt]), np.vstack([total[kept], neutral_total])
    others, unsampled = np.setdiff1d(np.arange(len(demography.places)), sites), None
    if selected.traits is not None:
        unsampled = landscape.covariates.to_numpy()[others], selected.traits[others]
    return SimulatedStudy(alt[order], total[order], today, truth, future, loss, unsampled)


def sample_counts(
    rng: np.random.Generator, frequencies: np.ndarray, sample: Sample
) -> tuple[np.ndarray, np.ndarray]:
    if sample.depth is None:
        total = 2 * rng.binomial(sample.individuals, _CALL_RATE, frequencies.shape)
        return rng.binomial(total, frequencies), total
    chromosomes = 2 * sample.individuals
    total = rng.poisson(sample.depth * rng.gamma(10, 1 / 10, (len(frequencies), 1)), frequencies.shape)
    return rng.binomial(total, rng.binomial(chromosomes, frequencies) / chromosomes), total


def write_study(study: SimulatedStudy, folder: Path) -> None:
    """The truth table comes last, so a folder that has one is whole."""
    folder.mkdir(parents=True, exist_ok=True)
    positions = _SPACING * (1 + np.arange(len(study.truth)))
    snps = pd.DataFrame({"chrom": "sim", "pos": positions, "id": study.truth["id"], "ref": "A", "alt": "C"})
    cells = (study.total - study.alt).astype(str) + "," + study.alt.astype(str)
    counts = snps.join(pd.DataFrame(cells, columns=study.populations.index))
    counts.to_csv(folder / "counts.tsv.gz", sep="\t", index=False)
    study.populations.round(5).to_csv(folder / "populations.tsv", sep="\t")
    config: dict[str, Any] = {
        "variants": "counts.tsv.gz",
        "populations": "populations.tsv",
        "covariates": [name for name in study.populations if name != "pool_chromosomes"],
    }
    if study.future is not None and study.fitness_loss is not None:
        study.future.round(5).to_csv(folder / "future.tsv", sep="\t")
        study.fitness_loss.round(5).to_csv(folder / "fitness_loss.tsv", sep="\t")
        config["offset"] = {"scenarios": {"future": "future.tsv"}}
    (folder / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")
    study.truth.round(5).to_csv(folder / "truth.tsv.gz", sep="\t", index=False)


def _select(
    rng: np.random.Generator, scenario: Scenario, demography: Demography, landscape: Landscape
) -> _Selected:
    loci, sites = scenario.selected, len(demography.places)
    ancestral = standing_variation(rng, loci, _LEAST_SELECTED_MAF)
    effect = scenario.strength * 2 ** rng.uniform(-1, 1, loci) * rng.choice([-1, 1], loci)
    cause = np.arange(loci) % len(landscape.causal)
    truth = pd.DataFrame({"covariate": np.array(landscape.causal)[cause], "effect": effect})
    effects = effect[:, None] * np.eye(len(landscape.causal))[cause]
    today = landscape.covariates[landscape.causal].to_numpy()

    if scenario.response != "polygenic":
        pressure = standardised(-(today**2)) if scenario.response == "curved" else today
        advantage = pressure @ effects.T
        return _Selected(
            evolve(rng, ancestral, demography.generations, sites, lambda _: advantage), truth, None
        )
    traits = Traits(effects, ancestral)
    frequencies = evolve(rng, ancestral, demography.generations, sites, lambda p: traits.advantage(p, today))
    if landscape.change is None:
        return _Selected(frequencies, truth, None)
    future = today + landscape.change[landscape.causal].to_numpy()
    loss = traits.log_fitness(frequencies, today) - traits.log_fitness(frequencies, future)
    return _Selected(frequencies, truth, loss, frequencies @ effects)


def _neutral_counts(
    rng: np.random.Generator, scenario: Scenario, demography: Demography, sites: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """At least `scenario.snps` testable SNPs."""
    alts: list[np.ndarray] = []
    totals: list[np.ndarray] = []
    while sum(map(len, alts)) < scenario.snps:
        ancestral = standing_variation(rng, 400, MIN_MAF)
        frequencies = evolve(rng, ancestral, demography.generations, len(demography.places))
        alt, total = sample_counts(rng, frequencies[sites].T, scenario.sample)
        kept = _testable(alt, total)
        alts.append(alt[kept])
        totals.append(total[kept])
    return np.vstack(alts), np.vstack(totals)


def _testable(alt: np.ndarray, total: np.ndarray) -> np.ndarray:
    copies, chromosomes = alt.sum(axis=1), total.sum(axis=1)
    return np.minimum(copies, chromosomes - copies) > MIN_MAF * chromosomes

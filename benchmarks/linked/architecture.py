"""What is selected, how strongly, and where in the genome it lies."""

from typing import NamedTuple

import numpy as np

from benchmarks.linked.genome import Genome

# As shares of a chromosome's length.
_INVERSION_LENGTHS = (0.08, 0.3)
_LEAST_GAP = 0.05

_SWEEP_ADVANTAGE = 2  # over the strongest standing variant, since a sweep starts late and rare
_PLACEMENT_ATTEMPTS = 1000


class Architecture(NamedTuple):
    snps: int = 0  # selected from standing variation
    sweeps: int = 0  # selected from a single young haplotype
    qtl: int = 0  # of one trait, under stabilising selection towards a local optimum
    inversions: int = 0
    neutral_inversions: int = 0
    selection: tuple[float, float] = (0.008, 0.04)  # least and greatest, per copy and SD of the environment


class Event(NamedTuple):
    chromosome: int  # from 0
    start: int
    end: int
    kind: str  # snp, sweep, qtl or inversion
    effect: float  # of a copy: on the trait for a QTL, else on log fitness per SD of the environment


def draw_events(rng: np.random.Generator, architecture: Architecture, genome: Genome) -> list[Event]:
    """The last quarter of the chromosomes hold only neutral inversions, so that false loci can show."""
    weakest, strongest = architecture.selection
    selected = np.arange(genome.chromosomes - genome.chromosomes // 4)
    neutral = np.arange(len(selected), genome.chromosomes) if genome.chromosomes >= 4 else selected

    def signed(least: float, greatest: float, count: int) -> np.ndarray:
        return rng.choice([-1, 1], count) * least * (greatest / least) ** rng.random(count)

    qtl = signed(1, 4, architecture.qtl)
    events: list[Event] = []
    for kind, effects, chromosomes in (
        ("inversion", signed(strongest / 2, strongest, architecture.inversions), selected),
        ("inversion", np.zeros(architecture.neutral_inversions), neutral),
        ("sweep", _SWEEP_ADVANTAGE * signed(strongest / 2, strongest, architecture.sweeps), selected),
        ("snp", signed(weakest, strongest, architecture.snps), selected),
        # At frequencies of one half, the trait's genetic variance is then 1.
        ("qtl", qtl / np.sqrt((qtl**2).sum() / 2), selected),
    ):
        for effect in effects:
            length = int(genome.length * rng.uniform(*_INVERSION_LENGTHS)) if kind == "inversion" else 0
            chromosome, start = _free_place(rng, events, chromosomes, length, genome)
            events.append(Event(chromosome, start, start + length, kind, float(effect)))
    return sorted(events)


def _free_place(
    rng: np.random.Generator, events: list[Event], chromosomes: np.ndarray, length: int, genome: Genome
) -> tuple[int, int]:
    gap = _LEAST_GAP * genome.length
    for _ in range(_PLACEMENT_ATTEMPTS):
        chromosome, start = int(rng.choice(chromosomes)), int(rng.integers(1, genome.length - length))
        neighbours = (event for event in events if event.chromosome == chromosome)
        if all(start > event.end + gap or start + length < event.start - gap for event in neighbours):
            return chromosome, start
    raise ValueError("The genome has no room for so many events.")

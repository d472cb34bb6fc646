"""The studies that the benchmark simulates."""

from typing import NamedTuple

from benchmarks.linked.architecture import Architecture
from benchmarks.linked.genome import Genome


class Sample(NamedTuple):
    demes: int
    chromosomes: int  # from each deme
    depth: int | None = None  # mean reads of a pool; None for individuals


INDIVIDUALS = Sample(24, 40)
FEW_DEMES = Sample(16, 40)
MANY_DEMES = Sample(40, 24)
POOLS = Sample(20, 80, depth=50)
SINGLES = Sample(90, 2)


class Scenario(NamedTuple):
    name: str
    history: str  # of benchmarks.power.demography
    landscape: str  # of `env`: clinal or patchy. `other` is of the other kind
    architecture: Architecture = Architecture()
    sample: Sample = INDIVIDUALS
    rad: bool = False
    scaffolds: bool = False
    # These three strike the demes where `env` is greatest, so that history looks like selection.
    lineage: bool = False
    introgression: bool = False
    invasion: bool = False
    genome: Genome = Genome()
    slowing: int = 2  # see histories.slowed
    gene_flow: float = 1


_SNPS = Architecture(snps=12)
_MIXED = Architecture(snps=8, sweeps=2, inversions=1, neutral_inversions=1)
_STRONG = (0.015, 0.06)
_STRONG_SNPS = _SNPS._replace(selection=_STRONG)
_STRONG_MIXED = _MIXED._replace(selection=_STRONG)
_NEUTRAL_INVERSIONS = Architecture(neutral_inversions=3)

SELECTED = [
    Scenario("standing", "grid", "clinal", _SNPS),
    Scenario("sweeps", "grid", "patchy", Architecture(snps=6, sweeps=6), POOLS),
    Scenario(
        "inversions", "grid", "clinal", Architecture(snps=7, inversions=4, neutral_inversions=2), gene_flow=2
    ),
    Scenario("polygenic", "grid", "clinal", Architecture(qtl=18), MANY_DEMES),
    Scenario("islands", "islands", "patchy", _STRONG_MIXED, FEW_DEMES, gene_flow=2.5),
    Scenario("tree", "tree", "clinal", _SNPS, POOLS),
    Scenario("introgression", "grid", "clinal", _SNPS, introgression=True),
    Scenario("lineage", "grid", "patchy", _STRONG_SNPS, lineage=True),
    Scenario("expansion", "one_refuge", "clinal", _STRONG_SNPS),
    Scenario("invasion", "islands", "clinal", _SNPS, invasion=True),
    Scenario("singles", "grid", "clinal", _MIXED, SINGLES),
    Scenario("rad", "grid", "patchy", _STRONG_MIXED, MANY_DEMES, rad=True),
    Scenario("scaffolds", "two_refugia", "patchy", _STRONG_MIXED, POOLS, scaffolds=True),
    Scenario("rad_scaffolds", "islands", "clinal", _MIXED, rad=True, scaffolds=True),
]

NEUTRAL = [
    Scenario("neutral_grid", "grid", "clinal", gene_flow=3),
    Scenario("neutral_inversions", "grid", "patchy", _NEUTRAL_INVERSIONS, POOLS),
    Scenario("neutral_tree", "tree", "clinal", sample=FEW_DEMES),
    Scenario("neutral_introgression", "grid", "clinal", introgression=True),
    Scenario("neutral_lineage", "grid", "clinal", lineage=True),
    Scenario("neutral_expansion", "one_refuge", "clinal", sample=MANY_DEMES),
    Scenario("neutral_invasion", "islands", "clinal", rad=True, invasion=True),
    Scenario("neutral_singles", "grid", "clinal", sample=SINGLES),
    Scenario("neutral_scaffolds", "two_refugia", "patchy", sample=POOLS, scaffolds=True),
    Scenario("neutral_rad_scaffolds", "islands", "patchy", _NEUTRAL_INVERSIONS, rad=True, scaffolds=True),
]

SCENARIOS = {scenario.name: scenario for scenario in SELECTED + NEUTRAL}

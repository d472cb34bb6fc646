"""How often karyotypes are right, and how often a region that hardly recombines is given any.

Each genome has an inversion that follows a cline, one that does not, a cold region and a plain chromosome.
"""

import argparse
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import msprime
import numpy as np

from bayenv_core.counts.store import CountStore, write_store
from bayenv_core.explore.karyotypes import find_inversions
from bayenv_core.linkage.background import sample_rows
from bayenv_core.linkage.patterns import COMMON, NO_STRETCHES
from bayenv_core.variants.records import DIPLOID, NO_CALL, Calls, Individuals, SnpBlock, repeated

KINDS = "selected", "neutral", "cold", "plain"
_SIZE, _LENGTH, _RATE = 1000, 1_000_000, 4e-8  # each deme's diploids, and a chromosome's three parts


class Design(NamedTuple):
    populations: int = 12
    size: int = 15
    snps: int = 300  # in each part of a chromosome
    age: int = 4000  # generations since the arrangements parted
    cold: float = 0.02  # the cold region's share of the usual recombination
    missing: float = 0.1


DESIGNS = {
    "usual": Design(),
    "sparse": Design(snps=50),
    "few individuals": Design(populations=6, size=8),
    "single individuals": Design(populations=150, size=1),
    "young inversions": Design(age=1200),
    "no recombination": Design(cold=0),
    "a tenth of it": Design(cold=0.1),
}


def _haplotypes(
    rng: np.random.Generator, demography: msprime.Demography, homes: np.ndarray, rate: float, snps: int
) -> np.ndarray:
    """Return (snps, haplotypes) alleles, for haplotypes from the demes that `homes` numbers."""
    samples = [msprime.SampleSet(int(count), deme, ploidy=1) for deme, count in enumerate(np.bincount(homes))]
    seeds = rng.integers(1, 2**31, 2)
    ancestry = msprime.sim_ancestry(
        samples, demography=demography, sequence_length=_LENGTH, recombination_rate=rate, random_seed=seeds[0]
    )
    model = msprime.BinaryMutationModel()
    alleles = msprime.sim_mutations(ancestry, 1e-7, model=model, random_seed=seeds[1]).genotype_matrix()
    common = np.flatnonzero(np.abs(alleles.mean(axis=1) - 0.5) < 0.48)
    return np.asarray(
        alleles[np.sort(rng.permutation(common)[:snps])][:, homes.argsort(kind="stable").argsort()]
    )


def simulate(rng: np.random.Generator, design: Design, folder: Path) -> dict[str, np.ndarray]:
    """Write a count store to `folder`, and return the karyotypes on each chromosome that has an inversion."""
    homes = np.arange(design.populations).repeat(design.size)
    along = homes.repeat(2) / (design.populations - 1)
    islands, demes = msprime.Demography.island_model([_SIZE / 3] * 3, 0.005), (along * 2.99).astype(int)
    arrangements = msprime.Demography.isolated_model([_SIZE, _SIZE / 3])
    arrangements.add_mass_migration(design.age, source=1, dest=0, proportion=1)
    truth, parts = {}, []
    for kind in KINDS:
        if kind in ("selected", "neutral"):
            inverted = rng.random(len(along)) < (
                0.1 + 0.7 * along if kind == "selected" else rng.uniform(0.15, 0.5)
            )
            truth[kind] = inverted.reshape(-1, 2).sum(axis=1)
            middle = _haplotypes(rng, arrangements, inverted * 1, _RATE / 2, design.snps)
        else:
            middle = _haplotypes(
                rng, islands, demes, _RATE * (design.cold if kind == "cold" else 1), design.snps
            )
        flanks = [_haplotypes(rng, islands, demes, _RATE, design.snps) for _ in "ab"]
        parts.append(np.vstack([flanks[0], middle, flanks[1]]))
    genotypes = np.vstack(parts).reshape(-1, len(homes), 2).sum(axis=2)
    wrong = rng.random(genotypes.shape) < 0.01
    genotypes[wrong] = rng.integers(0, 3, wrong.sum())
    genotypes[rng.random(genotypes.shape) < design.missing] = NO_CALL
    calls = Calls.of(
        DIPLOID[genotypes], None, Individuals([f"i{n}" for n in range(len(homes))], homes.tolist())
    )
    chrom = np.array(KINDS, object).repeat(list(map(len, parts)))
    names, ref, alt = (repeated(text, len(chrom)) for text in ".AC")
    counts = calls.sums(design.populations, None)[0]
    snps = SnpBlock(chrom, 1000 * np.arange(1, len(chrom) + 1), names, ref, alt, counts, calls=calls)
    write_store(folder, [f"p{n}" for n in range(design.populations)], [snps])
    return truth


def score(design: Design, seed: int) -> Counter[str]:
    """Count the inversions that are found in one genome, their right karyotypes, and the false ones."""
    with TemporaryDirectory() as scratch:
        truth = simulate(np.random.default_rng(seed), design, Path(scratch, "counts"))
        store = CountStore(Path(scratch, "counts"))
        found = (
            find_inversions(store, sample_rows(store, COMMON), design.populations * design.size, NO_STRETCHES)
            or []
        )
        counts = Counter[str]()
        for inversion, kind in zip(found, store.take(each.start for each in found).chrom, strict=True):
            counts[kind] += 1
            if kind in truth:
                counts["right"] += max(
                    (inversion.karyotypes == each).sum() for each in (truth[kind], 2 - truth[kind])
                )
                counts["karyotypes"] += len(truth[kind])
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--genomes", type=int, default=20, help="of each design")
    parser.add_argument("--first-seed", type=int, default=100)
    args = parser.parse_args()
    print("| design |", " | ".join(KINDS), "| karyotypes right |\n" + "| --- " * 6 + "|")
    for name, design in DESIGNS.items():
        counts = sum((score(design, args.first_seed + n) for n in range(args.genomes)), Counter[str]())
        right = counts["right"] / max(counts["karyotypes"], 1)
        print(f"| {name} |", " | ".join(str(counts[kind]) for kind in KINDS), f"| {right:.1%} |", flush=True)


if __name__ == "__main__":
    main()

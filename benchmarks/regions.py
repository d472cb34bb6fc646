"""Measures how well the regions find planted loci among linked SNPs, for docs/reference/validation.md."""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.calibration import (
    COVARIATES,
    POPULATIONS,
    SIZE,
    WINDOW,
    coalescent_snps,
    end_to_end,
    islands,
    print_table,
    run_study,
)

WINDOWS, PLANTED = 1000, 10
PLACES = np.arange(1, PLANTED + 1) * (WINDOWS // (PLANTED + 1))
WARM = COVARIATES["patchy"] > 5.5
HEADER = [
    *("barrier", "4Nr", "test", "planted in top 10", "by best SNP", "by habitat, mean", "by habitat, best"),
    *("planted, q < 0.05", "neutral, q < 0.05", "p < 0.01, few SNPs", "p < 0.01, many SNPs"),
]
Locus = tuple[np.ndarray, np.ndarray]


def linked_loci(rng: np.random.Generator, count: int, recombination: float, barrier: float) -> list[Locus]:
    """Near an adapted locus, migrants between unlike habitats leave `barrier` times fewer descendants."""
    history = islands()
    history.migration_matrix *= np.where(WARM[:, None] == WARM, 1, 1 / barrier)
    return list(coalescent_snps(rng, history, count, 2e-4, recombination / (4 * SIZE * POPULATIONS)))


def planted_in_top(scores: pd.Series) -> int:
    """`scores` are indexed by the window's number."""
    return int(scores.nlargest(PLANTED).index.isin(PLACES).sum())


def found_by_habitat(windows: np.ndarray, frequencies: np.ndarray) -> tuple[int, int]:
    """By the contrast that was planted, with no model in between: over a window's SNPs, and at its best."""
    mean = frequencies.mean(axis=1)
    difference = frequencies[:, WARM].mean(axis=1) - frequencies[:, ~WARM].mean(axis=1)
    between, total = pd.Series(difference**2), pd.Series(mean * (1 - mean))
    pooled = between.groupby(windows).sum() / total.groupby(windows).sum()
    return planted_in_top(pooled), planted_in_top((between / total).groupby(windows).max())


def measure(folder: Path, neutral: list[Locus], planted: list[Locus]) -> Iterator[list[str]]:
    loci = list(neutral)
    for place, locus in zip(PLACES, planted, strict=True):
        loci.insert(place, locus)
    positions, alt, total = end_to_end(loci)
    results = run_study(folder, positions, alt, total, False, "results/regions")
    by_habitat = found_by_habitat((positions - 1) // WINDOW, alt / total)
    for label, stem, column in (("XᵀX", "xtx", "xtx"), ("BF", "association/patchy", "log10_bf")):
        snps = pd.read_csv(results / f"{stem}.tsv.gz", sep="\t")
        by_best_snp = planted_in_top(snps.groupby((snps["pos"] - 1) // WINDOW)[column].max())
        table = pd.read_csv(results / "regions" / f"{stem.replace('/', '-')}.tsv", sep="\t")
        real, found = (table["start"] // WINDOW).isin(PLACES), table["wza_q"] < 0.05
        counts = real[:PLANTED].sum(), by_best_snp, *by_habitat, found[real].sum(), found[~real].sum()
        shares = (table["wza_p"][~real] < 0.01).groupby(table["snps"] > table["snps"].median()).mean()
        yield [label, *map(str, counts), *(f"{share:.1%}" for share in shares)]


def rows(folder: Path, rng: np.random.Generator) -> Iterator[list[str]]:
    neutral: dict[int, list[Locus]] = {}
    for barrier in (10, 100):
        for recombination in (5, 50):
            if recombination not in neutral:
                neutral[recombination] = linked_loci(rng, WINDOWS - PLANTED, recombination, 1)
            planted = linked_loci(rng, PLANTED, recombination, barrier)
            for row in measure(folder / f"{barrier}-{recombination}", neutral[recombination], planted):
                yield [str(barrier), str(recombination), *row]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a folder to keep the simulated studies in")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        print_table(HEADER, rows(arguments.keep or Path(scratch), np.random.default_rng(arguments.seed)))


if __name__ == "__main__":
    main()

"""A fragmented assembly: a table of `scaffold`, `chrom` and `offset`, the bases that come before it."""

import numpy as np
import pandas as pd

from benchmarks.linked.genome import Genome

_MEDIAN_LENGTH = 80_000


def cut_scaffolds(rng: np.random.Generator, genome: Genome) -> pd.DataFrame:
    """In the chromosomes' order. The names say nothing of that order."""
    pieces = []
    for chromosome in range(genome.chromosomes):
        offset = 0
        while offset < genome.length:
            pieces.append((str(chromosome + 1), offset))
            offset += 1 + int(rng.lognormal(np.log(_MEDIAN_LENGTH), 0.8))
    names = [f"scaffold{number + 1:05}" for number in rng.permutation(len(pieces))]
    return pd.DataFrame(pieces, pd.Index(names, name="scaffold"), ["chrom", "offset"])


def on_scaffolds(snps: pd.DataFrame, scaffolds: pd.DataFrame) -> pd.DataFrame:
    """`snps` with their `chrom` and `pos` in the assembly, and in its order."""
    moved = snps.copy()
    for chrom, pieces in scaffolds.groupby("chrom"):
        here = snps["chrom"] == chrom
        holders = pieces.iloc[np.searchsorted(pieces["offset"], snps.loc[here, "pos"]) - 1]
        moved.loc[here, "chrom"] = holders.index.to_numpy()
        moved.loc[here, "pos"] -= holders["offset"].to_numpy()
    return moved.sort_values(["chrom", "pos"])

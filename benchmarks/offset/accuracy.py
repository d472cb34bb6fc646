"""r² with the fitness lost in forward simulations: python -m benchmarks.offset.accuracy [--lea LEA/R]"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from bayenv_core.model.observed import observed_frequencies
from bayenv_core.offset.effects import fit_effects
from benchmarks.offset.worlds import WORLDS, World
from benchmarks.processes import timed

_LATENT_FACTORS = (1, 2, 3, 5, 8)


def _lea(source: Path, **matrices: np.ndarray) -> np.ndarray:
    """(latent factors, populations)."""
    with TemporaryDirectory() as scratch:
        for name, matrix in matrices.items():
            np.savetxt(Path(scratch, f"{name}.txt"), matrix, "%.6g")
        script = Path(__file__).with_name("genetic_gap.R")
        timed(["Rscript", script, source.absolute(), *_LATENT_FACTORS], Path(scratch))
        return np.loadtxt(Path(scratch, "offsets.txt")).T


def _causal_offsets(world: World, frequencies: np.ndarray) -> np.ndarray:
    """What one who knew the causal SNPs, and the covariate of each, would take for the offset."""
    change, offsets = world.future - world.today, []
    for row, covariate in world.causes.items():
        slope = np.polyfit(world.today[:, covariate], frequencies[:, row], 1)[0]
        offsets.append(np.square(slope * change[:, covariate]))
    return np.asarray(np.mean(offsets, axis=0))


def scores(world: World, lea: Path | None) -> dict[str, float]:
    """The distance counts plain or squared, and LEA with any number of factors, whichever does best.

    The last figure is how often a population's range holds the offset of the causal SNPs.
    """
    today, future, frequencies = world.today, world.future, observed_frequencies(world.alt, world.total)
    names = [f"env{number}" for number in range(today.shape[1])]
    effects = fit_effects(lambda start, stop: frequencies[start:stop], len(frequencies), today, names, 1)
    change = (future - today) / effects.scales
    filled = np.where(np.isnan(frequencies), np.nanmean(frequencies, axis=1, keepdims=True), frequencies).T
    least_squares = np.linalg.pinv((today - today.mean(axis=0)) / effects.scales) @ filled
    predictions = {
        "offset": [effects.offsets(future - today)],
        "distance": [np.linalg.norm(change, axis=1) ** power for power in (1, 2)],
        "least squares": [((change @ least_squares) ** 2).mean(axis=1)],
    }
    if lea:
        predictions["LEA"] = list(_lea(lea, frequencies=filled, today=today, future=future))
    loss, (low, high), causal = (
        world.fitness_loss,
        effects.interval(future - today),
        _causal_offsets(world, filled),
    )
    best = {name: max(np.corrcoef(each, loss)[0, 1] for each in tried) for name, tried in predictions.items()}
    return {name: max(r, 0) ** 2 for name, r in best.items()} | {
        "covered": np.mean((low <= causal) & (causal <= high))
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lea", type=Path, help="the folder R of LEA's source")
    parser.add_argument("--replicates", type=int, default=3)
    arguments = parser.parse_args()
    runs = {
        (name, replicate): scores(simulate(replicate), arguments.lea)
        for name, simulate in WORLDS.items()
        for replicate in range(arguments.replicates)
    }
    table = pd.DataFrame(runs).T
    means = table.groupby(level=0, sort=False).mean()
    means.loc["mean"] = table.mean()
    print(means.round(2).to_string())
    for other in table.columns[1:-1]:
        print(f"Better than {other} in {(table['offset'] > table[other]).sum()} of {len(table)}.")


if __name__ == "__main__":
    main()

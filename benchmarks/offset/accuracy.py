"""r² with the fitness lost in forward simulations: python -m benchmarks.offset.accuracy [--lea LEA/R]"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from bayenv_core.model.observed import observed_frequencies
from bayenv_core.offset.effects import fit_effects
from benchmarks.power.scenarios import OFFSETS, Scenario
from benchmarks.power.simulation import simulate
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


def scores(scenario: Scenario, lea: Path | None) -> dict[str, float]:
    """The distance counts plain or squared, and LEA with any number of factors, whichever does best."""
    study = simulate(scenario)
    assert study.future is not None
    names = list(study.future)
    today, future = study.populations[names].to_numpy(), study.future.to_numpy()
    frequencies = observed_frequencies(study.alt, study.total)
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
    loss = np.asarray(study.fitness_loss)
    best = {name: max(np.corrcoef(each, loss)[0, 1] for each in tried) for name, tried in predictions.items()}
    return {name: max(r, 0) ** 2 for name, r in best.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lea", type=Path, help="the folder R of LEA's source")
    parser.add_argument("--replicates", type=int, default=3)
    arguments = parser.parse_args()
    runs = {
        (scenario.name, replicate): scores(
            scenario._replace(name=f"{scenario.name}_{replicate}"), arguments.lea
        )
        for scenario in OFFSETS
        for replicate in range(arguments.replicates)
    }
    table = pd.DataFrame(runs).T
    means = table.groupby(level=0, sort=False).mean()
    means.loc["mean"] = table.mean()
    print(means.round(2).to_string())
    for other in table.columns[1:]:
        print(f"Better than {other} in {(table['offset'] > table[other]).sum()} of {len(table)}.")


if __name__ == "__main__":
    main()

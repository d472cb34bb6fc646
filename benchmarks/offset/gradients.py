"""How well the first gradient of adaptation predicts the true traits at sites that were not sampled.

It is set beside the first axis of a redundancy analysis: of all SNPs, of that analysis's own outliers, and of
our loci. Figures are R² on the traits.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from bayenv_core.comparison.methods import Mahalanobis
from bayenv_core.counts.store import CountStore
from bayenv_core.loci.table import StoredLoci
from bayenv_core.model.observed import observed_frequencies
from bayenv_core.model.spec import Model
from bayenv_core.offset.gradients import fit_gradients
from bayenv_core.scan.planning import simulated_block
from benchmarks.histories import write_counts
from benchmarks.methods import rda_loadings, without_collinear
from benchmarks.offset.worlds import WORLDS, World
from benchmarks.power.ours import Workflow

_LEAST_UNSAMPLED = 30
_OUTLIER_SHARE = 0.01
_SPACING = 2500  # bases, as in the linked genomes


def _scan(world: World, folder: Path) -> None:
    if not (folder / "config.yaml").exists():
        folder.mkdir(parents=True, exist_ok=True)
        names = pd.Index([f"p{number}" for number in range(len(world.today))], name="population")
        table = pd.DataFrame(world.today, names).add_prefix("env")
        table.assign(**{"pool_chromosomes": world.pool} if world.pool else {}).to_csv(
            folder / "populations.tsv", sep="\t"
        )
        block = simulated_block("sim", world.alt, world.total, _SPACING)
        write_counts(folder / "counts.tsv.gz", list(names), iter([block]))
        config = {"variants": "counts.tsv.gz", "populations": "populations.tsv", "covariates": list(table)}
        (folder / "config.yaml").write_text(yaml.safe_dump(config), encoding="utf-8")
    Workflow(cores=1, afresh=False).loci(folder)


def _first_axis(centred: np.ndarray, today: np.ndarray, elsewhere: np.ndarray) -> np.ndarray:
    effects = np.linalg.pinv(today - today.mean(axis=0)) @ centred.T
    axis = np.linalg.svd((today - today.mean(axis=0)) @ effects, full_matrices=False)[2][0]
    return np.asarray(elsewhere @ effects @ axis)


def scores(world: World, folder: Path) -> dict[str, float]:
    _scan(world, folder)
    store, loci = CountStore(folder / "work/study/counts"), StoredLoci.load(folder / "work/findings")
    snps, leads = store.observed(0, store.snps), loci.leads[loci.follows != ""]
    frequencies = observed_frequencies(snps.alt, snps.total)
    centred = np.nan_to_num(frequencies - np.nanmean(frequencies, axis=1, keepdims=True))
    loadings = rda_loadings(centred, without_collinear(world.today))
    distances = Mahalanobis(loadings)(loadings)
    chosen = {
        "RDA": np.arange(len(centred)),
        "RDA of outliers": np.flatnonzero(distances > np.quantile(distances, 1 - _OUTLIER_SHARE)),
        "RDA of our loci": leads,
    }
    axes = {
        name: _first_axis(centred[rows], world.today, world.unsampled)
        for name, rows in chosen.items()
        if len(rows)
    }
    if len(leads):
        gradients = fit_gradients(
            frequencies[leads], world.today, Model.load(folder / "work/model.npz").drift
        )
        axes["gradient"] = gradients.at(world.unsampled)[:, 0]
    traits = np.column_stack([np.ones(len(world.traits)), world.traits])
    left = {name: axis - traits @ np.linalg.lstsq(traits, axis)[0] for name, axis in axes.items()}
    return {"loci": len(leads)} | {name: 1 - left[name].var() / axes[name].var() for name in axes}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, required=True, help="a folder for the studies and their scans")
    parser.add_argument("--replicates", type=int, default=2)
    arguments, rows = parser.parse_args(), {}
    for name, simulate in WORLDS.items():
        for replicate in range(arguments.replicates):
            if len((world := simulate(replicate)).unsampled) >= _LEAST_UNSAMPLED:
                rows[f"{name}_{replicate}"] = scores(world, arguments.keep / f"{name}_{replicate}")
    table = pd.DataFrame(rows).T
    table.loc["mean, where a map is drawn"] = table.dropna().mean()
    print(table.round(2).to_string())


if __name__ == "__main__":
    main()

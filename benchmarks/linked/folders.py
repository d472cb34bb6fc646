"""Study folders, which the workflow can run in."""

from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks.linked.scenarios import Scenario
from benchmarks.linked.simulation import Study, simulate

COVARIATES = ["env", "other"]


def simulated_folder(scenario: Scenario, replicate: int, keep: Path) -> Path:
    """The study's folder in `keep`. It is simulated unless it is there."""
    folder = keep / f"{scenario.name}-{replicate}"
    if not (folder / "truth.tsv").exists():
        write_study(simulate(scenario, replicate), folder)
    return folder


def write_study(study: Study, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    numbers = np.array([str(number) for number in range(study.total.max() + 1)], object)
    cells = pd.DataFrame(
        numbers[study.total - study.alt] + "," + numbers[study.alt], columns=study.populations.index
    )
    counts = study.snps.assign(ref="A", alt="C").join(cells)
    quickly = {"method": "gzip", "compresslevel": 1}
    counts.to_csv(folder / "counts.tsv.gz", sep="\t", index=False, compression=quickly)
    study.populations.to_csv(folder / "populations.tsv", sep="\t", float_format="%.4f")
    config = {"variants": "counts.tsv.gz", "populations": "populations.tsv", "covariates": COVARIATES}
    (folder / "config.yaml").write_text(yaml.safe_dump(config), encoding="utf-8")
    if study.scaffolds is not None:
        study.scaffolds.to_csv(folder / "scaffolds.tsv", sep="\t")
    # The truth comes last, since it marks the folder as complete.
    study.truth.to_csv(folder / "truth.tsv", sep="\t", index=False, float_format="%.4f")


def read_study(folder: Path) -> Study:
    populations = pd.read_csv(folder / "populations.tsv", sep="\t", index_col="population")
    counts = read_table(folder / "counts.tsv.gz")
    cells = counts[populations.index].to_numpy()
    pairs = np.array(",".join(cells.ravel()).split(","), int).reshape(*cells.shape, 2)
    snps = counts[["chrom", "pos", "id"]]
    return Study(snps, pairs[..., 1], pairs.sum(axis=2), populations, *read_truth(folder))


def read_truth(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The events, and the scaffolds if the genome is cut into any."""
    path = folder / "scaffolds.tsv"
    return read_table(folder / "truth.tsv"), read_table(path).set_index("scaffold") if path.exists() else None


def read_table(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, sep="\t", dtype={"chrom": str, "likely_snps": str})

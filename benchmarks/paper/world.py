"""The populations that the experiments take place in."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayenv_core import api
from bayenv_core.model.spec import standardize
from bayenv_core.omega.matrix_file import read_omega
from bayenv_core.study.config import load_config
from bayenv_core.study.load import load_study
from benchmarks import histories

CHROMOSOMES = 20
_AFRICAN = ["Yoruba", "San", "MbutiPygmy", "Mandenka", "BiakaPygmy", "BantuSouthAfrica", "BantuKenya"]
_WORLDWIDE = ["BantuKenya", "French", "Bedouin", "Cambodian", "Japanese", "Uygur", "Colombian", "Papuan"]


@dataclass(frozen=True)
class World:
    omega: pd.DataFrame
    latitude: pd.Series
    alt: np.ndarray  # the observed SNPs
    total: np.ndarray

    @property
    def outlier(self) -> str:
        return "Yakut" if "Yakut" in self.omega else str(self.latitude.abs().idxmax())

    def covariates(self) -> pd.DataFrame:
        """Standardised. Winter stands in for the paper's temperatures, which are not at hand."""
        winter = 25 - 0.7 * self.latitude.abs()
        winter[self.outlier] = -45
        values = standardize(np.array([self.latitude, winter]))
        return pd.DataFrame(values.T, self.omega.index, ["latitude", "winter"])

    def subsets(self) -> dict[str, tuple[list[str], float]]:
        """The pool experiment's populations and |β|. Outside HGDP: seven relatives, eight far apart."""
        names = list(self.omega.index)
        if set(_AFRICAN + _WORLDWIDE) <= set(names):
            return {"all": (names, 0.06), "African": (_AFRICAN, 0.15), "worldwide": (_WORLDWIDE, 0.15)}
        spread = [names[place] for place in np.unique(np.linspace(0, len(names) - 1, 8).astype(int))]
        return {"all": (names, 0.06), "related": (names[:7], 0.15), "worldwide": (spread, 0.15)}


def simulated_world(populations: int = 52, snps: int = 2333) -> World:
    omega, latitude = histories.continents(populations)
    return World(omega, latitude, *histories.neutral_counts(np.random.default_rng(0), omega.to_numpy(), snps))


def read_world(folder: Path) -> World:
    """From `counts.tsv.gz`, `omega.tsv`, and a `populations.tsv` with a `latitude` column."""
    given = {"variants": "counts.tsv.gz", "populations": "populations.tsv", "covariates": ["latitude"]}
    study = load_study(load_config(given, folder))
    names = study.design.populations
    alt, total = api.read_counts(folder / "counts.tsv.gz")
    if study.design.pool_chromosomes or not set(names) <= set(alt):
        raise api.InputError("The experiments need counts of individuals for every population.", path=folder)
    omega = pd.DataFrame(read_omega(folder / "omega.tsv", study.design), names, names)
    return World(
        omega, pd.Series(study.covariates["latitude"], names), alt[names].to_numpy(), total[names].to_numpy()
    )

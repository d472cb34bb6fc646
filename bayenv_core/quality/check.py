"""What a check of SNPs is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayenv_core.quality.snps import Snps

FAR = 4.0  # standard deviations, at which a sound SNP is flagged once in 16,000 checks


class Series(NamedTuple):
    name: str
    x: list[float]
    y: list[float]


class Picture(NamedTuple):
    """The evidence against one SNP. What is usual is drawn as a line, and the SNP's own values as dots."""

    x_label: str
    y_label: str
    own: list[Series]
    usual: Series | None = None
    x_names: list[str] | None = None  # of the whole numbers from 0


@dataclass(frozen=True)
class Setting:
    controls: Snps  # common SNPs of the background
    pools: np.ndarray  # (J,): whether each population is one
    sexes: np.ndarray | None  # as `sexes_of` gives them


class Check(ABC):
    """Making one learns what is usual. `missing` says what the input lacks for it, if anything."""

    name: str  # in the report's list of the checks
    missing = ""

    def __init__(self, setting: Setting) -> None:
        self.setting = setting

    @abstractmethod
    def faults(self, snps: Snps, covariate: np.ndarray | None) -> dict[str, np.ndarray]:
        """For each flag, which SNPs earn it. `covariate` is (J,), if their locus follows one."""

    @abstractmethod
    def picture(self, snp: Snps, covariate: tuple[str, np.ndarray] | None) -> Picture:
        """Of a single SNP."""


def series(name: str, x: np.ndarray, y: np.ndarray) -> Series:
    known = np.isfinite(np.add(x, y))
    return Series(name, np.asarray(x, np.float64)[known].tolist(), np.asarray(y, np.float64)[known].tolist())

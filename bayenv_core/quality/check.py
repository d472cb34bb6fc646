"""What all checks of genotyping quality share: their interface, their yardstick and the data for a plot.

A check compares a SNP with the controls, which are common SNPs from all over the genome. J is the number of
populations.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from bayenv_core.quality.snps import Snps

FAR = 4.0  # SDs from the controls that count as a fault. A sound SNP exceeds this once in 16,000
QUARTILE_IN_SDS = NormalDist().inv_cdf(0.75)  # from a normal distribution's median to its quartile


def robust_sd(values: np.ndarray) -> Any:
    """Estimate the SD along the first axis from the median absolute deviation."""
    return np.median(np.abs(values - np.median(values, axis=0)), axis=0) / QUARTILE_IN_SDS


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
    x_names: list[str] | None = None  # tick labels for x = 0, 1, 2, …


@dataclass(frozen=True)
class Setting:
    """What a check knows of the study."""

    controls: Snps  # common SNPs of the background
    pools: np.ndarray  # (J,): whether each population is a pool
    sexes: np.ndarray | None  # for each individual: 1 if female, 0 if male, or NaN


class Check(ABC):
    """A check learns what is usual from the controls. If it cannot run, `missing` names the data it needs."""

    name: str  # in the report's list of the checks
    missing = ""

    def __init__(self, setting: Setting) -> None:
        self.setting = setting

    @abstractmethod
    def faults(self, snps: Snps, covariate: np.ndarray | None) -> dict[str, np.ndarray]:
        """Return for each flag a mask of the SNPs that earn it. `covariate` is (J,), if the locus has one."""

    @abstractmethod
    def picture(self, snp: Snps, covariate: tuple[str, np.ndarray] | None) -> Picture:
        """Return the data to plot for a single SNP. `covariate` is its name and values."""


def series(name: str, x: np.ndarray, y: np.ndarray) -> Series:
    """Make a `Series` of the points whose x and y are both finite."""
    known = np.isfinite(np.add(x, y))
    return Series(name, np.asarray(x, np.float64)[known].tolist(), np.asarray(y, np.float64)[known].tolist())

"""What the checks of genotyping quality share: the SNPs as they see them, and their yardsticks.

J is the number of populations. A check compares a SNP with the controls, which are common SNPs from all over
the genome.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.model.reads import Likelihoods
from bayenv_core.variants.records import NO_CALL, Calls

# All that is stored of some SNPs, in the forms that the checks use.


@dataclass(frozen=True)
class Snps:
    counts: np.ndarray  # (snps, J, 2): of REF and of ALT
    calls: Calls | None
    likelihoods: Likelihoods | None

    @classmethod
    def at(cls, store: CountStore, rows: np.ndarray) -> "Snps":
        """Read the SNPs at `rows` of the store, in the order given."""
        ascending, places = np.unique(rows, return_inverse=True)

        def records(start: int, stop: int) -> np.ndarray:
            calls = store.calls(start, stop)
            assert calls is not None
            return calls.records

        def codes(start: int, stop: int) -> np.ndarray:
            likelihoods = store.likelihoods(start, stop)
            assert likelihoods is not None
            return likelihoods.codes

        calls = store.called and Calls(store.at(ascending, records)[places], store.called)
        likelihoods = (
            None
            if store.individuals is None
            else Likelihoods(store.at(ascending, codes)[places], store.individuals)
        )
        return cls(store.at(ascending, store.counts)[places], calls, likelihoods)

    @property
    def totals(self) -> np.ndarray:
        return np.asarray(self.counts[:, :, 0] + self.counts[:, :, 1])

    @property
    def frequencies(self) -> np.ndarray:
        """The (snps, J) ALT frequencies, with NaN where a population has no data."""
        return np.asarray(self.counts[:, :, 1] / np.where(self.totals > 0, self.totals, np.nan))

    @cached_property
    def population_numbers(self) -> np.ndarray:
        """Each individual's population. Empty for pools, and for counts with no individuals behind them."""
        if self.likelihoods:
            return np.arange(len(self.likelihoods.sizes)).repeat(self.likelihoods.sizes)
        return np.array(self.calls.individuals.populations if self.calls else [], np.int64)

    @cached_property
    def genotype_likelihoods(self) -> np.ndarray:
        """(snps, individuals, 3): each genotype's likelihood. They are equal where there is no data."""
        if self.likelihoods:
            return self.likelihoods.unpacked().astype(np.float32)
        assert self.calls, "there are no individuals"
        return np.vstack([np.eye(NO_CALL), np.ones(3)]).astype(np.float32)[self.calls.genotypes()]

    @cached_property
    def typed(self) -> np.ndarray:
        """(snps, individuals): whether there is a call or a read."""
        held = self.likelihoods
        return np.asarray(held.codes.any(axis=2) if held else self.genotype_likelihoods.sum(axis=2) < 3)

    def departures_from(self, frequencies: np.ndarray) -> np.ndarray:
        """Return each individual's share of ALT less its population's (snps, J) `frequencies`, or 0."""
        p = np.nan_to_num(frequencies[:, self.population_numbers]).astype(np.float32).clip(1e-6, 1 - 1e-6)
        ref, het, alt = np.moveaxis(self.genotype_likelihoods, 2, 0)
        ref, het, alt = ref * (1 - p) ** 2, het * 2 * p * (1 - p), alt * p**2
        return np.asarray((het / 2 + alt) / (ref + het + alt) - p)

    def centred_genotypes(self) -> np.ndarray:
        """Return each individual's share of ALT less the SNP's mean frequency, (snps, individuals)."""
        frequencies = self.frequencies
        mean = np.nanmean(frequencies, axis=1, keepdims=True)
        return self.departures_from(np.broadcast_to(mean, frequencies.shape))

    def by_population(self, values: np.ndarray) -> np.ndarray:
        """(snps, individuals) → the sums over each population, (snps, J)."""
        return np.asarray(
            values @ (self.population_numbers[:, None] == np.arange(self.counts.shape[1])).astype(np.float32)
        )


def sexes_of(
    store: CountStore, females: Mapping[str, bool], samples: Mapping[str, str] | None
) -> np.ndarray | None:
    """Return for each stored individual 1 if female, 0 if male, or NaN. Return None unless both occur.

    `females` says whether each sample is female, and `samples` gives each sample's population.
    """
    names = store.called.names if store.called else []
    if store.individuals is not None and samples:
        # Likelihoods are stored by population and then by name, so the table names them if none was absent.
        members = [sorted(name for name in samples if samples[name] == home) for home in store.populations]
        whole = all(size in (0, len(own)) for size, own in zip(store.individuals, members, strict=True))
        names = [
            name
            for size, own in zip(store.individuals, members, strict=True)
            if size and whole
            for name in own
        ]
    sexes = np.array([females.get(name, np.nan) for name in names], np.float64)
    return sexes if {0, 1} <= set(sexes.tolist()) else None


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

"""What the checks of genotyping quality share: the SNPs as they see them, and their yardsticks.

J is the number of populations. A check compares a SNP with the controls, which are common SNPs from all over
the genome.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.model.reads import Likelihoods
from bayenv_core.variants.records import NO_CALL, Calls, Individuals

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
        present, firsts = np.unique(self.population_numbers, return_index=True)  # they are sorted
        sums = np.zeros(self.counts.shape[:2], np.result_type(values, np.float32))
        sums[:, present] = np.add.reduceat(values, firsts, axis=1, dtype=sums.dtype)
        return sums


def individuals_of(store: CountStore, samples: Mapping[str, str] | None) -> Individuals:
    """Return the individuals that have calls or likelihoods. `samples` gives each sample's population."""
    if store.individuals is None:
        return store.called or Individuals([], [])
    # Likelihoods are stored by population and then by name, so the table names them if none was absent.
    names: list[str] = []
    for home, size in zip(store.populations, store.individuals.tolist(), strict=True):
        members = sorted(name for name, own in (samples or {home: home}).items() if own == home)
        names += members if len(members) == size else [f"{home} {number + 1}" for number in range(size)]
    return Individuals(names, np.arange(len(store.populations)).repeat(store.individuals).tolist())


def sexes_of(
    store: CountStore, females: Mapping[str, bool], samples: Mapping[str, str] | None
) -> np.ndarray | None:
    """Return for each stored individual 1 if female, 0 if male, or NaN. Return None unless both occur.

    `females` says whether each sample is female, and `samples` gives each sample's population.
    """
    names = individuals_of(store, samples).names
    sexes = np.array([females.get(name, np.nan) for name in names], np.float64)
    return sexes if {0, 1} <= set(sexes.tolist()) else None


FAR = 4.0  # SDs from the controls that count as a fault. A sound SNP exceeds this once in 16,000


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

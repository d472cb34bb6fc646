"""What a test is. Tables, ranks, candidates, regions, tracks and the report all work from this."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from bayenv_core.model.alternatives import Alternative
from bayenv_core.model.posterior import Posterior, Values
from bayenv_core.model.spec import Model
from bayenv_core.printing.columns import Columns
from bayenv_core.printing.precision import RANK

ENVIRONMENT = "environment"


@dataclass(frozen=True)
class Cutoffs:
    tail: float  # of a rank
    fdr: float  # of a q-value


class Rescan(Protocol):
    def __call__(self, kind: "TestType", covariates: np.ndarray, roughly: bool = False) -> np.ndarray:
        """The candidates' records, (snps, tests), with these covariates. Roughly, nothing is refitted."""


class TestType:
    """A kind overrides `alternative`, to be a Bayes factor, or else `measure`."""

    __test__ = False  # to pytest

    name: str  # in `scan.tests` and in file names
    title: str  # {} stands for the covariate
    question: str  # what it asks, in a sentence for the report
    method = ""  # for the report's methods paragraph, which fills in {beta_bound} and {tail}
    reading = ""  # what the report says under its candidates, with {beta_bound}
    track_title: str  # in ASCII, for genome browsers
    statistic = "log10_bf"  # the column that SNPs are ranked by: the greater, the more evidence
    prefix = "bf"  # of that statistic's rank, p and q columns
    label = "log₁₀ BF"  # how the report writes the statistic
    columns: dict[str, str] = {}  # what else `measure` returns → its heading, if the report shows it
    unprinted: tuple[str, ...] = ()  # and what it returns for checks alone
    also_ranked: tuple[str, ...] = ()  # columns that are ranked by their size
    per_covariate = False  # one test for each covariate, or one in all
    least_covariates = 0
    has_pip = False
    weight = 0.15  # what share of the loci it is expected to be the best test for, before any is seen

    def alternative(self, model: Model, covariates: np.ndarray) -> Alternative | None:
        """`covariates` is (K, J). Only a kind that is not per covariate sees missing values, as NaN."""
        return None

    def measure(self, snps: Posterior, covariates: np.ndarray, evidence: Values) -> Values:
        """The statistic, the columns and `diagnostic`, each (snps, tests). `evidence` is from `weigh`."""
        return evidence

    def in_tails(self, columns: Columns, tail: float) -> np.ndarray:
        ranks = [columns[f"{prefix}_rank"] for prefix in (self.prefix, *self.also_ranked)]
        return np.asarray(np.all([RANK.round(rank) <= tail for rank in ranks], axis=0))

    def is_candidate(self, columns: Columns, cutoffs: Cutoffs) -> np.ndarray:
        """The significant SNPs or, in a run without p-values, those in the tail."""
        q = columns.get(f"{self.prefix}_q")
        return self.in_tails(columns, cutoffs.tail) if q is None else q < cutoffs.fdr

    def annotate(self, test: "Test", model: Model, seed: int, rescan: Rescan) -> Columns:
        """More columns for the candidates alone."""
        return {}

    @property
    def family(self) -> str:
        """The tests of a family ask one question. The list of loci says which question a locus answers."""
        return ENVIRONMENT if self.per_covariate or self.least_covariates else self.name

    @property
    def is_bayes_factor(self) -> bool:
        return self.statistic == "log10_bf"

    def test_count(self, covariates: int) -> int:
        return 0 if covariates < self.least_covariates else covariates if self.per_covariate else 1

    @property
    def record(self) -> np.dtype:
        """One SNP's values in one test."""
        names = self.statistic, *self.columns, *self.unprinted
        return np.dtype([*((name, "<f4") for name in names), ("diagnostic", "u1")])


@dataclass(frozen=True)
class Test:
    """A kind of test, with the covariate if it is of one."""

    __test__ = False  # to pytest

    kind: TestType
    number: int  # among those of its kind
    covariates: dict[str, np.ndarray]  # those that it uses
    file_name: str | None

    @property
    def covariate(self) -> str | None:
        return next(iter(self.covariates)) if self.kind.per_covariate else None

    @property
    def values(self) -> np.ndarray:
        return np.array(list(self.covariates.values()))

    def taking_part(self, populations: int) -> np.ndarray:
        """A mask of the populations: a test of one covariate leaves out any that lack it."""
        return np.isfinite(self.values[0]) if self.kind.per_covariate else np.ones(populations, bool)

    def of_populations(self, kept: np.ndarray) -> "Test":
        return replace(self, covariates={name: values[kept] for name, values in self.covariates.items()})

    @property
    def title(self) -> str:
        return self.kind.title.format(self.covariate)

    @property
    def stem(self) -> str:
        """Of its candidates, regions, tracks and figure."""
        return "-".join(filter(None, (self.kind.name, self.file_name)))

    @property
    def table(self) -> str:
        return "/".join(filter(None, ("results", self.kind.name, self.file_name))) + ".tsv.gz"

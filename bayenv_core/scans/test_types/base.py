"""The interface of a test, on which tables, ranks, candidates, regions, tracks and the report all rely.

J is the number of populations, and K that of covariates. `Columns` and `Values` map column names to arrays
with a row per SNP.
"""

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
    tail: float  # the top share of the SNPs that counts as a statistic's tail
    fdr: float  # the q-value below which a SNP is significant


class Rescan(Protocol):
    def __call__(self, test_type: "TestType", covariates: np.ndarray, roughly: bool = False) -> np.ndarray:
        """Return the candidates' records, (snps, tests), for these covariates. `roughly` skips refitting."""


class TestType:
    """A type of test. A subclass overrides `alternative` if it is a Bayes factor, and otherwise `measure`."""

    __test__ = False  # so that pytest does not collect it

    name: str  # in `scan.tests` and in file names
    title: str  # {} stands for the covariate
    question: str  # what it asks, in a sentence for the report
    method = ""  # for the report's methods paragraph, which fills in {beta_bound} and {tail}
    reading = ""  # what the report says under its candidates, with {beta_bound}
    track_title: str  # in ASCII, for genome browsers
    statistic = "log10_bf"  # the column that SNPs are ranked by: the greater, the more evidence
    prefix = "bf"  # of that statistic's rank, p and q columns
    label = "log₁₀ BF"  # how the report writes the statistic
    columns: dict[str, str] = {}  # other columns from `measure` → heading in the report, or "" if not shown
    unprinted: tuple[str, ...] = ()  # columns from `measure` that serve only for checks
    also_ranked: tuple[str, ...] = ()  # other columns that are ranked, by absolute value
    per_covariate = False  # one test for each covariate, or one in all
    least_covariates = 0
    has_pip = False  # whether its table gives each SNP a posterior inclusion probability
    weight = 0.15  # prior weight when tests are combined: the share of loci that it should detect best
    yields_to = ""  # a test type that asks the same question better. Beside that, this one adds no loci

    def alternative(self, model: Model, covariates: np.ndarray) -> Alternative | None:
        """Build the alternative model for (K, J) `covariates`. They hold NaN only if not `per_covariate`."""
        return None

    def measure(self, snps: Posterior, covariates: np.ndarray, evidence: Values) -> Values:
        """Return the statistic, `columns` and `diagnostic`, each (snps, tests).

        `evidence` holds the Bayes factors of `alternative`, if there is one.
        """
        return evidence

    def in_tails(self, columns: Columns, tail: float) -> np.ndarray:
        """Mark the SNPs that are in the top `tail` by the statistic and by all of `also_ranked`."""
        ranks = [columns[f"{prefix}_rank"] for prefix in (self.prefix, *self.also_ranked)]
        return np.asarray(np.all([RANK.round(rank) <= tail for rank in ranks], axis=0))

    def is_candidate(self, columns: Columns, cutoffs: Cutoffs) -> np.ndarray:
        """Mark the significant SNPs or, in a run without p-values, those in the tail."""
        q = columns.get(f"{self.prefix}_q")
        return self.in_tails(columns, cutoffs.tail) if q is None else q < cutoffs.fdr

    def annotate(self, test: "Test", model: Model, seed: int, rescan: Rescan) -> Columns:
        """Return extra columns that are computed only for the candidate SNPs."""
        return {}

    @property
    def family(self) -> str:
        """The question that this test asks: ENVIRONMENT if it uses covariates, and otherwise its name."""
        return ENVIRONMENT if self.per_covariate or self.least_covariates else self.name

    @property
    def is_bayes_factor(self) -> bool:
        return self.statistic == "log10_bf"

    def test_count(self, covariates: int) -> int:
        """Return how many tests of this type a study with so many covariates has."""
        return 0 if covariates < self.least_covariates else covariates if self.per_covariate else 1

    @property
    def record(self) -> np.dtype:
        """The dtype of one SNP's values in one test."""
        names = self.statistic, *self.columns, *self.unprinted
        return np.dtype([*((name, "<f4") for name in names), ("diagnostic", "u1")])


@dataclass(frozen=True)
class Test:
    """One test of a study: a test type together with the covariates that it is run on."""

    __test__ = False  # so that pytest does not collect it

    test_type: TestType
    number: int  # its index among the tests of its type
    covariates: dict[str, np.ndarray]  # those that it uses
    file_name: str | None  # its covariate's name in file names; None unless the type is `per_covariate`

    @property
    def covariate(self) -> str | None:
        return next(iter(self.covariates)) if self.test_type.per_covariate else None

    @property
    def values(self) -> np.ndarray:
        """The covariates' values, (K, J), with NaN where one is missing."""
        return np.array(list(self.covariates.values()))

    def taking_part(self, populations: int) -> np.ndarray:
        """A mask of the populations: a test of one covariate leaves out any that lack it."""
        return np.isfinite(self.values[0]) if self.test_type.per_covariate else np.ones(populations, bool)

    def degrees(self, model: Model) -> int:
        """Return its degrees of freedom: the number of directions in which it looks for an effect."""
        known = self.taking_part(len(model.omega))
        alternative = self.test_type.alternative(
            model.of_populations(known), self.of_populations(known).values
        )
        return len(model.omega) - 1 if alternative is None else alternative.directions.shape[2]

    def of_populations(self, kept: np.ndarray) -> "Test":
        return replace(self, covariates={name: values[kept] for name, values in self.covariates.items()})

    @property
    def title(self) -> str:
        return self.test_type.title.format(self.covariate)

    @property
    def stem(self) -> str:
        """The stem of the file names of its candidates, regions, tracks and figure."""
        return "-".join(filter(None, (self.test_type.name, self.file_name)))

    @property
    def table(self) -> str:
        """The path of its result table, from the run's folder."""
        return "/".join(filter(None, ("results", self.test_type.name, self.file_name))) + ".tsv.gz"

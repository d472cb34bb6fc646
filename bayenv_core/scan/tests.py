"""The tests. Tables, ranks, candidates, regions, tracks, loci and the report all follow from `TestType`.

J is the number of populations, and K that of covariates. `Columns` and `Values` map column names to arrays
with a row per SNP. The effect β is the change in ALT frequency per SD of the covariate, and ρ is Spearman's
correlation.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.io.names import listing
from bayenv_core.io.results import RANK, Columns
from bayenv_core.model.alternatives import SIZES, SPREADS, Alternative, joint, linear_effect, selection
from bayenv_core.model.posterior import Posterior, Values
from bayenv_core.model.simulate import draw_covariates
from bayenv_core.model.spec import Model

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
        """Return a Bayes factor's degrees of freedom: the directions in which it looks for an effect."""
        known = self.taking_part(len(model.omega))
        alternative = self.test_type.alternative(
            model.of_populations(known), self.of_populations(known).values
        )
        assert alternative
        return int(alternative.directions.shape[2])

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


# Bayenv2's test: the Bayes factor of a linear effect, with ρ to guard against outliers.


class Association(TestType):
    name = "association"
    title = "Association with {}"
    question = (
        "Does each population's frequency shift with its own value of the covariate? "
        "This is the test of Bayenv2 and BayPass."
    )
    method = (
        "For each covariate we computed Spearman's ρ and Bayenv2's Bayes factor of a linear effect β, with a "
        "uniform prior between ±{beta_bound} per SD. Its candidates were the top {tail} by both that and |ρ|."
    )
    reading = (
        "β is the change in ALT frequency per SD of the covariate. Its prior keeps it within ±{beta_bound}, "
        "so a value near that may be too small. One population can fool the Bayes factor, but rarely ρ."
    )
    track_title = "log10 BF {}"
    columns = {"beta": "β", "beta_sd": "", "z": "", "rho": "ρ", "r": ""}
    also_ranked = ("rho",)
    per_covariate = True
    yields_to = "selection"

    def alternative(self, model: Model, covariates: np.ndarray) -> Alternative:
        return linear_effect(covariates)

    def measure(self, snps: Posterior, covariates: np.ndarray, evidence: Values) -> Values:
        return evidence | snps.correlations(covariates)

    def is_candidate(self, columns: Columns, cutoffs: Cutoffs) -> np.ndarray:
        return self.in_tails(columns, cutoffs.tail)


# The selection test: a Bayes factor that lets gene flow spread the covariate's effect.

RANDOM_COVARIATES = 199  # with the real one they make 200, so `covariate_p` goes in steps of 0.005


class Selection(TestType):
    name = "selection"
    title = "Selection by {}"
    question = (
        "Does the SNP's frequency follow the covariate as it would under selection, "
        "given that migration blurs the difference between neighbours?"
    )
    method = (
        "The selection test is this workflow's, and not in Günther and Coop's paper. "
        "Its alternative shifts the frequencies "
        "along Ω^γ·Y, where Ω is centred and Y is the covariate, by a normal effect with an SD of "
        "τ·2√(p(1−p)) in units of drift, at a SNP of overall frequency p. Its Bayes factor is the mean over "
        f"γ in {SPREADS} and τ in {SIZES}. Each candidate was also scored against {RANDOM_COVARIATES} "
        "random covariates with covariance Ω."
    )
    reading = (
        "covariate_p is the share of random covariates, with the populations' own geography, that fit the "
        "SNP as well. Above 0.05, in bold, the SNP may be selected by something else."
    )
    track_title = "selection log10 BF {}"
    per_covariate = has_pip = True
    weight = 0.6  # it finds the most loci in the benchmarks

    def alternative(self, model: Model, covariates: np.ndarray) -> Alternative:
        return selection(model.drift, covariates)

    def annotate(self, test: Test, model: Model, seed: int, rescan: Rescan) -> Columns:
        """Compute `covariate_p`: how often a random covariate with covariance Ω scores as high."""
        random = np.where(
            np.isnan(test.values), np.nan, draw_covariates(model.drift, RANDOM_COVARIATES, seed)
        )
        scores = rescan(self, np.vstack([test.values, random]), roughly=True)[self.statistic]
        return {"covariate_p": 1 - (scores < scores[:, :1]).mean(axis=1)}


# The joint test: one Bayes factor for the whole environment, and which covariates its evidence is for.

CREDIBLE = 0.9  # the share of a SNP's evidence that its credible set of covariates holds
_AS_GOOD = 0.75  # a rule of thumb: a covariate with this much of the weakest member's share joins the set


def evidence_shares(log10_bf: np.ndarray) -> np.ndarray:
    """Turn (snps, covariates) log10 Bayes factors into each covariate's probability of being the one cause.

    All covariates have the same prior probability.
    """
    log10_bf = np.nan_to_num(log10_bf.astype(np.float64))  # with no value, there is no evidence
    weights = 10 ** (log10_bf - log10_bf.max(axis=1, keepdims=True))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def credible_sets(shares: np.ndarray, names: list[str]) -> list[list[str]]:
    """List for each SNP the fewest covariates that hold 90% of the evidence, with near ties, best first."""
    sets = []
    for row in shares:
        order = np.argsort(-row, kind="stable")
        last = order[np.searchsorted(row[order].cumsum(), CREDIBLE)]
        sets.append([names[k] for k in order if row[k] >= _AS_GOOD * row[last]])
    return sets


class Joint(TestType):
    name = "joint"
    title = "Selection by the environment as a whole"
    question = (
        "Does the SNP follow the environment in any way? All covariates enter as their main components."
    )
    method = (
        "The joint test is this workflow's, and not in Günther and Coop's paper. "
        "It gives the covariates' main principal "
        "components normal effects, spread by gene flow, with an SD of τ·2√(p(1−p)) in units of drift, and "
        "yields one Bayes factor for the whole environment."
    )
    reading = f"The covariates are the fewest that hold {CREDIBLE:.0%} of a SNP's evidence, best first."
    track_title = "joint log10 BF"
    least_covariates = 2
    has_pip = True

    def alternative(self, model: Model, covariates: np.ndarray) -> Alternative:
        return joint(model.drift, covariates)

    def annotate(self, test: Test, model: Model, seed: int, rescan: Rescan) -> Columns:
        """Return each candidate's credible set of covariates, and each covariate's share of its evidence."""
        names, shares = list(test.covariates), evidence_shares(rescan(Selection(), test.values)["log10_bf"])
        sets = np.array(list(map(",".join, credible_sets(shares, names))), dtype=object)
        return {"covariates": sets} | {f"{name}_share": shares[:, k] for k, name in enumerate(names)}


# XᵀX: Günther and Coop's (2013) measure of differentiation.


class Differentiation(TestType):
    name = statistic = prefix = "xtx"
    title = "Differentiation (XᵀX)"
    question = "Does the SNP differ among populations more than their history explains, for whatever reason?"
    method = "Differentiation was measured by XᵀX (Günther and Coop 2013)."
    label = "XᵀX"
    track_title = "XtX"
    unprinted = ("xtx_gap",)
    weight = 0.1

    def measure(self, snps: Posterior, covariates: np.ndarray, evidence: Values) -> Values:
        return {name: getattr(snps, name)[:, None] for name in ("xtx", "xtx_gap", "diagnostic")}

    def is_candidate(self, columns: Columns, cutoffs: Cutoffs) -> np.ndarray:
        return self.in_tails(columns, cutoffs.tail)


# The types of test, in the order that the report gives them, and the list of a study's tests.

TEST_TYPES: dict[str, TestType] = {
    test_type.name: test_type for test_type in (Joint(), Selection(), Association(), Differentiation())
}


def chosen_types(setting: Sequence[str], covariates: int) -> list[str]:
    """Return the names in `setting`, the config's `scan.tests`, that can run with so many covariates.

    An empty `setting` means all. An unknown name, or no test that can run, is an InputError.
    """
    wanted = setting or list(TEST_TYPES)
    if unknown := [name for name in wanted if name not in TEST_TYPES]:
        raise InputError(
            f"`scan.tests` has no test {listing(unknown)}.", f"Choose from {', '.join(TEST_TYPES)}."
        )
    if not (
        chosen := [name for name in TEST_TYPES if name in wanted and TEST_TYPES[name].test_count(covariates)]
    ):
        raise InputError(
            f"No test of `scan.tests` can run with {covariates} covariate{'s' * (covariates != 1)}.",
            "Name more `covariates`, or add xtx, which needs none.",
        )
    return chosen


def plan_tests(
    test_types: Sequence[str], covariates: Mapping[str, Sequence[float | None]], file_names: Mapping[str, str]
) -> list[Test]:
    """List the tests of the types named in `test_types`: one per covariate, or one in all, by type.

    `covariates` maps each name to a value per population, and `file_names` maps it to its form in file names.
    """
    values = {name: np.array(column, np.float64) for name, column in covariates.items()}
    tests = []
    for test_type in (
        test_type
        for name, test_type in TEST_TYPES.items()
        if name in test_types and test_type.test_count(len(values))
    ):
        if test_type.per_covariate:
            tests += [
                Test(test_type, n, {name: values[name]}, file_names[name]) for n, name in enumerate(values)
            ]
        else:
            tests.append(Test(test_type, 0, values if test_type.least_covariates else {}, None))
    return tests


def covariates_of(tests: Sequence[Test]) -> dict[str, np.ndarray]:
    """Return the covariates that any of the tests uses, in the study's order."""
    return {name: values for test in tests for name, values in test.covariates.items()}

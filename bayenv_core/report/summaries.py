"""Read the findings job's summaries, which the conclusion, the figures and the page share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayenv_core.files import PathArg, read_json
from bayenv_core.findings.fit_warnings import Fault, tests_by_fault
from bayenv_core.report.genome_axis import Axis
from bayenv_core.scans.test_types.base import ENVIRONMENT, Test, TestType
from bayenv_core.scans.test_types.registry import covariates_of
from bayenv_core.study.covariates.similarity import alike_groups
from bayenv_core.study.design import Study

Row = dict[str, Any]  # a SNP or a locus, as column name → value
_MIN_SNPS_PER_REGION = 2  # below this median, the windows only repeat the SNPs


@dataclass(frozen=True, eq=False)
class Outcome:
    """One test and the summary of its results."""

    test: Test
    summary: Mapping[str, Any]

    @property
    def significant(self) -> int:
        """The number of significant SNPs, which is 0 in a run without p-values."""
        return int(self.summary.get("significant", 0))

    def p_or_rank(self, snp: Row) -> float:
        """Return the SNP's p-value in this test or, in a run without p-values, its rank."""
        prefix = self.test.test_type.prefix
        return float(snp.get(f"{prefix}_p", snp[f"{prefix}_rank"]) or 1)

    @cached_property
    def snps(self) -> list[Row]:
        """The top candidates and the strong SNPs that are not candidates, most significant first."""
        return sorted([*self.summary["listed"], *self.summary["not_robust"]], key=self.p_or_rank)


@dataclass(frozen=True)
class Findings:
    """The results of all the study's tests, and the loci that they found."""

    genome: Axis
    outcomes: list[Outcome]
    loci: list[Row]  # only the top loci; `pos` and `id` are those of the lead SNP
    suggestive: list[Row]  # the best loci that are not listed, each with its `reason`
    tallies: Mapping[str, Any]  # counts over all loci, including those not in `loci`
    audit: Mapping[str, Any]  # the run's check of its own arithmetic
    covariates: dict[str, list[float | None]]  # those that some test used, with a value per population

    @property
    def locus_count(self) -> int:
        """The number of loci, flagged or not."""
        return int(sum(self.tallies["by_family"].values())) + self.flagged_count

    @property
    def flagged_count(self) -> int:
        return int(sum(self.tallies["flagged_by_family"].values()))

    @property
    def has_p_values(self) -> bool:
        return "significant" in self.outcomes[0].summary

    @property
    def uncorrected(self) -> list[Test]:
        """The tests whose p-values had no genomic control."""
        return [outcome.test for outcome in self.outcomes if outcome.summary.get("inflation") is None]

    @property
    def shows_regions(self) -> bool:
        """Whether the tests of windows or genes add enough to those of single SNPs to be shown."""
        regions = self.outcomes[0].summary["regions"]
        informative = regions["by"] == "genes" or regions["median_snps"] >= _MIN_SNPS_PER_REGION
        return bool(self.genome.has_positions and regions["tested"] and informative)

    @cached_property
    def by_test_type(self) -> dict[TestType, list[Outcome]]:
        test_types = dict.fromkeys(outcome.test.test_type for outcome in self.outcomes)
        return {
            test_type: [outcome for outcome in self.outcomes if outcome.test.test_type is test_type]
            for test_type in test_types
        }

    @cached_property
    def groups(self) -> list[list[str]]:
        """The covariates, in groups of nearly identical ones."""
        return alike_groups(self.covariates)

    @cached_property
    def faults(self) -> dict[Fault, list[Test]]:
        """The tests that have each kind of fault, such as SNPs that vary far more than Ω allows."""
        summaries = {outcome.test.stem: outcome.summary for outcome in self.outcomes}
        return tests_by_fault([outcome.test for outcome in self.outcomes], summaries, self.genome.snps)


def named_in(cell: str, names: Sequence[str]) -> list[str]:
    """Split a comma-separated table cell into the known `names`, which may themselves contain commas."""
    found, rest = [], f"{cell},"
    while name := max((name for name in names if rest.startswith(f"{name},")), key=len, default=None):
        found.append(name)
        rest = rest[len(name) + 1 :]
    return found


def read_findings(folder: Path, tests: Sequence[Test], study: Study) -> Findings:
    """Read the summaries in `folder`. Each locus gains `pos` and `id`, and its `covariates` become a list."""
    about, layout = read_json(folder / "genome.json"), np.load(folder / "genome.npz")
    genome = Axis(
        about["contigs"],
        layout["edges"],
        float(layout["origin"]),
        about["has_positions"],
        about["snps"],
        layout["blocks"],
    )
    covariates = {name: study.covariates[name] for name in covariates_of(tests)}
    tallies = read_json(folder / "loci.json")

    def with_names(locus: Row) -> Row:
        names = named_in(locus["covariates"], list(covariates)) if locus["family"] == ENVIRONMENT else []
        return locus | {"pos": locus["lead_pos"], "id": locus["lead_id"], "covariates": names}

    loci, suggestive = (list(map(with_names, tallies.pop(key))) for key in ("listed", "suggestive"))
    outcomes = [Outcome(test, read_json(folder / f"{test.stem}.json")) for test in tests]
    return Findings(genome, outcomes, loci, suggestive, tallies, read_json(folder / "audit.json"), covariates)


class OffsetFiles(NamedTuple):
    """The genetic offset's files. Lists have one per scenario; `pictures` one per mapped scenario."""

    effects: PathArg
    offsets: Sequence[PathArg]
    importance: Sequence[PathArg]
    seed_sources: Sequence[PathArg]
    pictures: Sequence[PathArg]

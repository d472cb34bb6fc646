"""What the report reads of a run, and what it has room for."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import starmap
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayenv_core.files import PathArg, read_json
from bayenv_core.loci.history import Lineage
from bayenv_core.report.drawing import Axis
from bayenv_core.results.findings import Tallies
from bayenv_core.results.warnings import Fault, tests_by_fault
from bayenv_core.scan.tests import ENVIRONMENT, Test, TestType, covariates_of
from bayenv_core.study.covariates import alike_groups
from bayenv_core.study.design import Study

# Read the findings job's summaries, which the conclusion, the figures and the page share.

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
    tallies: Tallies  # counts over all loci, including those not in `loci`
    audit: Mapping[str, Any]  # the run's check of its own arithmetic
    covariates: dict[str, list[float | None]]  # those that some test used, with a value per population
    comparison: Sequence[Row] = ()  # the rows of results/comparison/summary.tsv

    @property
    def locus_count(self) -> int:
        """The number of loci, flagged or not."""
        return int(sum(self.tallies.by_family.values())) + self.flagged_count

    @property
    def flagged_count(self) -> int:
        return int(sum(self.tallies.flagged_by_family.values()))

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
    stored = read_json(folder / "loci.json")
    tallies = Tallies(
        **stored["tallies"] | {"lineages": list(starmap(Lineage, stored["tallies"]["lineages"]))}
    )

    def with_names(locus: Row) -> Row:
        names = named_in(locus["covariates"], list(covariates)) if locus["family"] == ENVIRONMENT else []
        return locus | {"pos": locus["lead_pos"], "id": locus["lead_id"], "covariates": names}

    loci, suggestive = (list(map(with_names, stored[key])) for key in ("listed", "suggestive"))
    outcomes = [Outcome(test, read_json(folder / f"{test.stem}.json")) for test in tests]
    return Findings(
        genome,
        outcomes,
        loci,
        suggestive,
        tallies,
        read_json(folder / "audit.json"),
        covariates,
        stored["comparison"],
    )


class OffsetFiles(NamedTuple):
    """The genetic offset's files. Lists have one per scenario; `pictures` one per mapped scenario."""

    effects: PathArg
    offsets: Sequence[PathArg]
    importance: Sequence[PathArg]
    seed_sources: Sequence[PathArg]
    pictures: Sequence[PathArg]


# Choose what the report has room for: the main covariates, and the top SNPs of a run with no loci.

_MOST_COVARIATES = 6  # that get their own figures and tables on the page
_MOST_SNPS = 100  # rows in the table of top SNPs


def top_covariates(findings: Findings) -> list[str]:
    """Return the covariates to show, ranked by how many loci they fit best, then by their top SNP.

    If there are too many, only the best of each group of nearly identical covariates is kept.
    """
    # Each covariate's least p-value (or rank), and minus its greatest statistic, in its first test.
    top_snp: dict[str, tuple[float, float]] = {}
    for outcome in findings.outcomes:
        if outcome.test.test_type.per_covariate:
            p_value = min(map(outcome.p_or_rank, outcome.snps), default=1)
            top_snp.setdefault(str(outcome.test.covariate), (p_value, -outcome.summary["greatest"]))
    locus_counts = findings.tallies.by_lead_covariate
    ranked = sorted(
        findings.covariates, key=lambda name: (-locus_counts.get(name, 0), top_snp.get(name, (1, 0)))
    )
    if len(ranked) <= _MOST_COVARIATES:
        return ranked
    best = {min(group, key=ranked.index) for group in findings.groups}
    return [name for name in ranked if name in best][:_MOST_COVARIATES]


def shown_outcomes(findings: Findings, covariates: list[str]) -> list[Outcome]:
    """Return the tests to show, ordered by test type and then as in `covariates`."""
    shown = []
    for test_type, outcomes in findings.by_test_type.items():
        by_covariate = {outcome.test.covariate: outcome for outcome in outcomes}
        shown += [by_covariate[name] for name in covariates] if test_type.per_covariate else outcomes
    return shown


def _site(snp: Row) -> tuple[object, ...]:
    return tuple(snp[name] for name in ("chrom", "pos", "id", "ref", "alt"))


def top_snps(findings: Findings) -> list[Row]:
    """Return the top-ranked SNPs, best first, for a run without p-values.

    Each appears once, with three more keys: `outcome` is its best test, and `test_types` and `covariates`
    name all those that rank it high.
    """
    hits_by_site = defaultdict(list)
    for outcome in findings.outcomes:
        for snp in outcome.snps:
            hits_by_site[_site(snp)].append((outcome.p_or_rank(snp), outcome, snp))
    ordered = [sorted(seen, key=lambda each: each[0]) for seen in hits_by_site.values()]
    rows = []
    for seen in sorted(ordered, key=lambda seen: (seen[0][0], -len(seen)))[:_MOST_SNPS]:
        (_, outcome, snp), tests = seen[0], [outcome.test for _, outcome, _ in seen]
        type_names = [
            test_type.name
            for test_type in findings.by_test_type
            if any(test.test_type is test_type for test in tests)
        ]
        names = dict.fromkeys(test.covariate for test in tests if test.test_type.per_covariate)
        rows.append(snp | {"outcome": outcome, "test_types": type_names, "covariates": list(names)})
    return rows

"""The sentences that open the report and end a run: what was found, and how far to trust that.

A locus is flagged if a check casts doubt on it. Ω is the covariance of allele frequencies among populations.
A lineage is a few populations that many unlinked SNPs set apart, which points to history and not selection.
"""

import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from bayenv_core.io.names import in_prose
from bayenv_core.report.summaries import Findings, Row
from bayenv_core.report.templates import bases, counted, percent, short_list
from bayenv_core.results.warnings import Fault
from bayenv_core.scan.tests import ENVIRONMENT, Test
from bayenv_core.significance.p_values import MIN_SNPS_FOR_TAIL
from bayenv_core.study.design import FEW_POPULATIONS

# How many covariates the first sentence names, how many loci the terminal lists, and its line length.
_NAMED_COVARIATES, _PRINTED_LOCI, _LINE_LENGTH = 3, 5, 100
# The clause for each fault of a test. {} stands for the tests that have it.
_EFFECTS = {
    Fault.BELOW_OMEGA: "the SNPs vary far less than Ω expects in {}, so loci may be missed",
    Fault.BEYOND_OMEGA: "the SNPs vary far more than Ω allows in {}",
    Fault.DOUBTFUL: "many values of {} are doubtful",
}


def _loci(count: int, singular: str, plural: str) -> str:
    """Return a count of loci with its verb: "1 locus follows", or "3 loci follow"."""
    return f"1 locus {singular}" if count == 1 else f"{count:,} loci {plural}"


def _title_or_count(tests: list[Test]) -> str:
    return f"“{tests[0].title}”" if len(tests) == 1 else f"{len(tests)} tests"


def group_name(group: list[str]) -> str:
    """Name a group of nearly identical covariates after its first member."""
    return group[0] if len(group) == 1 else f"the {group[0]} group"


@dataclass(frozen=True)
class Conclusion:
    """Words the findings as `sentences` for the report, and as `text` for the terminal."""

    findings: Findings
    config: Mapping[str, Any]
    populations: int  # how many the study has
    omega_is_doubtful: bool
    warnings: int  # how many the report lists

    @property
    def _associated(self) -> int:
        """The number of unflagged loci that a test of the environment found."""
        return int(self.findings.tallies.by_family.get(ENVIRONMENT, 0))

    @property
    def _environment(self) -> str:
        covariates = list(self.findings.covariates)
        return covariates[0] if len(covariates) == 1 else "the environment"

    def _what_they_follow(self) -> str:
        """Return the words after "N loci follow": the covariates that fit the most loci best."""
        locus_counts = self.findings.tallies.by_lead_covariate
        if len(self.findings.covariates) == 1 or not locus_counts:
            return self._environment
        counts = +Counter(
            {group_name(g): sum(locus_counts.get(n, 0) for n in g) for g in self.findings.groups}
        )
        named = counts.most_common(_NAMED_COVARIATES)
        if len(counts) == 1:
            return f"the environment, most closely {named[0][0]}"
        rest = counts.total() - sum(count for _, count in named)
        parts = [f"{name} ({count:,})" for name, count in [*named, ("others", rest)] if count]
        return f"the environment, most closely {in_prose(parts)}"

    def _found(self) -> Iterator[str]:
        """Yield a sentence for each kind of locus. The first is the study's headline."""
        findings, covariates = self.findings, list(self.findings.covariates)
        titles = [f"“{kind.title}”" for kind in findings.by_test_type if kind.family != ENVIRONMENT]
        following = sum(findings.tallies.by_lead_covariate.values())
        unexplained = findings.locus_count - findings.flagged_count - self._associated
        any_covariate = covariates[0] if len(covariates) == 1 else f"any of the {len(covariates)} covariates"
        if not findings.locus_count and not self._unconfirmed() and not findings.tallies.lineages:
            absence = f"follows {any_covariate}" if covariates else f"stands out in {in_prose(titles)}"
            yield f"Nothing is significant: no locus {absence}."
        elif covariates and not self._associated:
            subject = "unflagged locus" if findings.tallies.flagged_by_family.get(ENVIRONMENT) else "locus"
            yield f"No {subject} follows {any_covariate}."
        elif not findings.locus_count:
            yield f"No locus stands out in {in_prose(titles)}."
        if following:
            yield f"{_loci(following, 'follows', 'follow')} {self._what_they_follow()}."
        if unspecific := self._associated - following:
            yield (
                f"{_loci(unspecific, 'varies', 'vary')} with {self._environment}, though another cause with "
                "the same geography would fit as well."
            )
        if unexplained:
            only = " only" if covariates else ""
            yield f"{_loci(unexplained, 'stands', 'stand')} out{only} in {in_prose(titles)}."
        if findings.flagged_count:
            yield f"{_loci(findings.flagged_count, 'is', 'are')} flagged as doubtful."
        if not covariates:
            yield "No covariate was tested."

    def _unconfirmed(self) -> str:
        """Return a sentence on SNPs or regions that are significant in single tests but gave no locus."""
        findings = self.findings
        if findings.tallies.lineages:
            return ""  # a lineage's SNPs pass single tests, but must not be offered as suggestive
        associated = self._associated or findings.tallies.flagged_by_family.get(ENVIRONMENT)
        # If there are loci, consider only tests of the environment: a locus that another test
        # found may have been counted as the environment's.
        without_loci = [
            outcome
            for outcome in findings.outcomes
            if not findings.locus_count or (outcome.test.test_type.family == ENVIRONMENT and not associated)
        ]
        passing = f"q < {self.config['candidates']['fdr']:g}"
        if tests := [outcome.test for outcome in without_loci if outcome.significant]:
            return (
                f"Some SNPs have {passing} in {_title_or_count(tests)} taken alone, but they fall short once "
                "the whole study is allowed for, and are only suggestive: results/candidates has them."
            )
        regions = [outcome.test for outcome in without_loci if outcome.summary["regions"]["significant"]]
        if regions and findings.shows_regions:
            return (
                f"Some regions have {passing} in {_title_or_count(regions)} taken alone, but not once the "
                "linkage of their SNPs is allowed for."
            )
        return ""

    def _error_rate(self) -> Iterator[str]:
        findings, fdr = self.findings, self.config["candidates"]["fdr"]
        covariates = len(findings.covariates)
        allowing = (
            f", allowing for the {covariates} covariates and their correlation" if covariates > 1 else ""
        )
        yield f"That is at a false discovery rate of {percent(fdr)}{allowing}."
        if findings.locus_count:
            yield f"Expect up to about 1 locus in {1 / fdr:.0f} to be false."
        else:
            yield "Do not report the loci of suggestive.tsv as findings."
        if unconfirmed := self._unconfirmed():
            yield unconfirmed

    def _doubts(self) -> Iterator[str]:
        """Yield a clause for each reason to distrust the results."""
        findings, tallies = self.findings, self.findings.tallies
        if by_flag := Counter(tallies.by_flag).most_common():
            flags = in_prose([f"{flag} ({count:,})" for flag, count in by_flag])
            yield f"the report explains the {'flags' if len(by_flag) > 1 else 'flag'} {flags}"
        if self.populations < FEW_POPULATIONS:
            yield f"{self.populations} populations are too few to tell selection from drift well"
        if 0 < self.config["calibration"]["null_snps"] < MIN_SNPS_FOR_TAIL:
            yield "too few null SNPs were simulated for any p-value to be small"
        elif findings.has_p_values and not self.config["calibration"]["fit_to_bulk"]:
            yield "calibration.fit_to_bulk is off, so p-values rest on the model alone"
        elif findings.has_p_values and findings.uncorrected:
            which = _title_or_count(findings.uncorrected)
            yield f"the SNPs are too few to measure λ, so the p-values of {which} rest on the model alone"
        for fault, tests in findings.faults.items():
            yield _EFFECTS[fault].format(_title_or_count(tests))
        if self.omega_is_doubtful:
            yield "the estimate of Ω is in doubt"
        if findings.audit["warnings"]:
            yield "the run's check of its own arithmetic failed"

    def _trust(self) -> Iterator[str]:
        """Yield the reasons for doubt, or else that the checks passed."""
        if doubts := list(self._doubts()):
            yield f"Take care: {'; '.join(doubts)}."
        elif not self.findings.locus_count:
            yield "The run's checks found no fault."
        elif any(self.findings.tallies.checks_lack.values()):
            yield "Every locus passed the checks for artefacts that this input allows."
        else:
            yield "Every locus passed the checks for artefacts."
        if self.warnings:
            yield f"Read the report's {'warning' if self.warnings == 1 else f'{self.warnings} warnings'}."

    def _detectable(self) -> Iterator[str]:
        """If no locus was found for the environment, say how large a change would have been."""
        changes = self.findings.tallies.detectable
        if self._associated or not changes:
            return
        within = {name: change for name, change in changes.items() if change is not None}
        if within:
            sizes = in_prose([f"{change:.2f} along {name}" for name, change in within.items()])
            if len(within) > _NAMED_COVARIATES:
                least, most = min(within.values()), max(within.values())
                sizes = f"{least:.2f} to {most:.2f}, by covariate (see detectable.tsv)"
            yield f"Four times in five, this study would have found a change in allele frequency of {sizes}."
        if beyond := [name for name in changes if name not in within]:
            names = in_prose(beyond, _NAMED_COVARIATES, "or")
            subject = "It" if within else "This study"
            yield f"{subject} would often miss even a steady change from 0 to 1 along {names}."

    def _history(self) -> Iterator[str]:
        """Yield a sentence for each sign that the populations' history shapes the list."""
        tallies = self.findings.tallies
        if lineages := tallies.lineages:
            snps, first = sum(each.snps for each in lineages), in_prose(lineages[0].populations, 6)
            more = " or a few other populations" if len(lineages) > 1 else ""
            yield (
                f"Many unlinked SNPs set {first}{more} apart from the rest. That is more likely history than "
                f"selection, so {counted(snps, 'significant SNP')} of that kind "
                f"{'are' if snps > 1 else 'is'} not listed: suggestive.tsv has the best."
            )
        if confounded := tallies.confounded:
            yield (
                f"The few populations that a covariate sets apart also differ at many unlinked SNPs, so "
                f"{counted(confounded, 'locus', 'loci')} may be due to their history."
            )
        if populations := tallies.shared_pattern:
            yield (
                f"The loci share a pattern beyond the covariates', strongest in {in_prose(populations)}. "
                "Ancestry or a cause that was not measured may lie behind many of them, so do not count them "
                "as separate proofs of selection."
            )

    def sentences(self) -> list[str]:
        if self.findings.has_p_values:
            return [
                *self._found(),
                *self._error_rate(),
                *self._detectable(),
                *self._history(),
                *self._trust(),
            ]
        return [
            "Nothing can be called significant: no null SNPs were simulated, so there are no p- or q-values.",
            "The SNPs are ranked, but some rank highest even where nothing is selected: raise "
            "calibration.null_snps to test them.",
            *self._trust(),
        ]

    def text(self) -> str:
        """Return the conclusion for the terminal, followed by a table of the top loci."""
        lines = textwrap.wrap(" ".join(self.sentences()), _LINE_LENGTH, break_on_hyphens=False)
        if rows := [_locus_cells(locus) for locus in self.findings.loci[:_PRINTED_LOCI]]:
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            is_whole = self.findings.locus_count == len(rows)
            lines.append("The loci are in results/loci.tsv" + (":" if is_whole else ", and begin:"))
            for row in rows:
                cells = (cell.ljust(width) for cell, width in zip(row, widths, strict=True) if width)
                lines.append("  ".join(["", *cells]).rstrip())
        return "\n".join(lines) + "\n"


def _locus_cells(locus: Row) -> list[str]:
    """Return a locus's row for the terminal: position, extent, gene, q-value, covariates and flags."""
    gene, distance = short_list(locus.get("genes", "")), locus.get("gene_distance")
    return [
        f"{locus['chrom']}:{locus['pos'] or locus['id']}",
        bases(locus["end"] - locus["start"] + 1, 2) if locus["end"] > locus["start"] else "",
        "" if distance is None else f"{bases(distance)} from {gene}" if distance else gene,
        f"q = {locus['locus_q']:.2g}",
        in_prose(locus["covariates"], 3, "or") if locus["covariates"] else f"{locus['tests']} only",
        f"({', '.join(locus['flagged'])})" if locus["flagged"] else "",
    ]

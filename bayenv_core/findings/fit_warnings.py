"""Warnings about the tables of results: one for each fault, however many tests have it."""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import Any

from bayenv_core.scans.test_types.base import Test
from bayenv_core.user_tables.names import in_prose

Summary = Mapping[str, Any]  # of one test, as `write_test_findings` makes it
_DOUBTFUL_SHARE = 0.01  # warn if more of the SNPs than this have doubtful values (a rule of thumb)
_FAR_OFF = 2  # warn if λ is above this, or below its inverse (a rule of thumb)
_NAMED = 3  # tests named in one warning


class Fault(StrEnum):
    BELOW_OMEGA = "below Ω"
    BEYOND_OMEGA = "beyond Ω"
    DOUBTFUL = "doubtful"


def _faults(summary: Summary, snps: int) -> list[Fault]:
    inflation = summary.get("inflation") or 1
    found = {
        Fault.BELOW_OMEGA: inflation < 1 / _FAR_OFF,
        Fault.BEYOND_OMEGA: inflation > _FAR_OFF,
        Fault.DOUBTFUL: summary["diagnostics"].get("doubtful", 0) > _DOUBTFUL_SHARE * snps,
    }
    return [fault for fault, holds in found.items() if holds]


def _warning(fault: Fault, subject: str, summaries: Sequence[Summary], snps: int) -> str:
    """Word the warning for the tests that `subject` names. `snps` is the number in the study."""

    def spread(values: list[float], format_spec: str) -> str:
        """Format the range of a figure over the tests, as "a to b", or as "a" if both ends print alike."""
        return " to ".join(dict.fromkeys(format(value, format_spec) for value in (min(values), max(values))))

    if fault is Fault.DOUBTFUL:
        doubtful = spread([summary["diagnostics"]["doubtful"] for summary in summaries], ",")
        return (
            f"{doubtful} of {snps:,} SNPs have doubtful values of {subject}: see the column `diagnostic`. "
            "Raise scan.effort, or check those that matter with followup.sampler: plain."
        )
    inflation = spread([summary["inflation"] for summary in summaries], ".2g")
    if fault is Fault.BEYOND_OMEGA:
        return (
            f"Real SNPs vary far more than Ω allows in {subject} (λ = {inflation}). The p-values allow for "
            "that, but the statistic is too high. Check that Ω belongs to these populations, in this order. "
            "If most SNPs are candidates, list neutral ones in omega.control_list."
        )
    return (
        f"Real SNPs vary far less than Ω expects in {subject} (λ = {inflation}), so loci may be missed. "
        "Check that Ω belongs to these populations, and was estimated on neutral SNPs."
    )


def tests_by_fault(
    tests: Sequence[Test], summaries: Mapping[str, Summary], snps: int
) -> dict[Fault, list[Test]]:
    """Return each fault that was found, with the tests that have it. `summaries` are by the tests' stems."""
    found = {
        fault: [test for test in tests if fault in _faults(summaries[test.stem], snps)] for fault in Fault
    }
    return {fault: affected for fault, affected in found.items() if affected}


def fit_warnings(tests: Sequence[Test], summaries: Mapping[str, Summary], snps: int) -> list[str]:
    warnings = []
    for fault, affected in tests_by_fault(tests, summaries, snps).items():
        subject = in_prose([f"“{test.title}”" for test in affected], _NAMED)
        warnings.append(_warning(fault, subject, [summaries[test.stem] for test in affected], snps))
    return warnings

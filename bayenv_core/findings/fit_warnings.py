"""Warnings about the tables of results: one for each fault, however many tests have it."""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import Any

from bayenv_core.findings.ranking.null_fit import TAIL_P
from bayenv_core.scans.test_types.base import Test
from bayenv_core.user_tables.names import in_prose

Summary = Mapping[str, Any]  # of one test, as `write_test_findings` makes it
_DOUBTFUL_SHARE = 0.01  # warn if more of the SNPs than this have doubtful values (a rule of thumb)
_FAR_OFF = 0.25  # warn if the model alone gives more of the background than this p < 0.05 (a rule of thumb)
_NAMED = 3  # tests named in one warning


class Fault(StrEnum):
    LIBERAL = "liberal"  # LIBERAL and CONSERVATIVE must match the values of `NullFit.verdict`
    CONSERVATIVE = "conservative"
    BEYOND_OMEGA = "beyond Ω"
    DOUBTFUL = "doubtful"


def _faults(summary: Summary, snps: int) -> list[Fault]:
    faults, fit = [], summary["fit"]
    if fit and fit["verdict"] != "good":
        faults.append(Fault(fit["verdict"]))
    elif fit and summary["model_fit"]["below_5_percent"] > _FAR_OFF:
        faults.append(Fault.BEYOND_OMEGA)
    return faults + [Fault.DOUBTFUL] * (summary["diagnostics"].get("doubtful", 0) > _DOUBTFUL_SHARE * snps)


def _warning(fault: Fault, subject: str, summaries: Sequence[Summary], snps: int) -> str:
    """Word the warning for the tests that `subject` names. `snps` is the number in the study."""

    def spread(part: str, name: str, format_spec: str) -> str:
        """Format the range of a figure over the tests, as "a to b", or as "a" if both ends print alike."""
        values = [summary[part][name] for summary in summaries]
        return " to ".join(dict.fromkeys(format(value, format_spec) for value in (min(values), max(values))))

    if fault is Fault.BEYOND_OMEGA:
        return (
            f"Real SNPs vary far more in {subject} than Ω allows: the model alone would give "
            f"{spread('model_fit', 'below_5_percent', '.0%')} of them p < 0.05. The p-values are fitted to "
            "the real SNPs and allow for that, but the statistic is too high. Check that Ω belongs to these "
            "populations, in this order, and that most SNPs are neutral."
        )
    if fault is Fault.DOUBTFUL:
        return (
            f"{spread('diagnostics', 'doubtful', ',')} of {snps:,} SNPs have doubtful values of {subject}: "
            "see the column `diagnostic`. Raise scan.effort, or check those that matter with "
            "followup.sampler: plain."
        )
    share = spread("fit", "below_5_percent", ".1%")
    poor_fit = (
        f"The null does not fit {subject}: {share} of the background has p < 0.05, where 5% is expected"
    )
    if fault is Fault.CONSERVATIVE:
        return f"{poor_fit}. Most p-values are too large, and real signals may be missed. Ranks still hold."
    caveat = "so they add no loci" if summaries[0]["adds_no_loci"] else "unless many SNPs are selected"
    return (
        f"{poor_fit}, and {spread('fit', 'peaks', ',')} peaks reach p < {TAIL_P}, where "
        f"{spread('fit', 'expected_peaks', ',.0f')} are expected. The p-values are too small, {caveat}. "
        "Rely on the ranks, and check that Ω belongs to these populations and that most SNPs are neutral."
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

"""Warnings about a scan: approximations that were not accurate enough, and nulls that fit badly."""

import math
from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import Any

import numpy as np

from bayenv_core.io.names import in_prose
from bayenv_core.model.spec import Diagnostic, Model, Sampling
from bayenv_core.scan.chunks import Scans
from bayenv_core.scan.measuring import measure
from bayenv_core.scan.tests import Test, covariates_of

# Checks that the fast sampler's approximations were accurate enough, over the whole study.

RMS_LIMIT = 0.03  # warn above this root-mean-square error in log10 BF (a rule of thumb)
GAP_LIMIT = 0.015  # warn above this mean relative error in XᵀX (a rule of thumb)
_FEWEST, _MOST, _ONE_IN = 24, 500, 100  # one SNP in 100 for each test is refitted, from 24 to 500 in all
_STREAM = 403  # keeps these draws apart from others with the same seed


def _refitted(scans: Scans, tests: Sequence[Test], model: Model, seed: int) -> dict[str, float] | None:
    """Return how far some random SNPs' stored log10 BFs are from a full fit, or None if none compare."""
    store, rng = scans.store, np.random.default_rng([seed, _STREAM])
    count = min(store.snps, int(np.clip(store.snps / _ONE_IN / len(tests), _FEWEST, _MOST)))
    rows = np.sort(rng.choice(store.snps, count, replace=False))
    covariates = covariates_of(tests)
    test_types, snps = list(dict.fromkeys(test.test_type for test in tests)), store.take(rows)
    sampling = Sampling(seed, tolerance=0, chains=False)
    full = measure(snps.observed, model, test_types, np.array(list(covariates.values())), sampling)
    gaps = []
    for test in tests:
        stored = scans.records(test)[rows]
        fitted = full[test.test_type.name][:, test.number]
        comparable = np.maximum(stored["diagnostic"], fitted["diagnostic"]) == Diagnostic.OK
        gaps.append(np.abs(stored["log10_bf"] - fitted["log10_bf"])[comparable])
    if not len(errors := np.concatenate(gaps)):
        return None
    rms = math.sqrt(np.mean(errors**2))
    return {"snps": count, "values": len(errors), "rms": rms, "worst": float(errors.max())}


def _draws_gap(scans: Scans, test: Test) -> dict[str, float] | None:
    """Return the mean relative gap between XᵀX by MCMC and by the fit, and its standard error.

    One SNP has too few draws to show an error of a few percent, so the gap is averaged over all that had any.
    """
    gaps = scans.records(test)["xtx_gap"].astype(np.float64)
    if not len(gaps := gaps[gaps != 0]):
        return None
    return {"mean": float(gaps.mean()), "error": float(gaps.std() / math.sqrt(len(gaps)))}


def audit(scans: Scans, tests: Sequence[Test], model: Model, sampling: Sampling) -> dict[str, Any]:
    """Return the measured errors of the Bayes factors and of XᵀX, with a warning for any that is large."""
    fast = tests if sampling.sampler == "fast" else []
    bf_tests = [test for test in fast if test.test_type.is_bayes_factor]
    refitted = _refitted(scans, bf_tests, model, sampling.seed) if bf_tests else None
    draws = next((_draws_gap(scans, test) for test in fast if "xtx_gap" in test.test_type.unprinted), None)
    warnings = []
    if refitted and refitted["rms"] > RMS_LIMIT:
        warnings.append(
            f"Fitted in full, {refitted['snps']} random SNPs have log10 Bayes factors that differ from the "
            f"tables' by {refitted['rms']:.2f} (root mean square), where {RMS_LIMIT} is the limit. "
            "Lower scan.tolerance."
        )
    if draws and abs(draws["mean"]) > GAP_LIMIT + 3 * draws["error"]:
        warnings.append(
            f"On average, XᵀX by MCMC differs from the tables' by {draws['mean']:+.1%}. The fit is "
            "that far off, which ranks and p-values mostly absorb. Check the SNPs that matter with "
            "followup.sampler: plain."
        )
    return {"refitted": refitted, "draws": draws, "warnings": warnings}


# Warnings about the tables of results: one for each fault, however many tests have it.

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

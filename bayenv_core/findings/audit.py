"""Checks that the fast sampler's approximations were accurate enough, over the whole study."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayenv_core.findings.ranking.scans import Scans
from bayenv_core.model.spec import Diagnostic, Model, Sampling
from bayenv_core.scans.measuring import measure
from bayenv_core.scans.test_types.base import Test
from bayenv_core.scans.test_types.registry import covariates_of

RMS_LIMIT = 0.03  # warn above this root-mean-square error in log10 BF (a rule of thumb)
GAP_LIMIT = 0.015  # warn above this mean relative error in XᵀX (a rule of thumb)
_FEWEST, _MOST, _ONE_IN = 48, 500, 400  # one SNP in 400 is refitted, but from 48 to 500 in all
_STREAM = 403  # keeps these draws apart from others with the same seed


def _refitted(scans: Scans, tests: Sequence[Test], model: Model, seed: int) -> dict[str, float] | None:
    """Return how far some random SNPs' stored log10 BFs are from a full fit, or None if none compare."""
    store, rng = scans.store, np.random.default_rng([seed, _STREAM])
    count = min(store.snps, int(np.clip(store.snps / _ONE_IN, _FEWEST, _MOST)))
    rows = np.sort(rng.choice(store.snps, count, replace=False))
    covariates = covariates_of(tests)
    test_types, snps = list(dict.fromkeys(test.test_type for test in tests)), store.take(rows)
    sampling = Sampling(seed, tolerance=0)
    full = measure(snps.observed, model, test_types, np.array(list(covariates.values())), sampling)
    gaps = []
    for test in tests:
        stored = np.concatenate([scans.records.read(test, row, row + 1) for row in rows])
        fitted = full[test.test_type.name][:, test.number]
        comparable = np.maximum(stored["diagnostic"], fitted["diagnostic"]) == Diagnostic.OK
        gaps.append(np.abs(stored["log10_bf"] - fitted["log10_bf"])[comparable])
    if not len(errors := np.concatenate(gaps)):
        return None
    rms = math.sqrt(np.mean(errors**2))
    return {"snps": count, "values": len(errors), "rms": rms, "worst": float(errors.max())}


def _draws_gap(scans: Scans, test: Test) -> dict[str, float]:
    """Return the mean relative gap between XᵀX by MCMC and by the fit, and its standard error.

    One SNP has too few draws to show an error of a few percent, so the gap is averaged over all SNPs.
    """
    total = squares = 0.0
    for span in scans.store.spans():
        gaps = scans.records.read(test, *span)["xtx_gap"].astype(np.float64)
        total, squares = total + float(gaps.sum()), squares + float(gaps @ gaps)
    snps = scans.store.snps
    return {"mean": total / snps, "error": math.sqrt(max(squares - total**2 / snps, 0)) / snps}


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
            f"Over all SNPs, XᵀX by MCMC differs from the tables' by {draws['mean']:+.1%}. The fit is "
            "that far off, which ranks and p-values mostly absorb. Check the SNPs that matter with "
            "followup.sampler: plain."
        )
    return {"refitted": refitted, "draws": draws, "warnings": warnings}

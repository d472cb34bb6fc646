"""Each run's check of its own short cuts, over the whole study."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayenv_core.findings.ranking.scans import Scans
from bayenv_core.model.spec import Diagnostic, Model, Sampling
from bayenv_core.scans.measuring import measure
from bayenv_core.scans.test_types.base import Test
from bayenv_core.scans.test_types.registry import covariates_of

RMS_LIMIT = 0.03  # of log10 BF
GAP_LIMIT = 0.015  # of XᵀX, relative
_FEWEST, _MOST, _ONE_IN = 48, 500, 400
_STREAM = 403  # keeps these draws apart from others with the same seed


def _refitted(scans: Scans, tests: Sequence[Test], model: Model, seed: int) -> dict[str, float] | None:
    """The stored Bayes factors of some random SNPs, against a full fit of each."""
    store, rng = scans.store, np.random.default_rng([seed, _STREAM])
    count = min(store.snps, int(np.clip(store.snps / _ONE_IN, _FEWEST, _MOST)))
    rows = np.sort(rng.choice(store.snps, count, replace=False))
    covariates = covariates_of(tests)
    kinds, snps = list(dict.fromkeys(test.kind for test in tests)), store.take(rows)
    sampling = Sampling(seed, tolerance=0)
    full = measure(snps.observed, model, kinds, np.array(list(covariates.values())), sampling)
    gaps = []
    for test in tests:
        stored = np.concatenate([scans.records.read(test, row, row + 1) for row in rows])
        fitted = full[test.kind.name][:, test.number]
        comparable = np.maximum(stored["diagnostic"], fitted["diagnostic"]) == Diagnostic.OK
        gaps.append(np.abs(stored["log10_bf"] - fitted["log10_bf"])[comparable])
    if not len(errors := np.concatenate(gaps)):
        return None
    rms = math.sqrt(np.mean(errors**2))
    return {"snps": count, "values": len(errors), "rms": rms, "worst": float(errors.max())}


def _draws_gap(scans: Scans, test: Test) -> dict[str, float]:
    """One SNP's draws are too few to show an error of a few percent in the fit. All SNPs' draws are not."""
    total = squares = 0.0
    for span in scans.store.spans():
        gaps = scans.records.read(test, *span)["xtx_gap"].astype(np.float64)
        total, squares = total + float(gaps.sum()), squares + float(gaps @ gaps)
    snps = scans.store.snps
    return {"mean": total / snps, "error": math.sqrt(max(squares - total**2 / snps, 0)) / snps}


def audit(scans: Scans, tests: Sequence[Test], model: Model, sampling: Sampling) -> dict[str, Any]:
    fast = tests if sampling.sampler == "fast" else []
    weighed = [test for test in fast if test.kind.is_bayes_factor]
    refitted = _refitted(scans, weighed, model, sampling.seed) if weighed else None
    draws = next((_draws_gap(scans, test) for test in fast if "xtx_gap" in test.kind.unprinted), None)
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

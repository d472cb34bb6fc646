"""Computing every test's statistics from the counts of some SNPs.

J is the number of populations, and K that of covariates. `covariates` is (K, J).
"""

import math
from collections.abc import Sequence

import numpy as np

from bayenv_core.model.observed import Observed
from bayenv_core.model.posterior import Posterior
from bayenv_core.model.spec import Diagnostic, Model, Sampling, by_known_populations
from bayenv_core.scans.test_types.base import TestType


def snp_record(test_types: Sequence[TestType], covariates: int) -> np.dtype:
    """Return the dtype of one SNP's values: a field for each test type, with a record for each test."""
    return np.dtype(
        [(test_type.name, test_type.record, (test_type.test_count(covariates),)) for test_type in test_types]
    )


def _measure_into(
    records: np.ndarray,
    test_indices: dict[TestType, np.ndarray],
    rows: np.ndarray,
    observed: Observed,
    model: Model,
    covariates: np.ndarray,
    sampling: Sampling,
) -> None:
    """Fill in `records[rows]`, whose counts are `observed`, for the tests that `test_indices` lists."""
    from bayenv_core.model.fast.scan import for_each_block  # most jobs need not load the sampler

    used = {
        test_type: covariates[tests] if test_type.per_covariate else covariates
        for test_type, tests in test_indices.items()
    }
    alternatives = {
        test_type: found
        for test_type in test_indices
        if (found := test_type.alternative(model, used[test_type]))
    }

    def store(block: np.ndarray, snps: Posterior) -> None:
        evidence = dict(zip(alternatives, snps.bayes_factors(list(alternatives.values())), strict=True))
        for test_type, tests in test_indices.items():
            for name, values in test_type.measure(snps, used[test_type], evidence.get(test_type, {})).items():
                records[test_type.name][name][np.ix_(rows[block], tests)] = values

    if test_indices and len(rows):
        for_each_block(observed, model, sampling, store, len(covariates))


def measure(
    observed: Observed,
    model: Model,
    test_types: Sequence[TestType],
    covariates: np.ndarray,
    sampling: Sampling,
) -> np.ndarray:
    """Run the tests, and return a `snp_record` for each SNP.

    A population with NaN for a covariate is left out of that covariate's own tests. A SNP that does not vary
    in the other populations gets NaN there, and the diagnostic MONOMORPHIC.
    """
    covariates = np.asarray(covariates, np.float64).reshape(-1, observed.populations)
    records = np.zeros(len(observed), snp_record(test_types, len(covariates)))
    on_all_populations = {
        test_type: np.zeros(1, int) for test_type in test_types if not test_type.per_covariate
    }
    for known, tests in by_known_populations(covariates):
        test_indices = {test_type: tests for test_type in test_types if test_type.per_covariate}
        if known.all():
            on_all_populations |= test_indices
            continue
        seen = observed.of_populations(known)
        varies = seen.varies()
        for test_type in test_indices:
            records[test_type.name][np.ix_(~varies, tests)] = (
                *[np.nan] * (len(test_type.record.names or ()) - 1),
                Diagnostic.MONOMORPHIC,
            )
        part = model.of_populations(known)
        _measure_into(
            records, test_indices, np.flatnonzero(varies), seen[varies], part, covariates[:, known], sampling
        )
    _measure_into(
        records, on_all_populations, np.arange(len(observed)), observed, model, covariates, sampling
    )
    return records


def rescan(
    observed: Observed,
    model: Model,
    sampling: Sampling,
    test_type: TestType,
    covariates: np.ndarray,
    roughly: bool = False,
) -> np.ndarray:
    """Return one test type's records, (snps, tests), without MCMC. `roughly` uses only closed forms."""
    quick = Sampling(sampling.seed, tolerance=math.inf if roughly else sampling.tolerance, chains=False)
    return measure(observed, model, [test_type], covariates, quick)[test_type.name]

"""Counts in, the values of every test out."""

import math
from collections.abc import Sequence

import numpy as np

from bayenv_core.model.observed import Observed
from bayenv_core.model.posterior import Posterior
from bayenv_core.model.spec import Diagnostic, Model, Sampling, by_known_populations
from bayenv_core.scans.test_types.base import TestType


def snp_record(kinds: Sequence[TestType], covariates: int) -> np.dtype:
    """One SNP's values: a field for each kind, with a record for each of its tests."""
    return np.dtype([(kind.name, kind.record, (kind.test_count(covariates),)) for kind in kinds])


def _measure_into(
    records: np.ndarray,
    places: dict[TestType, np.ndarray],
    rows: np.ndarray,
    observed: Observed,
    model: Model,
    covariates: np.ndarray,
    sampling: Sampling,
) -> None:
    """Fill in `rows`, which `observed` is of, for the tests at each kind's `places`."""
    from bayenv_core.model.fast.scan import for_each_block  # most jobs need not load the sampler

    used = {kind: covariates[tests] if kind.per_covariate else covariates for kind, tests in places.items()}
    alternatives = {kind: found for kind in places if (found := kind.alternative(model, used[kind]))}

    def store(block: np.ndarray, snps: Posterior) -> None:
        evidence = dict(zip(alternatives, snps.weigh(list(alternatives.values())), strict=True))
        for kind, tests in places.items():
            for name, values in kind.measure(snps, used[kind], evidence.get(kind, {})).items():
                records[kind.name][name][np.ix_(rows[block], tests)] = values

    if places and len(rows):
        for_each_block(observed, model, sampling, store, len(covariates))


def measure(
    observed: Observed,
    model: Model,
    kinds: Sequence[TestType],
    covariates: np.ndarray,
    sampling: Sampling,
) -> np.ndarray:
    """A `snp_record` for each SNP. `covariates` is (K, J).

    A population with NaN for a covariate is left out of that covariate's own tests.
    """
    covariates = np.asarray(covariates, np.float64).reshape(-1, observed.populations)
    records = np.zeros(len(observed), snp_record(kinds, len(covariates)))
    everywhere = {kind: np.zeros(1, int) for kind in kinds if not kind.per_covariate}
    for known, tests in by_known_populations(covariates):
        places = {kind: tests for kind in kinds if kind.per_covariate}
        if known.all():
            everywhere |= places
            continue
        seen = observed.of_populations(known)
        varies = seen.varies()
        for kind in places:
            records[kind.name][np.ix_(~varies, tests)] = (
                *[np.nan] * (len(kind.record.names or ()) - 1),
                Diagnostic.MONOMORPHIC,
            )
        part = model.of_populations(known)
        _measure_into(
            records, places, np.flatnonzero(varies), seen[varies], part, covariates[:, known], sampling
        )
    _measure_into(records, everywhere, np.arange(len(observed)), observed, model, covariates, sampling)
    return records


def rescan(
    observed: Observed,
    model: Model,
    sampling: Sampling,
    kind: TestType,
    covariates: np.ndarray,
    roughly: bool = False,
) -> np.ndarray:
    """Some SNPs' Bayes factors, (snps, tests), for a closer look. Roughly, none gets a fit of its own."""
    quick = Sampling(sampling.seed, tolerance=math.inf if roughly else sampling.tolerance, chains=False)
    return measure(observed, model, [kind], covariates, quick)[kind.name]

"""Every test's statistics, from the counts of real SNPs or of SNPs drawn from a test's alternative.

J is the number of populations, and K that of covariates. `covariates` is (K, J). Ω is the covariance of the J
populations. `model` is the one that the scan uses, and `neutral` is the one that null SNPs are drawn from.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayenv_core.model.algebra import solve_with_noise
from bayenv_core.model.observed import Observed
from bayenv_core.model.posterior import Posterior
from bayenv_core.model.simulate import draw_frequencies, draw_observed
from bayenv_core.model.spec import Diagnostic, Model, Sampling, by_known_populations
from bayenv_core.scan.tests import Test, TestType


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
    from bayenv_core.model.scan import for_each_block

    if not (test_indices and len(rows)):
        return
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
    tolerance = math.inf if roughly else sampling.tolerance
    quick = Sampling(sampling.seed, tolerance=tolerance, chains=False)
    return measure(observed, model, [test_type], covariates, quick)[test_type.name]


# Importance sampling of a Bayes factor's far tail under the null, with SNPs drawn from the alternative. A
# Bayes factor B is the ratio of the two models' densities, so under the null P(B > t) is the mean of 1/B over
# the alternative's draws with B > t. A few hundred such draws reach where a billion neutral ones would.

_STREAM = 404  # keeps these draws apart from others with the same seed
# Effects drawn, of which only those kept below are simulated and scanned. Under strong drift few are large.
_EFFECTS, _EFFECT_CELLS = 20_000, 12_000_000  # the second bounds effects × populations
# Most effects are too slight to reach the tail, so an equal number is kept from each class of size.
_SIZE_EDGES = (1, 2, 3, 4, 5, 6.5, 8, 12)  # in standard errors. Past the last, the tail is not measured
# Rules of thumb that trade time against noise in the tail. The second is for a test that yields to another.
_DRAWS_PER_SIZE, _FEWER_DRAWS = 90, 40
_RESCANNED = slice(None, None, 6)
_TOLERANCE = 0.3  # of log10 BF: only the leading terms of a large Bayes factor need a fit


class SelectedSnps(NamedTuple):
    log10_bf: np.ndarray  # under the neutral Ω that they were drawn from
    as_scanned: np.ndarray  # log10 BF under the scan's own Ω, or NaN. A few are enough to fit a line
    weights: np.ndarray  # how many of the alternative's draws each stands for


def _shifts(rng: np.random.Generator, test: Test, model: Model, ancestral: np.ndarray) -> np.ndarray:
    """Draw the (snps, J) shifts that the alternative adds to the populations' expected frequencies."""
    alternative = test.test_type.alternative(model, test.values)
    assert alternative is not None, "only a Bayes factor has an alternative"
    (variants,), snps = alternative.directions, len(ancestral)
    shape, chosen = (snps, variants.shape[1]), rng.integers(len(variants), size=snps)
    if alternative.sizes:
        sizes = rng.choice(alternative.sizes, snps) * 2 * ancestral * (1 - ancestral)
        effects = sizes[:, None] * rng.standard_normal(shape)
    else:
        effects = rng.uniform(-model.beta_bound, model.beta_bound, shape)
    shifts = np.empty((snps, len(model.omega)))
    for number, directions in enumerate(variants):
        shifts[chosen == number] = effects[chosen == number] @ directions
    return shifts


def scan_selected_snps(test: Test, like: Observed, neutral: Model, model: Model, seed: int) -> SelectedSnps:
    """Draw and scan selected SNPs, with frequencies and sample sizes from `like` and drift from `neutral`."""
    rng, known = np.random.default_rng([seed, _STREAM]), test.taking_part(like.populations)
    like, neutral, model = (
        like.of_populations(known),
        neutral.of_populations(known),
        model.of_populations(known),
    )
    effects = min(_EFFECTS, _EFFECT_CELLS // like.populations)
    test, templates = test.of_populations(known), rng.choice(np.flatnonzero(like.varies()), effects)
    ancestral = like.frequency()[templates].clip(0.005, 0.995)
    shifts = _shifts(rng, test, neutral, ancestral)

    noise = neutral.sampling_variances(like.total)
    weighted = solve_with_noise(neutral.omega, noise[None], shifts.T[None])[0][0].T
    effect_z = np.sqrt((weighted * shifts).sum(axis=1) / (ancestral * (1 - ancestral)))
    size_classes = np.digitize(effect_z, _SIZE_EDGES)
    draws = _FEWER_DRAWS if test.test_type.yields_to else _DRAWS_PER_SIZE
    rows = np.concatenate([np.flatnonzero(size_classes == size)[:draws] for size in range(len(_SIZE_EDGES))])
    weights = np.maximum(np.bincount(size_classes) / draws, 1)[size_classes[rows]]

    frequencies = draw_frequencies(rng, ancestral[rows], neutral.drift, shifts[rows])
    drawn = draw_observed(rng, frequencies, like[templates[rows]], neutral.pool_chromosomes)
    varies, sampling = drawn.varies(), Sampling(seed, tolerance=_TOLERANCE)
    log10_bf = rescan(drawn[varies], neutral, sampling, test.test_type, test.values)["log10_bf"][:, 0].astype(
        np.float64
    )
    if np.array_equal(neutral.omega, model.omega):
        return SelectedSnps(log10_bf, log10_bf, weights[varies])
    scanned, some = np.full(len(log10_bf), np.nan), drawn[varies][_RESCANNED]
    scanned[_RESCANNED] = rescan(some, model, sampling, test.test_type, test.values)["log10_bf"][:, 0]
    return SelectedSnps(log10_bf, scanned, weights[varies])

"""Importance sampling of a Bayes factor's far tail under the null, with SNPs drawn from the alternative.

A Bayes factor B is the ratio of the two models' densities, so under the null P(B > t) is the mean of 1/B
over the alternative's draws with B > t. A few hundred such draws reach where a billion neutral ones would.

Ω is the covariance of the J populations. `model` is the one that the scan uses, and `neutral` is the one that
null SNPs are drawn from.
"""

from typing import NamedTuple

import numpy as np

from bayenv_core.model.observed import Observed
from bayenv_core.model.simulate import draw_frequencies, draw_observed
from bayenv_core.model.spec import Model, Sampling
from bayenv_core.scans.measuring import rescan
from bayenv_core.scans.test_types.base import Test

_STREAM = 404  # keeps these draws apart from others with the same seed
_EFFECTS = 20_000  # effects drawn, of which only those kept below are simulated and scanned
# Most effects are too slight to reach the tail, so an equal number is kept from each class of size.
_SIZE_EDGES = (1, 2, 3, 4, 5, 6.5, 8, 12)  # in standard errors. Past the last, the tail is not measured
_DRAWS_PER_SIZE = 100  # a rule of thumb, which trades time against noise in the tail
_TOLERANCE = 0.3  # of log10 BF: only the leading terms of a large Bayes factor need a fit


class SelectedSnps(NamedTuple):
    log10_bf: np.ndarray  # under the neutral Ω that they were drawn from
    as_scanned: np.ndarray  # log10 BF under the scan's own Ω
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
    test, templates = test.of_populations(known), rng.choice(np.flatnonzero(like.varies()), _EFFECTS)
    ancestral = like.frequency()[templates].clip(0.005, 0.995)
    shifts = _shifts(rng, test, neutral, ancestral)

    precision = neutral.sampled_precision(like.total)
    effect_z = np.sqrt((shifts @ precision * shifts).sum(axis=1) / (ancestral * (1 - ancestral)))
    size_classes = np.digitize(effect_z, _SIZE_EDGES)
    rows = np.concatenate(
        [np.flatnonzero(size_classes == size)[:_DRAWS_PER_SIZE] for size in range(len(_SIZE_EDGES))]
    )
    weights = np.maximum(np.bincount(size_classes) / _DRAWS_PER_SIZE, 1)[size_classes[rows]]

    frequencies = draw_frequencies(rng, ancestral[rows], neutral.drift, shifts[rows])
    drawn = draw_observed(rng, frequencies, like[templates[rows]], neutral.pool_chromosomes)
    varies, sampling = drawn.varies(), Sampling(seed, tolerance=_TOLERANCE)
    log10_bf = rescan(drawn[varies], neutral, sampling, test.test_type, test.values)["log10_bf"][:, 0].astype(
        np.float64
    )
    if np.array_equal(neutral.omega, model.omega):
        return SelectedSnps(log10_bf, log10_bf, weights[varies])
    scanned = rescan(drawn[varies], model, sampling, test.test_type, test.values)["log10_bf"][:, 0]
    return SelectedSnps(log10_bf, scanned.astype(np.float64), weights[varies])

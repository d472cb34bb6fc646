"""How large a change in frequency the study would have found, by planting clines and scanning them.

A cline runs in a straight line from the covariate's least value to its greatest, through a frequency of a
half. Drift and sampling are added to it. It has no linked neighbours, which would make it easier to find.
"""

from collections.abc import Mapping

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.findings.loci.evidence import Evidence
from bayenv_core.findings.ranking.calibration import Calibration
from bayenv_core.model.simulate import draw_frequencies, draw_observed
from bayenv_core.model.spec import Model, Sampling
from bayenv_core.scans.measuring import measure
from bayenv_core.scans.test_types.registry import covariates_of
from bayenv_core.structure.stretches import evenly_spaced

POWER = 0.8
_STREAM = 405  # keeps these draws apart from others with the same seed
_CLINES = 200  # in each round. The power at the stated change then has a standard error of about 3%
_ROUNDS = (1 / 100, 1), (2 / 3, 3 / 2)  # the changes that each round tries, as multiples of the last estimate
_TOLERANCE = 0.1  # of log10 BF


def _least_change(changes: np.ndarray, found: np.ndarray) -> float:
    """Return the change at which a logistic curve through the outcomes reaches `POWER`."""
    x = np.log(changes)
    middles, widths = np.linspace(x.min(), x.max() + 1, 500)[:, None, None], np.geomspace(0.02, 0.5, 15)
    log_odds = (x[:, None] - middles) / widths
    losses = np.logaddexp(0, np.where(found[:, None], -log_odds, log_odds)).sum(axis=1)
    middle, width = np.unravel_index(losses.argmin(), losses.shape)
    return float(np.exp(middles[middle, 0, 0] + widths[width] * np.log(POWER / (1 - POWER))))


def detectable_changes(
    store: CountStore,
    model: Model,
    evidence: Evidence,
    calibrations: Mapping[str, Calibration],
    weights: np.ndarray,
    enough: float,
    seed: int,
) -> dict[str, float]:
    """Return for each covariate the change that is found four times in five, or NaN if even 0 to 1 is not.

    A locus is found if its evidence, under the tests' `weights`, reaches `enough`. `calibrations` are by the
    tests' stems.
    """
    rng, covariates = np.random.default_rng([seed, _STREAM]), covariates_of(evidence.tests)
    like = store.take(np.resize(evenly_spaced(np.arange(store.snps), _CLINES), _CLINES)).observed
    sampling = Sampling(seed, tolerance=_TOLERANCE, chains=False)

    def are_found(name: str, changes: np.ndarray) -> np.ndarray:
        values = covariates[name]
        cline = np.nan_to_num((values - np.nanmin(values)) / (np.nanmax(values) - np.nanmin(values)) - 0.5)
        frequencies = draw_frequencies(rng, np.full(_CLINES, 0.5), model.drift, changes[:, None] * cline)
        snps = draw_observed(rng, frequencies, like, model.pool_chromosomes)
        varies, total = snps.varies(), np.zeros(_CLINES)
        for test, weight in zip(evidence.tests, weights, strict=True):
            if test.covariate in (name, None):
                kind = test.test_type
                statistic = measure(snps[varies], model, [kind], test.values, sampling)[kind.name][
                    kind.statistic
                ]
                total[varies] += np.nan_to_num(weight / calibrations[test.stem].p_values(statistic[:, 0]))
        return np.asarray(total * evidence.weight_at(snps.frequency()) >= enough)

    detectable = {}
    for name in covariates:
        change, changes, found = 1.0, np.empty(0), np.empty(0, bool)
        for least, most in _ROUNDS:
            tried = np.minimum(min(change, 1) * np.geomspace(least, most, _CLINES), 1)
            changes, found = np.append(changes, tried), np.append(found, are_found(name, tried))
            change = _least_change(changes, found)
        detectable[name] = change if change <= 1 else np.nan
    return detectable

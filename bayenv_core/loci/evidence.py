"""Evidence that adds up over tests and neighbouring SNPs, and how large a cline would give enough of it.

A SNP's evidence in a test is 1/p. A neutral SNP has more than t with probability 1/t, and far into the tail
so has a weighted mean of such values, whether they are independent or copies of one another. That is the
harmonic mean p-value (Wilson 2019). So a neutral genome of N SNPs has about N/t loci whose evidence sums to
more than t.
"""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.linkage.patterns import evenly_spaced
from bayenv_core.model.simulate import draw_frequencies, draw_observed
from bayenv_core.model.spec import Model, Sampling
from bayenv_core.scan.measuring import measure
from bayenv_core.scan.tests import Test, covariates_of
from bayenv_core.significance.p_values import Calibration

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_GREATEST_P = 0.01  # SNPs above this add next to nothing, and are not kept
_NEUTRAL_LEADS = 1000  # how many SNPs of a neutral genome may be tried as leads; this bounds the time


class SmallP(NamedTuple):
    """The SNPs with a p-value below `_GREATEST_P` in one test, by their rows in the count store."""

    rows: np.ndarray
    p: np.ndarray

    @classmethod
    def among(cls, p: np.ndarray) -> "SmallP":
        return cls(np.flatnonzero(p < _GREATEST_P), p[p < _GREATEST_P])


def _frequency_weights(frequency: np.ndarray) -> np.ndarray:
    """Return each SNP's share of the error rate (Genovese et al. 2006), before scaling.

    Selection that differs between places keeps both alleles common, while most neutral alleles are rare.
    """
    return np.asarray(np.square(frequency * (1 - frequency)))


@dataclass(frozen=True)
class Evidence:
    """The evidence of each SNP in each test. A p-value that is not small counts as no evidence."""

    tests: list[Test]
    rows: np.ndarray  # the store's rows of the SNPs with a small p-value in any test, ascending
    by_test: "csr_array"  # (rows, tests): 1/p times the SNP's weight
    snps: int  # in the study
    mean_weight: float  # of `_frequency_weights`, over them

    @classmethod
    def of(cls, store: CountStore, tests: list[Test], small: Mapping[str, SmallP]) -> "Evidence":
        """Combine the small p-values of the tests that add loci. `small` has them under each test's stem."""
        from scipy.sparse import csr_array  # slow to import, and later jobs do without

        names = {test.test_type.name for test in tests}
        tests = [test for test in tests if test.test_type.yields_to not in names]
        each = [small[test.stem] for test in tests]
        snp_rows, p = (np.concatenate(part) for part in zip(*each, strict=True))
        rows, indices = np.unique(snp_rows, return_inverse=True)
        columns = np.repeat(np.arange(len(tests)), [len(own.rows) for own in each])
        maf = np.concatenate([store.index(*span)["maf"] for span in store.spans()])
        mean_weight = float(_frequency_weights(maf).mean())
        weights = _frequency_weights(maf[snp_rows]) / mean_weight
        by_test = csr_array((weights / p, (indices, columns)), (len(rows), len(tests)))
        return cls(tests, rows, by_test, store.snps, mean_weight)

    def weight_at(self, frequency: np.ndarray) -> np.ndarray:
        """Return the weights of SNPs with these frequencies. The study's have a mean of 1."""
        return _frequency_weights(frequency) / self.mean_weight

    @cached_property
    def test_weights(self) -> np.ndarray:
        """Each test's prior weight. They sum to 1, and a test type's is split among its covariates."""
        counts = Counter(test.test_type for test in self.tests)
        weights = np.array([test.test_type.weight / counts[test.test_type] for test in self.tests])
        return weights / weights.sum()

    @cached_property
    def totals(self) -> np.ndarray:
        """The evidence of each SNP in `rows`: its weighted mean over the tests."""
        return np.asarray(self.by_test @ self.test_weights)

    def within(self, start: int, stop: int) -> slice:
        """Return the slice of `rows` that holds the store's rows from `start` up to `stop`."""
        return slice(*np.searchsorted(self.rows, [start, stop]))

    def only(self, kept: np.ndarray) -> "Evidence":
        """Return a copy with the SNPs of `rows` that the mask `kept` marks."""
        return replace(self, rows=self.rows[kept], by_test=self.by_test[np.flatnonzero(kept)])

    def notable(self) -> np.ndarray:
        """Return the indices in `rows` of the SNPs that may lead a locus, strongest first."""
        indices = np.flatnonzero(self.totals > max(1 / _GREATEST_P, self.snps / _NEUTRAL_LEADS))
        return indices[np.argsort(-self.totals[indices], kind="stable")]

    def leads(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows and the evidence of the `notable` SNPs."""
        return self.rows[self.notable()], self.totals[self.notable()]


def false_discovery_rates(expected: np.ndarray) -> np.ndarray:
    """Return Benjamini–Hochberg q-values, given how many loci as strong as each are expected by chance."""
    order, q = np.argsort(expected, kind="stable"), np.empty(len(expected))
    q[order] = np.minimum.accumulate((expected[order] / np.arange(1, len(order) + 1))[::-1])[::-1]
    return np.minimum(q, 1)


# How large a change in frequency the study would have found, by planting clines and scanning them. A cline
# runs in a straight line from the covariate's least value to its greatest, through a frequency of a half.
# Drift and sampling are added to it. It has no linked neighbours, which would make it easier to find.

POWER = 0.8
_STREAM = 405  # keeps these draws apart from others with the same seed
_CLINES = 200  # the power at the stated change then has a standard error of about 3%
# Each round's changes, as multiples of the last estimate, and its tolerance of log10 BF.
_ROUNDS = (np.geomspace(1 / 100, 1, 64), math.inf), (np.geomspace(2 / 3, 3 / 2, _CLINES), 0.3)


def _least_change(changes: np.ndarray, found: np.ndarray) -> float:
    """Return the change at which a logistic curve through the outcomes reaches `POWER`."""
    x, widths = np.log(changes), np.geomspace(0.02, 0.5, 15)
    low, high = x.min(), x.max() + 1
    for _ in "coarse", "fine":
        middles, step = np.linspace(low, high, 30, retstep=True)
        log_odds = (x[:, None] - middles[:, None, None]) / widths
        losses = np.logaddexp(0, np.where(found[:, None], -log_odds, log_odds)).sum(axis=1)
        middle, width = np.unravel_index(losses.argmin(), losses.shape)
        low, high = middles[middle] - step, middles[middle] + step
    return float(np.exp(middles[middle] + widths[width] * np.log(POWER / (1 - POWER))))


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
    weighted = list(zip(weights, evidence.tests, strict=True))

    def are_found(name: str, changes: np.ndarray, sampling: Sampling) -> np.ndarray:
        values = covariates[name]
        cline = np.nan_to_num((values - np.nanmin(values)) / (np.nanmax(values) - np.nanmin(values)) - 0.5)
        frequencies = draw_frequencies(rng, np.full(len(changes), 0.5), model.drift, changes[:, None] * cline)
        snps = draw_observed(
            rng, frequencies, like[evenly_spaced(np.arange(_CLINES), len(changes))], model.pool_chromosomes
        )
        lacking = enough / np.maximum(evidence.weight_at(snps.frequency()), 1e-9)
        # The covariate's own tests come first, since a SNP that they find needs no others.
        for covariate, tested in ((name, [values]), (None, list(covariates.values()))):
            own = [(weight, test) for weight, test in weighted if test.covariate == covariate]
            rows = np.flatnonzero(snps.varies() & (lacking > 0))
            records = measure(
                snps[rows], model, [test.test_type for _, test in own], np.array(tested), sampling
            )
            for weight, test in own:
                statistic = records[test.test_type.name][test.test_type.statistic][:, 0]
                lacking[rows] -= np.nan_to_num(weight / calibrations[test.stem].p_values(statistic))
        return np.asarray(lacking <= 0)

    detectable = {}
    for name in covariates:
        change, changes, found = 1.0, np.empty(0), np.empty(0, bool)
        for multiples, tolerance in _ROUNDS:
            tried = np.minimum(min(change, 1) * multiples, 1)
            outcomes = are_found(name, tried, Sampling(seed, tolerance=tolerance, chains=False))
            changes, found = np.append(changes, tried), np.append(found, outcomes)
            change = _least_change(changes, found)
        detectable[name] = change if change <= 1 else np.nan
    return detectable

"""Evidence that can be added up, over tests and over neighbouring SNPs, however they are correlated.

A SNP's evidence in a test is 1/p. A neutral SNP has more than t with probability 1/t, and far into the tail
so has a weighted mean of such values, whether they are independent or copies of one another. That is the
harmonic mean p-value. So a neutral genome of N SNPs has about N/t loci whose evidence sums to more than t.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayenv_core.counts.store import CountStore
from bayenv_core.scans.test_types.base import Test

_GREATEST_P = 0.01  # SNPs above this add next to nothing, and are not kept
# Selection that differs between places keeps both alleles common, so common SNPs get more of the error rate.
# This is the weight of the rarest SNPs, against 1 at a frequency of a half (a rule of thumb).
_RARE_WEIGHT = 0.05
_NEUTRAL_LEADS = 1000  # how many SNPs of a neutral genome may be tried as leads; this bounds the time


class SmallP(NamedTuple):
    """The SNPs with a p-value below `_GREATEST_P` in one test, by their rows in the count store."""

    rows: np.ndarray
    p: np.ndarray

    @classmethod
    def among(cls, p: np.ndarray, first_row: int) -> "SmallP":
        """Pick them from the p-values of consecutive SNPs, of which the first is at `first_row`."""
        return cls(first_row + np.flatnonzero(p < _GREATEST_P), p[p < _GREATEST_P])


def _frequency_weights(store: CountStore) -> np.ndarray:
    """Return a weight for every SNP, which rises with its minor allele frequency. Their mean is 1."""
    maf = np.concatenate([store.index(*span)["maf"].astype(np.float32) for span in store.spans()])
    weights = _RARE_WEIGHT + (1 - _RARE_WEIGHT) * np.square(4 * maf * (1 - maf))
    return np.asarray(weights / weights.mean(dtype=np.float64))


@dataclass(frozen=True)
class Evidence:
    """The evidence of each SNP in each test. A p-value that is not small counts as no evidence."""

    tests: list[Test]
    rows: np.ndarray  # the store's rows of the SNPs with a small p-value in any test, ascending
    by_test: sparse.csr_array  # (rows, tests): 1/p times the SNP's weight
    snp_weights: np.ndarray  # for each of `rows`, from `_frequency_weights`

    @classmethod
    def of(cls, store: CountStore, tests: list[Test], small: Mapping[str, SmallP]) -> "Evidence":
        """Combine the tests' small p-values, which `small` holds under each test's stem."""
        each = [small[test.stem] for test in tests]
        empty = SmallP.among(np.empty(0), 0)  # so that there is something to join if no test counts
        snp_rows, p = (np.concatenate(part) for part in zip(empty, *each, strict=True))
        (rows, indices), weights = np.unique(snp_rows, return_inverse=True), _frequency_weights(store)
        columns = np.repeat(np.arange(len(tests)), [len(own.rows) for own in each])
        by_test = sparse.csr_array((weights[snp_rows] / p, (indices, columns)), (len(rows), len(tests)))
        return cls(tests, rows, by_test, weights[rows])

    @cached_property
    def test_weights(self) -> np.ndarray:
        """Each test's prior weight. They sum to 1, and a test type's is split among its covariates."""
        counts = Counter(test.test_type for test in self.tests)
        weights = np.array([test.test_type.weight / counts[test.test_type] for test in self.tests])
        return weights / weights.sum() if self.tests else weights

    @cached_property
    def totals(self) -> np.ndarray:
        """The evidence of each SNP in `rows`: its weighted mean over the tests."""
        return np.asarray(self.by_test @ self.test_weights)

    def within(self, start: int, stop: int) -> slice:
        """Return the slice of `rows` that holds the store's rows from `start` up to `stop`."""
        return slice(*np.searchsorted(self.rows, [start, stop]))

    def without(self, indices: np.ndarray) -> "Evidence":
        """Return a copy without the SNPs at these indices in `rows`."""
        kept = np.delete(np.arange(len(self.rows)), indices)
        return Evidence(self.tests, self.rows[kept], self.by_test[kept], self.snp_weights[kept])

    def notable(self, snps: int) -> np.ndarray:
        """Return the indices in `rows` of SNPs strong enough to lead a locus, in a genome of `snps` SNPs."""
        return np.flatnonzero(self.totals > max(1 / _GREATEST_P, snps / _NEUTRAL_LEADS))


def false_discovery_rates(expected: np.ndarray) -> np.ndarray:
    """Return Benjamini–Hochberg q-values, given how many loci as strong as each are expected by chance."""
    order, q = np.argsort(expected, kind="stable"), np.empty(len(expected))
    q[order] = np.minimum.accumulate((expected[order] / np.arange(1, len(order) + 1))[::-1])[::-1]
    return np.minimum(q, 1)

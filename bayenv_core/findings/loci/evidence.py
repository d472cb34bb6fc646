"""Evidence that can be added up, over tests and over neighbouring SNPs, however they are correlated.

A SNP's evidence in a test is 1/p. A neutral SNP has more than t with probability 1/t, and far into the tail
so has a weighted mean of such values, whether they are independent or copies of one another. That is the
harmonic mean p-value (Wilson 2019). So a neutral genome of N SNPs has about N/t loci whose evidence sums to
more than t.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayenv_core.counts.store import CountStore
from bayenv_core.scans.test_types.base import Test

_GREATEST_P = 0.01  # SNPs above this add next to nothing, and are not kept
_NEUTRAL_LEADS = 1000  # how many SNPs of a neutral genome may be tried as leads; this bounds the time


class SmallP(NamedTuple):
    """The SNPs with a p-value below `_GREATEST_P` in one test, by their rows in the count store."""

    rows: np.ndarray
    p: np.ndarray

    @classmethod
    def among(cls, p: np.ndarray, first_row: int) -> "SmallP":
        """Pick them from the p-values of consecutive SNPs, of which the first is at `first_row`."""
        return cls(first_row + np.flatnonzero(p < _GREATEST_P), p[p < _GREATEST_P])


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
    by_test: sparse.csr_array  # (rows, tests): 1/p times the SNP's weight
    snps: int  # in the study
    mean_weight: float  # of `_frequency_weights`, over them

    @classmethod
    def of(cls, store: CountStore, tests: list[Test], small: Mapping[str, SmallP]) -> "Evidence":
        """Combine the small p-values of the tests that add loci. `small` has them under each test's stem."""
        names = {test.test_type.name for test in tests}
        tests = [test for test in tests if test.test_type.yields_to not in names]
        each = [small[test.stem] for test in tests]
        snp_rows, p = (np.concatenate(part) for part in zip(*each, strict=True))
        rows, indices = np.unique(snp_rows, return_inverse=True)
        columns = np.repeat(np.arange(len(tests)), [len(own.rows) for own in each])
        maf = np.concatenate([store.index(*span)["maf"] for span in store.spans()])
        mean_weight = float(_frequency_weights(maf).mean())
        weights = _frequency_weights(maf[snp_rows]) / mean_weight
        by_test = sparse.csr_array((weights / p, (indices, columns)), (len(rows), len(tests)))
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


def false_discovery_rates(expected: np.ndarray) -> np.ndarray:
    """Return Benjamini–Hochberg q-values, given how many loci as strong as each are expected by chance."""
    order, q = np.argsort(expected, kind="stable"), np.empty(len(expected))
    q[order] = np.minimum.accumulate((expected[order] / np.arange(1, len(order) + 1))[::-1])[::-1]
    return np.minimum(q, 1)

"""What scanning costs, to within a factor of about two, and so how it is cut into jobs.

Times are CPU seconds on one core. They ignore the machine's speed, because they set the number of chunks.
`benchmarks/forecast.py` checks them.

A fit approximates one SNP's posterior under one model. A Bayes factor takes a cheap closed form, and a fit of
its own only if that may be off by more than the tolerance. Ω is the populations' covariance.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayenv_core.model.algebra import MOST_UNFACTORED_POPULATIONS, factors_of
from bayenv_core.model.spec import Sampling, default_draws
from bayenv_core.scan.tests import TEST_TYPES

_USUAL_REFITS, _ALL_REFITS = 0.02, 6.0  # extra fits per SNP and test: at the default tolerance, and at 0
_CACHED_POPULATIONS = 400  # past this, the draws' matrices are read from memory and slow down no further
_TABLE_SECONDS_PER_ROW = 3e-6  # to rank and write one SNP in one test
# Fits per test for the audit and the leading candidates, whose number does not grow with the genome.
_CHECKING_FITS = 1200
_RESCANNED_SHARE = 0.01  # of the SNPs, which are scanned again as candidates
_TAIL_FITS = 2500  # per test, for the null's far tail
_CHAINED_SHARE = 0.04  # of the SNPs, at the default effort and tolerance
_USUAL_FACTORS = 12  # a rule of thumb for an Ω that is yet to be estimated
_BYTES_PER_PAIR = 120  # per pair of populations, for Ω and the matrices derived from it
TABLE_BYTES = 300  # of memory for each SNP, while one test's table is ranked and written
_LEAST_NULL, _USUAL_NULL, _MOST_NULL = 4000, 10_000, 20_000
_CHEAP_CELLS = 600_000  # null SNPs × populations that take about a second
MOST_CHUNKS = 256  # limits the number of jobs that `auto` makes
_SECONDS_PER_CHUNK = 60  # a rule of thumb: shorter chunks spread better over cores, but each has to start up


def chunk_count(setting: int | str, snps: int, seconds: float) -> int:
    """Choose the number of chunks. It ignores the cores, so a rerun elsewhere keeps finished chunks.

    `setting` is a number or "auto", and `seconds` is the forecast for the whole scan.
    """
    if setting == "auto":
        count = max(math.ceil(seconds / _SECONDS_PER_CHUNK), min(4, int(seconds / 8)))
        setting = min(count + count % 2, MOST_CHUNKS) if count > 1 else 1
    return max(1, min(int(setting), snps))


def null_count(setting: int | str, snps: int, populations: int) -> int:
    """Return the number of null SNPs. "auto" takes more where they are cheap, as they steady p-values.

    It takes fewer where they would cost more than the study's own.
    """
    if setting != "auto":
        return int(setting)
    return min(max(min(snps, _USUAL_NULL), _CHEAP_CELLS // populations, _LEAST_NULL), _MOST_NULL)


def chunk_rows(snps: int, chunk: int, chunks: int) -> tuple[int, int]:
    """Return the first SNP's row and the row after the last, for `chunk`, which counts from 0."""
    return snps * chunk // chunks, snps * (chunk + 1) // chunks


def data_cost(pools: Sequence[bool], individuals: int = 0) -> float:
    """Return the cost of these data relative to called genotypes.

    `pools` says whether each population is a pool. `individuals` counts those with genotype likelihoods.
    """
    genotyped = (len(pools) - sum(pools)) * 0.4 + individuals / 40 if individuals else 0
    return 1 + (sum(pools) + genotyped) / len(pools)


def bayes_factor_tests(type_names: Sequence[str], covariates: int) -> int:
    """Count the Bayes factors that each SNP gets from these types of test, with so many covariates."""
    return sum(
        TEST_TYPES[name].test_count(covariates) for name in type_names if TEST_TYPES[name].is_bayes_factor
    )


def expected_factors(omega: np.ndarray | None, estimator: str, populations: int) -> int | None:
    """Return the number of factors in a given Ω, or a guess if it is None. None means an unfactored Ω."""
    if omega is not None:
        return None if (factors := factors_of(omega)) is None else factors.loadings.shape[1]
    return _USUAL_FACTORS if estimator != "chain" and populations > MOST_UNFACTORED_POPULATIONS else None


@dataclass(frozen=True)
class ScanCost:
    populations: int
    settings: Mapping[str, Any]  # the config's `scan`
    data: float = 1.0  # a `data_cost`
    double_share: float = 0.0  # the share of the SNPs that need float64
    factors: int | None = None  # the number of Ω's factors, if it is factored

    def _seconds(self, fits: float, draws: float = 0, closed_forms: int = 0) -> float:
        """Return the time of so many fits, MCMC draws and closed-form Bayes factors."""
        # Terms linear in j are the likelihoods' cost, and the others are matrix algebra.
        j, columns = self.populations, self._columns
        linear, cubic = (0.65, 1e-4) if self.factors is None else (0.4, 4e-4)
        fit = linear * j * self.data + cubic * j * columns**2
        product = 6e-5 + 2e-7 * min(j, _CACHED_POPULATIONS) if self.factors is None else 3e-4
        draw = (0.05 + 0.013 * j) * self.data + product * j * columns
        microseconds = fits * fit + draws * draw + closed_forms * (1.5 + j * (0.02 + 4e-4 * columns))
        return 1e-6 * microseconds * (1 + 1.5 * self.double_share)

    @property
    def _columns(self) -> int:
        """The number of columns in each SNP's own matrices, which have a row per population."""
        return self.populations if self.factors is None else self.factors + 4

    def megabytes(self, nodes: int) -> float:
        """Return a job's memory. It keeps 16 SNPs' matrices at each of `nodes` ancestral frequencies."""
        own = (nodes + 5) * 64e-6 * self.populations * self._columns * (2 if self.double_share else 1)
        return 320 + own + _BYTES_PER_PAIR * 1e-6 * self.populations**2

    def _fits(self, tests: int, tolerance: float) -> float:
        """Return the expected number of fits per SNP."""
        return 2 + tests * min(_USUAL_REFITS * Sampling.tolerance / max(tolerance, 1e-9), _ALL_REFITS)

    def scan(self, snps: int, tests: int, sampler: str = "fast") -> float:
        """Return the seconds to scan the real SNPs. `tests` is the result of `bayes_factor_tests`."""
        effort, tolerance = self.settings["effort"], self.settings["tolerance"]
        if sampler == "plain":
            return float(snps * effort * self.populations * (0.01 + 0.04 * tests) * (4 * self.data - 3))
        share = (
            1 if Sampling(0, effort, tolerance=tolerance).draws_for_all(self.populations) else _CHAINED_SHARE
        )
        return snps * self._seconds(
            self._fits(tests, tolerance), share * effort * default_draws(self.populations), tests
        )

    def null_scan(self, snps: int, tests: int) -> float:
        """Return the seconds to scan simulated neutral SNPs, which get no MCMC draws."""
        return snps * self._seconds(self._fits(tests, self.settings["tolerance"]), 0, tests)

    def tails(self, tests: int) -> float:
        """Return the seconds to scan the weighted SNPs that give each Bayes factor its null's far tail."""
        return tests * self._seconds(_TAIL_FITS)

    def findings(self, snps: int, tests: int) -> float:
        """Return the seconds to write the tables and to examine the candidates."""
        fits = min(_CHECKING_FITS, snps / 4 + 400) + _RESCANNED_SHARE * snps
        return _TABLE_SECONDS_PER_ROW * snps * (tests + 1) + self._seconds(fits * tests)

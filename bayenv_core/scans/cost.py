"""What scanning costs, to within a factor of about two; `benchmarks/forecast.py` checks it.

Times are CPU seconds on one core. They do not follow the machine, because the number of chunks must not.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bayenv_core.model.spec import Sampling, default_draws
from bayenv_core.scans.kinds.listed import KINDS

_USUAL_REFITS, _ALL_REFITS = 0.08, 6.0  # of a SNP in one test: at the default tolerance, and at 0
_CACHED_POPULATIONS = 400  # past this, the draws' matrices are read from memory and slow down no further
_TABLE_SECONDS_PER_ROW = 8e-6
# Fits of one test that do not grow with the genome, for the audit and the leading candidates.
_CHECKING_FITS = 1200
_RESCANNED_SHARE = 0.01
_TAIL_FITS, _TAIL_DRAWS = 6000, 400  # for one test: about 800 SNPs, scanned twice with short chains


def data_cost(pools: Sequence[bool], individuals: int = 0) -> float:
    """Of a scan, against one of calls. `individuals` are those with likelihoods, in all populations."""
    genotyped = (len(pools) - sum(pools)) * 0.4 + individuals / 40 if individuals else 0
    return 1 + (sum(pools) + genotyped) / len(pools)


def bayes_factor_tests(kinds: Sequence[str], covariates: int) -> int:
    return sum(KINDS[name].test_count(covariates) for name in kinds if KINDS[name].is_bayes_factor)


def scan_megabytes(populations: int, nodes: int, double_share: float = 0) -> float:
    """Of a job that keeps a J × J factor for each of 16 lanes and so many nodes of ε."""
    return 350 + (nodes + 5) * 64e-6 * populations**2 * (2 if double_share else 1)


@dataclass(frozen=True)
class ScanCost:
    populations: int
    settings: Mapping[str, Any]  # the config's `scan`
    data: float = 1.0  # a `data_cost`
    double_share: float = 0.0  # of the SNPs, that need float64

    def _seconds(self, fits: float, draws: float = 0, closed_forms: int = 0) -> float:
        """The likelihoods' cost is linear in the populations, and the matrices' is the rest."""
        j = self.populations
        fit = 0.55 * j * self.data + 1e-4 * j**3
        draw = (0.04 + 0.008 * j) * self.data + (6e-5 + 4e-7 * min(j, _CACHED_POPULATIONS)) * j**2
        microseconds = fits * fit + draws * draw + closed_forms * (1.5 + 4e-4 * j**2)
        return 1.2e-6 * microseconds * (1 + 2.5 * self.double_share)

    def scan(self, snps: int, tests: int, sampler: str = "fast") -> float:
        """`tests` are the `bayes_factor_tests`."""
        effort, tolerance = self.settings["effort"], self.settings["tolerance"]
        if sampler == "plain":
            return float(snps * effort * self.populations * (0.01 + 0.04 * tests) * (4 * self.data - 3))
        refits = min(_USUAL_REFITS * Sampling.tolerance / max(tolerance, 1e-9), _ALL_REFITS)
        return snps * self._seconds(2 + refits * tests, effort * default_draws(self.populations), tests)

    def tails(self, tests: int) -> float:
        """Of the weighted SNPs that give each Bayes factor its null's far tail."""
        return tests * self._seconds(_TAIL_FITS, _TAIL_DRAWS * default_draws(self.populations))

    def findings(self, snps: int, tests: int) -> float:
        """Of the tables, and of a closer look at the candidates."""
        fits = min(_CHECKING_FITS, snps / 4 + 400) + 3 * _RESCANNED_SHARE * snps
        return _TABLE_SECONDS_PER_ROW * snps * (tests + 1) + self._seconds(fits * tests)

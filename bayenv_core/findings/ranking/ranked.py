"""A scan with its ranks, p-values and q-values, for any run of SNPs.

A SNP's rank is the share of the SNPs whose statistic is at least as great, so the best is near 0.
"""

import numpy as np

from bayenv_core.findings.ranking.histogram import frequency_bins
from bayenv_core.findings.ranking.inclusion import inclusion
from bayenv_core.findings.ranking.ranking import Ranking
from bayenv_core.findings.ranking.scans import Scans
from bayenv_core.model.spec import Diagnostic
from bayenv_core.printing.columns import Columns, precision_of
from bayenv_core.printing.precision import FREQUENCY, PROBABILITY
from bayenv_core.scans.test_types.base import Test

_DIAGNOSTICS = np.array([diagnostic.name.lower() for diagnostic in Diagnostic], dtype=object)


def _at(table: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """Return `table[indices]`, with NaN for an index one past the end."""
    return np.asarray(np.append(table, np.nan)[indices])


class RankedTable:
    """One test's result table, whose rows are computed on demand.

    `p` holds the distinct p-values, ascending, and `snps_by_p` how many SNPs have each. `size_histograms`
    count the absolute values of the other ranked columns, such as `rho`.
    """

    def __init__(self, scans: Scans, test: Test, ranking: Ranking) -> None:
        self.store, self.test, self._scans, self._ranking = scans.store, test, scans, ranking
        self.statistic, self.prefix = test.test_type.statistic, test.test_type.prefix
        self.histogram, self.calibration = ranking.histograms[self.prefix], ranking.calibration
        self.size_histograms = {name: ranking.histograms[name] for name in test.test_type.also_ranked}
        self.p, self.snps_by_p, self._q = ranking.levels

    def columns(self, start: int, stop: int) -> Columns:
        """Return the result table's columns from `maf` onward, for the rows from `start` up to `stop`."""
        records, maf = self._scans.records.read(self.test, start, stop), self._scans.maf(start, stop)
        names = (self.statistic, *self.test.test_type.columns)
        columns = {"maf": FREQUENCY.round(maf)} | {n: precision_of(n).round(records[n]) for n in names}
        failed, values = np.any([np.isnan(columns[name]) for name in names], axis=0), columns[self.statistic]

        ranked = {self.prefix: (self.histogram, values)}
        ranked |= {name: (sizes, np.abs(columns[name])) for name, sizes in self.size_histograms.items()}
        for prefix, (histogram, own) in ranked.items():
            columns[f"{prefix}_rank"] = _at(histogram.ranks, histogram.indices_of(own))
        if self.calibration:
            p = columns[f"{self.prefix}_p"] = PROBABILITY.round(self.calibration.p_values(values, maf))
            columns[f"{self.prefix}_q"] = _at(self._q, np.searchsorted(self.p, p))
        if self.test.test_type.has_pip:
            deflated = self.calibration.deflated(values) if self.calibration else values
            # A share 1 − q of the SNPs at least this significant are expected to be true discoveries.
            # This SNP is the weakest of them, so its own probability should be no higher.
            ceiling = 1 - columns.get(f"{self.prefix}_q", 0)
            columns["pip"] = np.minimum(inclusion(deflated, self._ranking.log_odds), ceiling)
        bins = frequency_bins(self._ranking.bin_edges, maf)
        columns["maf_bin"] = bins + 1
        for prefix, (histogram, own) in ranked.items():
            columns[f"{prefix}_bin_rank"] = histogram.bin_ranks(own, bins)
        columns["diagnostic"] = _DIAGNOSTICS[np.maximum(failed * Diagnostic.DOUBTFUL, records["diagnostic"])]
        return columns

    def significant(self, fdr: float) -> int:
        """Count the SNPs with a q-value below `fdr`."""
        return int(self.snps_by_p[self._q < fdr].sum())

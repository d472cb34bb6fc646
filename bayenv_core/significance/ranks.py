"""Each test's ranks, p-values, q-values and posterior probabilities, over all SNPs.

A SNP's rank is the share of the SNPs whose statistic is at least as great, so the best is near 0. Ranks and
q-values come from the values as they are printed, so that users can redo them.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
from scipy.special import expit, logit

from bayenv_core.files import PathArg, atomic, read_json, write_json
from bayenv_core.io.results import FREQUENCY, PROBABILITY, Columns, precision_of
from bayenv_core.linkage.patterns import Stretches, evenly_spaced
from bayenv_core.model.spec import Diagnostic
from bayenv_core.scan.chunks import Scans
from bayenv_core.scan.tests import Test
from bayenv_core.significance.p_values import Calibration, NullDistribution, NullSnps, Tail, q_values

MIN_BIN_SNPS = 200  # the fewest SNPs in a frequency bin, so that ranks within it are no coarser than 0.5%
_BACKGROUND_SNPS = 200_000  # the most that the share of selected SNPs is fitted to
_DIAGNOSTICS = np.array([diagnostic.name.lower() for diagnostic in Diagnostic], dtype=object)
# Pseudo-counts of selected and neutral SNPs, which keep the fitted share above 0 (rules of thumb).
_PRIOR_SELECTED, _PRIOR_NEUTRAL = 0.5, 50
# Weak Bayes factors fit any share about equally, so a slightly wrong null could drive it to 1. The share
# is therefore capped at a half, and at 10 SNPs for each decisive Bayes factor (above 100), since the
# prior on effects makes about a tenth of selected SNPs decisive.
DECISIVE_LOG10_BF, _SELECTED_PER_DECISIVE, _MOST_SHARE = 2, 10, 0.5


def inclusion(log10_bf: np.ndarray, log_odds: float) -> np.ndarray:
    """Return the posterior probability of selection, given the prior `log_odds` of selection."""
    return np.asarray(expit(log10_bf * math.log(10) + log_odds))


def prior_log_odds(log10_bf: np.ndarray) -> float:
    """Estimate the prior log odds of selection, from the share of selected SNPs that equals mean `pip`."""
    snps = len(log10_bf) + _PRIOR_SELECTED + _PRIOR_NEUTRAL
    most = min(_SELECTED_PER_DECISIVE * ((log10_bf > DECISIVE_LOG10_BF).sum() + 1) / snps, _MOST_SHARE)
    factors, low, high = 10 ** log10_bf.clip(-30, 30), -40.0, float(logit(most))
    # By halving, since importing scipy's root finders would take longer.
    while high - low > 1e-6:
        middle = (low + high) / 2
        selected = (factors / (factors + math.exp(-middle))).sum() + _PRIOR_SELECTED
        low, high = (middle, high) if selected / snps > expit(middle) else (low, middle)
    return high


def frequency_bin_edges(maf: np.ndarray, most: int) -> np.ndarray:
    """Return the least minor allele frequency of each bin but the first. Bins are about equally full."""
    values, counts = np.unique(FREQUENCY.round(maf), return_counts=True)
    below, edges, done = np.append(0, counts.cumsum()), [], 0
    for bins_left in range(min(most, len(maf) // MIN_BIN_SNPS), 1, -1):
        size = max(MIN_BIN_SNPS, (len(maf) - done) // bins_left)
        cut = min(int(np.searchsorted(below, done + size)), len(values))
        done = below[cut]
        if len(maf) - done < MIN_BIN_SNPS:
            break
        edges.append(values[cut])
    return np.array(edges)


@dataclass(frozen=True)
class Ranking:
    """What a test's table needs beyond its scan. It is slow to work out, and so is stored."""

    bin_edges: np.ndarray  # of minor allele frequency
    log_odds: float  # of selection, for `pip`
    calibration: Calibration | None  # None without null SNPs

    def save(self, folder: Path, test: Test) -> None:
        arrays, about = {"bin_edges": self.bin_edges}, dict[str, object](log_odds=self.log_odds)
        if calibration := self.calibration:
            arrays |= {"simulated": calibration.null.simulated, "tail": np.array(calibration.null.tail)}
            about["control"] = [getattr(calibration, field.name) for field in fields(calibration)[1:]]
        np.savez(folder / f"{test.stem}.npz", allow_pickle=False, **arrays)
        write_json(folder / f"{test.stem}.json", about)

    @classmethod
    def load(cls, folder: PathArg, test: Test) -> "Ranking":
        about, calibration = read_json(Path(folder, f"{test.stem}.json")), None
        with np.load(Path(folder, f"{test.stem}.npz")) as arrays:
            if "control" in about:
                null = NullDistribution(arrays["simulated"], Tail(*arrays["tail"]))
                calibration = Calibration(null, *about["control"])
            return cls(arrays["bin_edges"], about["log_odds"], calibration)


def rank_tests(
    scans: Scans, tests: Sequence[Test], left_out: Stretches, null: NullSnps | None, most_bins: int
) -> Iterator[Ranking]:
    """Yield each test's `Ranking`. The null is fitted to SNPs outside the `left_out` stretches."""
    edges = frequency_bin_edges(scans.index["maf"], most_bins)
    rows = evenly_spaced(np.flatnonzero(~left_out.contains(np.arange(scans.store.snps))), _BACKGROUND_SNPS)
    calibrations = null.calibrate(scans, tests, left_out) if null else [None] * len(tests)
    for test, calibration in zip(tests, calibrations, strict=True):
        log_odds = 0.0
        if test.test_type.has_pip:
            background = scans.values(test)[rows]
            background = background[np.isfinite(background)]
            log_odds = prior_log_odds(calibration.deflated(background) if calibration else background)
        yield Ranking(edges, log_odds, calibration)


def write_rankings(rankings: Iterable[Ranking], tests: Sequence[Test], target: PathArg) -> None:
    """Save each test's ranking in a new folder, `target`."""
    with atomic(target) as folder:
        folder.mkdir()
        for ranking, test in zip(rankings, tests, strict=True):
            ranking.save(folder, test)


class Places:
    """Where each value stands among all, and among those of its bin. NaN has no place."""

    def __init__(self, values: np.ndarray, bins: np.ndarray) -> None:
        order = np.argsort(-values)[: np.count_nonzero(~np.isnan(values))]
        sizes = np.bincount(bins[order])
        by_bin = np.split(order[np.argsort(bins[order].astype(np.int16), kind="stable")], sizes.cumsum())
        self.order = order  # of the rows, from the greatest value down
        self._values, self._orders = values, {False: [order], True: by_bin}

    def groups(self, in_bins: bool) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield all rows or each bin's, and how many of their values are greater than each and equal."""
        for rows in filter(len, self._orders[in_bins]):
            starts = np.flatnonzero(np.diff(self._values[rows], prepend=np.inf))
            counts = np.diff(starts, append=len(rows))
            yield rows, starts.repeat(counts), counts.repeat(counts)

    def ranks(self, in_bins: bool = False) -> np.ndarray:
        """Return the share of all values, or of those in the same bin, that are at least as great."""
        shares = np.full(len(self._values), np.nan)
        for rows, greater, equal in self.groups(in_bins):
            shares[rows] = (greater + equal) / len(rows)
        return shares


def quantile(values: np.ndarray, share: float) -> float:
    """The least value that `share` of the values do not exceed."""
    known = values[~np.isnan(values)]
    return float(np.quantile(known, share, method="inverted_cdf")) if len(known) else math.nan


class RankedTable:
    """One test's result table. `columns` are those from `maf` onward, for all SNPs."""

    def __init__(self, scans: Scans, test: Test, ranking: Ranking) -> None:
        self.store, self.index, self.test, test_type = scans.store, scans.index, test, test.test_type
        self.statistic, self.prefix, self.calibration = (
            test_type.statistic,
            test_type.prefix,
            ranking.calibration,
        )
        records, maf = scans.records(test), scans.index["maf"]
        columns: Columns = {"maf": FREQUENCY.round(maf)}
        columns |= {
            name: precision_of(name).round(records[name]) for name in (self.statistic, *test_type.columns)
        }
        failed = np.any([np.isnan(values) for values in columns.values()], axis=0)
        self.values = columns[self.statistic]
        self.snps = int(np.isfinite(self.values).sum())

        ranked = {self.prefix: self.values} | {name: np.abs(columns[name]) for name in test_type.also_ranked}
        bins = 1 + np.searchsorted(ranking.bin_edges, columns["maf"], "right")
        places = {prefix: Places(values, bins) for prefix, values in ranked.items()}
        self._places = places[self.prefix]
        columns |= {f"{prefix}_rank": own.ranks() for prefix, own in places.items()}
        self.p = self.q = np.full(len(maf), np.nan)
        if self.calibration:
            order = self._places.order  # tables are much quicker to search in order
            self.p[order] = PROBABILITY.round(self.calibration.p_values(self.values[order], maf[order]))
            columns[f"{self.prefix}_p"] = self.p
            self.q = columns[f"{self.prefix}_q"] = PROBABILITY.round(q_values(self.p))
        if test_type.has_pip:
            deflated = self.calibration.deflated(self.values) if self.calibration else self.values
            # A share 1 − q of the SNPs at least this significant are expected to be true discoveries.
            # This SNP is the weakest of them, so its own probability should be no higher.
            ceiling = 1 - self.q if self.calibration else 1
            columns["pip"] = np.minimum(inclusion(deflated, ranking.log_odds), ceiling)
        columns["maf_bin"] = bins
        columns |= {f"{prefix}_bin_rank": own.ranks(in_bins=True) for prefix, own in places.items()}
        columns["diagnostic"] = _DIAGNOSTICS[np.maximum(failed * Diagnostic.DOUBTFUL, records["diagnostic"])]
        self.columns = columns

    def empirical_p(self) -> np.ndarray:
        """Return each SNP's mid-rank within its bin: uniform at every frequency, and never 0 or 1.

        It is moved by up to half a SNP toward the genome-wide mid-rank. Otherwise the best SNP of the study
        would tie with the best of every other bin.
        """
        p = np.full(len(self.values), np.nan)
        for rows, greater, equal in self._places.groups(in_bins=False):
            p[rows] = (greater + equal / 2) / len(rows)
        for rows, greater, equal in self._places.groups(in_bins=True):
            middle = greater + equal / 2
            p[rows] = p[rows].clip((middle - 0.5) / len(rows), (middle + 0.5) / len(rows))
        return p

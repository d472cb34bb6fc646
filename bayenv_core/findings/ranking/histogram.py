"""Exact ranks in bounded memory, by counting rounded values: few are distinct, however many the SNPs."""

from collections.abc import Iterable

import numpy as np

from bayenv_core.printing.precision import FREQUENCY, Precision

MIN_BIN_SNPS = 200  # the fewest SNPs in a frequency bin, so that ranks within it are no coarser than 0.5%
_MIN_BATCH = 500_000  # keys gathered before each merge, which trades memory for fewer sorts
_BIN_STRIDE = 2**55  # a key is bin × stride + value, in units of the last decimal


def _key(values: np.ndarray, bins: np.ndarray, unit: float) -> np.ndarray:
    """Pack each bin and value into one integer that sorts by bin, then value. `unit` is 10^decimals."""
    codes = np.rint(np.nan_to_num(values) * unit).clip(-_BIN_STRIDE // 4, _BIN_STRIDE // 4)
    return np.asarray(bins * _BIN_STRIDE + _BIN_STRIDE // 2 + codes.astype(np.int64))


def tally(batches: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct integer keys of all batches, ascending, and the count of each."""
    keys = counts = np.empty(0, np.int64)
    waiting: list[np.ndarray] = []

    def merged() -> tuple[np.ndarray, np.ndarray]:
        new, new_counts = np.unique(np.concatenate([keys[:0], *waiting]), return_counts=True)
        if not len(keys):
            return new, new_counts
        distinct, where = np.unique(np.concatenate([keys, new]), return_inverse=True)
        return distinct, np.bincount(where, np.concatenate([counts, new_counts])).astype(np.int64)

    for batch in batches:
        waiting.append(batch)
        if sum(map(len, waiting)) > max(_MIN_BATCH, len(keys)):
            keys, counts = merged()
            waiting.clear()
    return merged()


class Histogram:
    """How many SNPs have each printed value, in all and in each frequency bin. NaN is not counted."""

    def __init__(self, tallied: np.ndarray, precision: Precision) -> None:
        """`tallied` is the (2, n) array of keys and counts that `of` makes, and is all that is stored."""
        self.tallied, self._unit = tallied, 10.0**precision.decimals
        self._keys, counts = tallied
        self._below_key = np.concatenate([[0], counts.cumsum()])
        bin_of_key, codes = np.divmod(self._keys, _BIN_STRIDE)
        self._below_bin = self._below_key[np.searchsorted(bin_of_key, np.arange(2**63 // _BIN_STRIDE))]
        codes, where = np.unique(codes, return_inverse=True)
        self.values = (codes - _BIN_STRIDE // 2) / self._unit  # distinct, ascending
        self.counts = np.bincount(where, counts).astype(np.int64)
        self.snps = int(self.counts.sum())
        self.ranks = self.counts[::-1].cumsum()[::-1] / max(self.snps, 1)  # the share at or above each

    @classmethod
    def of(cls, batches: Iterable[tuple[np.ndarray, np.ndarray]], precision: Precision) -> "Histogram":
        """Each batch is (values rounded to `precision`, their bins)."""
        unit = 10.0**precision.decimals
        keys = (_key(values, bins, unit)[np.isfinite(values)] for values, bins in batches)
        return cls(np.array(tally(keys), np.int64), precision)

    def indices_of(self, values: np.ndarray) -> np.ndarray:
        """Return the index of each value in `self.values`, or one past the end for NaN."""
        return np.searchsorted(self.values, values - 0.5 / self._unit)

    def _in_bin(self, values: np.ndarray, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Count, in each value's bin, the greater SNPs, the equal SNPs and all SNPs."""
        keys = _key(values, bins, self._unit)
        at = np.searchsorted(self._keys, keys)
        below, through = self._below_key[at], self._below_key[at + (np.append(self._keys, -1)[at] == keys)]
        first, last = self._below_bin[bins], self._below_bin[bins + 1]
        return last - through, through - below, np.where(np.isnan(values), np.nan, last - first)

    def bin_ranks(self, values: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """The share of a value's bin that is at least as great."""
        greater, equal, size = self._in_bin(values, bins)
        return np.asarray((greater + equal) / size)

    def empirical_p(self, values: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """Return each value's mid-rank within its bin: uniform at every frequency, and never 0 or 1.

        It is moved by up to half a SNP toward the genome-wide mid-rank. Otherwise the best SNP of the study
        would tie with the best of every other bin.
        """
        greater, equal, size = self._in_bin(values, bins)
        middle = greater + equal / 2
        overall = np.append(self.ranks - self.counts / 2 / self.snps, np.nan)[self.indices_of(values)]
        return np.asarray(np.clip(overall, (middle - 0.5) / size, (middle + 0.5) / size))

    def quantile(self, share: float) -> float:
        """The least value that `share` of the SNPs do not exceed."""
        if not self.snps:
            return float("nan")
        return float(self.values[np.searchsorted(self.counts.cumsum(), share * self.snps)])


def frequency_bin_edges(frequencies: Iterable[np.ndarray], most: int) -> np.ndarray:
    """Return the least minor allele frequency of each bin but the first, from batches of `frequencies`.

    There are up to `most` bins, with about as many SNPs in each.
    """
    spectrum = Histogram.of(
        ((FREQUENCY.round(f), np.zeros(len(f), np.int64)) for f in frequencies), FREQUENCY
    )
    below = np.concatenate([[0], spectrum.counts.cumsum()])
    edges = []
    done = 0
    for bins_left in range(min(most, spectrum.snps // MIN_BIN_SNPS), 1, -1):
        size = max(MIN_BIN_SNPS, (spectrum.snps - done) // bins_left)
        cut = int(np.searchsorted(below, done + size).clip(max=len(below) - 1))
        done = below[cut]
        if spectrum.snps - done < MIN_BIN_SNPS:
            break
        edges.append(spectrum.values[cut])
    return np.array(edges)


def frequency_bins(edges: np.ndarray, maf: np.ndarray) -> np.ndarray:
    """Each SNP's bin, from 0."""
    return np.searchsorted(edges, FREQUENCY.round(maf), "right")

"""All that a test's ranks, p-values and q-values depend on. It is worked out once, and stored."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path

import numpy as np

from bayenv_core.files import PathArg, atomic, read_json, write_json
from bayenv_core.findings.ranking.calibration import Calibration
from bayenv_core.findings.ranking.histogram import Histogram, frequency_bin_edges, frequency_bins, tally
from bayenv_core.findings.ranking.inclusion import prior_log_odds
from bayenv_core.findings.ranking.null_snps import NullSnps
from bayenv_core.findings.ranking.pvalues import NullDistribution, q_values
from bayenv_core.findings.ranking.scans import Scans
from bayenv_core.findings.ranking.tails import Tail
from bayenv_core.printing.precision import PROBABILITY, STATISTIC
from bayenv_core.scans.test_types.base import Test
from bayenv_core.structure.stretches import Stretches, evenly_spaced

# The most background SNPs that the share of selected ones is fitted to, which limits time and memory.
_BACKGROUND_SNPS = 200_000


@dataclass(frozen=True)
class Ranking:
    bin_edges: np.ndarray  # of minor allele frequency
    histograms: dict[str, Histogram]  # by the prefix of their columns of ranks
    log_odds: float  # of selection, for `pip`
    calibration: Calibration | None  # None without null SNPs
    levels: np.ndarray  # (3, n): the distinct printed p-values, ascending, their SNP counts and q-values

    def save(self, folder: Path, test: Test) -> None:
        arrays = {f"{prefix}_tally": histogram.tallied for prefix, histogram in self.histograms.items()}
        about: dict[str, object] = {"log_odds": self.log_odds}
        if calibration := self.calibration:
            arrays |= {"simulated": calibration.null.simulated, "tail": np.array(calibration.null.tail)}
            about["control"] = [getattr(calibration, field.name) for field in fields(calibration)[1:]]
        arrays |= {"bin_edges": self.bin_edges, "levels": self.levels}
        np.savez(folder / f"{test.stem}.npz", allow_pickle=False, **arrays)
        write_json(folder / f"{test.stem}.json", about)

    @classmethod
    def load(cls, folder: PathArg, test: Test) -> "Ranking":
        about, calibration = read_json(Path(folder, f"{test.stem}.json")), None
        with np.load(Path(folder, f"{test.stem}.npz")) as arrays:
            prefixes = test.test_type.prefix, *test.test_type.also_ranked
            histograms = {prefix: Histogram(arrays[f"{prefix}_tally"], STATISTIC) for prefix in prefixes}
            if "control" in about:
                null = NullDistribution(arrays["simulated"], Tail(*arrays["tail"]))
                calibration = Calibration(null, *about["control"])
            return cls(arrays["bin_edges"], histograms, about["log_odds"], calibration, arrays["levels"])


def _levels(scans: Scans, test: Test, calibration: Calibration) -> np.ndarray:
    """Return the array that `Ranking.levels` holds, over all SNPs that have a p-value."""
    each = (calibration.p_values(scans.values(test, *span), scans.maf(*span)) for span in scans.store.spans())
    # Positive floats sort as their bits do, so they can be counted as whole numbers.
    bits, counts = tally(PROBABILITY.round(p[np.isfinite(p)]).view(np.int64) for p in each)
    p = bits.view(np.float64)
    return np.array([p, counts, PROBABILITY.round(q_values(p, counts))])


def rank_tests(
    scans: Scans, tests: Sequence[Test], left_out: Stretches, null: NullSnps | None, most_bins: int
) -> Iterator[Ranking]:
    """Yield each test's `Ranking`. The null is fitted to SNPs outside the `left_out` stretches.

    SNPs are also ranked within bins of minor allele frequency, of which there are up to `most_bins`.
    """
    store, spans = scans.store, list(scans.store.spans())
    edges = frequency_bin_edges((scans.maf(*span) for span in spans), most_bins)
    bins = [frequency_bins(edges, scans.maf(*span)).astype(np.uint8) for span in spans]
    rows = evenly_spaced(np.flatnonzero(~left_out.contains(np.arange(store.snps))), _BACKGROUND_SNPS)
    calibrations = null.calibrate(scans, tests, left_out) if null else [None] * len(tests)

    def histogram(read: Callable[[int, int], np.ndarray]) -> Histogram:
        batches = ((read(*span), own.astype(np.int64)) for span, own in zip(spans, bins, strict=True))
        return Histogram.of(batches, STATISTIC)

    def sizes(test: Test, name: str, start: int, stop: int) -> np.ndarray:
        return STATISTIC.round(np.abs(scans.records.read(test, start, stop)[name]))

    for test, calibration in zip(tests, calibrations, strict=True):
        histograms = {test.test_type.prefix: histogram(partial(scans.values, test))}
        histograms |= {name: histogram(partial(sizes, test, name)) for name in test.test_type.also_ranked}
        levels = _levels(scans, test, calibration) if calibration else np.empty((3, 0))
        log_odds = 0.0
        if test.test_type.has_pip:
            background = store.at(rows, partial(scans.values, test))
            background = background[np.isfinite(background)]
            log_odds = prior_log_odds(calibration.deflated(background) if calibration else background)
        yield Ranking(edges, histograms, log_odds, calibration, levels)


def write_rankings(rankings: Iterator[Ranking], tests: Sequence[Test], target: PathArg) -> None:
    """Save each test's ranking in a new folder, `target`."""
    with atomic(target) as folder:
        folder.mkdir()
        for ranking, test in zip(rankings, tests, strict=True):
            ranking.save(folder, test)

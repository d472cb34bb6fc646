"""A test's p-values: the simulated null, fitted to the background of the real genome, and then judged.

The background is the real SNPs outside linked stretches, which are mostly neutral. `values` are the test's
statistic, and `maf` the same SNPs' minor allele frequencies.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayenv_core.findings.ranking.bulk import LEAST_SNPS, UNSCALED, BulkScale
from bayenv_core.findings.ranking.null_fit import TAIL_P, NullFit, check_null
from bayenv_core.findings.ranking.pvalues import NullDistribution

# In the tail, the fit may lower the model's own p-value by this factor and no more. Without a floor, a
# narrow class of SNPs is magnified until a Bayes factor near 1 is significant. In a prototype, 3 removed
# all such hits from a study of fruit flies, and no true one from six unlinked studies.
MOST_LOWERING = 3
# A peak is a SNP with p < TAIL_P that has 4 p-values below 0.01, its own included, within 15 SNPs. The 30
# SNPs on each side of it may be hitchhiking, and are left out of the fit (rules of thumb).
_SMALL_P, _LEAST_SMALL, _PEAK_REACH, _HITCHHIKING_REACH = 0.01, 4, 15, 30
_FOLD_STRETCHES = 20  # the genome is cut into this many stretches for two-fold cross-validation


class Sample(NamedTuple):
    """The statistic and minor allele frequency of some SNPs, in the genome's order."""

    values: np.ndarray
    maf: np.ndarray

    def take(self, rows: np.ndarray) -> "Sample":
        return Sample(self.values[rows], self.maf[rows])


@dataclass(frozen=True)
class Calibration:
    """The simulated null, and the map that puts real SNPs' statistics on its scale."""

    null: NullDistribution
    scale: BulkScale

    def p_values(self, values: np.ndarray, maf: np.ndarray) -> np.ndarray:
        """Return the p-values of the rescaled statistics, with the floor that `MOST_LOWERING` sets."""
        p = self.null.p_values(self.scale.scores(values, maf))
        small = np.flatnonzero(p < TAIL_P)
        p[small] = np.clip(self.null.p_values(values[small]) / MOST_LOWERING, p[small], TAIL_P)
        return p

    def deflated(self, log10_bf: np.ndarray, maf: np.ndarray) -> np.ndarray:
        """Return the log10 BFs, lowered where the background's are higher than the model expects."""
        return np.asarray(np.minimum(log10_bf, self.scale.scores(log10_bf, maf)))


class Calibrated(NamedTuple):
    calibration: Calibration
    fitted_to_bulk: bool  # whether the scale was fitted to real SNPs
    fit: NullFit  # the verdict on held-out SNPs
    model_fit: NullFit  # the verdict on the model alone, with no fit to the real SNPs


def _within(chosen: np.ndarray, reach: int) -> np.ndarray:
    """Count the `chosen` SNPs that lie within `reach` SNPs of each SNP."""
    sums = np.pad(chosen, (reach + 1, reach)).cumsum()
    return np.asarray(sums[2 * reach + 1 :] - sums[: len(chosen)])


def _in_peaks(p: np.ndarray) -> np.ndarray:
    """Mark the SNPs near a peak. If half or more would be marked, the null is at fault and none is."""
    peaks = (p < TAIL_P) & (_within(p < _SMALL_P, _PEAK_REACH) >= _LEAST_SMALL)
    in_peak = _within(peaks, _HITCHHIKING_REACH) > 0
    return in_peak & (in_peak.mean() < 0.5) if len(p) else in_peak


def calibrate(null: NullDistribution, simulated: Sample, background: Sample, fit_to_bulk: bool) -> Calibrated:
    """Fit the null to the `background` SNPs outside peaks, and judge the fit by cross-validation.

    `simulated` are the SNPs that make up `null`. Both samples hold finite values only.
    """

    def fitted(sample: Sample) -> Calibration:
        return Calibration(null, BulkScale.fit(*sample, null.simulated))

    can_fit = fit_to_bulk and len(simulated.values) >= LEAST_SNPS
    # For the model alone, fit the null to its own SNPs: that allows for frequency, and uses no real SNP.
    by_model = fitted(simulated) if can_fit else Calibration(null, UNSCALED)
    model_p, snps = by_model.p_values(*background), len(background.values)
    if not can_fit or snps < LEAST_SNPS:
        fit = check_null(model_p, _in_peaks(model_p), len(null.simulated))
        return Calibrated(by_model, False, fit, fit)

    in_peak = _in_peaks(fitted(background).p_values(*background))
    held_out_p, odd = np.empty(snps), np.arange(snps) * _FOLD_STRETCHES // snps % 2 == 1
    for judged in (odd, ~odd):
        others = ~judged & ~in_peak if (~judged & ~in_peak).sum() >= LEAST_SNPS // 4 else ~judged
        held_out_p[judged] = fitted(background.take(others)).p_values(*background.take(judged))
    fit, model_fit = (check_null(p, in_peak, len(null.simulated)) for p in (held_out_p, model_p))
    return Calibrated(fitted(background.take(~in_peak)), True, fit, model_fit)

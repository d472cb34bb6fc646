"""The verdict on a test's null: whether the background's p-values are uniform, as neutral SNPs' would be."""

import math
from typing import NamedTuple

import numpy as np

LEAST_SHARE, MOST_SHARE = 0.05 / 1.5, 0.05 * 1.5  # allowed share of p < 0.05 (a rule of thumb)
TAIL_P = 0.001  # further out than any quantile that the null is fitted to
# The allowed ratio of peaks to expected peaks. Weakly selected loci alone gave ratios of up to 2.
MOST_TAIL_EXCESS = 3
_FINDING_P = 1e-5  # a SNP below this may be a true finding, and says nothing against the null
_PEAK_SNPS = 30  # neighbours that count as one peak, since they may be linked
_STANDARD_ERRORS = 3  # the allowance for chance in each limit


class NullFit(NamedTuple):
    below_half: float  # shares of the SNPs with p below 0.5, 0.05 and 0.01
    below_5_percent: float
    below_1_percent: float
    peaks: int  # runs of _PEAK_SNPS SNPs whose smallest p-value is from _FINDING_P up to TAIL_P
    expected_peaks: float
    verdict: str  # good, liberal (p-values too small) or conservative


def check_null(p: np.ndarray, in_peak: np.ndarray, null_snps: int) -> NullFit:
    """Judge whether the background's p-values, in the genome's order, are too small or too large.

    SNPs `in_peak` seem to hitchhike with a selected one. They are left out of the shares of small p-values,
    but not out of the count of peaks. `null_snps` is how many simulated SNPs the p-values rest on.
    """
    quiet = p[~in_peak & (p >= _FINDING_P)]
    snps = max(len(quiet), 1)
    half, five, one = (float((quiet < level).sum() / snps) for level in (0.5, 0.05, 0.01))
    noise = _STANDARD_ERRORS * math.sqrt(0.05 * 0.95 * (1 / snps + 1 / max(null_snps, 1)))

    least = np.minimum.reduceat(p, np.arange(0, len(p), _PEAK_SNPS)) if len(p) else p
    peaks, expected = int(((least >= _FINDING_P) & (least < TAIL_P)).sum()), len(p) * TAIL_P
    most_peaks = MOST_TAIL_EXCESS * expected
    if five > max(MOST_SHARE, 0.05 + noise) or peaks > most_peaks + _STANDARD_ERRORS * math.sqrt(
        most_peaks + 1
    ):
        verdict = "liberal"
    else:
        verdict = "conservative" if five < min(LEAST_SHARE, 0.05 - noise) else "good"
    return NullFit(half, five, one, peaks, expected, verdict)

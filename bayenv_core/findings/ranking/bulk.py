"""Rescales real SNPs' statistics so that their bulk matches the simulated null at every frequency.

Real histories are not the model's: migration narrows a statistic's spread, and skewed drift widens it for
rare alleles. Most SNPs of the background are neutral, so they give the location and the scale. The
simulation gives the shape, and the tail.
"""

from typing import NamedTuple

import numpy as np

LEAST_SNPS = 400  # the fewest SNPs that a location and a scale are fitted to (a rule of thumb)
_SNPS_PER_CLASS, _MOST_CLASSES = 1000, 4  # each frequency class gets its own fit (rules of thumb)
# The p-values at which quantiles are matched. Nearer the median they say little of the tail: taking them
# from 0.5 halved the share of neutral SNPs below 0.001 in the linked benchmark.
_FIRST_LEVEL, _LAST_LEVEL, _LEVELS = 0.2, 0.004, 30
_LEAST_BEYOND = 8  # the fewest SNPs past the last matched quantile, which would otherwise be noisy
_LOW_SHARES = np.array([0, 0.05, 0.25, 0.5])  # low quantiles, matched exactly to keep large p-values uniform
# The null quantile at which the bulk ends. Real SNPs beyond may be selected, and are not fitted.
_BULK = 0.999
_LEAST_BULK = 0.8  # at least this share of the real SNPs counts as bulk (a rule of thumb)
_LEAST_STRETCH = 0.3  # a floor on the scale, so an uninformative class is not magnified (a rule of thumb)
_FAR = 1e9  # the last knot, beyond any statistic, so that the map stays linear through the tail


def _quantiles(ascending: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return np.asarray(np.interp(shares * (len(ascending) - 1), np.arange(len(ascending)), ascending))


def _knots(real: np.ndarray, null: np.ndarray) -> np.ndarray:
    """Return the (2, knots) piecewise-linear map from real values to null ones. Both inputs are sorted."""
    shares = 1 - np.geomspace(_FIRST_LEVEL, max(_LAST_LEVEL, _LEAST_BEYOND / len(real)), _LEVELS)
    target, end = _quantiles(null, shares * _BULK), _quantiles(null, np.array(_BULK))
    # The share of SNPs in the bulk starts low, so that selected SNPs cannot inflate the scale and hide.
    loc, scale, bulk = 0.0, 1.0, 0.9
    for _ in range(20 if target.std() > 0 else 0):
        found = _quantiles(real, shares * bulk)
        scale = max(found.std() / target.std(), _LEAST_STRETCH)
        loc = found.mean() - scale * target.mean()
        bulk, before = max(float((real <= loc + scale * end).mean()), _LEAST_BULK), bulk
        if bulk == before:
            break
    upper = np.array([target[0], _FAR])
    lower = np.minimum(_quantiles(real, _LOW_SHARES * bulk), loc + scale * upper[0])
    return np.array([[*lower, *(loc + scale * upper)], [*_quantiles(null, _LOW_SHARES), *upper]])


class BulkScale(NamedTuple):
    """A piecewise-linear map from real statistics to null ones, for each class of allele frequency."""

    edges: np.ndarray  # between the classes of minor allele frequency
    knots: np.ndarray  # (classes, 2, knots)

    @classmethod
    def fit(cls, values: np.ndarray, maf: np.ndarray, null: np.ndarray) -> "BulkScale":
        """Fit a map per frequency class to at least `LEAST_SNPS` finite `values`. `null` is sorted."""
        classes, spectrum = int(np.clip(len(values) // _SNPS_PER_CLASS, 1, _MOST_CLASSES)), np.sort(maf)
        edges, below = list[float](), 0
        for edge in spectrum[np.arange(1, classes) * len(maf) // classes]:
            cut = int(np.searchsorted(spectrum, edge))
            if min(cut - below, len(maf) - cut) >= LEAST_SNPS:  # many SNPs may have one frequency
                edges, below = [*edges, edge], cut
        members = np.searchsorted(np.array(edges), maf, "right")
        knots = [_knots(np.sort(values[members == number]), null) for number in range(len(edges) + 1)]
        return cls(np.array(edges), np.array(knots))

    def scores(self, values: np.ndarray, maf: np.ndarray) -> np.ndarray:
        """Return the statistics mapped onto the scale of the simulated null."""
        scores, members = np.array(values, np.float64), np.searchsorted(self.edges, maf, "right")
        for number, knots in enumerate(self.knots):
            rows = np.flatnonzero(members == number)
            scores[rows] = np.interp(scores[rows], *knots)
        return scores


UNSCALED = BulkScale(np.empty(0), np.empty((0, 2, 0)))  # leaves every statistic as it is

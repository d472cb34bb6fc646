"""The chance that as many genes, drawn at random from those with as many SNPs, score as high as a set does.

That allows for long genes. The chance is worked out by the saddlepoint method (Lugannani and Rice 1980),
which needs no draws, and so reaches far into the tail at the same cost for any set.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import logsumexp, ndtr

_CLASS_RATIO, _LEAST_CLASS = 1.2, 30  # of the SNPs of a class's largest and smallest gene; genes
_TILTS = np.concatenate([-np.geomspace(20, 0.002, 40), np.geomspace(0.002, 300, 200)])
_SETS_AT_ONCE = 5000


class Enrichment(NamedTuple):
    observed: np.ndarray  # each set's summed score
    expected: np.ndarray
    p: np.ndarray


def size_classes(snps: np.ndarray) -> np.ndarray:
    """For each gene. They are cut from the largest down, since those differ most."""
    falling, least_snps, start = np.sort(snps)[::-1], [], 0
    while start < len(falling):
        least = min(falling[start] / _CLASS_RATIO, falling[min(start + _LEAST_CLASS, len(falling)) - 1])
        start = int((falling >= least).sum())
        least_snps.append(least if len(falling) - start >= _LEAST_CLASS else 0)
        start = start if least_snps[-1] else len(falling)
    return np.asarray((snps[:, None] < np.array(least_snps)).sum(axis=1))


def _cumulants(centred: np.ndarray) -> np.ndarray:
    """(3, tilts): the cumulant generating function of one gene drawn from these, and two derivatives."""
    exponents = _TILTS[:, None] * centred
    log_sums = logsumexp(exponents, axis=1)
    weights = np.exp(exponents - log_sums[:, None])
    means = weights @ centred
    variances = (weights * np.square(centred - means[:, None])).sum(axis=1)
    return np.array([log_sums - np.log(len(centred)), means, variances])


def _tail(cumulants: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """The chance of at least `excess` over the mean, from each set's (3, sets, tilts) `cumulants`."""
    generating, sums, variances = cumulants
    w = np.sign(_TILTS) * np.sqrt(2 * np.maximum(_TILTS * sums - generating, 1e-300))
    u = _TILTS * np.sqrt(np.maximum(variances, 1e-300))
    # Barndorff-Nielsen's form stays between 0 and 1. Near the greatest sum possible it would rise again,
    # so it is held to Chernoff's bound, and to falling.
    chances = np.minimum(ndtr(-(w + np.log(u / w) / w)), np.where(w > 0, np.exp(-(w**2) / 2), 1))
    logs = np.log(np.maximum(np.minimum.accumulate(chances, axis=1), 1e-300))
    return np.exp([np.interp(*each) for each in zip(excess, sums, logs, strict=True)])


def enrichment(members: sparse.csr_array, scores: np.ndarray, snps: np.ndarray) -> Enrichment:
    """`members` is (sets, genes), with a 1 for each member. Every gene has a SNP."""
    classes = size_classes(snps)
    of_class = [scores[classes == number] for number in range(classes.max() + 1)]
    means, variances, sizes = np.array([(own.mean(), own.var(), len(own)) for own in of_class]).T
    by_class = np.stack([_cumulants(own - own.mean()) for own in of_class], axis=1)
    counts = members @ (classes[:, None] == np.arange(len(of_class))).astype(np.float64)
    observed, expected, p = members @ scores, counts @ means, np.ones(len(counts))
    # A set draws no gene twice, so its sum varies less than that of independent draws.
    independent = counts @ variances
    true = (counts * (sizes - counts) / np.maximum(sizes - 1, 1)) @ variances
    varying = np.flatnonzero(true > 1e-12)
    for first in range(0, len(varying), _SETS_AT_ONCE):
        sets = varying[first : first + _SETS_AT_ONCE]
        excess = (observed - expected)[sets] * np.sqrt(independent[sets] / true[sets])
        p[sets] = _tail(counts[sets] @ by_class, excess)
    return Enrichment(observed, expected, np.where(observed > 0, p, 1))

"""Gene-set p-values: the chance that a random set of as many genes scores as high as the real set.

Genes are matched by their number of SNPs, which allows for long genes. The chance is worked out by
Skovgaard's (1987) saddlepoint method, which needs no draws, and so reaches far into the tail cheaply.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, logit, ndtr, rel_entr

# A size class spans this ratio of SNP counts, or more if needed to hold 30 genes (rules of thumb).
_CLASS_RATIO, _LEAST_CLASS = 1.2, 30
_TILTS = np.geomspace(0.05, 200, 70)  # the grid of saddlepoints t, for scores scaled to at most 1
_LEVELS = 40  # scores are binned into this many levels, evenly in their square roots, for speed
_NEWTON_STEPS = 5
_SETS_AT_ONCE = 5000


class Enrichment(NamedTuple):
    observed: np.ndarray  # each set's summed score
    expected: np.ndarray
    p: np.ndarray


def size_classes(snps: np.ndarray) -> np.ndarray:
    """Return each gene's class by its number of SNPs. Class 0 has the largest genes, which differ most."""
    descending, least_snps, start = np.sort(snps)[::-1], [], 0
    while start < len(descending):
        least = min(
            descending[start] / _CLASS_RATIO, descending[min(start + _LEAST_CLASS, len(descending)) - 1]
        )
        start = int((descending >= least).sum())
        least_snps.append(least if len(descending) - start >= _LEAST_CLASS else 0)
        start = start if least_snps[-1] else len(descending)
    return np.asarray((snps[:, None] < np.array(least_snps)).sum(axis=1))


def _levels(classes: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bin the scores. Return two (classes, levels) arrays: gene counts, and mean score less the class's."""
    cells, shape = (
        classes * (_LEVELS + 1) + np.ceil(_LEVELS * np.sqrt(scores)).astype(int),
        (classes.max() + 1, _LEVELS + 1),
    )
    genes, sums = (np.bincount(cells, each, shape[0] * shape[1]).reshape(shape) for each in (None, scores))
    means = sums.sum(axis=1, keepdims=True) / genes.sum(axis=1, keepdims=True)
    return genes, sums / np.maximum(genes, 1) - means


def _tilted_draws(genes: np.ndarray, values: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """Return the (rows, 4, tilts) saddlepoint terms for sampling `drawn` genes from rows of `_levels`.

    Sampling is without replacement. Tilted by t, a gene is drawn with odds that grow as exp(t·score). The
    four terms are the Kullback–Leibler divergence from the untilted draw, the mean and the variance of the
    summed score, and the log ratio of the count's variance to its untilted variance.
    """
    share = (drawn / genes.sum(axis=1))[:, None]
    shift, found, before = logit(share), np.empty((len(drawn), 4, len(_TILTS))), 0.0
    centre = np.zeros_like(shift)
    for number, tilt in enumerate(_TILTS):
        shift, before = shift - (tilt - before) * centre, tilt
        for _ in range(_NEWTON_STEPS):  # for the odds at which the right number is drawn
            probabilities = expit(shift + tilt * values)
            weights = genes * probabilities * (1 - probabilities)
            count_variance = np.maximum(weights.sum(axis=1, keepdims=True), 1e-12)
            shift += np.clip(
                (drawn[:, None] - (genes * probabilities).sum(axis=1, keepdims=True)) / count_variance, -2, 2
            )
        centre = (weights * values).sum(axis=1, keepdims=True) / count_variance
        divergence = rel_entr(probabilities, share) + rel_entr(1 - probabilities, 1 - share)
        sums = genes * divergence, genes * probabilities * values, weights * np.square(values - centre)
        found[:, :3, number] = np.sum(sums, axis=2).T
        found[:, 3, number] = np.log(count_variance / (drawn[:, None] * (1 - share)))[:, 0]
    return found


def _tail(tilted: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """Return each set's chance of scoring `excess` or more above its mean. `tilted` is (sets, 4, tilts)."""
    divergence, sums, variance, log_change = np.moveaxis(tilted, 1, 0)
    w = np.sqrt(2 * np.maximum(divergence, 1e-300))
    log_u = np.log(_TILTS) + 0.5 * (np.log(np.maximum(variance, 1e-300)) + log_change)
    # Near the greatest sum possible the formula would rise again, so it is held to Chernoff's bound.
    probabilities = np.minimum(ndtr(-(w + (log_u - np.log(w)) / w)), np.exp(-divergence))
    logs = np.log(np.maximum(np.minimum.accumulate(probabilities, axis=1), 1e-300))
    return np.exp([np.interp(*each) for each in zip(excess, sums, logs, strict=True)])


def enrichment(members: sparse.csr_array, scores: np.ndarray, snps: np.ndarray) -> Enrichment:
    """Return each set's summed score, its expected score, and a one-sided p-value (1 if not above that).

    `members` is (sets, genes), with a 1 for each member. `scores` and `snps` have a value per gene.
    """
    classes, unit = size_classes(snps), scores.max() or 1
    genes, values = _levels(classes, scores.clip(0) / unit)
    sizes = genes.sum(axis=1)
    counts = np.rint(members @ (classes[:, None] == np.arange(len(sizes))).astype(float)).astype(int)
    observed, expected, p = (
        members @ scores,
        counts @ (np.bincount(classes, scores) / sizes),
        np.ones(len(counts)),
    )
    above = np.flatnonzero(observed - expected > 1e-9 * unit)
    # Many sets take the same number of genes from a class, so each (class, number) is computed once.
    sets, of_class = np.nonzero((counts[above] > 0) & (counts[above] < sizes))
    draws, numbers = np.unique(
        np.array([of_class, counts[above[sets], of_class]]), axis=1, return_inverse=True
    )
    tilted = _tilted_draws(genes[draws[0]], values[draws[0]], draws[1]).reshape(-1, 4 * len(_TILTS))
    draws_of_sets = sparse.csr_array((np.ones(len(sets)), (sets, numbers.ravel())), (len(above), len(tilted)))
    for first in range(0, len(above), _SETS_AT_ONCE):
        own, sums = (
            above[first : first + _SETS_AT_ONCE],
            draws_of_sets[first : first + _SETS_AT_ONCE] @ tilted,
        )
        p[own] = _tail(sums.reshape(len(own), 4, -1), (observed - expected)[own] / unit)
    return Enrichment(observed, expected, p)

"""Finding scattered control SNPs that selection has moved, with no look at any covariate.

Selected SNPs harm Ω when many share one pattern over the populations: Ω gains variance along it, and
then explains them as drift. Along such a pattern a few SNPs lie far outside the bell curve of the rest.
The patterns are sought by projection pursuit, in coordinates where the main axes of drift are no longer
than the others, so that a fine-grained environment shows as clearly as a cline.
"""

from typing import NamedTuple

import numpy as np

MOST_SHARE = 0.05  # of the control SNPs
_LEAST_SNPS, _LEAST_POPULATIONS = 500, 4  # with fewer SNPs, those of a class do not show its spread
_CLASS_EDGES, _LEAST_CLASS = (0.3, 0.2, 0.1, 0.05, 0.02), 60  # of the minor allele's frequency
_NORMAL = np.array([[0.6745], [1.2816]])  # the quantiles 0.5 and 0.8 of |z|
_AXIS_STARTS, _SNP_STARTS, _STEPS, _ROUNDS = 5, 25, 8, 8
_LEAST_AXES, _SNPS_PER_AXIS = 10, 30
_FAR, _BEYOND_DOUBT = 3.7, 4.5  # in standard deviations
# What makes the SNPs beyond doubt a pattern of selection.
_LEAST_GROUP = 5
_LEAST_VARIANCE_SHARE = 0.1
_LEAST_BREADTH, _LEAST_BREADTH_SHARE = 2.5, 0.08  # populations


class Outliers(NamedTuple):
    rows: np.ndarray
    capped: bool = False  # more than MOST_SHARE stood out, and only the furthest are listed


class _Cloud:
    """The SNPs as points, whitened by the covariance of those that are still `kept`."""

    def __init__(self, angles: np.ndarray, classes: list[np.ndarray], kept: np.ndarray) -> None:
        self.classes, self.kept = classes, kept
        variances, axes = np.linalg.eigh(angles[kept].T @ angles[kept] / kept.sum())
        # With too many axes for the SNPs, the search would find groups that line up by chance.
        used = np.arange(len(axes) - 1, 0, -1)[: max(_LEAST_AXES, len(angles) // _SNPS_PER_AXIS)]
        # Stretching the least axes would make outliers of the few SNPs that tell two relatives apart.
        deviations = np.sqrt(np.maximum(variances, max(np.median(variances), 1e-9)))[used]
        self.points = angles @ (axes[:, used] / deviations)  # (snps, axes), the main axis first
        self.patterns = (axes[:, used] * deviations).T
        self.lengths = np.square(self.points).sum(axis=1)
        self.usual_lengths = np.empty_like(self.lengths)
        for rows in classes:
            self.usual_lengths[rows] = max(np.median(self.lengths[rows]), 1e-9)

    def elsewhere(self, along: np.ndarray) -> np.ndarray:
        """How much each SNP varies in all other directions, against what is usual at its frequency."""
        return np.asarray(np.maximum(self.lengths[:, None] - along**2, 0) / self.usual_lengths[:, None])

    def standardized(self, along: np.ndarray) -> np.ndarray:
        """Places along directions, (snps, directions), in the SD of SNPs of like frequency."""
        # A SNP that varies more in every direction, as one of low depth does, has no pattern.
        places = along / np.sqrt(np.maximum(self.elsewhere(along), 1))
        spread = np.full(places.shape[1], 0.1)
        for rows in self.classes:
            median, upper = np.quantile(np.abs(places[rows[self.kept[rows]]]), [0.5, 0.8], axis=0) / _NORMAL
            # Selected SNPs crowd among the commonest alleles, where the median is the safer measure.
            own = np.minimum(upper, 1.2 * median) if rows is self.classes[0] else upper
            # Rare alleles are mostly absent, so their own spread understates how far one may drift.
            spread = np.maximum(spread, own)
            places[rows] /= spread
        return np.asarray(places)

    def pursue(self) -> tuple[np.ndarray, np.ndarray]:
        """Directions along which some SNPs stand out, (axes, directions), and every SNP's place on each."""
        lengths = self.lengths[:, None]
        longest = np.argsort(-self.lengths * self.kept, kind="stable")[:_SNP_STARTS]
        weights = np.column_stack(
            [self.points[:, :_AXIS_STARTS] ** 3, np.arange(len(lengths))[:, None] == longest]
        )
        for _ in range(_STEPS):
            directions = self.points.T @ weights
            size, products = np.square(directions).sum(axis=0), self.points @ directions
            # Each SNP is judged along the direction that the others give, or it would always lie far out.
            without = np.maximum(size - 2 * weights * products + weights**2 * lengths, 1e-6 * size + 1e-12)
            along = (products - weights * lengths) / np.sqrt(without)
            scores = self.standardized(along)
            weights = np.clip(scores, -6, 6) / (1 + np.exp(np.maximum(5 - scores**2 / 2, -30)))
        return directions, along

    def is_selection(self, direction: np.ndarray, scores: np.ndarray) -> bool:
        """Whether the SNPs far out along one direction harm Ω, and drift does not explain them."""
        group = np.flatnonzero(scores > _BEYOND_DOUBT)
        if (
            len(group) < _LEAST_GROUP
            or scores[group] @ scores[group] < _LEAST_VARIANCE_SHARE * scores @ scores
        ):
            return False
        # Alleles that are private to a few populations are drift's own heavy tail.
        squares = np.square(direction @ self.patterns)
        breadth = squares.sum() ** 2 / (squares @ squares)
        return bool(breadth >= max(_LEAST_BREADTH, _LEAST_BREADTH_SHARE * len(squares)))


def _angles(alt: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Frequencies on the scale where drift is the same at any frequency, about each SNP's mean."""
    seen = total > 0
    angles = np.arcsin(np.sqrt(alt / np.maximum(total, 1)))
    mean = angles.sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    return np.where(seen, angles - mean, 0.0)


def _frequency_classes(alt: np.ndarray, total: np.ndarray) -> list[np.ndarray]:
    """Rows, from the commonest alleles to the rarest. Each class outnumbers the SNPs that can be dropped."""
    frequency = alt.sum(axis=1) / np.maximum(total.sum(axis=1), 1)
    minor = np.minimum(frequency, 1 - frequency)
    least, cuts = max(_LEAST_CLASS, 1.5 * MOST_SHARE * len(minor)), [0]
    for edge in _CLASS_EDGES:
        cut = int((minor > edge).sum())
        if min(cut - cuts[-1], len(minor) - cut) >= least:
            cuts.append(cut)
    return np.split(np.argsort(-minor, kind="stable"), cuts[1:])


def find_outliers(alt: np.ndarray, total: np.ndarray) -> Outliers:
    """Among (snps, J) counts. Nothing is random."""
    snps, populations = total.shape
    if snps < _LEAST_SNPS or populations < _LEAST_POPULATIONS:
        return Outliers(np.arange(0))
    angles, classes = _angles(alt, total), _frequency_classes(alt, total)
    distance, most = np.zeros(snps), int(MOST_SHARE * snps)
    for _ in range(_ROUNDS):
        cloud = _Cloud(angles, classes, distance == 0)
        directions, along = cloud.pursue()
        scores = np.abs(cloud.standardized(along))
        new = (scores[cloud.kept] > _FAR).sum(axis=0)
        promising = (k for k in np.argsort(-new, kind="stable") if new[k] >= _LEAST_GROUP)
        best = next((k for k in promising if cloud.is_selection(directions[:, k], scores[:, k])), None)
        if best is None:
            break
        distance = np.maximum(distance, scores[:, best] * (scores[:, best] > _FAR))
        if np.count_nonzero(distance) > most:
            return Outliers(np.sort(np.argsort(-distance, kind="stable")[:most]), capped=True)
    return Outliers(np.flatnonzero(distance))

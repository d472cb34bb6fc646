"""Choosing the control SNPs that Ω and the ancestral shape are estimated on.

Ω is the populations' covariance, and J is the number of populations. `alt` and `total` are (snps, J) counts
of the ALT allele and of both alleles. `along` holds each SNP's projection on each direction. A row is a SNP's
index in the count store.
"""

import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayenv_core.counts.snp_lists import find_snps
from bayenv_core.counts.store import CountStore, write_store
from bayenv_core.files import PathArg
from bayenv_core.io.results import write_sheet
from bayenv_core.jobs import write_account
from bayenv_core.linkage.background import Background
from bayenv_core.linkage.patterns import NO_STRETCHES, Stretches
from bayenv_core.model.algebra import leading_axes

# Finding scattered control SNPs that look selected, without using any covariate. Selected SNPs harm Ω when
# many share one pattern over the populations: Ω gains variance along it, and then explains them as drift.
# Along such a pattern a few SNPs lie far outside the bell curve of the rest. The patterns are sought by
# projection pursuit, in coordinates where the main axes of drift are no longer than the others, so that a
# fine-grained environment shows as clearly as a cline.

# The constants below are rules of thumb. This one is the greatest share of the controls that is dropped.
MOST_SHARE = 0.05
_LEAST_SNPS, _LEAST_POPULATIONS = 500, 4  # with fewer SNPs, a frequency class's SD is too uncertain
_CLASS_EDGES, _LEAST_CLASS = (0.3, 0.2, 0.1, 0.05, 0.02), 60  # minor allele frequencies; SNPs per class
_NORMAL = np.array([[0.6745], [1.2816]])  # the 0.5 and 0.8 quantiles of |z|, which turn quantiles into SDs
# A search starts from 5 main axes and the 25 furthest SNPs, takes 8 steps, and is run up to 8 times.
_AXIS_STARTS, _SNP_STARTS, _STEPS, _ROUNDS = 5, 25, 8, 8
_LEAST_AXES, _SNPS_PER_AXIS = 10, 30  # how many principal axes are searched
_FAR, _BEYOND_DOUBT = 3.7, 4.5  # in SDs: a SNP is dropped past the first, and is evidence past the second
# A direction counts as selection if this many SNPs lie past _BEYOND_DOUBT, they hold this share of its
# variance, and its pattern involves this effective number and share of the populations.
_LEAST_GROUP = 5
_LEAST_VARIANCE_SHARE = 0.1
_LEAST_BREADTH, _LEAST_BREADTH_SHARE = 2.5, 0.08


class Outliers(NamedTuple):
    rows: np.ndarray  # the outliers' rows in the counts, in rising order
    capped: bool = False  # more than MOST_SHARE stood out, and only the furthest are listed


class _Cloud:
    """The SNPs as points, whitened by the covariance of those that are still `kept`.

    `angles` is from `_angles`, `classes` is from `_frequency_classes`, and `kept` is a mask of the SNPs.
    """

    def __init__(self, angles: np.ndarray, classes: list[np.ndarray], kept: np.ndarray) -> None:
        self.classes, self.kept = classes, kept
        # With too many axes for the SNPs, the search would find groups that line up by chance.
        used = slice(count := min(angles.shape[1] - 1, max(_LEAST_AXES, len(angles) // _SNPS_PER_AXIS)))
        variances, axes = leading_axes(angles[kept].T @ angles[kept] / kept.sum(), 2 * count)
        # Stretching the least axes would make outliers of the few SNPs that tell two relatives apart.
        deviations = np.sqrt(np.maximum(variances, max(np.median(variances), 1e-9)))[used]
        self.points = angles @ (axes[:, used] / deviations)  # (snps, axes), the main axis first
        self.patterns = (axes[:, used] * deviations).T  # (axes, J): each axis over the populations
        self.lengths = np.square(self.points).sum(axis=1)  # squared
        self.usual_lengths = np.empty_like(self.lengths)
        for rows in classes:
            self.usual_lengths[rows] = max(np.median(self.lengths[rows]), 1e-9)

    def residual_lengths(self, along: np.ndarray) -> np.ndarray:
        """Return each SNP's squared length in all other directions, over its frequency class's median."""
        return np.asarray(np.maximum(self.lengths[:, None] - along**2, 0) / self.usual_lengths[:, None])

    def standardized(self, along: np.ndarray) -> np.ndarray:
        """Convert projections, (snps, directions), to z-scores against SNPs of similar frequency."""
        # A SNP that varies more in every direction, as one of low depth does, has no pattern.
        scores = along / np.sqrt(np.maximum(self.residual_lengths(along), 1))
        sd = np.full(scores.shape[1], 0.1)
        for rows in self.classes:
            median, upper = np.quantile(np.abs(scores[rows[self.kept[rows]]]), [0.5, 0.8], axis=0) / _NORMAL
            # Selected SNPs crowd among the commonest alleles, where the median is the safer measure.
            class_sd = np.minimum(upper, 1.2 * median) if rows is self.classes[0] else upper
            # Rare alleles are mostly absent, so their own spread understates how far one may drift.
            sd = np.maximum(sd, class_sd)
            scores[rows] /= sd
        return np.asarray(scores)

    def pursue(self) -> tuple[np.ndarray, np.ndarray]:
        """Find directions along which some SNPs stand out, (axes, directions), and the SNPs' projections."""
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
        """Whether the SNPs far out along one direction harm Ω, and drift does not explain them.

        `scores` holds each SNP's absolute z-score along `direction`.
        """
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
    """Return arcsine frequencies less each SNP's mean. On this scale drift does not depend on frequency."""
    seen = total > 0
    angles = np.arcsin(np.sqrt(alt / np.maximum(total, 1)))
    mean = angles.sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    return np.where(seen, angles - mean, 0.0)


def _frequency_classes(alt: np.ndarray, total: np.ndarray) -> list[np.ndarray]:
    """Split the rows by minor allele frequency, commonest first, into classes too large to be all dropped."""
    frequency = alt.sum(axis=1) / np.maximum(total.sum(axis=1), 1)
    minor = np.minimum(frequency, 1 - frequency)
    least, cuts = max(_LEAST_CLASS, 1.5 * MOST_SHARE * len(minor)), [0]
    for edge in _CLASS_EDGES:
        cut = int((minor > edge).sum())
        if min(cut - cuts[-1], len(minor) - cut) >= least:
            cuts.append(cut)
    return np.split(np.argsort(-minor, kind="stable"), cuts[1:])


def find_outliers(alt: np.ndarray, total: np.ndarray) -> Outliers:
    """Find the SNPs that share a pattern of selection, from (snps, J) counts. The search is deterministic."""
    snps, populations = total.shape
    if snps < _LEAST_SNPS or populations < _LEAST_POPULATIONS:
        return Outliers(np.arange(0))
    angles, classes = _angles(alt, total), _frequency_classes(alt, total)
    outlier_scores, most = np.zeros(snps), int(MOST_SHARE * snps)
    for _ in range(_ROUNDS):
        cloud = _Cloud(angles, classes, outlier_scores == 0)
        directions, along = cloud.pursue()
        scores = np.abs(cloud.standardized(along))
        new = (scores[cloud.kept] > _FAR).sum(axis=0)
        promising = (k for k in np.argsort(-new, kind="stable") if new[k] >= _LEAST_GROUP)
        best = next((k for k in promising if cloud.is_selection(directions[:, k], scores[:, k])), None)
        if best is None:
            break
        outlier_scores = np.maximum(outlier_scores, scores[:, best] * (scores[:, best] > _FAR))
        if np.count_nonzero(outlier_scores) > most:
            return Outliers(np.sort(np.argsort(-outlier_scores, kind="stable")[:most]), capped=True)
    return Outliers(np.flatnonzero(outlier_scores))


logger = logging.getLogger(__name__)

_USUAL_DISTANCE = 10_000  # bases between controls with `min_distance: auto`; a rule of thumb against linkage


def _thinned(store: CountStore, distance: int, left_out: Stretches) -> Iterator[int]:
    """Rows outside `left_out` that are each at least `distance` past the one before on their contig."""
    last_contig, last_position = -1, 0
    for start, stop in store.spans():
        rows = np.arange(start, stop)
        rows = rows[~left_out.contains(rows)]
        sites = store.index(start, stop)[["contig", "pos"]][rows - start]
        for row, (contig, position) in zip(rows.tolist(), sites.tolist(), strict=True):
            if contig != last_contig or position - last_position >= distance:
                last_contig, last_position = contig, position
                yield row


def spread_controls(
    store: CountStore, wanted: int, setting: int | str, left_out: Stretches = NO_STRETCHES
) -> tuple[list[int], list[str]]:
    """Pick up to `wanted` evenly spread rows outside `left_out`. Return them, and notes for the report.

    `setting` is their least distance in bases. With "auto", it is halved until there are enough rows.
    """
    distance = _USUAL_DISTANCE if setting == "auto" else int(setting)
    available, notes = sum(1 for _ in _thinned(store, distance, left_out)), []
    possible = min(wanted, store.snps - left_out.snps)
    # With few SNPs the prior biases Ω, which is worse than some linkage between neutral SNPs.
    if setting == "auto" and available < possible:
        notes.append(f"Control SNPs were not kept {distance:,} bases apart, which would leave too few.")
        while available < possible:
            distance //= 2
            available = sum(1 for _ in _thinned(store, distance, left_out))
    count = min(wanted, available)
    chosen = set(((np.arange(count) + 0.5) * available / count).astype(int).tolist())
    return [row for index, row in enumerate(_thinned(store, distance, left_out)) if index in chosen], notes


def without_outliers(store: CountStore, rows: list[int]) -> tuple[list[int], list[str], list[str]]:
    """Return the rows that look neutral, then notes and warnings for the report."""
    block = store.take(rows)
    outliers = find_outliers(block.alt_counts, block.totals)
    if not len(outliers.rows):
        return rows, [], []
    positions = (f"{block.chrom[row]}:{block.pos[row]}" for row in outliers.rows)
    logger.info("Left out of Ω: %s", " ".join(positions))
    note = (
        f"{len(outliers.rows):,} of the {len(rows):,} SNPs chosen as controls were left out of Ω, because "
        "they share a pattern that drift does not explain. They are scanned like any other."
    )
    warning = (
        f"More than {MOST_SHARE:.0%} of the control SNPs stand out, and only that many were left out of Ω, "
        "which may still explain some selection as drift. If you know neutral SNPs, list them in "
        "omega.control_list."
    )
    return np.delete(rows, outliers.rows).tolist(), [note], [warning] if outliers.capped else []


def choose_controls(
    store_folder: PathArg,
    control_list: PathArg | None,
    wanted: int,
    distance: int | str,
    background_file: PathArg | None,
    controls_folder: PathArg,
    table: PathArg,
    account: PathArg,
) -> None:
    """Write the control SNPs as a count store, as a `table`, and as a JSON summary in `account`.

    They are those of `control_list`, or else up to `wanted` SNPs spread over the genome. With
    `background_file`, the spread avoids its left-out stretches, and controls that look selected are dropped.
    """
    store = CountStore(store_folder)
    left_out = Background.load(background_file).left_out if background_file else NO_STRETCHES
    notes: list[str] = []
    warnings: list[str] = []
    if control_list:
        rows, warnings = find_snps(store, control_list)
    else:
        rows, notes = spread_controls(store, wanted, distance, left_out)
    chosen = len(rows)
    if left_out.snps:
        notes.append(
            f"No control was taken from {len(left_out):,} stretch{'es' * (len(left_out) > 1)} in a block "
            f"or around unusual SNPs: {left_out.snps / store.snps:.1%} of all SNPs. They are still scanned."
        )
    if background_file:
        rows, more_notes, more_warnings = without_outliers(store, rows)
        notes, warnings = notes + more_notes, warnings + more_warnings
    logger.info("%d control SNPs.", len(rows))
    block = store.take(rows)
    write_store(controls_folder, store.populations, [block])
    write_sheet(table, {"chrom": block.chrom, "pos": block.pos, "id": block.id})
    counts = {"control_snps": len(rows), "trimmed_snps": chosen - len(rows), "linked_snps": left_out.snps}
    write_account(account, counts | {"notes": notes, "warnings": warnings})

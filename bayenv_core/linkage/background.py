"""The background: the genome without its blocks and its sex-linked stretches.

A SNP's pattern is how its frequency varies over the J populations (see patterns.py), and Ω is the
populations' covariance under drift.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayenv_core.counts.kinship import robust_sd
from bayenv_core.counts.store import CountStore
from bayenv_core.files import PathArg, atomic
from bayenv_core.jobs import write_account
from bayenv_core.linkage.patterns import (
    COMMON,
    Stretches,
    best_stretch,
    contig_stretches,
    deviations,
    evenly_spaced,
    find_blocks,
    whitener_of,
)
from bayenv_core.quality.checks import mostly_mixed, sex_scores
from bayenv_core.quality.snps import Snps, sexes_of

# The stretches of the genome whose genotypes follow sex.

# These limits apply to the χ² of `sex_scores`, which averages 2 on an autosome.
_BEYOND_DOUBT = 30.0  # starts a stretch. About one autosomal SNP in ten million reaches it
_LEAST_R2 = 0.4  # share of variance that sex must explain if the sexes were sampled apart (a rule of thumb)
_PENALTY, _MOST_SCORE = 4.0, 20.0  # a neighbour adds its capped score less the penalty (rules of thumb)
_CELLS_AT_ONCE = 1_000_000  # SNPs × individuals in a batch, which limits memory
_MOST_NAMED = 8  # stretches named in the warning


def sex_linked(store: CountStore, rows: np.ndarray, contigs: np.ndarray, sexes: np.ndarray) -> np.ndarray:
    """Return which of the store's `rows` lie in a sex-linked stretch.

    `contigs` has each row's contig number, and `sexes` is as `sexes_of` returns it.
    """
    batches = np.array_split(rows, 1 + len(rows) * len(sexes) // _CELLS_AT_ONCE)
    populations = Snps.at(store, rows[:0]).population_numbers
    strata, least = populations, _BEYOND_DOUBT
    # Sexes from different populations must be compared across them, where a cline can mimic sex linkage.
    if not mostly_mixed(populations, sexes):
        strata, least = np.zeros_like(populations), max(least, _LEAST_R2 * np.isfinite(sexes).sum())
    scores = np.concatenate([sex_scores(Snps.at(store, batch), sexes, strata) for batch in batches])
    gains, linked = np.minimum(scores, _MOST_SCORE) - _PENALTY, np.zeros(len(rows), bool)
    for snp in np.flatnonzero(scores > least).tolist():
        if not linked[snp]:
            first, limit = np.searchsorted(contigs, [contigs[snp], contigs[snp] + 1]).tolist()
            start, stop, _ = best_stretch(lambda a, b: gains[a:b], snp, first, limit)
            linked[start:stop] = True
    return linked


def sex_linked_warning(store: CountStore, stretches: Stretches) -> str:
    longest = np.argsort(stretches.starts - stretches.stops, kind="stable")[:_MOST_NAMED]
    first, last = store.take(stretches.starts[longest]), store.take(stretches.stops[longest] - 1)
    ranges = [
        f"{chrom}:{start:,}" + f"–{end:,}" * (end > start)
        for chrom, start, end in zip(first.chrom, first.pos.tolist(), last.pos.tolist(), strict=True)
    ]
    more = f" and {len(stretches) - _MOST_NAMED:,} more places" * (len(stretches) > _MOST_NAMED)
    return (
        f"Genotypes follow sex at {'; '.join(ranges)}{more} ({stretches.snps:,} SNPs). These are "
        "sex-linked: they are not chosen as controls for Ω, and any locus there is flagged. To leave them "
        "out, list these stretches in `filters.exclude_regions`. `adjust_for: [sex]` lessens the effect of "
        "unequal sex ratios, but may not remove it."
    )


# The background: the genome without the stretches whose SNPs share one pattern. Hundreds of SNPs with one
# pattern would bias Ω toward it, and Ω would then explain it as drift. So Ω and the null are learnt from the
# background alone. No covariate is looked at, and nothing is random.

logger = logging.getLogger(__name__)

# Limits on the sampled SNPs, and on SNPs × populations. A stretch that a sample of this size misses is too
# short to hold more than a few of Ω's control SNPs.
_MOST_SNPS, _MOST_CELLS = 50_000, 20_000_000
_WINDOW, _LEAST_WINDOWS = 32, 40  # SNPs per window, and the fewest windows to compare (rules of thumb)
_MAIN_AXES = 5  # the leading axes of drift along which each window's variance is tested (a rule of thumb)
_ROBUST_SDS = 3  # a window is an outlier this far above the median, on a log scale (a rule of thumb)
_PARTS, _LEAST_PART = 24, 10  # for the first guess: parts of the genome, and the fewest SNPs in each
_ROUNDS = 3  # of whitening and searching. Each removes linked SNPs that hid others in the round before
# If the background would be smaller than either of these, nothing is left out (rules of thumb).
_LEAST_SHARE, _LEAST_SNPS_PER_POPULATION = 0.25, 2


@dataclass(frozen=True)
class Background:
    whitener: np.ndarray  # (J, axes): the matrix that turns `deviations` into patterns
    left_out: Stretches  # all that is not background
    blocks: Stretches  # the long stretches that share one pattern
    tags: np.ndarray  # for each block, the row of a SNP that has its pattern
    sex_linked: Stretches  # which are left out too

    def patterns(self, counts: np.ndarray) -> np.ndarray:
        """Return the (snps, axes) patterns of (snps, J, 2) allele counts."""
        return np.asarray(deviations(counts) @ self.whitener)

    def common_rows(self, store: CountStore, most: int) -> np.ndarray:
        """Return the rows of up to `most` common SNPs, evenly spaced through the background."""
        rows = sample_rows(store, COMMON)
        return evenly_spaced(rows[~self.left_out.contains(rows)], most)

    def save(self, path: PathArg) -> None:
        stretches = {"left_out": self.left_out, "blocks": self.blocks, "sex_linked": self.sex_linked}
        bounds = {name: np.array([each.starts, each.stops]) for name, each in stretches.items()}
        with atomic(path) as scratch, scratch.open("wb") as file:
            np.savez(file, allow_pickle=False, whitener=self.whitener, tags=self.tags, **bounds)

    @classmethod
    def load(cls, path: PathArg) -> "Background":
        with np.load(path) as stored:
            left_out, blocks = Stretches(*stored["left_out"]), Stretches(*stored["blocks"])
            return cls(stored["whitener"], left_out, blocks, stored["tags"], Stretches(*stored["sex_linked"]))


def sample_rows(store: CountStore, least_maf: float = 0) -> np.ndarray:
    """Return evenly spaced rows with a minor allele frequency above `least_maf`, few enough for memory."""
    rows = [
        start + np.flatnonzero(store.index(start, stop)["maf"] > least_maf) for start, stop in store.spans()
    ]
    return evenly_spaced(np.concatenate(rows), min(_MOST_SNPS, _MOST_CELLS // len(store.populations)))


def _in_outlier_windows(patterns: np.ndarray, in_block: np.ndarray) -> np.ndarray:
    """Mark SNPs in or beside a window with excess variance along its own main axis or a main axis of drift.

    That finds hitchhiking, which is strong but may reach no further than linkage does elsewhere.
    """
    step, outlying = _WINDOW // 2, np.zeros(len(patterns), bool)
    if (~in_block).sum() < step * _LEAST_WINDOWS:
        return outlying
    windows = sliding_window_view(patterns, _WINDOW, axis=0)[::step]  # (windows, axes, snps)
    shorter = windows if patterns.shape[1] < _WINDOW else windows.swapaxes(1, 2)  # the same value, sooner
    greatest = np.linalg.eigvalsh(shorter @ shorter.swapaxes(1, 2))[:, -1]
    spreads = np.log(np.column_stack([greatest, np.square(windows[:, :_MAIN_AXES]).mean(axis=2)]) + 1e-9)
    usual = spreads[~in_block[step::step][: len(spreads)]]
    limits = np.median(usual, axis=0) + _ROBUST_SDS * robust_sd(usual)
    for start in step * np.flatnonzero((spreads > limits).any(axis=1)):
        outlying[max(start - step, 0) : start + _WINDOW + step] = True
    return outlying


def _most_structured_third(sample: np.ndarray) -> np.ndarray:
    """Mark the third of the genome that is most dominated by single patterns, as a first guess at blocks.

    `sample` holds `deviations` in the genome's order. Without this guess, a block with a tenth of all SNPs
    would be whitened away before it could be found.
    """
    if len(sample) < _PARTS * _LEAST_PART:
        return np.zeros(len(sample), bool)
    patterns, parts = sample @ whitener_of(sample), np.arange(len(sample)) * _PARTS // len(sample)
    greatest = [
        np.linalg.eigvalsh(own.T @ own)[-1] for own in (patterns[parts == part] for part in range(_PARTS))
    ]
    return np.isin(parts, np.argsort(greatest)[-_PARTS // 3 :])


def find_shared_patterns(
    sample: np.ndarray, contigs: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (blocks, 3) bounds of the blocks, and a mask of the SNPs that are not background.

    `sample` holds the `deviations` of common SNPs in the genome's order, and `known` marks SNPs to leave out
    from the start. If too few SNPs would remain, the mask is all False.
    """
    left_out = known | _most_structured_third(sample)
    least = max(_LEAST_SHARE * len(sample), _LEAST_SNPS_PER_POPULATION * sample.shape[1])
    for _ in range(_ROUNDS):
        patterns = sample @ whitener_of(sample[~left_out])
        blocks, in_block = find_blocks(patterns, contigs)
        before, left_out = left_out, known | in_block | _in_outlier_windows(patterns, in_block)
        if (~left_out).sum() < least:
            return blocks, np.zeros(len(sample), bool)
        if np.array_equal(before, left_out):
            break
    return blocks, left_out


def find_background(store: CountStore, sexes: np.ndarray | None = None) -> Background:
    """Find the blocks and other stretches to leave out. `sexes` is as `sexes_of` returns it."""
    rows = sample_rows(store, COMMON)
    sample = store.at(rows, lambda start, stop: deviations(store.counts(start, stop)))
    contigs = contig_stretches(store).index_of(rows)
    by_sex = np.zeros(len(rows), bool) if sexes is None else sex_linked(store, rows, contigs, sexes)
    blocks, left_out = find_shared_patterns(sample, contigs, by_sex)
    starts, stops, tags = blocks.T
    return Background(
        whitener_of(sample[~left_out]),
        Stretches.where(left_out, rows),
        Stretches(rows[starts], rows[stops - 1] + 1),
        rows[tags],
        Stretches.where(by_sex, rows, contigs),
    )


def _warnings(store: CountStore, background: Background) -> list[str]:
    warnings = [sex_linked_warning(store, background.sex_linked)] if background.sex_linked else []
    if (background.blocks or background.sex_linked) and not background.left_out:
        warnings.append(
            "Most SNPs lie in a few blocks or are sex-linked, so Ω is estimated from those too, and may "
            "explain them as drift. Add SNPs from the rest of the genome, or give some as omega.control_file."
        )
    return warnings


def write_background(
    store_folder: PathArg,
    target: PathArg,
    account: PathArg,
    females: Mapping[str, bool] | None = None,
    samples: Mapping[str, str] | None = None,
) -> None:
    """Find the background, and write it and the warnings.

    `females` says whether each sample is female, and `samples` gives each sample's population.
    """
    store = CountStore(store_folder)
    sexes = sexes_of(store, females or {}, samples)
    background = find_background(store, sexes)
    blocks, left_out = background.blocks, background.left_out
    logger.info(
        "%d blocks. %d SNPs in %d stretches are not background.", len(blocks), left_out.snps, len(left_out)
    )
    background.save(target)
    write_account(account, {"warnings": _warnings(store, background)})

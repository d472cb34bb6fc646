"""The stretches of the genome whose genotypes follow sex."""

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.quality.sex import mostly_mixed, sex_scores
from bayenv_core.quality.snps import Snps
from bayenv_core.structure.patterns import best_stretch
from bayenv_core.structure.stretches import Stretches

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

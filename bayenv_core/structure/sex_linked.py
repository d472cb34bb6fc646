"""The stretches of the genome whose genotypes follow sex."""

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.quality.sex import mostly_mixed, sex_scores
from bayenv_core.quality.snps import Snps
from bayenv_core.structure.patterns import best_stretch
from bayenv_core.structure.stretches import Stretches

# Of `sex_scores`, which average 2 on an autosome.
_BEYOND_DOUBT = 30.0  # about one autosomal SNP in ten million
_LEAST_R2 = 0.4
_TOLL, _MOST_SCORE = 4.0, 20.0
_CELLS_AT_ONCE = 1_000_000
_MOST_NAMED = 8


def sex_linked(store: CountStore, rows: np.ndarray, contigs: np.ndarray, sexes: np.ndarray) -> np.ndarray:
    """Which of the sampled `rows` lie in such a stretch. `contigs` has a number for each."""
    batches = np.array_split(rows, 1 + len(rows) * len(sexes) // _CELLS_AT_ONCE)
    homes = Snps.at(store, rows[:0]).homes
    strata, least = homes, _BEYOND_DOUBT
    if not mostly_mixed(homes, sexes):  # a cline then differs between the sexes if they were caught apart
        strata, least = np.zeros_like(homes), max(least, _LEAST_R2 * np.isfinite(sexes).sum())
    scores = np.concatenate([sex_scores(Snps.at(store, batch), sexes, strata) for batch in batches])
    gains, linked = np.minimum(scores, _MOST_SCORE) - _TOLL, np.zeros(len(rows), bool)
    for snp in np.flatnonzero(scores > least).tolist():
        if not linked[snp]:
            first, limit = np.searchsorted(contigs, [contigs[snp], contigs[snp] + 1]).tolist()
            start, stop, _ = best_stretch(lambda a, b: gains[a:b], snp, first, limit)
            linked[start:stop] = True
    return linked


def sex_linked_warning(store: CountStore, stretches: Stretches) -> str:
    longest = np.argsort(stretches.starts - stretches.stops, kind="stable")[:_MOST_NAMED]
    first, last = store.take(stretches.starts[longest]), store.take(stretches.stops[longest] - 1)
    places = [
        f"{chrom}:{start:,}" + f"–{end:,}" * (end > start)
        for chrom, start, end in zip(first.chrom, first.pos.tolist(), last.pos.tolist(), strict=True)
    ]
    more = f" and {len(stretches) - _MOST_NAMED:,} more places" * (len(stretches) > _MOST_NAMED)
    return (
        f"Genotypes follow sex at {'; '.join(places)}{more} ({stretches.snps:,} SNPs). These are "
        "sex-linked: they are not chosen as controls for Ω, and any locus there is flagged. If the samples' "
        "sex ratios differ, add `sex` to `adjust_for`. To leave them out, use `filters.exclude_regions`."
    )

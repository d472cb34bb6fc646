"""What the readers of genotype likelihoods share: where each sample goes, and the rounding."""

from collections.abc import Sequence

import numpy as np

from bayenv_core.model.reads.likelihoods import Likelihoods, encode
from bayenv_core.study.design import Design
from bayenv_core.variants.blocks.records import Records
from bayenv_core.variants.blocks.snps import SnpBlock
from bayenv_core.variants.columns.labels import LEFT_OUT

HAPLOID_NOTE = (
    "With `ploidy: 1`, each individual counts as one copy, by its likelihoods of the two homozygotes."
)


def arrange(columns: np.ndarray, names: Sequence[str], design: Design) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's place among the individuals, and each population's size. `columns` has their populations.

    Within a population they go by name, so that no file's order shows in the results.
    """
    order = sorted(np.flatnonzero(columns >= 0).tolist(), key=lambda sample: (columns[sample], names[sample]))
    places = np.full(len(columns), LEFT_OUT, np.int64)
    places[order] = range(len(order))
    return places, np.bincount(columns[order], minlength=len(design.populations))


def likelihood_records(
    sites: Sequence[np.ndarray],
    log10_likelihoods: np.ndarray,
    sizes: np.ndarray,
    design: Design,
    fates: np.ndarray,
    reads: np.ndarray | None = None,
) -> Records:
    """`sites` is chrom, pos, id, ref and alt. `reads` is (records, populations, 2), for any pools."""
    from bayenv_core.model.reads.estimates import effective_counts

    if design.ploidy == 1:
        log10_likelihoods[:, :, 1] = np.nan
    likelihoods = Likelihoods(encode(log10_likelihoods), sizes)
    counts, (chrom, pos, name, ref, alt) = effective_counts(likelihoods, reads), sites
    missing = np.where(sizes > 0, likelihoods.unread_shares(), ~counts.any(axis=2))
    return Records(SnpBlock(chrom, pos, name, ref, alt, counts, likelihoods), fates, missing)

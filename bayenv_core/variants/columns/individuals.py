"""Steps that all readers of genotype likelihoods share: ordering the individuals and building records."""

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
    """Return each sample's index among the analysed individuals (or LEFT_OUT), and the population sizes.

    `columns` gives each sample's population. Individuals are sorted by population and then by name, so that
    results do not depend on a file's column order.
    """
    order = sorted(np.flatnonzero(columns >= 0).tolist(), key=lambda sample: (columns[sample], names[sample]))
    indices = np.full(len(columns), LEFT_OUT, np.int64)
    indices[order] = range(len(order))
    return indices, np.bincount(columns[order], minlength=len(design.populations))


def likelihood_records(
    sites: Sequence[np.ndarray],
    log10_likelihoods: np.ndarray,
    sizes: np.ndarray,
    design: Design,
    fates: np.ndarray,
    reads: np.ndarray | None = None,
) -> Records:
    """Build records from log10 likelihoods, (records, individuals, 3), with individuals as `arrange` orders.

    The counts are effective ones: each population's likeliest frequency, at the sample size that holds as
    much information. `sites` holds the arrays chrom, pos, id, ref and alt, `sizes` the individuals in each
    population (0 for a pool), and `fates` each record's Fate. `reads`, (records, populations, 2), is for any
    pools. For haploids, the heterozygotes' `log10_likelihoods` are set to NaN in place.
    """
    from bayenv_core.model.reads.estimates import effective_counts

    if design.ploidy == 1:
        log10_likelihoods[:, :, 1] = np.nan
    likelihoods = Likelihoods(encode(log10_likelihoods), sizes)
    counts, (chrom, pos, name, ref, alt) = effective_counts(likelihoods, reads), sites
    missing = np.where(sizes > 0, likelihoods.unread_shares(), ~counts.any(axis=2))
    return Records(SnpBlock(chrom, pos, name, ref, alt, counts, likelihoods), fates, missing)

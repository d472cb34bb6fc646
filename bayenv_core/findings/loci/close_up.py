"""What the report draws of one locus: the SNPs in and around it, and the genes there."""

from typing import Any

import numpy as np

from bayenv_core.findings.loci.listing import Locus
from bayenv_core.findings.ranking.scans import Scans
from bayenv_core.findings.regions.genes import GeneIndex
from bayenv_core.scans.test_types.base import Test
from bayenv_core.structure.background import Background
from bayenv_core.structure.patterns import unit
from bayenv_core.structure.stretches import Stretches, evenly_spaced

CLOSE_UPS = 5  # loci that the report plots in detail
_LEAST_FLANK = 40  # the fewest SNPs shown on each side of the locus
_EVEN_SNPS, _BEST_SNPS = 1500, 300  # the most SNPs plotted: evenly spaced ones, plus the strongest


def close_up(
    locus: Locus,
    test: Test,
    scans: Scans,
    background: Background,
    contigs: Stretches,
    genes: GeneIndex | None,
) -> dict[str, Any] | None:
    """Return the data for a locus's regional plot, or None for a SNP that has no neighbours."""
    store, contig = scans.store, int(contigs.index_of(np.array(locus.lead)))
    support = locus.support
    flank = max(_LEAST_FLANK, (support[-1] - support[0]) // 2)
    start, stop = (
        max(support[0] - flank, contigs.starts[contig]),
        min(support[-1] + 1 + flank, contigs.stops[contig]),
    )
    if stop - start == 1:
        return None
    values = scans.values(test, start, stop)
    known = np.flatnonzero(np.isfinite(values))
    best = known[np.argsort(-values[known], kind="stable")[:_BEST_SNPS]]
    rows = start + np.unique(np.concatenate([evenly_spaced(known, _EVEN_SNPS), best]))
    patterns, sites = (
        store.at(rows, lambda a, b: background.patterns(store.counts(a, b))),
        store.at(rows, store.index),
    )
    name, first, last = store.contigs[sites["contig"][0]], sites["pos"][0], sites["pos"][-1]
    near = (
        [gene for gene in genes.genes if gene.contig == name and gene.end >= first and gene.start <= last]
        if genes
        else []
    )
    return {
        "test": test.stem,
        "positions": sites["pos"].tolist(),
        "values": values[rows - start].tolist(),
        "r2": np.square(unit(patterns) @ unit(locus.clump.pattern), dtype=np.float64).round(2).tolist(),
        "genes": [[gene.start, gene.end, gene.name] for gene in near],
    }

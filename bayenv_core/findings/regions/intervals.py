"""The windows or genes that SNPs are combined over."""

from dataclasses import dataclass

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.findings.regions.annotation import LAST_POSITION
from bayenv_core.findings.regions.genes import GeneIndex
from bayenv_core.printing.columns import Columns, join

_CONTIG_STRIDE = LAST_POSITION + 1


def site_keys(contigs: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Pack contig numbers and positions into one integer per site, which sorts in the store's order."""
    return np.asarray(contigs.astype(np.int64) * _CONTIG_STRIDE + positions.clip(1, LAST_POSITION))


@dataclass(frozen=True)
class Regions:
    labels: Columns  # chrom, start and end, then genes where there is an annotation
    contigs: np.ndarray  # numbers in the store, or −1 for a contig with no SNP

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the `site_keys` of each region's first base and of its last."""
        return site_keys(self.contigs, self.labels["start"]), site_keys(self.contigs, self.labels["end"])


def gene_regions(store: CountStore, index: GeneIndex) -> Regions:
    numbers = {contig: number for number, contig in enumerate(store.contigs)}
    contigs, starts, ends, names = zip(*index.genes, strict=True)
    labels = {
        "chrom": np.array(contigs, dtype=object),
        "start": np.array(starts),
        "end": np.array(ends),
        "genes": np.array(names, dtype=object),
        "gene_distance": np.zeros(len(names)),
    }
    return Regions(labels, np.array([numbers.get(contig, -1) for contig in contigs]))


def window_regions(store: CountStore, width: int, index: GeneIndex | None) -> Regions:
    """Return the windows of `width` bases that hold a SNP, and each annotated contig that holds none.

    A placeholder contig has no windows.
    """
    width = min(width, LAST_POSITION)
    last_snp = np.ones(len(store.contigs), np.int64)
    found = []
    for span in store.spans():
        snps = store.index(*span)
        snps = snps[~store.placeholders[snps["contig"]]]
        np.maximum.at(last_snp, snps["contig"], snps["pos"])
        found.append(np.unique(site_keys(snps["contig"], (snps["pos"] - 1) // width * width + 1)))
    contigs, starts = np.divmod(np.unique(np.concatenate(found)), _CONTIG_STRIDE)
    # Contigs' lengths are unknown, and browsers refuse a feature that runs past the end.
    ends = np.minimum(starts + width - 1, last_snp[contigs])
    labels = {"chrom": store.contigs[contigs], "start": starts, "end": ends}
    if index is None:
        return Regions(labels, contigs)
    scanned = set(store.contigs)
    unscanned_ends: dict[str, int] = {}
    for gene in index.genes:
        if gene.contig not in scanned:
            unscanned_ends[gene.contig] = max(gene.end, unscanned_ends.get(gene.contig, 0))
    unscanned_labels = {
        "chrom": np.array(list(unscanned_ends), dtype=object),
        "start": np.ones(len(unscanned_ends), np.int64),
        "end": np.array(list(unscanned_ends.values()), dtype=np.int64),
    }
    labels = join(labels, unscanned_labels)
    labels |= index.nearest(labels["chrom"], labels["start"], labels["end"])
    return Regions(labels, np.concatenate([contigs, np.full(len(unscanned_ends), -1)]))

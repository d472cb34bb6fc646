"""Windows and genes, over which SNPs are combined by the weighted-Z analysis (Booker et al. 2024).

A region's score Z combines its SNPs' ranks. Each SNP's z is the normal score of its empirical p-value, and p̄
and q̄ are the frequencies of its two alleles over all populations.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from bayenv_core.counts.kinship import robust_sd
from bayenv_core.counts.store import CountStore
from bayenv_core.genes.annotation import LAST_POSITION, GeneIndex
from bayenv_core.io.results import PROBABILITY, STATISTIC, Columns, join
from bayenv_core.significance.p_values import SMALLEST_P, q_values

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


MIN_REGIONS = 20  # the fewest regions that a mean, an SD or p-values are estimated from (a rule of thumb)
_GROUP_REGIONS, _MOST_GROUPS = 200, 20  # for grouping regions by their number of SNPs (rules of thumb)
_OUTLIER = 4.0  # regions this many SDs above the mean are left out of the mean and SD (a rule of thumb)
_REFITS = 4  # rounds of leaving out those outliers


class RegionSums(NamedTuple):
    snps: np.ndarray
    peak_pos: np.ndarray
    scores: np.ndarray  # Z = Σ p̄q̄·z / √Σ(p̄q̄)², or NaN for a region with no SNP

    @classmethod
    def of(
        cls, regions: Regions, sites: np.ndarray, ranks: np.ndarray, statistic: np.ndarray
    ) -> "RegionSums":
        """`sites` are all SNPs' index records, and `ranks` their empirical p-values in (0, 1)."""
        known = np.isfinite(ranks)
        sites, ranks, statistic = sites[known], ranks[known], statistic[known]
        keys, (first, last) = site_keys(sites["contig"], sites["pos"]), regions.bounds()
        low, high = np.searchsorted(keys, first), np.searchsorted(keys, last, "right")
        filled, (peak_pos, scores) = high > low, np.full((2, len(low)), np.nan)
        if filled.any():
            ranges = np.column_stack([low, high])[filled].ravel()  # reduceat also reduces the gaps, at [1::2]
            weight = sites["maf"] * (1 - sites["maf"])
            terms = np.column_stack([weight * -special.ndtri(ranks), weight**2])
            weighted, squares = np.add.reduceat(np.vstack([terms, [0, 0]]), ranges)[::2].T
            scores[filled] = weighted / np.sqrt(squares)
            order = np.argsort(statistic, kind="stable")
            best = order[np.maximum.reduceat(np.append(np.argsort(order), 0), ranges)[::2]]
            peak_pos[filled] = sites["pos"][best]
        return cls(np.where(filled, high - low, 0), peak_pos, scores)


def _robust_moments(scores: np.ndarray) -> tuple[float, float]:
    """Estimate the mean and the variance from the median and the median absolute deviation."""
    return float(np.median(scores)), float(robust_sd(scores)) ** 2


def _moments(scores: np.ndarray) -> tuple[float, float]:
    return scores.mean(), scores.var(ddof=1)


def _background(
    scores: np.ndarray,
    snps: np.ndarray,
    ordinary: np.ndarray,
    moments: Callable[[np.ndarray], tuple[float, float]],
) -> tuple[np.ndarray, np.ndarray]:
    """Return for each region the mean and SD of the scores of `ordinary` regions with about as many SNPs.

    One SNP's score is standard normal. With linkage, the variance and the squared mean grow about
    in proportion to the number of SNPs, which is how both are continued past the largest group.
    """
    sizes, means, variances = [1.0], [0.0], [1.0]
    linked = np.flatnonzero(snps > 1)
    if len(linked) >= MIN_REGIONS:
        count = np.clip(len(linked) // _GROUP_REGIONS, 1, _MOST_GROUPS)
        edges = np.unique(np.quantile(snps[linked], np.arange(count) / count, method="inverted_cdf"))
        group_of = np.searchsorted(edges, snps[linked], side="right")
        for group in np.unique(group_of):
            members = linked[group_of == group]
            kept = members[ordinary[members]]
            if len(kept) > 1 and (len(members) >= MIN_REGIONS or len(sizes) == 1):
                mean, variance = moments(scores[kept])
                sizes.append(snps[kept].mean())
                means.append(mean)
                variances.append(max(1.0, variance))
    if len(sizes) == 1:
        return np.zeros(len(snps)), np.sqrt(snps)  # too few to measure: assume full linkage
    growth = np.maximum(1, (snps - 1) / (sizes[-1] - 1))
    expected = np.interp(snps, sizes, means) * np.sqrt(growth)
    return expected, np.sqrt(1 + (np.interp(snps, sizes, variances) - 1) * growth)


def correct_for_snp_number(scores: np.ndarray, snps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Standardise each score against regions with about as many SNPs. Return these and their p-values."""
    # Adapted regions are rich in SNPs, so they crowd into one group and would inflate its SD. So the fit
    # starts from robust estimates, and is repeated without the outliers.
    mean, sd = _background(scores, snps, np.ones(len(scores), bool), _robust_moments)
    for _ in range(_REFITS):
        mean, sd = _background(scores, snps, scores < mean + _OUTLIER * sd, _moments)
    corrected = (scores - mean) / sd
    # Linked SNPs skew the scores to the right, where a normal tail would be too thin. A gamma's is not.
    # Outliers do count here, up to a point, in case they are the neutral tail.
    skewness = max(0.01, float(np.mean(np.minimum(corrected, _OUTLIER) ** 3)))
    shape = 4 / skewness**2
    p = special.gammaincc(shape, np.maximum(shape + corrected * np.sqrt(shape), 0))
    return corrected, np.maximum(p, SMALLEST_P)


def region_table(regions: Regions, sums: RegionSums, note: str = "") -> Columns:
    """Return the table of all regions, strongest first. `note` is added to every row's note."""
    scores = sums.scores
    scored = np.flatnonzero(sums.snps > 0)
    corrected, rank, p, q = np.full((4, len(scores)), np.nan)
    corrected[scored], p[scored] = correct_for_snp_number(scores[scored], sums.snps[scored])
    corrected, p = STATISTIC.round(corrected), PROBABILITY.round(p)
    rank[scored] = 1 - np.searchsorted(np.sort(corrected[scored]), corrected[scored]) / len(scored)
    q[scored] = PROBABILITY.round(q_values(p[scored]))

    notes = np.full(len(scores), "", dtype=object)
    notes[sums.snps == 1] = "one SNP"
    if len(scored) < MIN_REGIONS:
        p[:] = q[:] = np.nan
        notes[:] = f"no p-value with fewer than {MIN_REGIONS} regions"
    notes[sums.snps == 0] = "no SNP"
    notes[regions.contigs < 0] = "no SNP on this contig"
    notes = np.array(["; ".join(filter(None, [own, note])) or "ok" for own in notes], dtype=object)
    values = {"snps": sums.snps, "peak_pos": sums.peak_pos, "wza": scores, "wza_corrected": corrected}
    table = regions.labels | values | {"wza_rank": rank, "wza_p": p, "wza_q": q, "note": notes}
    table["contig_number"] = regions.contigs
    order = np.argsort(-corrected, kind="stable")
    return {name: column[order] for name, column in table.items()}

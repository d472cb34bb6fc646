"""The weighted-Z analysis (Booker, Yeaman, Whiting and Whitlock 2024).

A region's score Z combines its SNPs' ranks. Each SNP's z is the normal score of its empirical p-value, and p̄
and q̄ are the frequencies of its two alleles over all populations.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from bayenv_core.findings.ranking.pvalues import SMALLEST_P, q_values
from bayenv_core.findings.regions.intervals import Regions, site_keys
from bayenv_core.printing.columns import Columns
from bayenv_core.printing.precision import PROBABILITY, STATISTIC
from bayenv_core.quality.check import robust_sd

MIN_REGIONS = 20  # the fewest regions that a mean, an SD or p-values are estimated from (a rule of thumb)
_GROUP_REGIONS, _MOST_GROUPS = 200, 20  # for grouping regions by their number of SNPs (rules of thumb)
_OUTLIER = 4.0  # regions this many SDs above the mean are left out of the mean and SD (a rule of thumb)
_REFITS = 4  # rounds of leaving out those outliers


class RegionSums:
    """Z = Σ p̄q̄·z / √Σ(p̄q̄)² for every region, added up as the SNPs go by."""

    def __init__(self, regions: Regions) -> None:
        self._first, self._last = regions.bounds()
        self.snps = np.zeros(len(self._first), np.int64)
        self.peak_pos = np.full(len(self._first), np.nan)
        self._peak = np.full(len(self._first), -np.inf)
        self._sums = np.zeros((len(self._first), 2))

    def add(self, sites: np.ndarray, ranks: np.ndarray, statistic: np.ndarray) -> None:
        """Add SNPs to their regions. `sites` are index records, and `ranks` empirical p-values in (0, 1)."""
        known = np.isfinite(ranks)
        sites, ranks, statistic = sites[known], ranks[known], statistic[known]
        if not len(sites):
            return
        keys = site_keys(sites["contig"], sites["pos"])
        near = np.flatnonzero((self._last >= keys[0]) & (self._first <= keys[-1]))
        low, high = np.searchsorted(keys, self._first[near]), np.searchsorted(keys, self._last[near], "right")
        near, low, high = (part[high > low] for part in (near, low, high))
        ranges = np.column_stack([low, high]).ravel()  # reduceat also reduces the gaps: [::2] drops them

        weight = sites["maf"] * (1 - sites["maf"])
        terms = np.column_stack([weight * -special.ndtri(ranks), weight**2])
        self._sums[near] += np.add.reduceat(np.vstack([terms, [0, 0]]), ranges)[::2]
        self.snps[near] += high - low

        order = np.argsort(statistic, kind="stable")
        best = order[np.maximum.reduceat(np.append(np.argsort(order), 0), ranges)[::2]]
        higher = statistic[best] >= self._peak[near]
        self._peak[near[higher]], self.peak_pos[near[higher]] = (
            statistic[best][higher],
            sites["pos"][best][higher],
        )

    def scores(self) -> np.ndarray:
        """Return each region's Z, or NaN if it has no SNP."""
        return np.asarray(self._sums[:, 0] / np.sqrt(np.where(self.snps > 0, self._sums[:, 1], np.nan)))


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
    scores = sums.scores()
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

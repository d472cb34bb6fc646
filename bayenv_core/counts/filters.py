"""The config's `filters`, applied to records as they are read."""

import numpy as np

from bayenv_core.counts.regions import Regions
from bayenv_core.errors import InputError
from bayenv_core.limits import MAX_DEPTH
from bayenv_core.model.observed import Observed
from bayenv_core.study.design import Design
from bayenv_core.variants.blocks.codes import Fate
from bayenv_core.variants.blocks.records import Records
from bayenv_core.variants.blocks.snps import SnpBlock, minor_allele_count, minor_allele_frequency
from bayenv_core.variants.source import Config

_OF_INDIVIDUALS = ("vcf", "plink", "beagle", "likelihoods")  # formats that give each individual's data
_ROUNDING = 1e-9  # so that a share just at `max_missing` is not above it


def unapplied_filter_warnings(filters: Config, format_name: str, design: Design) -> list[str]:
    """Warn of each setting that was changed from its default but does not apply to this input."""
    pools = design.pool_chromosomes is not None
    has_qualities = format_name in ("pileup", "bam")
    unapplied = {
        "max_missing": filters["max_missing"] < 1 and format_name not in _OF_INDIVIDUALS,
        "min_depth": filters["min_depth"] > 0 and not pools,
        "max_depth": filters["max_depth"] is not None and not pools,
        "min_base_quality": filters["min_base_quality"] not in (0, 13) and not has_qualities,
        "min_mapping_quality": filters["min_mapping_quality"] > 0 and not has_qualities,
    }
    needs = {
        "missing": "the genotypes of individuals",
        "depth": "pools",
        "quality": "pileup, BAM or CRAM input",
    }
    warnings = [
        f"`filters.{key}` is not applied: it is for {needs[key.rpartition('_')[2]]}."
        for key, is_set in unapplied.items()
        if is_set
    ]
    if design.ploidy is not None and format_name not in _OF_INDIVIDUALS:
        warnings.append("`ploidy` is not applied: the counts are taken as the allele copies that they state.")
    return warnings


class Filters:
    """Decides each record's Fate: that it is kept, or the reason that it is dropped."""

    def __init__(self, filters: Config, design: Design) -> None:
        self.settings, self.design = filters, design
        self.regions = Regions(filters["regions"], "filters.regions")
        self.excluded = Regions(filters["exclude_regions"], "filters.exclude_regions")
        self.has_regions = bool(self.regions or self.excluded)
        self.contigs: set[str] = set()  # the contigs seen so far, tracked only if regions are given

    def failing_populations(self, totals: np.ndarray, missing: np.ndarray | None) -> dict[Fate, np.ndarray]:
        """Map each filter that every population must pass to a (records, populations) mask of failures.

        `totals` is REF + ALT and `missing` the share of missing calls, if known. Both have that shape too.
        """
        settings, pools = self.settings, np.array(self.design.are_pools)
        fails = {}
        if missing is not None and settings["max_missing"] < 1:
            fails[Fate.MISSING] = (missing > settings["max_missing"] + _ROUNDING) & ~pools
        if pools.any() and settings["min_depth"]:
            fails[Fate.SHALLOW] = (totals < settings["min_depth"]) & pools
        if pools.any() and settings["max_depth"]:
            fails[Fate.DEEP] = (totals > settings["max_depth"]) & pools
        return fails

    def _by_counts(self, snps: Observed, missing: np.ndarray | None) -> np.ndarray:
        """Return each SNP's Fate: the first filter on its counts that it fails, or KEPT."""
        settings, totals, minor = self.settings, snps.total, minor_allele_count(snps)
        fails = {Fate.NO_DATA: ~totals.any(axis=1), Fate.ONE_ALLELE: minor == 0}
        fails |= {fate: each.any(axis=1) for fate, each in self.failing_populations(totals, missing).items()}
        fails[Fate.LOW_COUNT] = minor < settings["min_mac"]
        fails[Fate.LOW_FREQUENCY] = minor_allele_frequency(snps.alt, totals) < settings["min_maf"]
        return np.select(list(fails.values()), list(fails), Fate.KEPT)

    def _depth_error(self, path: str, snp: SnpBlock) -> InputError:
        population = self.design.populations[snp.totals[0].argmax()]
        problem = (
            f"At {snp.chrom[0]}:{snp.pos[0]}, the counts of {population} add up to more than the limit "
            f"of {MAX_DEPTH:,}."
        )
        return InputError(problem, "Check them; for pools, `filters.max_depth` leaves such sites out.", path)

    def fates(self, records: Records, path: str) -> np.ndarray:
        """Return each record's Fate after all the filters, and add to `contigs` if regions are given.

        Raise InputError, naming `path`, if a kept SNP has counts above MAX_DEPTH.
        """
        snps, fates = records.snps, records.fates.copy()
        if self.has_regions:
            self.contigs.update(snps.chrom)
        if self.regions:
            fates[~self.regions.contains(snps.chrom, snps.pos)] = Fate.OUTSIDE_REGIONS
        if self.excluded:
            fates[self.excluded.contains(snps.chrom, snps.pos)] = Fate.OUTSIDE_REGIONS
        rows = np.flatnonzero(fates == Fate.KEPT)
        counts = snps.counts if len(rows) == len(snps) else snps.counts[rows]
        totals = counts[:, :, 0] + counts[:, :, 1]
        observed = Observed(counts[:, :, 1], totals, snps.likelihoods and snps.likelihoods[rows])
        fates[rows] = self._by_counts(observed, None if records.missing is None else records.missing[rows])
        if totals.max(initial=0) > MAX_DEPTH:
            too_deep = rows[(fates[rows] == Fate.KEPT) & (totals.max(axis=1) > MAX_DEPTH)]
            if len(too_deep):
                raise self._depth_error(path, snps[too_deep[:1]])
        return fates

    def warnings(self) -> list[str]:
        """Doubt regions on contigs that were never seen. Call this once every record has been read."""
        return self.regions.warnings(self.contigs) + self.excluded.warnings(self.contigs)

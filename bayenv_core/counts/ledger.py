"""A running tally of why each record was kept or dropped, and of how much data each population has."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, TypedDict

import numpy as np

from bayenv_core.counts.filters import Filters
from bayenv_core.counts.sites import placed_by_id
from bayenv_core.variants.blocks.codes import NO_CALL, Fate
from bayenv_core.variants.blocks.records import FATE_WORDS, Records
from bayenv_core.variants.blocks.snps import SnpBlock

_SAMPLED_SNPS = 100  # of each chunk, whose heterozygotes are counted


class Missing(TypedDict):
    """Missing data among the SNPs that pass the filters. Lists are in the order of the populations."""

    of_calls: bool  # whether shares are of individuals' calls; otherwise of SNPs with no copies or reads
    overall: float
    shares: list[float]
    mean_depths: list[float]  # copies or reads per SNP
    likelihoods: bool  # if so, missing means without reads, and copies are estimated from the likelihoods


def _heterozygotes(snps: SnpBlock) -> tuple[float, float]:
    """Return the heterozygous calls, and the number that random mating within populations would give."""
    if not snps.calls or not len(snps):
        return 0, 0
    genotypes, homes = snps.calls.genotypes(), np.array(snps.calls.individuals.populations)
    called = genotypes != NO_CALL
    if snps.totals[:, np.unique(homes)].sum() < 1.5 * called.sum():  # they count once already
        return 0, 0
    # Single individuals show no frequency of their own site.
    alone = np.mean(np.bincount(homes)[homes] == 1) > 0.5
    starts = [0] if alone else np.flatnonzero(np.diff(homes, prepend=-1))
    alt, copies = (
        np.add.reduceat(each, starts, axis=1, dtype=float) for each in (genotypes * called, 2 * called)
    )
    return float((genotypes == 1).sum()), float((alt * (copies - alt) / np.maximum(copies - 1, 1)).sum())


@dataclass
class Ledger:
    """Sums over the records read so far. A record's Fate is KEPT, or the reason that it was dropped."""

    fates: np.ndarray  # (Fate,) the number of records with each fate
    snps: np.ndarray  # (3,) the numbers of SNPs kept: all, with a share of missing calls, with likelihoods
    missing: np.ndarray  # (populations,) the missing share, summed over the kept SNPs
    depths: np.ndarray  # (populations,) copies or reads, summed over the kept SNPs
    at_fault: np.ndarray  # (Fate, populations) records of that fate whose filter the population fails
    placeholders: np.ndarray  # (2,) kept SNPs of placeholder contigs: placed by their ids, and left there
    heterozygotes: np.ndarray  # (2,) among some of the kept SNPs' diploid calls: seen, and expected

    @classmethod
    def blank(cls, populations: int) -> "Ledger":
        return cls(
            np.zeros(len(Fate), np.int64),
            np.zeros(3, np.int64),
            np.zeros(populations),
            np.zeros(populations),
            np.zeros((len(Fate), populations), np.int64),
            np.zeros(2, np.int64),
            np.zeros(2),
        )

    def as_lists(self) -> dict[str, Any]:
        return {column.name: getattr(self, column.name).tolist() for column in fields(self)}

    def add(self, other: Mapping[str, Any]) -> None:
        """Add in another ledger, given in the form that `as_lists` returns."""
        for name, values in other.items():
            setattr(self, name, getattr(self, name) + values)

    def filtered(self, records: Records, filters: Filters, path: str) -> SnpBlock:
        """Apply the filters, tally every record, and return the SNPs that pass."""
        from bayenv_core.variants.blocks.kernels import depths_and_gaps

        fates = filters.fates(records, path)
        kept, counted = np.flatnonzero(fates == Fate.KEPT), np.bincount(fates, minlength=len(Fate))
        snps, *placeholders = placed_by_id(records.snps[kept])
        self.placeholders += placeholders
        self.heterozygotes += _heterozygotes(snps[:: 1 + len(snps) // _SAMPLED_SNPS])
        depths, gaps = depths_and_gaps(
            np.ascontiguousarray(snps.counts, float if snps.likelihoods else np.int32)
        )
        self.fates += counted
        self.snps += len(kept) * np.array([True, records.missing is not None, bool(snps.likelihoods)])
        self.depths += depths
        self.missing += gaps if records.missing is None else records.missing[kept].sum(axis=0)
        if counted[[Fate.MISSING, Fate.SHALLOW, Fate.DEEP]].any():
            for fate, fails in filters.failing_populations(records.snps.totals, records.missing).items():
                self.at_fault[fate] += fails[fates == fate].sum(axis=0)
        return snps

    def notes(self) -> list[str]:
        texts = (
            "{:,} SNPs lay on a placeholder contig, such as 0 or `un`, and are placed on the scaffolds or "
            "tags that their ids give.",
            "{:,} SNPs lie on a placeholder contig, such as 0 or `un`. Their neighbours are unknown, so they "
            "share no block or window.",
        )
        return [
            text.format(snps) for text, snps in zip(texts, self.placeholders.tolist(), strict=True) if snps
        ]

    def missing_data(self, samples: Mapping[str, int] | None) -> Missing | None:
        """Summarise missing data, or return None if no SNP was kept. `samples` has each population's size."""
        snps, with_calls, with_likelihoods = self.snps.tolist()
        if not snps:
            return None
        shares = self.missing / snps
        overall = np.average(shares, weights=list(samples.values()) if with_calls and samples else None)
        return Missing(
            of_calls=bool(with_calls),
            overall=float(overall),
            shares=shares.tolist(),
            mean_depths=(self.depths / snps).tolist(),
            likelihoods=bool(with_likelihoods),
        )


def fates_in_words(fates: np.ndarray) -> dict[str, int]:
    """Turn a count for each Fate into {its description: count}, leaving out zeros."""
    return {FATE_WORDS[fate]: int(fates[fate]) for fate in Fate if fates[fate]}

"""Why each record was kept or dropped, and the warnings for when too much is lost or repeated.

`files` always gives, for each row of `block`, the index of its file in the config's `variants`.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypedDict

import numpy as np

from bayenv_core.counts.filters import Filters, placed_by_id
from bayenv_core.errors import InputError
from bayenv_core.io.names import abridged
from bayenv_core.study.design import Design, Doubt
from bayenv_core.variants.records import FATE_WORDS, NO_CALL, Config, Fate, Records, SnpBlock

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

    def filtered(self, records: Records, fates: np.ndarray, filters: Filters) -> SnpBlock:
        """Tally every record under the `fates` that the `filters` gave, and return the SNPs that pass."""
        from bayenv_core.variants.kernels.alleles import depths_and_gaps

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


# Warnings for when most records are dropped, or a population has little data left.

MOSTLY_MISSING = 0.5  # a population with a greater share of missing data gets a warning
# Rules of thumb: a population is thin if its copies or reads per SNP are under both this share of the median
# population's and this number.
THIN_SHARE, THIN_DEPTH = 0.2, 10
_ERROR_FREQUENCY = 0.01  # a `min_maf` up to this is taken to remove mostly sequencing errors from raw reads
# Individuals are inbred if they have under this share of the expected heterozygotes, of at least so many.
_INBRED_SHARE, _LEAST_HETEROZYGOTES = 0.2, 50

# Reasons for dropping a record that no setting asked for, and what to try when they take most of the records.
_CURES = {
    Fate.FAILED_FILTER: "To scan them too, clear that column with `bcftools annotate -x FILTER`.",
    Fate.NOT_A_SNP: "If they are Stacks' haplotypes, give its populations.snps.vcf.",
    Fate.STRUCTURAL: "To scan those with two alleles, set `structural_variants: true`.",
    Fate.MANY_ALLELES: "Only SNPs with two alleles are scanned.",
}
_FILTER_KEYS = {
    Fate.LOW_CALL_RATE: "min_call_rate",
    Fate.HETEROZYGOUS: "max_heterozygosity",
    Fate.MISSING: "max_missing",
    Fate.SHALLOW: "min_depth",
    Fate.DEEP: "max_depth",
    Fate.LOW_COUNT: "min_mac",
    Fate.LOW_FREQUENCY: "min_maf",
}


def _filter_warnings(ledger: Ledger, filters: Config, design: Design, format_name: str) -> Iterator[str]:
    """Warn if the filters drop over half of the SNPs, naming the filters and populations responsible."""
    dropped = {fate: int(ledger.fates[fate]) for fate in _FILTER_KEYS if ledger.fates[fate]}
    if format_name in ("pileup", "sync", "bam") and filters["min_maf"] <= _ERROR_FREQUENCY:
        dropped.pop(Fate.LOW_FREQUENCY, None)  # no caller has weeded out the sequencing errors
    lost = sum(dropped.values())
    snps = lost + int(ledger.snps[0])
    if lost <= snps / 2:
        return
    causes = []
    for fate in sorted(dropped, key=dropped.__getitem__, reverse=True):
        key, at_fault = _FILTER_KEYS[fate], ledger.at_fault[fate]
        causes.append(f"`filters.{key}: {filters[key]}` drops {dropped[fate]:,}")
        if at_fault.any():
            causes[-1] += f", of which {at_fault.max():,} fail in {design.populations[at_fault.argmax()]}"
    cure = "If that is not meant, loosen the filter"
    if ledger.at_fault.any():
        cure += ", which every population must pass, or use `filters.exclude_populations`"
    yield f"The filters drop most SNPs ({lost:,} of {snps:,}): {'; '.join(causes)}. {cure}."


def _population_warnings(missing: Missing, design: Design) -> Iterator[str]:
    """Warn of populations with no data, with mostly missing data, or with far less than the others."""
    names, shares, depths = design.populations, np.array(missing["shares"]), np.array(missing["mean_depths"])
    unit = design.unit
    cure = "Their frequencies say little: consider leaving them out with `filters.exclude_populations`."
    if unseen := [names[at] for at in np.flatnonzero(depths == 0)]:
        yield f"No kept SNP has a call or a read in {abridged(unseen)}. Leave out such populations."
    # At low depth most individuals have no read, as planned. What counts is the information in the rest.
    gappy = (shares > MOSTLY_MISSING) & (depths > 0) & (not missing["likelihoods"])
    if listed := [
        f"{names[at]} ({shares[at]:.0%})" for at in np.argsort(-shares, kind="stable") if gappy[at]
    ]:
        what = "Most calls are missing" if missing["of_calls"] else f"Most SNPs are missing (no {unit})"
        yield f"{what} in these populations: {abridged(listed, 10)}. {cure}"
    usual = np.median(depths)
    thin = (depths > 0) & (depths < min(THIN_SHARE * usual, THIN_DEPTH)) & ~gappy
    # With called genotypes, few copies mean only that few individuals were sampled.
    if thin.any() and (missing["likelihoods"] or not missing["of_calls"]):
        listed = [f"{names[at]} ({depths[at]:.1f})" for at in np.flatnonzero(thin)]
        problem = f"These populations have few {unit} per SNP, where {usual:.0f} is usual"
        yield f"{problem}: {abridged(listed, 10)}. {cure}"


def loss_warnings(
    ledger: Ledger, missing: Missing | None, filters: Config, design: Design, format_name: str
) -> Iterator[str]:
    """Yield warnings of lost data. `missing` summarises the missing data, and is None if no SNP is kept."""
    for fate, cure in _CURES.items():
        if ledger.fates[fate] > ledger.fates.sum() / 2:
            share = f"{ledger.fates[fate]:,} of {ledger.fates.sum():,}"
            yield f"Most records ({share}) are dropped: {FATE_WORDS[fate]}. {cure}"
    seen, expected = ledger.heterozygotes
    if design.ploidy is None and expected >= _LEAST_HETEROZYGOTES and seen < _INBRED_SHARE * expected:
        yield Doubt(
            "",
            f"The calls have only {seen / expected:.0%} of the heterozygotes that their frequencies predict, "
            "so an individual's two copies are not independent. For haploids, selfers or inbred lines, set "
            "`ploidy: 1`. To count both copies all the same, set `ploidy: 2`.",
        )
    yield from _filter_warnings(ledger, filters, design, format_name)
    if missing:
        yield from _population_warnings(missing, design)


# SNPs that share a position. One that is given twice, by one file or by two, counts once.


def repeated_rows(block: SnpBlock, files: np.ndarray, rows: Collection[int]) -> set[int]:
    """Return those of `rows` with the same file, position, id, alleles and data as an earlier one.

    Rows that differ are kept: Stacks and ipyrad give one position to SNPs of overlapping loci.
    """
    firsts: dict[tuple[object, ...], int] = {}
    columns = files, block.chrom, block.pos, block.id, block.ref, block.alt
    for row in rows:
        data = block.likelihoods.codes[row].tobytes() if block.likelihoods else b""
        firsts.setdefault((*(column[row] for column in columns), block.counts[row].tobytes(), data), row)
    return set(rows).difference(firsts.values())


class Repeats:
    """Drops duplicate SNPs from sorted blocks, and tallies them. `paths` are the variant files."""

    def __init__(self, paths: Sequence[str]) -> None:
        self.paths = paths
        self.dropped: Counter[int] = Counter()  # the number of duplicates dropped from each file
        self.repeated_rows: Counter[int] = Counter()  # those of them that repeat a row of their own file
        self.shared_positions = 0  # kept SNPs at the position of the one before

    def _duplicates_across_files(self, block: SnpBlock, files: np.ndarray, rows: list[int]) -> list[int]:
        """Return the rows at one position that repeat an earlier file's SNP. Refuse conflicting counts."""
        duplicates = []
        earlier: dict[frozenset[str], list[int]] = {}
        for row in rows:
            seen = earlier.setdefault(frozenset((block.ref[row], block.alt[row])), [])
            rivals = [other for other in seen if files[other] != files[row]]
            counts = block.counts[row]
            if any(
                np.allclose(
                    block.counts[other],
                    counts if block.ref[other] == block.ref[row] else counts[:, ::-1],
                    0,
                    0.002,  # an absolute tolerance, since effective counts from likelihoods are not whole
                )
                for other in rivals
            ):
                duplicates.append(row)
                continue
            for other in rivals:
                if block.id[other] == block.id[row] or "." in (block.id[other], block.id[row]):
                    raise InputError(
                        f"The SNP at {block.chrom[row]}:{block.pos[row]} is also in "
                        f"{self.paths[files[other]]}, with other counts.",
                        "Files must hold different SNPs of the same samples. If they hold different samples "
                        "or reads of one genome, merge them first.",
                        self.paths[files[row]],
                    )
            seen.append(row)
        return duplicates

    def without_copies(self, block: SnpBlock, files: np.ndarray) -> SnpBlock:
        """Drop the duplicate SNPs of a sorted `block`, which must hold every SNP at each of its positions."""
        # Position 0 stands for an unknown position, so such SNPs are never compared.
        same = (block.pos[1:] == block.pos[:-1]) & (block.pos[1:] > 0)
        same[same] = block.chrom[1:][same] == block.chrom[:-1][same]
        edges = np.flatnonzero(np.diff(same, prepend=False, append=False)).reshape(-1, 2)
        duplicates: list[int] = []
        for first, last in edges.tolist():
            rows = range(first, last + 1)
            repeated = repeated_rows(block, files, rows)
            self.repeated_rows.update(int(files[row]) for row in repeated)
            duplicates += repeated
            if files[first] != files[last]:
                duplicates += self._duplicates_across_files(
                    block, files, [row for row in rows if row not in repeated]
                )
        self.dropped.update(files[duplicates].tolist())
        self.shared_positions += int(same.sum()) - len(duplicates)
        return block[np.delete(np.arange(len(block)), duplicates)] if duplicates else block

"""Which records are kept: the config's `filters`, and what a record's position really means."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.io.names import contig_key, is_placeholder
from bayenv_core.io.text import TextFile, decode, excerpt
from bayenv_core.io.values import in_digits
from bayenv_core.limits import MAX_DEPTH, MAX_POSITION
from bayenv_core.model.observed import Observed
from bayenv_core.study.design import Design, Doubt
from bayenv_core.study.inputs import is_bed_file
from bayenv_core.variants.columns import with_nearest
from bayenv_core.variants.formats import FORMATS, has_calls
from bayenv_core.variants.records import (
    READS_PER_ERROR,
    Config,
    Fate,
    Records,
    RecordStream,
    SnpBlock,
    Source,
    minor_allele_count,
    minor_allele_frequency,
)
from bayenv_core.variants.vcf_file import structural_alleles

# The stretches of the genome that `filters.regions` and `filters.exclude_regions` name.

_RANGE = re.compile(r"(.+): ?([0-9][0-9,]{0,19})(?: ?([-‐‑–—−]|\.\.) ?([0-9][0-9,]{0,19})?)?")
_BED_HEADER = re.compile(rb"\s*$|#|track\s|browser\s")
_CONTIG_STEP = MAX_POSITION + 1  # contig number × this + position puts all contigs on one axis


def _bed_spans(path: str) -> Iterator[tuple[str, int, int]]:
    """Yield the contig and the first and last position, counted from 1, of each region in a BED file.

    A table with the columns `start` and `end` counts from 1, as the results do, unless it is named as BED.
    """
    if not Path(path).is_file():
        raise InputError("No such file of regions.", "Check the path under `filters`.", path)
    spans, origin = 0, 0
    for lines in TextFile(path, allow_missing_newline=True).chunks():
        for number, line in lines.numbered():
            if _BED_HEADER.match(line):
                continue
            contig, *ends = (cell.strip() for cell in line.split(b"\t" if b"\t" in line else None, 3)[:3])
            if not spans and [end.lower().removeprefix(b"chrom") for end in ends] == [b"start", b"end"]:
                named_as_bed = ".bed" in Path(path).name.lower() or ends[0].lower() != b"start"
                origin = int(b"snps" in line.split() or not named_as_bed)
                continue
            ends = [end if end.isdigit() else in_digits(decode(end)).encode() for end in ends]
            numbers = [int(end) for end in ends if end.isdigit() and len(end) < 20]
            if len(numbers) != 2 or numbers[0] - origin >= numbers[1]:
                cure = "BED gives a contig, a start counted from 0, and a greater end."
                raise InputError(f"{excerpt(line)} is no region.", cure, path, number)
            spans += 1
            yield decode(contig), numbers[0] + 1 - origin, numbers[1]
    if not spans:
        raise InputError("The file has no regions.", "Remove it from `filters`, or fill it.", path)


def _spans(entry: str) -> Iterator[tuple[str, int, int]]:
    """Yield (contig, first, last position) for a BED file, a `contig:start-end` range or a contig's name."""
    if is_bed_file(entry):
        yield from _bed_spans(entry)
        return
    if match := _RANGE.fullmatch(entry):
        first = int(match[2].replace(",", ""))
        last = int(match[4].replace(",", "")) if match[4] else MAX_POSITION if match[3] else first
        if last < first:
            raise InputError(f"The region {entry!r} ends before it starts.", "Write it as contig:start-end.")
        yield match[1], first, last
    # A contig's own name may look like a range.
    yield entry, 0, MAX_POSITION


class Regions:
    """The union of `entries`, each a BED file, a `contig:start-end` range or a contig. False if it has none.

    `key` is the config key that lists them, for warnings.
    """

    def __init__(self, entries: Sequence[str], key: str) -> None:
        self.key = key
        self.codes: dict[str, int] = {}  # the number of each contig that an entry names, by its `contig_key`
        self.contigs_by_entry: dict[str, dict[str, None]] = {entry: {} for entry in entries}

        def bounds() -> Iterator[tuple[int, int]]:
            """Yield each span's ends on the one axis, while filling `codes` and `contigs_by_entry`."""
            yield -2, -2  # so that every SNP has a span before it
            for entry, contigs in self.contigs_by_entry.items():
                for contig, first, last in _spans(entry):
                    contigs[contig] = None
                    offset = self.codes.setdefault(contig_key(contig), len(self.codes)) * _CONTIG_STEP
                    if first <= MAX_POSITION:
                        yield offset + first, offset + min(last, MAX_POSITION)

        spans = np.fromiter(bounds(), np.dtype((np.int64, 2)))
        spans = spans[spans[:, 0].argsort()]
        # `reach` is the furthest end of any span so far, so overlapping spans need no merging.
        self.firsts, self.reach = spans[:, 0].copy(), np.maximum.accumulate(spans[:, 1])

    def __bool__(self) -> bool:
        return bool(self.contigs_by_entry)

    def contains(self, chrom: np.ndarray, pos: np.ndarray) -> np.ndarray:
        """Mark the SNPs that lie in any of the regions."""
        codes = {contig: self.codes.get(contig_key(contig), len(self.codes)) for contig in set(chrom)}
        keys = np.array([codes[contig] for contig in chrom], np.int64) * _CONTIG_STEP + pos
        return np.asarray(keys <= self.reach[np.searchsorted(self.firsts, keys, side="right") - 1])

    def warnings(self, contigs: Collection[str]) -> list[str]:
        """Doubt the entries that name none of the variants' `contigs`."""
        named, keys = self.contigs_by_entry.values(), set(map(contig_key, contigs))
        if not (unmet := [next(iter(names)) for names in named if keys.isdisjoint(map(contig_key, names))]):
            return []
        problem = f"`{self.key}` names contigs with no record: {with_nearest(unmet, contigs)}."
        return [Doubt("regions", f"{problem} Spell them as the variants do.")]


# What a record's position really means: a split multiallelic site, or a SNP on a placeholder contig.

_SCAFFOLD_AND_POSITION = re.compile(r"(.+)[:_](\d+)")
_TAG = re.compile(r"(\d+)([:_].*)?")  # as Stacks names a SNP: by its RAD tag, and perhaps its column


def _mark_split_site(rows: list[tuple[Records, int]], reads: bool) -> None:
    """Drop the records at one position if two have one allele in common, and each has another of its own."""
    # A structural variant only starts at its position, and is no allele of a SNP there.
    rows = [(own, row) for own, row in rows if not structural_alleles(own.snps.ref[row], own.snps.alt[row])]
    seen = []
    for records, row in rows:
        counts = records.snps.counts[row].sum(axis=0)
        by_error = max(1, counts.sum() // READS_PER_ERROR) if reads else 0
        if records.fates[row] in (Fate.KEPT, Fate.MANY_ALLELES) and counts.min() > by_error:
            seen.append({records.snps.ref[row], records.snps.alt[row]})
    distinct = set(map(frozenset, seen))
    if any(len(first & second) == 1 for first, second in combinations(distinct, 2)):
        for records, row in rows:
            if records.fates[row] == Fate.KEPT:
                records.fates[row] = Fate.MANY_ALLELES


def _with_split_sites_dropped(chunks: Iterable[Records], reads: bool) -> RecordStream:
    """Give the records of a site that `bcftools norm -m-` has split the fate that the whole site would have.

    Each of them counts the other ALT as REF. With `reads`, a rare third allele is taken for an error.
    """
    held: list[Records] = []
    for records in filter(lambda each: len(each.snps), chunks):
        both = [*held, records]
        chrom, pos = (
            np.concatenate([getattr(each.snps, name) for each in both]) for name in ("chrom", "pos")
        )
        same = (pos[1:] == pos[:-1]) & (pos[1:] > 0)
        same[same] = chrom[1:][same] == chrom[:-1][same]
        earlier = len(pos) - len(records.snps)
        for first, last in np.flatnonzero(np.diff(same, prepend=False, append=False)).reshape(-1, 2).tolist():
            if last >= earlier and not is_placeholder(chrom[first]):
                places = range(first, last + 1)
                rows = [(records, at - earlier) if at >= earlier else (held[0], at) for at in places]
                _mark_split_site(rows, reads)
        yield from held
        held = [records]
    yield from held


def checked_records(source: Source, format_name: str) -> RecordStream:
    """Yield a file's records. Only VCF, and PLINK's files that are made from it, split a site."""
    with closing(source.read()) as chunks:
        if format_name in ("vcf", "pooled-vcf", "plink"):
            yield from _with_split_sites_dropped(
                chunks, any(source.design.are_pools) or source.design.likelihoods
            )
        else:
            yield from chunks


def _true_contig(placeholder: str, pos: int, name: str) -> str:
    """Return the scaffold or RAD tag that a SNP's id gives, or else the placeholder."""
    scaffold, tag = _SCAFFOLD_AND_POSITION.fullmatch(name), _TAG.fullmatch(name)
    if scaffold and scaffold[2] == str(pos) and pos:
        return f"{placeholder}_{scaffold[1]}" if scaffold[1].isdigit() else scaffold[1]
    return f"{placeholder}_{tag[1]}" if tag and pos and contig_key(placeholder) == "un" else placeholder


def placed_by_id(snps: SnpBlock) -> tuple[SnpBlock, int, int]:
    """Move SNPs on placeholder contigs to the scaffolds or tags that their ids give.

    Returns the SNPs, the number that were moved, and the number that are left on a placeholder.
    """
    if not (placeholders := set(filter(is_placeholder, set(snps.chrom)))):
        return snps, 0, 0
    chrom, rows = snps.chrom.copy(), np.flatnonzero([name in placeholders for name in snps.chrom])
    chrom[rows] = list(map(_true_contig, chrom[rows], snps.pos[rows].tolist(), snps.id[rows]))
    moved = int((chrom[rows] != snps.chrom[rows]).sum())
    return replace(snps, chrom=chrom), moved, len(rows) - moved


# The config's `filters`, applied to records as they are read.

# For calls these are applied as the jobs' runs are merged, so that changing one reads no file again.
LATE_FILTERS = {
    **{"exclude_samples": [], "min_sample_call_rate": 0, "keep_clones": False, "min_call_rate": 0},
    **{"max_heterozygosity": 1, "max_missing": 1, "min_maf": 0, "min_mac": 1},
}
_OF_INDIVIDUALS = tuple(name for name, each in FORMATS.items() if each.holds in ("calls", "likelihoods"))
_ROUNDING = 1e-9  # so that a share just at `max_missing` is not above it


def unapplied_filter_warnings(filters: Config, format_name: str, design: Design) -> list[str]:
    """Warn of each setting that was changed from its default but does not apply to this input."""
    pools = design.pool_chromosomes is not None
    has_qualities = format_name in ("pileup", "bam")
    calls = has_calls(format_name, design)
    # What each filter needs, whether the input has it, and the values that ask for nothing.
    needs: dict[str, tuple[str, bool, list[int | None]]] = {
        "max_missing": ("the genotypes of individuals", format_name in _OF_INDIVIDUALS, [1]),
        "min_call_rate": ("the genotypes of individuals", format_name in _OF_INDIVIDUALS, [0]),
        "min_sample_call_rate": ("called genotypes", calls, [0]),
        "max_heterozygosity": ("called genotypes", calls, [1]),
        "min_call_depth": ("a VCF's calls", calls and format_name == "vcf", [0]),
        "min_call_quality": ("a VCF's calls", calls and format_name == "vcf", [0]),
        "min_depth": ("pools", pools, [0]),
        "max_depth": ("pools", pools, [None]),
        "min_base_quality": ("pileup, BAM or CRAM input", has_qualities, [0, 13]),
        "min_mapping_quality": ("pileup, BAM or CRAM input", has_qualities, [0]),
    }
    warnings = [
        f"`filters.{key}` is not applied: it is for {what}."
        for key, (what, applies, unset) in needs.items()
        if not applies and filters[key] not in unset
    ]
    if design.ploidy is not None and format_name not in _OF_INDIVIDUALS:
        warnings.append("`ploidy` is not applied: the counts are taken as the allele copies that they state.")
    return warnings


def call_shares(records: Records) -> tuple[np.ndarray, np.ndarray]:
    """Return each SNP's share of individuals with data, and of its calls that are heterozygous."""
    assert records.missing is not None
    snps, populations = records.snps, records.snps.counts.shape[1]
    if not snps.calls:
        sizes = snps.likelihoods.sizes if snps.likelihoods else np.ones(populations)
        return 1 - records.missing @ sizes / sizes.sum(), np.full(len(snps), np.nan)
    sizes = np.bincount(snps.calls.individuals.populations, minlength=populations)
    _, missing, heterozygous = snps.calls.sums(populations, None)
    called = sizes.sum() - missing.sum(axis=1)
    return 1 - records.missing @ sizes / sizes.sum(), heterozygous.sum(axis=1) / np.maximum(called, 1)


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

    def _by_calls(self, records: Records, fates: np.ndarray) -> None:
        """Write into `fates` the SNPs that fail on their call rate or their heterozygosity."""
        least, most = self.settings["min_call_rate"], self.settings["max_heterozygosity"]
        if records.missing is not None and (least > 0 or most < 1):
            called, heterozygous = call_shares(records)
            fates[(fates == Fate.KEPT) & (called < least - _ROUNDING)] = Fate.LOW_CALL_RATE
            fates[(fates == Fate.KEPT) & (heterozygous > most + _ROUNDING)] = Fate.HETEROZYGOUS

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
        self._by_calls(records, fates)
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

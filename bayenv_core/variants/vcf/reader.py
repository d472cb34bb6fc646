"""VCF and BCF: the genotypes of individuals, the allele depths of pools, or both side by side.

A site is a record, or one SNP within a record of haplotypes. Its fate is KEPT, or the reason why it is
dropped. A slot is an allele's index in an array of counts: 0 to 3 for A, C, G and T, and OTHER for any other
allele. `tallies`, (sites, populations, SLOTS), is such an array, and is added to in place. A mixed study has
both individuals and pools. A dialect is the set of FORMAT fields in which a caller writes read counts. FINE
means that nothing is faulty.
"""

import re
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import compress, islice
from typing import Any

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.study.design import Design
from bayenv_core.user_tables.names import abridged
from bayenv_core.variants.blocks.calls import Calls
from bayenv_core.variants.blocks.codes import BASES, READ_SUMS, CellKind, Fate
from bayenv_core.variants.blocks.records import Records
from bayenv_core.variants.blocks.snps import SnpBlock
from bayenv_core.variants.columns.labels import LEFT_OUT, join_samples
from bayenv_core.variants.columns.pool_labels import join_pools, join_unnamed, pool_name
from bayenv_core.variants.columns.sample_order import are_placeholders, table_names
from bayenv_core.variants.source import RecordStream, Remark, Source
from bayenv_core.variants.vcf import calling_faults
from bayenv_core.variants.vcf.file import Batch, BinaryBatch, TextBatch, open_vcf
from bayenv_core.variants.vcf.sites import Sites

_CONTIG = re.compile(r"##contig=<(?:.*,)?ID=([^,>]+)")
_READ_FIELDS = "AD, RD and AD, RO and AO, or ADf and ADr"
_BAD_DEPTHS = f"lacks one count of reads for each allele ({_READ_FIELDS})"
_STALE_DEPTHS = "Some programs split or trim alleles without updating the reads. Give the caller's own VCF."
_UNCALLED_GVCF = (
    "None of its first records has a call, and all end in <NON_REF> or <*>: it looks like a gVCF."
)


def candidates(batch: BinaryBatch, sites: Sites) -> Iterator[tuple[int, Any, np.ndarray]]:
    """Yield the index, cyvcf2 record and allele slots of each site that may be a SNP."""
    kept = np.flatnonzero(sites.fates == Fate.KEPT)
    variants = map(batch.records.__getitem__, sites.rows[kept].tolist())
    return zip(kept.tolist(), variants, sites.slots_of(kept), strict=True)


def called_alleles(variant: Any) -> np.ndarray | None:
    """Return a cyvcf2 record's GT as (samples, ploidy + 1), with the phase last; or None if it has none."""
    try:
        genotypes = variant.genotype
    except Exception:  # cyvcf2's way to say that the record has no GT
        return None
    return genotypes.array()  # type: ignore[no-any-return]


def _faults(variant: Any, samples: int) -> np.ndarray:
    """Return the `faults` of a BCF record's samples, as `void_calls` takes them."""
    from bayenv_core.variants.vcf import fields, tally_genotypes

    faults, keys = np.full(samples, tally_genotypes.SOUND, np.int8), variant.FORMAT
    for key in ("PL", "GL"):
        if key in keys and (values := variant.format(key)) is not None and values.dtype.kind in "if":
            if values.dtype.kind == "f":
                scaled = 1000 * values.astype(np.float64).clip(-1e6, 1e6)
                values = np.nan_to_num(scaled, nan=fields.PADDED_VALUE).astype(np.int32)
            tally_genotypes.mark_uninformed(values, faults)
    if "FT" in keys and (filters := variant.format("FT")) is not None:
        faults[~np.isin(filters.astype(str).ravel(), ("PASS", ".", ""))] = CellKind.FAILED
    return faults


def _snps_from_tallies(
    batch: Batch, sites: Sites, tallies: np.ndarray, reads: bool
) -> tuple[SnpBlock, np.ndarray]:
    """Choose each site's two alleles. Return the SNPs, and the slots of their REF and ALT, (sites, 2).

    `sites.fates` is updated for sites that are not biallelic SNPs. `reads` says that `tallies` includes
    reads, so a rare third allele is tolerated as error.
    """
    from bayenv_core.variants.blocks.alleles import choose_alleles

    alleles, counts = choose_alleles(tallies, sites.references.astype(np.int8), reads, sites.fates)
    ref, alt = np.array(list(BASES), dtype=object)[alleles.T]
    sites.restore_codes(ref, alt)
    return SnpBlock(batch.chrom[sites.rows], sites.pos, batch.id[sites.rows], ref, alt, counts), alleles


class _Vcf(Source):
    """Base class that reads a file in batches. A subclass sets `columns` and defines `records`."""

    columns: np.ndarray  # each sample's population, or LEFT_OUT

    def __init__(self, path: str, design: Design) -> None:
        super().__init__(path, design)
        self.file = open_vcf(path)
        self.estimated_records = self.file.estimated_records
        self.cell_counts = np.zeros((len(self.file.samples), len(CellKind)), np.int64)
        self.haplotypes = np.zeros(2, np.int64)  # haplotype records read, and the sites in them
        # The program Stacks writes haplotypes without the bases between SNPs, so they cannot be split.
        self.splits_haplotypes = not any(
            "snp_columns=" in line for line in islice(self.file.first_lines(), 1)
        )

    @abstractmethod
    def records(self, batch: TextBatch | BinaryBatch, sites: Sites, tallies: np.ndarray) -> Records:
        """Build a batch's records. `tallies` is a zeroed (sites, populations, SLOTS) array to count in."""

    def bad_sample(self, batch: Batch, row: int, sample: int, problem: str, cure: str = "") -> InputError:
        """Return the error to raise for one sample's cell in record `row` of the batch."""
        locus = f"{batch.chrom[row]}:{batch.pos[row]}"
        problem = f"At {locus}, sample {self.file.samples[sample]!r} {problem}."
        cure = cure or "Correct the record, or write the file again."
        return InputError(problem, cure, self.path, batch.line(row))

    def declared_contigs(self) -> list[str]:
        return [found[1] for found in map(_CONTIG.match, self.file.header_lines()) if found]

    def read(self) -> RecordStream:
        from bayenv_core.variants.text import parsed

        for batch in self.file.batches():
            if not batch.alleles:
                continue
            sites = Sites(batch, self.splits_haplotypes)
            self.haplotypes += sites.haplotype_records, sites.haplotype_sites
            tallies = parsed.empty_tallies(len(sites.rows), len(self.design.populations))
            yield self.records(batch, sites, tallies)
        if line := self.file.unended_line:
            self.warnings.append(
                f"{self.path}, line {line}: The last line has no line end, but its record looks whole and is "
                "read. If the file was cut short, SNPs are missing and its last count may be wrong."
            )

    def remarks(self) -> list[Remark]:
        text = "{} records of haplotypes vary at {} bases. Each such base is counted as a record of its own."
        return [Remark(text, self.haplotypes.tolist(), is_warning=False)] if self.haplotypes.any() else []


class SampledVcf(_Vcf):
    """Base class for VCFs of individuals. In a mixed study, `pools` reads the pools' columns."""

    def __init__(self, path: str, design: Design) -> None:
        super().__init__(path, design)
        samples = design.samples
        # Samples that bear the populations' names are taken for individuals, unless the file has reads per
        # allele: then they might be pools.
        named = samples is None and set(design.populations) <= set(self.file.samples)
        if named and not _dialect(tuple(self.file.fields or ())):
            samples = {name: name for name in design.all_populations}
        if samples is None and any(design.are_pools):
            lacking = [
                name for name, pool in zip(design.populations, design.are_pools, strict=True) if not pool
            ]
            cure = "If they are pools, fill it in. If they are individuals, list them in a `samples` table."
            raise InputError(f"The populations table has no pool size for {abridged(lacking)}.", cure, path)
        if samples is None:
            raise InputError(
                "Nothing says whether this VCF's samples are individuals or pools.",
                "For individuals, set `samples` to a table of each sample's population. "
                "For pools, add a `pool_chromosomes` column to the populations table.",
                path,
            )
        if calling_faults.is_uncalled_gvcf(self.file.first_lines()):
            raise InputError(_UNCALLED_GVCF, calling_faults.GENOTYPE_FIRST, path)
        self.names = self.file.samples
        if design.samples and not any(design.are_pools) and are_placeholders(self.names):
            self.names = table_names(self, self.names, None, of_angsd=design.likelihoods)
        self.columns = join_samples(self, self.names, samples | self._pool_samples(samples))
        self.pools = None
        if any(design.are_pools):
            pooled = np.append(design.are_pools, False)[self.columns]
            self.pools = PooledVcf(path, design, np.where(pooled, self.columns, LEFT_OUT))
            self.columns[pooled] = LEFT_OUT
            self.notes += self.pools.notes
            self.warnings += self.pools.warnings

    def _pool_samples(self, samples: dict[str, str]) -> dict[str, str]:
        """Map a column's label to its pool, for each pool that has no libraries in the samples table."""
        pools = set(compress(self.design.populations, self.design.are_pools)) - set(samples.values())
        found = {
            label: pool_name(label, pools) for label in self.file.samples if pools and label not in samples
        }
        found = {label: pool for label, pool in found.items() if pool in pools}
        times = Counter(found.values())
        for pool in sorted(pools):
            if times[pool] != 1:
                problem = f"It has {times[pool] or 'no'} columns that are named as the pool {pool!r}."
                cure = "List the pool's column, or its libraries, in the samples table."
                raise InputError(problem, cure, self.path)
        return found

    def remarks(self) -> list[Remark]:
        return [*super().remarks(), *(self.pools.remarks() if self.pools else ())]


class IndividualsVcf(SampledVcf):
    """Counts the alleles in individuals' called genotypes (GT)."""

    def __init__(self, path: str, design: Design) -> None:
        super().__init__(path, design)
        fields = self.file.fields or {"GT"}
        has_likelihoods = bool(fields & {"PL", "GL"})
        if "GT" not in fields:
            cure = (
                "Set `genotypes: likelihoods`."
                if has_likelihoods
                else "Call genotypes; dosages are not read."
            )
            raise InputError("Its records have no genotypes (GT).", cure, path)
        self.sizes = np.bincount(self.columns[self.columns >= 0], minlength=len(design.populations))
        self._individuals_columns = self.individuals.columns_in(self.names)
        self.warnings += calling_faults.low_depth_warnings(
            self.file.first_lines(), self.columns, has_likelihoods
        )
        if self.sizes.max() == 1 and not self.pools:
            self.warnings.append(
                "Every population is one sample, and its genotype is counted. If the samples are pools, "
                "leave out `samples` and add a `pool_chromosomes` column to the populations table."
            )
        self.imputed = design.imputed or calling_faults.shows_imputation(self.file.header_lines())
        if self.imputed:
            self.notes.append("The calls are taken to be imputed, so those with no reads count too.")
        if design.ploidy == 1:
            self.notes.append(calling_faults.HAPLOID_NOTE)

    def _tally_binary(
        self, batch: BinaryBatch, sites: Sites, outputs: tuple[np.ndarray, ...]
    ) -> tuple[int, int]:
        """Add a BCF batch's calls to `outputs`, the arrays that `tally_genotypes` fills.

        Return the first faulty site and sample, or (FINE, FINE).
        """
        from bayenv_core.variants.vcf import fields, tally_genotypes

        ploidy, read_keys = self.design.ploidy or 0, frozenset(fields.KEYS[fields.AD :])
        unknown = np.full((len(self.columns), 1), fields.MISSING_VALUE, np.int32)
        no_reads = unknown.repeat(2, axis=1)
        for site, variant, slots in candidates(batch, sites):
            if (calls := called_alleles(variant)) is None:
                continue
            keys = variant.FORMAT
            if "DP" not in keys or (depths := variant.format("DP", "Integer")) is None:
                depths = unknown
            if not read_keys.isdisjoint(keys) and tally_genotypes.some_call_lacks_depth(calls, depths):
                # RO and AO repeat AD, so they are summed apart.
                sums = np.full((2, len(depths)), -1, np.int32)
                for key in read_keys.intersection(keys):
                    if (reads := variant.format(key, "Integer")) is not None:
                        tally_genotypes.add_reads(sums[int(key in ("RO", "AO"))], reads)
                depths = np.where(depths[:, 0] < 0, sums.max(axis=0), depths[:, 0]).reshape(-1, 1)
            if "AD" not in keys or (reads := variant.format("AD", "Integer")) is None or reads.shape[1] < 2:
                reads = no_reads
            faults = _faults(variant, len(self.columns))
            tally_genotypes.void_calls(calls, depths, faults, self.columns, self.imputed, self.cell_counts)
            verdict = tally_genotypes.tally_genotypes(
                calls, depths, reads, slots, self.columns, ploidy, *outputs, site
            )
            if verdict != fields.FINE:
                return site, verdict
        return fields.FINE, fields.FINE

    def records(self, batch: TextBatch | BinaryBatch, sites: Sites, tallies: np.ndarray) -> Records:
        from bayenv_core.variants.blocks.kernels import pack_calls
        from bayenv_core.variants.vcf import fields, tally_genotypes

        missing, read_sums = np.zeros(tallies.shape[:2]), np.zeros((len(tallies), READ_SUMS), np.float32)
        called_alleles = np.zeros((len(tallies), len(self.columns)), np.uint8)
        outputs = tallies, missing, self.cell_counts, called_alleles, read_sums
        if isinstance(batch, TextBatch):
            lines = batch.lines.array, batch.starts[sites.rows], sites.slots, sites.spans
            site, verdict = tally_genotypes.tally_genotype_lines(
                *lines, self.columns, self.design.ploidy or 0, self.imputed, *outputs, sites.fates
            )
        else:
            site, verdict = self._tally_binary(batch, sites, outputs)
        if verdict == tally_genotypes.MALFORMED:
            problem = "A sample's cell does not fit the line's FORMAT."
            cure = "Correct the line; `bcftools view` names the field."
            raise InputError(problem, cure, self.path, batch.line(sites.rows[site]))
        if verdict != fields.FINE:
            raise self.bad_sample(batch, sites.rows[site], verdict, "has an allele that ALT does not list")
        if self.pools:
            self.pools.tally(batch, sites, tallies)
            missing += (self.sizes == 0) & ~tallies.any(axis=2)
        snps, alleles = _snps_from_tallies(batch, sites, tallies, bool(self.pools))
        calls = Calls.of(
            pack_calls(called_alleles, alleles, self._individuals_columns), read_sums, self.individuals
        )
        return Records(replace(snps, calls=calls), sites.fates, missing / np.maximum(self.sizes, 1))

    def remarks(self) -> list[Remark]:
        return [*super().remarks(), *calling_faults.call_remarks(self.cell_counts, self.design.ploidy)]


@lru_cache(maxsize=256)
def _dialect(keys: tuple[str, ...]) -> tuple[int, list[str | None]] | None:
    """Return the dialect that FORMAT's `keys` fit, with the names of its three fields and DP; or None.

    See `tally_depths.DIALECTS`. A field that is not among `keys` has None for its name.
    """
    from bayenv_core.variants.vcf.fields import DP, KEYS
    from bayenv_core.variants.vcf.tally_depths import DIALECTS

    for dialect, fields in enumerate(DIALECTS.tolist()):
        if all(KEYS[field] in keys for field in fields[:2] if field >= 0):
            return dialect, [
                KEYS[field] if field >= 0 and KEYS[field] in keys else None for field in (*fields, DP)
            ]
    return None


class PooledVcf(_Vcf):
    """Counts the reads of each allele in the pools' columns."""

    def __init__(self, path: str, design: Design, columns: np.ndarray | None = None) -> None:
        """In a mixed study, `columns` gives the population of each pool's column, and LEFT_OUT for others."""
        super().__init__(path, design)
        if self.file.fields:
            if not (found := _dialect(tuple(self.file.fields))):
                raise InputError(
                    "The populations table gives pool sizes, but the records have no reads per allele "
                    f"({_READ_FIELDS}). Their fields are {abridged(sorted(self.file.fields), 20)}.",
                    "Give the pools' BAMs or a pileup instead. If the samples are individuals, remove the "
                    "pool sizes and set `samples`.",
                    path,
                )
            keys = [key for key in found[1][:3] if key]
            self.notes.append(f"Reads are counted from {' and '.join(keys[:2] if 'RO' in keys else keys)}.")
        self.warnings += calling_faults.split_haplotype_warnings(self.file.header_lines())
        if calling_faults.is_uncalled_gvcf(self.file.first_lines()):
            problem = f"{_UNCALLED_GVCF} It lacks the reads of pools that match REF."
            raise InputError(problem, calling_faults.GENOTYPE_FIRST, path)
        names = self.file.samples
        # VarScan writes these names when it is given none.
        unnamed = names == [f"Sample{number}" for number in range(1, len(names) + 1)]
        known = {name.casefold() for name in (*design.all_populations, *(design.samples or ()))}
        if columns is not None:
            self.columns = columns
        elif unnamed and known.isdisjoint(map(str.casefold, names)):
            self.columns = join_unnamed(self, len(names))
        else:
            self.columns = join_pools(self, names)

    def _tally_binary(self, batch: BinaryBatch, sites: Sites, tallies: np.ndarray) -> tuple[int, int]:
        """Add a BCF batch's reads to `tallies`. Return the first faulty site and sample, or (FINE, FINE)."""
        from bayenv_core.variants.vcf import fields, tally_depths

        no_calls = np.zeros((len(self.columns), 1), np.int16)
        reads = np.empty((0, 0), np.int64)
        absent = np.full((len(self.columns), 1), fields.PADDED_VALUE, np.int32)
        for site, variant, slots in candidates(batch, sites):
            if (found := _dialect(tuple(variant.FORMAT))) is None:
                continue
            dialect, keys = found
            values = [
                absent if key is None or (field := variant.format(key, "Integer")) is None else field
                for key in keys
            ]
            calls = called_alleles(variant) if dialect <= tally_depths.VARSCAN and len(slots) > 2 else None
            calls = no_calls if calls is None else calls
            if reads.shape[1] != len(slots):
                reads = np.empty((len(self.columns), len(slots)), np.int64)
            verdict = tally_depths.tally_reads(
                dialect, *values, calls, slots, self.columns, reads, tallies, self.cell_counts, site
            )
            if verdict == tally_depths.UNASSIGNED:
                sites.fates[site] = Fate.MANY_ALLELES
            elif verdict != fields.FINE:
                return site, verdict
        return fields.FINE, fields.FINE

    def tally(self, batch: TextBatch | BinaryBatch, sites: Sites, tallies: np.ndarray) -> None:
        """Add the pools' reads to `tallies`, or raise InputError for a faulty cell.

        A site whose reads cannot be assigned to its ALTs gets MANY_ALLELES in `sites.fates`.
        """
        from bayenv_core.variants.vcf import fields, tally_depths

        if isinstance(batch, TextBatch):
            lines = batch.lines.array, batch.starts[sites.rows], sites.slots, sites.spans
            site, verdict = tally_depths.tally_read_lines(
                *lines, self.columns, tallies, self.cell_counts, sites.fates
            )
        else:
            site, verdict = self._tally_binary(batch, sites, tallies)
        if verdict != fields.FINE:
            raise self.bad_sample(batch, sites.rows[site], verdict, _BAD_DEPTHS, _STALE_DEPTHS)

    def records(self, batch: TextBatch | BinaryBatch, sites: Sites, tallies: np.ndarray) -> Records:
        self.tally(batch, sites, tallies)
        return Records(_snps_from_tallies(batch, sites, tallies, True)[0], sites.fates)

    def remarks(self) -> list[Remark]:
        return [*super().remarks(), *calling_faults.read_remarks(self.cell_counts)]

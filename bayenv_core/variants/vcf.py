"""VCF and BCF: individuals' calls or likelihoods, pools' reads, or both side by side.

A site is a record, or one SNP within a record of haplotypes. Its fate is KEPT, or the reason why it is
dropped. A slot is an allele's index in an array of counts: 0 to 3 for A, C, G and T, and OTHER for any other
allele. `tallies`, (sites, populations, SLOTS), is such an array, and is added to in place. A mixed study has
both individuals and pools. A dialect is the set of FORMAT fields in which a caller writes read counts. FINE
means that nothing is faulty.
"""

import re
from abc import abstractmethod
from collections import Counter
from dataclasses import replace
from functools import lru_cache
from itertools import compress, islice

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.io.names import abridged
from bayenv_core.study.design import Design
from bayenv_core.variants import vcf_faults
from bayenv_core.variants.columns import (
    HAPLOID_NOTE,
    LEFT_OUT,
    are_placeholders,
    arrange,
    join_pools,
    join_samples,
    join_unnamed,
    likelihood_records,
    pool_name,
    table_names,
)
from bayenv_core.variants.records import (
    BASES,
    READ_SUMS,
    Calls,
    CellKind,
    Records,
    RecordStream,
    Remark,
    SnpBlock,
    Source,
)
from bayenv_core.variants.vcf_file import Batch, Sites, VcfFile

_CONTIG = re.compile(r"##contig=<(?:.*,)?ID=([^,>]+)")
_READ_FIELDS = "AD, RD and AD, RO and AO, or ADf and ADr"
_BAD_DEPTHS = f"lacks one count of reads for each allele ({_READ_FIELDS})"
_STALE_DEPTHS = "Some programs split or trim alleles without updating the reads. Give the caller's own VCF."
_UNCALLED_GVCF = (
    "None of its first records has a call, and all end in <NON_REF> or <*>: it looks like a gVCF."
)


def _snps_from_tallies(
    batch: Batch, sites: Sites, tallies: np.ndarray, reads: bool
) -> tuple[SnpBlock, np.ndarray]:
    """Choose each site's two alleles. Return the SNPs, and the slots of their REF and ALT, (sites, 2).

    `sites.fates` is updated for sites that are not biallelic SNPs. `reads` says that `tallies` includes
    reads, so a rare third allele is tolerated as error.
    """
    from bayenv_core.variants.kernels.alleles import choose_alleles

    alleles, counts = choose_alleles(tallies, sites.references.astype(np.int8), reads, sites.fates)
    ref, alt = np.array(list(BASES), dtype=object)[alleles.T]
    sites.restore_codes(ref, alt)
    return SnpBlock(batch.chrom[sites.rows], sites.pos, batch.id[sites.rows], ref, alt, counts), alleles


class _Vcf(Source):
    """Base class that reads a file in batches. A subclass sets `columns` and defines `records`."""

    columns: np.ndarray  # each sample's population, or LEFT_OUT

    def __init__(self, path: str, design: Design) -> None:
        super().__init__(path, design)
        self.file = VcfFile(path)
        self.estimated_records = self.file.estimated_records
        self.cell_counts = np.zeros((len(self.file.samples), len(CellKind)), np.int64)
        self.haplotypes = np.zeros(2, np.int64)  # haplotype records read, and the sites in them
        # The program Stacks writes haplotypes without the bases between SNPs, so they cannot be split.
        self.splits_haplotypes = not any(
            "snp_columns=" in line for line in islice(self.file.first_lines(), 1)
        )

    @abstractmethod
    def records(self, batch: Batch, sites: Sites, tallies: np.ndarray) -> Records:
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
        from bayenv_core.variants.kernels import cells

        for batch in self.file.batches():
            if not batch.alleles:
                continue
            sites = Sites(batch, self.splits_haplotypes, self.design.structural)
            self.haplotypes += sites.haplotype_records, sites.haplotype_sites
            tallies = cells.empty_tallies(len(sites.rows), len(self.design.populations))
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
        if vcf_faults.is_uncalled_gvcf(self.file.first_lines()):
            raise InputError(_UNCALLED_GVCF, vcf_faults.GENOTYPE_FIRST, path)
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
        self.warnings += vcf_faults.low_depth_warnings(self.file.first_lines(), self.columns, has_likelihoods)
        if self.sizes.max() == 1 and not self.pools and _dialect(tuple(fields)):
            self.warnings.append(
                "Every population is one sample, and its genotype is counted. If the samples are pools, "
                "leave out `samples` and add a `pool_chromosomes` column to the populations table."
            )
        self.imputed = design.imputed or vcf_faults.shows_imputation(self.file.header_lines())
        if self.imputed:
            self.notes.append("The calls are taken to be imputed, so those with no reads count too.")
        if design.ploidy == 1:
            self.notes.append(vcf_faults.HAPLOID_NOTE)
        depth, quality = design.least_of_a_call
        if depth and not fields & {"DP", "AD", "RO"}:
            self.warnings.append("`filters.min_call_depth` is not applied: the calls have no DP or AD.")
        if quality and "GQ" not in fields:
            self.warnings.append("`filters.min_call_quality` is not applied: the calls have no GQ.")

    def depths(self) -> dict[str, list[int]]:
        return dict(
            zip(self.names, self.cell_counts[:, [CellKind.READS, CellKind.WITH_DEPTH]].tolist(), strict=True)
        )

    def records(self, batch: Batch, sites: Sites, tallies: np.ndarray) -> Records:
        from bayenv_core.variants.kernels import vcf_calls
        from bayenv_core.variants.kernels.alleles import code_calls

        missing, read_sums = np.zeros(tallies.shape[:2]), np.zeros((len(tallies), READ_SUMS), np.float32)
        called_alleles = np.zeros((len(tallies), len(self.columns)), np.int64)
        outputs = tallies, missing, self.cell_counts, called_alleles, read_sums
        lines = batch.lines.array, batch.starts[sites.rows], sites.slots, sites.spans
        site, verdict = vcf_calls.tally_genotype_lines(
            *lines,
            self.columns,
            self.design.ploidy or 0,
            self.imputed,
            *self.design.least_of_a_call,
            *outputs,
            sites.fates,
        )
        if verdict == vcf_calls.MALFORMED:
            problem = "A sample's cell does not fit the line's FORMAT."
            cure = "Correct the line; `bcftools view` names the field."
            raise InputError(problem, cure, self.path, batch.line(sites.rows[site]))
        if verdict != vcf_calls.FINE:
            raise self.bad_sample(batch, sites.rows[site], verdict, "has an allele that ALT does not list")
        if self.pools:
            self.pools.tally(batch, sites, tallies)
            missing += (self.sizes == 0) & ~tallies.any(axis=2)
        snps, alleles = _snps_from_tallies(batch, sites, tallies, bool(self.pools))
        calls = Calls.of(
            code_calls(called_alleles, alleles, self._individuals_columns), read_sums, self.individuals
        )
        return Records(replace(snps, calls=calls), sites.fates, missing / np.maximum(self.sizes, 1))

    def remarks(self) -> list[Remark]:
        return [*super().remarks(), *vcf_faults.call_remarks(self.cell_counts, self.design.ploidy)]


@lru_cache(maxsize=256)
def _dialect(keys: tuple[str, ...]) -> tuple[int, list[str | None]] | None:
    """Return the dialect that FORMAT's `keys` fit, with the names of its three fields and DP; or None.

    See `vcf_reads.DIALECTS`. A field that is not among `keys` has None for its name.
    """
    from bayenv_core.variants.kernels.vcf_calls import DP, KEYS
    from bayenv_core.variants.kernels.vcf_reads import DIALECTS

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
        self.warnings += vcf_faults.split_haplotype_warnings(self.file.header_lines())
        if vcf_faults.is_uncalled_gvcf(self.file.first_lines()):
            problem = f"{_UNCALLED_GVCF} It lacks the reads of pools that match REF."
            raise InputError(problem, vcf_faults.GENOTYPE_FIRST, path)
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

    def tally(self, batch: Batch, sites: Sites, tallies: np.ndarray) -> None:
        """Add the pools' reads to `tallies`, or raise InputError for a faulty cell.

        A site whose reads cannot be assigned to its ALTs gets MANY_ALLELES in `sites.fates`.
        """
        from bayenv_core.variants.kernels import vcf_calls, vcf_reads

        lines = batch.lines.array, batch.starts[sites.rows], sites.slots, sites.spans
        site, verdict = vcf_reads.tally_read_lines(
            *lines, self.columns, tallies, self.cell_counts, sites.fates
        )
        if verdict != vcf_calls.FINE:
            raise self.bad_sample(batch, sites.rows[site], verdict, _BAD_DEPTHS, _STALE_DEPTHS)

    def records(self, batch: Batch, sites: Sites, tallies: np.ndarray) -> Records:
        self.tally(batch, sites, tallies)
        return Records(_snps_from_tallies(batch, sites, tallies, True)[0], sites.fates)

    def remarks(self) -> list[Remark]:
        return [*super().remarks(), *vcf_faults.read_remarks(self.cell_counts)]


_LETTERS = np.array([*BASES, "N"], dtype=object)
_RARE = 0.005  # losing more than this share of genotypes is a doubt instead of a note; a rule of thumb
# The problem and the advice for each fault code of likelihood_fields.py, in the codes' order.
_FAULTS = (
    ("has a cell that does not fit FORMAT, or a PL or GL that is not numbers", ""),
    (
        "has neither a likelihood for each allele nor one for each pair of them",
        "Likelihoods are read for haploids and diploids. For polyploids, set `genotypes: calls`. If alleles "
        "were removed from ALT, give the caller's own VCF.",
    ),
    ("has a negative PL or a positive GL", "PL is −10·log10 of a likelihood, and GL is its log10."),
    ("has a likelihood of 0 for every genotype", ""),
    (
        "has likelihoods for another ploidy than that of its GT, or for other alleles than the record's",
        "If ALT or the ploidy was changed after the calling, give the caller's own VCF, "
        "or set `genotypes: calls`.",
    ),
)


class LikelihoodVcf(SampledVcf):
    """Reads each individual's likelihoods of the three genotypes of a site's two commonest alleles."""

    def __init__(self, path: str, design: Design) -> None:
        super().__init__(path, design)
        fields = self.file.fields
        if fields and not fields & {"PL", "GL"}:
            cure = "Set `genotypes: calls`, or give the caller's own VCF."
            cure += " GP holds posterior probabilities, which are not read." if "GP" in fields else ""
            present = abridged(sorted(fields), 20)
            problem = f"Its records have no likelihoods (PL or GL). Their fields are {present}."
            raise InputError(problem, cure, path)
        self.individual_indices, self.sizes = arrange(self.columns, self.names, design)
        self.counters = np.zeros(3, np.int64)  # genotypes: in all, taken from their call, and lost
        if fields:
            keys = " or else ".join(key for key in ("GL", "PL") if key in fields)
            self.notes.append(f"Genotype likelihoods are read from {keys}.")
        if design.ploidy == 1:
            self.notes.append(HAPLOID_NOTE)

    def records(self, batch: Batch, sites: Sites, tallies: np.ndarray) -> Records:
        from bayenv_core.variants.kernels.vcf_calls import FINE
        from bayenv_core.variants.kernels.vcf_likelihoods import take_lines

        if self.pools:
            self.pools.tally(batch, sites, tallies)
        alleles = np.zeros((len(tallies), 2), np.int64)
        logs = np.full((len(tallies), self.sizes.sum(), 3), np.nan)
        outputs = tallies, alleles, logs, sites.fates, self.counters
        lines = batch.lines.array, batch.starts[sites.rows], sites.slots, sites.spans
        site, sample, fault = take_lines(*lines, self.individual_indices, *outputs)
        if site != FINE:
            raise self.bad_sample(batch, sites.rows[site], sample, *_FAULTS[fault])
        ref, alt = _LETTERS[alleles.T]
        sites.restore_codes(ref, alt)
        columns = batch.chrom[sites.rows], sites.pos, batch.id[sites.rows], ref, alt
        reads = np.take_along_axis(tallies, alleles[:, None, :], axis=2)
        return likelihood_records(columns, logs, self.sizes, self.design, sites.fates, reads)

    def remarks(self) -> list[Remark]:
        genotypes, from_calls, lost = self.counters.tolist()
        remarks = super().remarks()
        if from_calls:
            text = (
                "{} of {} called genotypes have no likelihoods (PL or GL) for one of the alleles, as after "
                "`bcftools merge`, and count as their GT says. That overstates a call that rests on few "
                "reads, unless DP gives their number. For true likelihoods, call all samples together."
            )
            remarks.append(Remark(text, [from_calls, genotypes]))
        if lost:
            text = (
                "{} of {} called genotypes have no PL or GL for the two alleles, nor a call from reads to "
                "stand in, and count as missing. If those are mostly REF, as after a merge, ALT frequencies "
                "are too high: call all samples together."
            )
            remarks.append(Remark(text, [lost, genotypes], lost > _RARE * genotypes, "merged_calls"))
        return remarks

"""VCF and BCF with `genotypes: likelihoods`: the individuals' PL or GL, beside the reads of any pools."""

from typing import Any

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.study.design import Design
from bayenv_core.user_tables.names import abridged
from bayenv_core.variants.blocks.codes import BASES
from bayenv_core.variants.blocks.records import Records
from bayenv_core.variants.columns.individuals import HAPLOID_NOTE, arrange, likelihood_records
from bayenv_core.variants.source import Remark
from bayenv_core.variants.vcf.file import BinaryBatch, TextBatch
from bayenv_core.variants.vcf.reader import SampledVcf, called_alleles, candidates
from bayenv_core.variants.vcf.sites import Sites

_LETTERS = np.array([*BASES, "N"], dtype=object)
_PADDED_FLOAT = 0x7F800002  # BCF's mark after a sample's last value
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


def _values(variant: Any, key: str, genotypes: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Return a BCF record's GL or PL (`key`) and each sample's number of values, or None if it is absent.

    The values are log10 likelihoods, (samples, genotypes), with NaN for `.`.
    """
    from bayenv_core.variants.vcf.fields import PADDED_VALUE

    if key not in variant.FORMAT or (field := variant.format(key)) is None or field.dtype.kind not in "if":
        return None
    if field.dtype.kind == "f":
        held = field.view(np.uint32) != _PADDED_FLOAT
        stored = np.where(np.isnan(field), np.float32("nan"), field)
    else:
        held, stored = field != PADDED_VALUE, np.where(field > PADDED_VALUE, field, np.nan)
    values = np.full((len(field), genotypes), np.nan)
    values[:, : field.shape[1]] = stored[:, :genotypes]
    return values * (1.0 if key == "GL" else -0.1), held.sum(axis=1)


def _likelihoods(variant: Any, samples: int, alleles: int) -> tuple[bool, np.ndarray, np.ndarray]:
    """Return whether a BCF record has GL or PL, the log10 values, and how many each sample has."""
    from bayenv_core.variants.vcf.likelihood_fields import take_fuller

    fields = [found for key in ("GL", "PL") if (found := _values(variant, key, alleles * (alleles + 1) // 2))]
    if not fields:
        return False, np.empty((samples, 0)), np.zeros(samples, np.int64)
    if len(fields) == 2:
        take_fuller(*fields[0], *fields[1])
    return True, *fields[0]


def _calls(variant: Any, samples: int) -> np.ndarray:
    """Return a BCF record's GT and DP as the `calls` array of likelihood_fields.py, (samples, 4)."""
    from bayenv_core.variants.vcf import likelihood_fields as kernels
    from bayenv_core.variants.vcf.tally_genotypes import PADDED_CALL

    calls = np.tile([0, -1, -1, kernels.NO_DEPTH_FIELD], (samples, 1))
    if (genotypes := called_alleles(variant)) is not None:
        alleles = genotypes[:, :-1]  # the last column is the phase
        ploidy = (alleles != PADDED_CALL).sum(axis=1)
        calls[:, kernels.PLOIDY] = np.where((ploidy > 1) | (alleles[:, 0] >= 0), ploidy, 0)
        calls[:, kernels.FIRST : kernels.FIRST + min(2, alleles.shape[1])] = alleles[:, :2]
    if "DP" in variant.FORMAT and (depths := variant.format("DP", "Integer")) is not None:
        calls[:, kernels.DEPTH] = np.maximum(depths[:, 0], kernels.DEPTH_MISSING)
    return calls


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

    def _take_binary(self, batch: BinaryBatch, sites: Sites, *outputs: np.ndarray) -> tuple[int, int, int]:
        """Pass each candidate SNP of a BCF batch to `take_record`, which fills `outputs` in place.

        Return the first faulty site, sample and fault code, or FINE for all three if there is none.
        """
        from bayenv_core.variants.vcf.fields import FINE
        from bayenv_core.variants.vcf.likelihood_fields import take_record

        for site, variant, slots in candidates(batch, sites):
            samples = len(self.individual_indices)
            given = *_likelihoods(variant, samples, len(slots)), _calls(variant, samples)
            sample, fault = take_record(*given, self.individual_indices, slots, site, *outputs)
            if sample != FINE:
                return site, sample, fault
        return FINE, FINE, FINE

    def records(self, batch: TextBatch | BinaryBatch, sites: Sites, tallies: np.ndarray) -> Records:
        from bayenv_core.variants.vcf.fields import FINE
        from bayenv_core.variants.vcf.likelihood_fields import take_lines

        if self.pools:
            self.pools.tally(batch, sites, tallies)
        alleles = np.zeros((len(tallies), 2), np.int64)
        logs = np.full((len(tallies), self.sizes.sum(), 3), np.nan)
        outputs = tallies, alleles, logs, sites.fates, self.counters
        if isinstance(batch, TextBatch):
            lines = batch.lines.array, batch.starts[sites.rows], sites.slots, sites.spans
            site, sample, fault = take_lines(*lines, self.individual_indices, *outputs)
        else:
            site, sample, fault = self._take_binary(batch, sites, *outputs)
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

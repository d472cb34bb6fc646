"""Warnings for when most records are dropped, or a population has little data left."""

from collections.abc import Iterator

import numpy as np

from bayenv_core.counts.ledger import Ledger, Missing
from bayenv_core.study.design import Design
from bayenv_core.study.doubts import Doubt
from bayenv_core.user_tables.names import abridged
from bayenv_core.variants.blocks.codes import Fate
from bayenv_core.variants.blocks.records import FATE_WORDS
from bayenv_core.variants.source import Config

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
    Fate.MANY_ALLELES: "Only SNPs with two alleles are scanned.",
}
_FILTER_KEYS = {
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

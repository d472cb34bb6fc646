"""Checking the variant files from their headers and first records, before any job runs."""

from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bayenv_core.counts.filters import Filters, checked_records, unapplied_filter_warnings
from bayenv_core.counts.ledger import Ledger, Missing, fates_in_words, loss_warnings, repeated_rows
from bayenv_core.counts.samples import sample_loss_warnings
from bayenv_core.errors import InputError
from bayenv_core.io.names import abridged
from bayenv_core.study.design import Design, settled
from bayenv_core.variants.formats import FORMATS, decide_format, open_sources
from bayenv_core.variants.records import (
    REPEATED_ROWS,
    Config,
    Fate,
    Remark,
    SnpBlock,
    concatenate,
    empty_block,
    in_words,
    join_calls,
)

# Rules of thumb that keep the preview quick: the most files opened, and the chunks read from them in all.
_PREVIEW_FILES = 20
_PREVIEW_CHUNKS = 20


@dataclass(frozen=True)
class Inspection:
    """What the first lines of the variant files show."""

    format: str
    samples_per_population: dict[str, int] | None
    estimated_records: int  # SNPs or not; for BAM and CRAM, the genome's length
    input_bytes: int
    notes: list[str]
    warnings: list[str]
    by_order: bool  # some file's columns are taken in the order of the populations table
    samples_by_order: bool  # some file's samples are taken in the order of the samples table
    genotyped: int  # the number of individuals with likelihoods


def inspect_variants(config: Config, design: Design) -> Inspection:
    """Describe the files from their headers. Raise InputError if their format or columns do not fit."""
    name = decide_format(config, design)
    Filters(config["filters"], design)  # built only to check the regions
    records, samples, notes, by_order = 0, None, [], False
    samples_by_order, likelihoods = False, design.likelihoods or FORMATS[name].holds == "likelihoods"
    warnings = unapplied_filter_warnings(config["filters"], name, design)
    orders: dict[frozenset[str], list[str]] = {}
    for _, source in open_sources(config, design, name):
        if (
            orders.setdefault(frozenset(source.labels_in_order), source.labels_in_order)
            != source.labels_in_order
        ):
            cure = "Name the populations as the files do, so that they join by name."
            raise InputError("Its columns are in another order than an earlier file's.", cure, source.path)
        records += source.estimated_records
        samples = samples or source.samples_per_population
        if likelihoods and samples != source.samples_per_population:
            cure = "Files of likelihoods must hold the same samples. List only those in the samples table."
            raise InputError("It holds other samples than an earlier file.", cure, source.path)
        by_order |= source.by_order
        samples_by_order |= source.samples_by_order
        notes += source.notes
        warnings += settled(source.warnings, design.confirmed, source.path)
    size = sum(Path(path).stat().st_size for path in config["variants"])
    notes, warnings = list(dict.fromkeys(notes)), list(dict.fromkeys(warnings))
    sizes = zip((samples or {}).values(), design.are_pools, strict=False)
    genotyped = sum(size for size, is_pool in sizes if likelihoods and not is_pool)
    return Inspection(name, samples, records, size, notes, warnings, by_order, samples_by_order, genotyped)


@dataclass(frozen=True)
class Preview:
    """The first SNPs that pass the filters, with the tallies that a run gives for all the records."""

    snps: SnpBlock
    whole: bool  # every record was read
    fates: dict[str, int]  # the number of records kept, and dropped for each reason
    missing: Missing | None
    notes: list[str]
    warnings: list[str]


def preview_variants(config: Config, design: Design, most: int) -> Preview:
    """Read up to `most` filtered SNPs from the starts of the files; fewer if SNPs are rare there."""
    name = decide_format(config, design)
    filters = Filters(config["filters"], design)
    step = 1 if name == "bam" else -(-len(config["variants"]) // _PREVIEW_FILES)
    sources = [source for _, source in open_sources(config, design, name, 0, step)]
    blocks = [empty_block(len(design.populations))]
    ledger, whole = Ledger.blank(len(design.populations)), step == 1
    repeated = 0
    for done, source in enumerate(sources):
        # This file's share, rounded up, of the SNPs that are still needed.
        wanted = -((sum(map(len, blocks)) - most) // (len(sources) - done))
        with closing(checked_records(source, name)) as chunks:
            for read, records in enumerate(chunks, 1):
                snps = ledger.filtered(records, filters.fates(records, source.path), filters)
                with_position = np.flatnonzero(snps.pos[:wanted]).tolist()
                repeats = list(repeated_rows(snps, np.zeros(len(snps)), with_position))
                repeated += len(repeats)
                blocks.append(snps[np.delete(np.arange(len(snps)), repeats)[:wanted]])
                if (wanted := wanted - len(blocks[-1])) <= 0 or read >= _PREVIEW_CHUNKS // len(sources):
                    whole = False
                    break
    remarks = [remark for source in sources for remark in source.remarks()]
    if repeated:
        ledger.fates[[Fate.KEPT, Fate.REPEATED_ROW]] += (-repeated, repeated)
        remarks.append(Remark(REPEATED_ROWS, [repeated]))
    missing = ledger.missing_data(sources[0].samples_per_population)
    notes, warnings = in_words(remarks)
    warnings += loss_warnings(ledger, missing, config["filters"], design, name)
    if calls := join_calls([block.calls for block in blocks[1:]]):
        rates = np.count_nonzero(calls.codes, axis=0) / max(len(calls.codes), 1)
        warnings += sample_loss_warnings(rates[rates > 0], config["filters"])
    if whole and filters.has_regions:
        filters.contigs.update(contig for source in sources for contig in source.declared_contigs())
        warnings += filters.warnings()
    warnings = settled(warnings, design.confirmed, abridged(config["variants"], 3))
    notes += ledger.notes()
    return Preview(concatenate(blocks), whole, fates_in_words(ledger.fates), missing, notes, warnings)

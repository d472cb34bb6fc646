"""What a record's position really means: a split multiallelic site, or a SNP on a placeholder contig."""

import re
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from itertools import combinations

import numpy as np

from bayenv_core.study.contigs import contig_key, is_placeholder
from bayenv_core.variants.blocks.codes import READS_PER_ERROR, Fate
from bayenv_core.variants.blocks.records import Records
from bayenv_core.variants.blocks.snps import SnpBlock
from bayenv_core.variants.source import RecordStream, Source

_SCAFFOLD_AND_POSITION = re.compile(r"(.+)[:_](\d+)")
_TAG = re.compile(r"(\d+)([:_].*)?")  # as Stacks names a SNP: by its RAD tag, and perhaps its column


def _mark_split_site(rows: list[tuple[Records, int]], reads: bool) -> None:
    """Drop the records at one position if two have one allele in common, and each has another of its own."""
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

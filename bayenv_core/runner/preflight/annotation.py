"""Whether the annotation names any contig of the variants, told from as little of both as will do."""

from collections.abc import Iterator
from contextlib import closing
from itertools import islice

from bayenv_core.counts.preview import Preview
from bayenv_core.findings.regions.annotation import annotated_contigs
from bayenv_core.findings.regions.genes import no_contig_joins, without_prefix
from bayenv_core.study.design import Design
from bayenv_core.variants.formats import open_sources
from bayenv_core.variants.source import Config

_MOST_CHUNKS = 30  # of about 2 MB each


def _later_contigs(config: Config, design: Design, format_name: str) -> Iterator[list[str]]:
    """Those of each chunk of records in turn, or of a whole file whose header lists them."""
    for _, source in open_sources(config, design, format_name):
        declared = source.declared_contigs()
        with closing(source.read()) as chunks:
            for records in chunks:
                met = list(dict.fromkeys(records.snps.chrom))
                if set(met) <= set(declared):
                    yield declared
                    break
                yield met


def annotation_warnings(config: Config, design: Design, format_name: str, preview: Preview) -> list[str]:
    """Raises InputError where it is sure that no contig joins."""
    path, contigs = config["regions"]["annotation"], dict.fromkeys(preview.snps.chrom)
    if not path or not contigs:
        return []
    wanted, annotated = set(map(without_prefix, contigs)), []
    for contig in annotated_contigs(path):
        if without_prefix(contig) in wanted:
            return []
        annotated.append(contig)
    known = set(map(without_prefix, annotated))
    later = iter(()) if preview.whole else _later_contigs(config, design, format_name)
    for met in islice(later, _MOST_CHUNKS):
        if not known.isdisjoint(map(without_prefix, met)):
            return []
        contigs |= dict.fromkeys(met)
    error = no_contig_joins(path, annotated, contigs)
    if next(later, None) is None:
        raise error
    return [f"{error} Only the first records were read: unless a later contig joins, the run will stop."]

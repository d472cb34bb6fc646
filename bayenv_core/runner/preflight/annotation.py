"""Check that the annotation matches the variants' contigs and the gene sets, reading little of each."""

from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path

from bayenv_core.counts.preview import Preview
from bayenv_core.findings.gene_sets.reading import read_gene_sets
from bayenv_core.findings.regions.annotation import annotated_contigs, read_genes
from bayenv_core.findings.regions.genes import no_contig_joins
from bayenv_core.study.contigs import contig_key, name_keys
from bayenv_core.study.design import Design
from bayenv_core.variants.formats import open_sources
from bayenv_core.variants.source import Config

# Rules of thumb that keep the check to seconds.
_MOST_CHUNKS = 30  # of variants, about 2 MB each, that are searched for an annotated contig
_MOST_MATCHED_BYTES = 3_000_000  # if the annotation and gene sets total more, they are not matched here


def _contigs_by_chunk(config: Config, design: Design, format_name: str) -> Iterator[list[str]]:
    """Yield the contigs of each chunk of records, or a file's all at once if its header lists them."""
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
    """Check that some contig of the variants is in the annotation.

    If none is, raise InputError, or only return a warning if some of the variants are still unread.
    """
    path, contigs = config["regions"]["annotation"], dict.fromkeys(preview.snps.chrom)
    if not path or not contigs:
        return []
    wanted, annotated, known = set(map(contig_key, contigs)), [], set[str]()
    for contig, aliases in annotated_contigs(path):
        known.update(keys := name_keys(contig, aliases))
        if not wanted.isdisjoint(keys):
            return []
        annotated.append(contig)
    later = iter(()) if preview.whole else _contigs_by_chunk(config, design, format_name)
    for met in islice(later, _MOST_CHUNKS):
        if not known.isdisjoint(map(contig_key, met)):
            return []
        contigs |= dict.fromkeys(met)
    error = no_contig_joins(path, annotated, contigs)
    if next(later, None) is None:
        raise error
    return [f"{error} Only the first records were read: unless a later contig joins, the run will stop."]


def gene_set_notes(config: Config) -> list[str]:
    """Return notes on matching the gene sets to the annotation; raise InputError if hardly any gene matches.

    Large files are skipped here, and checked by the run's first jobs.
    """
    path, annotation = config["gene_sets"], config["regions"]["annotation"]
    files = filter(None, (path, annotation, config["ontology"]))
    if not path or sum(Path(file).stat().st_size for file in files) > _MOST_MATCHED_BYTES:
        return []
    return read_gene_sets(path, annotation, read_genes(annotation), {}, config["ontology"])[1]

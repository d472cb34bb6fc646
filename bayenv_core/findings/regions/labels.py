"""All the names that an annotation has for each gene, and its GO terms."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple
from urllib.parse import unquote

from bayenv_core.files import PathArg
from bayenv_core.findings.regions.annotation import (
    GENE,
    OTHER,
    Gene,
    feature_rows,
    locate,
    span_and_attributes,
)

_NAME_KEYS = (
    "ID",
    "Name",
    "gene",
    "gene_name",
    "gene_id",
    "locus_tag",
    "transcript_id",
    "protein_id",
    "Alias",
)
_CROSS_REFERENCE = re.compile(r"GeneID:(\d+)")
# Ontology_term=GO:0005524 and its like, or NCBI's go_function=ATP binding|0005524||IEA.
_GO_TERM = re.compile(r'GO:(\d{7})|([^=,;"|]+)\|(\d{7})\|')


class Labels(NamedTuple):
    """The names and GO terms of one feature: a gene, a transcript or a part of one."""

    span: Gene  # under the name of the gene that it belongs to
    names: list[str]
    terms: dict[str, str]  # GO ids, each with its description or ""


def read_labels(path: PathArg) -> Iterator[Labels]:
    """Yield the labels of a GFF or GTF's features. A BED file yields none, as its genes have one name."""
    is_bed, rows = feature_rows(path)
    parents: dict[tuple[str, str], str] = {}
    own_names: dict[tuple[str, str], str] = {}
    found: dict[tuple[Gene, str], Labels] = {}
    for row in () if is_bed else rows:
        located = locate(path, row)
        if (level := located.level) == OTHER:
            continue
        (span, attributes), column = span_and_attributes(located), unquote(located.column)
        own_id = attributes.get("ID") or attributes.get("gene_id" if level == GENE else "transcript_id", "")
        parent = "" if level == GENE else (attributes.get("Parent") or attributes.get("gene_id", ""))
        if own_id and own_id != parent:
            own_names.setdefault((span.contig, own_id), span.name)
            if parent:
                parents[span.contig, own_id] = parent.split(",")[0]
        names = [name for key in _NAME_KEYS for name in attributes.get(key, "").split(",") if name]
        terms = {f"GO:{bare or coded}": text.strip() for bare, text, coded in _GO_TERM.findall(column)}
        if level == GENE or terms or row[1][2].lower() != "exon":
            found[span, parent.split(",")[0]] = Labels(span, names + _CROSS_REFERENCE.findall(column), terms)
    for (span, parent), labels in found.items():
        name, seen = span.name, set()
        while (span.contig, parent) in own_names and parent not in seen:
            seen.add(parent)
            name, parent = own_names[span.contig, parent], parents.get((span.contig, parent), "")
        yield labels._replace(span=span._replace(name=" ".join(name.split())))


def genes_by_label(
    path: PathArg, genes: list[Gene], renaming: Mapping[str, str]
) -> Iterator[tuple[list[int], Labels]]:
    """Yield (indices in `genes`, labels): first for each gene's own name, then for each feature of the file.

    The indices are those of the genes that the feature belongs to, and may be none. `renaming` has the
    contigs that `genes` name as the variants do.
    """
    by_name = defaultdict(list)
    for number, gene in enumerate(genes):
        by_name[gene.contig, gene.name].append(number)
        yield [number], Labels(gene, [gene.name], {})
    by_position = {gene: number for number, gene in enumerate(genes)}
    for labels in read_labels(path):
        contig, start, end, name = labels.span
        contig = renaming.get(contig, contig)
        # Many genes may share a name such as "hypothetical protein", so the position decides.
        exact = by_position.get(Gene(contig, start, end, name))
        namesakes = by_name.get((contig, name), []) if exact is None else [exact]
        yield [n for n in namesakes if genes[n].start <= end and start <= genes[n].end], labels

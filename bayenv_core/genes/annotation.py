"""The genes of a GFF3, GTF or BED file: their places, their names, and which are nearest to a SNP."""

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import accumulate, chain, groupby, takewhile
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.errors import InputError
from bayenv_core.files import PathArg, read_json
from bayenv_core.io.names import abridged, join_contigs, listing
from bayenv_core.io.results import Columns
from bayenv_core.io.text import each_line
from bayenv_core.jobs import write_account

# Reading genes from GFF3, GTF and BED files, which are told apart by content.

LAST_POSITION = 2**40 - 1  # the greatest position that `site_keys` can pack with a contig's number
_FORMATS = "Give a GFF3, GTF or BED file of genes."
_NO_GENES = "The file has no genes, transcripts or exons."
_HEADING_LINES = 3  # a title and column names may come before the first feature
_ATTRIBUTE = re.compile(r'([^\s=;"]+)(?:\s*=\s*|\s+)(?:"([^"]*)"|([^;]*))')
_POSITION = re.compile(r"\d{1,20}(\.0)?|\d(\.\d+)?e\+\d\d")  # R writes 100000 as 1e+05
_GENE_NAMES = ("gene_name", "Name", "gene", "locus_tag", "gene_id", "ID", "Parent")
_PART_NAMES = ("gene_name", "gene", "gene_id", "locus_tag", "Parent", "Name", "ID")
GENE, _TRANSCRIPT, _PART, OTHER = range(4)  # a feature's level; a part is an exon or a CDS

Row = tuple[int, list[str]]  # a line's number and its fields


class Gene(NamedTuple):
    contig: str
    start: int  # from 1
    end: int  # included
    name: str


def text_lines(path: PathArg) -> Iterator[str]:
    """Yield a file's lines, up to any FASTA sequences at its end."""
    return takewhile(lambda line: not line.startswith(("##FASTA", ">")), each_line(path))


def _unquoted(field: str) -> str:
    """Strip the quotes that spreadsheets and R put around a field, and undo their doubling within it."""
    field = field.strip()
    return field[1:-1].replace('""', '"') if field[:1] == field[-1:] == '"' else field


def _fields(line: str) -> list[str]:
    return list(map(_unquoted, line.split("\t") if "\t" in line else line.split(None, 8)))


def _rows(path: PathArg) -> Iterator[Row]:
    """Yield the rows, without blank lines, comments and the settings lines of genome browsers."""
    for number, line in enumerate(text_lines(path), 1):
        line = line.strip(" \t\r\n\x1a\ufeff")
        if line and not re.match(r'"?#|track\s+\w+=|track$|browser\s+[a-z]', line):
            yield number, _fields(line)


def _has_span(fields: list[str], first: int) -> bool:
    """Return whether the fields at `first` and `first + 1` both look like positions."""
    return len(fields) > first + 1 and all(map(_POSITION.fullmatch, fields[first : first + 2]))


def _span(path: PathArg, row: Row, first: int, origin: int) -> tuple[int, int]:
    """Parse columns `first` and `first + 1` as a 1-based closed range. `origin` is 0 for BED, 1 for GFF."""
    number, fields = row
    if not _has_span(fields, first):
        problem = f"Columns {first + 1} and {first + 2} must be the start and the end, as whole numbers."
        raise InputError(problem, "Correct or remove the line.", path, number)
    start, end = (round(float(field)) for field in fields[first : first + 2])
    if not start <= end <= LAST_POSITION:
        raise InputError(f"{start} to {end} is not a range.", "Correct or remove the line.", path, number)
    start = max(1, start + 1 - origin)
    return start, max(start, end)


def _bed_genes(path: PathArg, rows: Iterable[Row]) -> Iterator[Gene]:
    for row in rows:
        fields = row[1]
        start, end = _span(path, row, 1, origin=0)
        name = fields[3] if len(fields) > 3 and fields[3] not in ("", ".") else f"{fields[0]}:{start}-{end}"
        yield Gene(fields[0], start, end, name)


def _level(feature_type: str) -> int:
    feature_type = feature_type.lower()
    if feature_type in ("gene", "pseudogene") or feature_type.endswith("_gene"):
        return GENE
    if feature_type.endswith(("rna", "transcript", "_gene_segment")):
        return _TRANSCRIPT
    return _PART if feature_type in ("exon", "cds") else OTHER


def _attributes(column: str) -> dict[str, str]:
    if re.fullmatch(r'[^\s=;"]{2,}', column):  # AUGUSTUS and BRAKER write a gene's name alone
        return {"ID": column}
    return {key: quoted or unquote(bare).strip() for key, quoted, bare in _ATTRIBUTE.findall(column)}


def _outside(features: Iterable[Gene], taken: list[Gene]) -> list[Gene]:
    """The features that lie within none of `taken`."""
    starts: list[tuple[str, int]] = []
    furthest_end: list[tuple[str, int]] = []
    for gene in sorted(taken):
        starts.append((gene.contig, gene.start))
        furthest_end.append(max([(gene.contig, gene.end), *furthest_end[-1:]]))
    return [
        gene
        for gene in features
        if not (before := bisect_right(starts, gene[:2]))
        or furthest_end[before - 1] < (gene.contig, gene.end)
    ]


class _Feature(NamedTuple):
    span: Gene
    own_id: str | None
    parents: list[str]  # by their ids
    is_sure: bool  # whether `parents` came from Parent. A gene_id alone may recur at other loci


def _feature(span: Gene, level: int, attributes: dict[str, str], column: str) -> _Feature:
    """Work out a feature's own id and its parents' from its `attributes`, whose text is `column`."""
    gene_id, transcript_id = attributes.get("gene_id"), attributes.get("transcript_id")
    own_id = attributes.get("ID") or (gene_id, transcript_id, None)[level]
    if parents := attributes.get("Parent"):
        return _Feature(span, own_id, parents.split(","), True)
    if own_id == column:  # AUGUSTUS's transcript g7.t1 is of the gene g7
        gene_id = column.rpartition(".")[0]
    return _Feature(span, own_id, [name for name in (gene_id, transcript_id) if name], False)


class Located(NamedTuple):
    """A GFF or GTF row whose attributes, which are slow to parse, are still text."""

    level: int
    contig: str
    start: int
    end: int
    column: str  # the ninth, which holds the attributes


def locate(path: PathArg, row: Row) -> Located:
    (number, fields), (start, end) = row, _span(path, row, 3, origin=1)
    if len(fields) < 8:
        raise InputError("The line has too few columns.", "Is the file cut short?", path, number)
    return Located(_level(fields[2]), unquote(fields[0]), start, end, fields[8] if len(fields) > 8 else "")


def span_and_attributes(located: Located) -> tuple[Gene, dict[str, str]]:
    """Parse the attributes, and name the feature's span by the best of them, or else by its position."""
    level, contig, start, end, column = located
    attributes = _attributes(column)
    names = (attributes.get(key) for key in (_PART_NAMES if level == _PART else _GENE_NAMES))
    return Gene(contig, start, end, next(filter(None, names), f"{contig}:{start}-{end}")), attributes


def _features(path: PathArg, rows: Iterable[Row]) -> list[list[_Feature]]:
    """Return three lists: the genes, the transcripts, and the span of each transcript's exons."""
    found: list[dict[tuple[str, str, int], _Feature]] = [{} for _ in range(OTHER)]
    latest = Gene("", 0, 0, "")
    for row in rows:
        level, contig, start, end, column = located = locate(path, row)
        # Parts mostly follow their transcript, and are most of the file: pass them over unparsed.
        in_latest = contig == latest.contig and latest.start <= start and end <= latest.end
        if level == OTHER or (level == _PART and in_latest):
            continue
        span, attributes = span_and_attributes(located)
        whole = attributes.get("transcript_id") or attributes.get("Parent") or span.name
        key = (contig, whole, 0) if level == _PART else (contig, span.name, row[0])
        if key in found[level]:
            span = _covering(found[level][key].span, span)
        found[level][key] = _feature(span, level, attributes, column)
        latest = latest if level == _PART else span
    return [list(features.values()) for features in found]


def _covering(gene: Gene, part: Gene) -> Gene:
    """Return `gene`, widened to hold `part`."""
    return gene._replace(start=min(gene.start, part.start), end=max(gene.end, part.end))


def _gff_genes(path: PathArg, rows: Iterable[Row]) -> list[Gene]:
    """Return the genes, plus the transcripts and exon spans that belong to no gene and lie within none.

    One file can mix them: Prokka gives a protein a CDS alone, beside tRNAs that count as transcripts.
    A gene is widened to hold what belongs to it.
    """
    genes: list[Gene] = []
    owners: dict[tuple[str, str | None], list[int]] = defaultdict(list)  # (contig, id) → indices in `genes`
    for level, features in enumerate(_features(path, rows)):
        orphans = []
        for feature in features:
            span, parents = feature.span, feature.parents * (level != GENE)
            named = {index for parent in parents for index in owners.get((span.contig, parent), ())}
            near = [at for at in named if genes[at].start <= span.end and span.start <= genes[at].end]
            if not (indices := near or list(named) * feature.is_sure):
                orphans.append(feature)
                continue
            if len(indices) == 1:  # a transcript of two genes widens neither
                genes[indices[0]] = _covering(genes[indices[0]], span)
            owners[span.contig, feature.own_id] += indices
        free = set(_outside((feature.span for feature in orphans), genes))
        for feature in (feature for feature in orphans if feature.span in free):
            owners[feature.span.contig, feature.own_id].append(len(genes))
            genes.append(feature.span)
    return genes


def _merged(genes: Iterable[Gene]) -> list[Gene]:
    """Merge overlapping features of one name, such as a gene's transcripts, and sort the result."""
    merged: list[Gene] = []
    for gene in sorted(genes, key=lambda gene: (gene.contig, gene.name, gene.start)):
        last = merged[-1] if merged else None
        if last and (last.contig, last.name) == (gene.contig, gene.name) and gene.start <= last.end:
            merged[-1] = last._replace(end=max(last.end, gene.end))
        else:
            merged.append(gene)
    return sorted(gene._replace(name=" ".join(gene.name.split())) for gene in merged)


def feature_rows(path: PathArg) -> tuple[bool, Iterator[Row]]:
    """Return whether the file is BED, and its rows below any headings."""
    rows = _rows(path)
    for headings, row in enumerate(rows):
        number, fields = row
        if _has_span(fields, 1) or _has_span(fields, 3):
            return _has_span(fields, 1), chain([row], rows)
        # A damaged first feature must not pass for a heading.
        numeric = len(fields) > 2 and any(re.fullmatch(r"-?\d[\d.,+eE\s]*", field) for field in fields[1:5])
        if headings == _HEADING_LINES or numeric:
            problem = "The line lacks the tabs, or the start and end as whole numbers, of GFF3, GTF or BED."
            raise InputError(problem, _FORMATS, path, number)
    raise InputError(_NO_GENES, _FORMATS, path)


def is_gff(path: PathArg) -> bool:
    """Whether a file that may be anything starts as GFF3 or GTF does."""
    with suppress(InputError, StopIteration):
        fields = next(_rows(path))[1]
        return len(fields) == 9 and _has_span(fields, 3) and fields[6] in ("+", "-", ".", "?")
    return False


def read_genes(path: PathArg) -> list[Gene]:
    """Read the genes of a GFF3, GTF or BED file, sorted by contig and start."""
    is_bed, rows = feature_rows(path)
    if genes := _merged((_bed_genes if is_bed else _gff_genes)(path, rows)):
        return genes
    raise InputError(_NO_GENES, _FORMATS, path)


def _aliases(column: str) -> list[str]:
    """Return a contig's other names, from the attributes of the row that NCBI and Ensembl give it."""
    attributes = _attributes(column)
    # NCBI's unplaced scaffolds name a chromosome too.
    by_genome = {"chromosome": attributes.get("chromosome"), "mitochondrion": "MT"}
    return list(
        filter(None, [by_genome.get(attributes.get("genome", "")), *attributes.get("Alias", "").split(",")])
    )


def annotated_contigs(path: PathArg) -> Iterator[tuple[str, list[str]]]:
    """Each contig that has a gene, as soon as it is met, with its other names."""
    (is_bed, rows), seen, aliases = feature_rows(path), set(), dict[str, list[str]]()
    for _, fields in rows:
        if fields[0] in seen or len(fields) < 3:
            continue
        if is_bed or _level(fields[2]) != OTHER:
            seen.add(fields[0])
            yield fields[0] if is_bed else unquote(fields[0]), aliases.get(fields[0], [])
        elif fields[2] in ("region", "chromosome") and len(fields) > 8:
            aliases.setdefault(fields[0], _aliases(fields[8]))
    if not seen:
        raise InputError(_NO_GENES, _FORMATS, path)


# All the names that an annotation has for each gene, and its GO terms.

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


# An annotation joined to the study's contigs, and the genes nearest to a position.

NO_GENE = "none on this contig"
_MOST_NAMES = 10  # genes named in one cell of a table
_UNANNOTATED_SHARE = 0.2  # warn if more of the SNPs than this are on contigs with no gene (a rule of thumb)


def no_contig_joins(annotation: PathArg, annotated: Iterable[str], contigs: Iterable[str]) -> InputError:
    return InputError(
        f"None of its contigs ({listing(sorted(annotated), 3)}) is among the variants' "
        f"({listing(contigs, 3)}).",
        "Use the annotation of the assembly that the variants were called on, with the same names. "
        "Bayenv2's and BayPass's files get their contigs from `snp_map`.",
        annotation,
    )


def write_genes(annotation: PathArg, counts: PathArg, target: PathArg) -> None:
    """Read the annotation, match its contigs' names to the study's, and write the genes as JSON."""
    store = CountStore(counts)
    contigs = store.contigs.tolist()
    genes = read_genes(annotation)
    notes, warnings = [f"{annotation} has {len(genes):,} genes."], []
    all_joined = {gene.contig for gene in genes}.issuperset(contigs)
    if renaming := {} if all_joined else join_contigs(dict(annotated_contigs(annotation)), set(contigs)):
        genes = sorted(gene._replace(contig=renaming.get(gene.contig, gene.contig)) for gene in genes)
        pairs = abridged([f"{theirs} is {ours}" for theirs, ours in renaming.items()], 3)
        notes.append(f"Its contigs were joined to the variants' under other names: {pairs}.")
    annotated = {gene.contig for gene in genes}
    unannotated = np.array([contig not in annotated for contig in contigs])
    if unannotated.all():
        raise no_contig_joins(annotation, annotated, contigs)
    share = sum(unannotated[store.index(*span)["contig"]].sum() for span in store.spans()) / store.snps
    if share > _UNANNOTATED_SHARE:
        warnings.append(
            f"{share:.0%} of the SNPs are on contigs with no gene in {annotation} "
            f"({listing(store.contigs[unannotated], 3)}). Check that it names the contigs as the variants do."
        )
    write_account(target, {"notes": notes, "warnings": warnings, "genes": genes, "renaming": renaming})


class GeneIndex:
    """The annotation's genes, arranged to find those at or nearest to a range of bases."""

    def __init__(self, genes: list[Gene]) -> None:
        """`genes` must be sorted by contig and start."""
        self.genes = genes
        self._contigs = {}
        for contig, group in groupby(genes, lambda gene: gene.contig):
            members = list(group)
            furthest_end = list(accumulate((gene.end for gene in members), max))
            self._contigs[contig] = members, [gene.start for gene in members], furthest_end

    @classmethod
    def load(cls, path: PathArg) -> "GeneIndex":
        return cls([Gene(*gene) for gene in read_json(path)["genes"]])

    def _nearest(self, contig: str, start: int, end: int) -> tuple[str, float]:
        if contig not in self._contigs:
            return NO_GENE, np.nan
        genes, starts, furthest_end = self._contigs[contig]
        after = bisect_right(starts, end)
        gaps = [max(0, start - furthest_end[after - 1])] if after else []
        distance = min(gaps + [next_start - end for next_start in starts[after : after + 1]])
        first, stop = bisect_right(furthest_end, start - distance - 1), bisect_right(starts, end + distance)
        names = list(dict.fromkeys(gene.name for gene in genes[first:stop] if gene.end >= start - distance))
        return abridged(names, _MOST_NAMES), distance

    def nearest(self, contigs: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> Columns:
        """For each range, the genes that overlap it, or else the nearest, and their distance in bases."""
        found = list(map(self._nearest, contigs, starts.tolist(), ends.tolist()))
        return {
            "genes": np.array([names for names, _ in found], dtype=object),
            "gene_distance": np.array([distance for _, distance in found], dtype=np.float64),
        }

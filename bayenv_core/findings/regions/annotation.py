"""Reading genes from GFF3, GTF and BED files, which are told apart by content."""

import codecs
import gzip
import io
import re
import zlib
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.limits import MAX_LINE_BYTES
from bayenv_core.variants.text.lines import decode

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
    """Yield the lines of a plain or gzipped file, up to any FASTA sequences at its end."""
    try:
        with Path(path).open("rb") as file:
            source = (
                io.BufferedReader(gzip.GzipFile(fileobj=file)) if file.peek(2)[:2] == b"\x1f\x8b" else file
            )
            utf16 = source.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            text = io.TextIOWrapper(source, "utf-16" if utf16 else "utf-8-sig", "surrogateescape")
            for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_BYTES), ""), 1):
                if line.startswith(("##FASTA", ">")):
                    return
                if "\0" in line or len(line) == MAX_LINE_BYTES:
                    raise InputError("This is not a text file.", "Is it the right file?", path, number)
                yield line if line.isascii() else decode(line.encode(errors="surrogateescape"))
    except (EOFError, zlib.error, gzip.BadGzipFile, UnicodeError):
        raise InputError("The file is damaged or cut short.", "Copy it again.", path) from None
    except OSError as error:
        raise InputError(f"Cannot be read: {error.strerror}.", "Check the path.", path) from None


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

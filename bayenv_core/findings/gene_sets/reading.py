"""Gene sets, joined to the annotation's genes and passed up an ontology.

A gene's number is its index in the annotation's sorted list of genes.
"""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg, read_json
from bayenv_core.findings.gene_sets.memberships import FORMS, Finder, read_memberships
from bayenv_core.findings.gene_sets.ontology import Ontology
from bayenv_core.findings.regions.annotation import Gene
from bayenv_core.findings.regions.genes import GeneIndex
from bayenv_core.findings.regions.labels import genes_by_label
from bayenv_core.jobs.messages import write_account
from bayenv_core.limits import MAX_MEMBERSHIPS
from bayenv_core.user_tables.names import listing
from bayenv_core.user_tables.numbers import is_missing

# Shares of the gene names found in the annotation: too few are an error, few a warning (rules of thumb).
_LEAST_JOINED, _FEW_JOINED = 0.05, 0.5
_PREFIX = re.compile(r"^(gene|transcript|rna|mrna)[:-]")  # Ensembl and NCBI put these before an id
_VERSION = re.compile(r"\.\d+$")


@dataclass
class GeneSet:
    description: str = ""
    names: set[str] = field(default_factory=set)  # as the file has them
    genes: set[int] = field(default_factory=set)  # their numbers in the annotation


def _finder(annotation: PathArg, genes: list[Gene], renaming: Mapping[str, str]) -> Finder:
    """Return a function from a name to gene numbers. It tries the exact spelling, then looser matches."""
    exact, loose = defaultdict[str, set[int]](set), defaultdict[str, set[int]](set)

    def loosely(name: str) -> str:
        return _PREFIX.sub("", name.casefold())

    for numbers, labels in genes_by_label(annotation, genes, renaming):
        for name in labels.names if numbers else ():
            exact[name].update(numbers)
            loose[loosely(name)].update(numbers)
    # g7.1 and g7.2 may be two genes and not two versions, so a match without the version must be unique.
    unversioned = defaultdict[str, set[int]](set)
    for name, found in loose.items():
        unversioned[_VERSION.sub("", name)].update(found)

    @cache
    def find(name: str) -> set[int]:
        if found := exact.get(name) or loose.get(loosely(name)):
            return found
        found = loose.get(_VERSION.sub("", loosely(name))) or unversioned.get(loosely(name), set())
        return found if len(found) == 1 else set()

    return find


def _listed_sets(path: PathArg, find: Finder) -> dict[str, GeneSet]:
    """Return the file's sets with their genes' names.

    A column that differs within a set, or is shared by a row's sets, describes the genes and is ignored.
    """
    sets, pairs, describes_sets = defaultdict[str, GeneSet](GeneSet), 0, True
    for names, description, genes in read_memberships(path, find):
        if (pairs := pairs + len(names) * len(genes)) > MAX_MEMBERSHIPS:
            problem = f"It passes the limit of {MAX_MEMBERSHIPS:,} pairs of a gene and a set."
            raise InputError(problem, "Keep only the rows of your species.", path)
        description = "" if is_missing(description) else description
        describes_sets &= not description or len(set(names)) < 2
        for own in map(sets.__getitem__, names if genes else ()):
            own.description = own.description or description
            describes_sets &= description in ("", own.description)
            own.names.update(genes)
    if not sets:
        raise InputError("No gene is given a set or a GO term.", FORMS, path)
    return dict(sets) if describes_sets else {name: GeneSet("", own.names) for name, own in sets.items()}


def _passed_up(sets: Mapping[str, GeneSet], path: PathArg) -> dict[str, GeneSet]:
    """Give each term the genes of all terms below it, and its name, from the OBO file at `path`."""
    ontology, whole = Ontology.read(path), defaultdict[str, GeneSet](GeneSet)
    if not any(name in ontology.names or name in ontology.current for name in sets):
        raise InputError(
            f"It has none of the sets ({listing(sets, 3)}).", "Name the sets by their ids.", path
        )
    for name, own in sets.items():
        for term in sorted(ontology.with_ancestors(name)):
            whole[term].names.update(own.names)
            whole[term].description = ontology.names.get(term) or sets.get(term, GeneSet()).description
    return dict(whole)


def read_gene_sets(
    path: PathArg,
    annotation: PathArg,
    genes: list[Gene],
    renaming: Mapping[str, str],
    ontology: PathArg | None = None,
) -> tuple[dict[str, GeneSet], list[str], list[str]]:
    """Return the sets by name, with their genes matched to the annotation, and notes and warnings.

    `renaming` has the annotation's contigs that `genes` name otherwise.
    """
    find = _finder(annotation, genes, renaming)
    sets = _listed_sets(path, find)
    sets = _passed_up(sets, ontology) if ontology else sets
    joined = {name: find(name) for name in sorted(set().union(*(own.names for own in sets.values())))}
    unknown = [name for name, found in joined.items() if not found]
    share = 1 - len(unknown) / len(joined)
    account = f"{len(joined) - len(unknown):,} of its {len(joined):,} gene names are in {annotation}"
    examples = (
        f"It has {listing(unknown, 3)}, and the annotation has {listing((g.name for g in genes[:3]), 3)}."
    )
    if share < _LEAST_JOINED:
        cure = "Name the genes as the annotation does: by their ID, name, locus tag or transcript."
        raise InputError(f"Only {account}. {examples}", cure, path)
    for own in sets.values():
        own.genes.update(*map(joined.__getitem__, own.names))
    warnings = [f"{path}: only {account}. {examples}"] if share < _FEW_JOINED else []
    return sets, [f"{path} has {len(sets):,} gene sets, and {account}."], warnings


def write_gene_sets(
    path: PathArg, annotation: PathArg, genes_file: PathArg, ontology: PathArg | None, target: PathArg
) -> None:
    """Write JSON with the notes, warnings and `sets`: name → [description, names listed, gene numbers]."""
    genes, renaming = GeneIndex.load(genes_file).genes, read_json(genes_file)["renaming"]
    sets, notes, warnings = read_gene_sets(path, annotation, genes, renaming, ontology)
    stored = {name: [own.description, len(own.names), sorted(own.genes)] for name, own in sets.items()}
    write_account(target, {"notes": notes, "warnings": warnings, "sets": stored})

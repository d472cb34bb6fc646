"""An annotation joined to the study's contigs, and the genes nearest to a position."""

from bisect import bisect_right
from collections.abc import Iterable
from itertools import accumulate, groupby

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.errors import InputError
from bayenv_core.files import PathArg, read_json
from bayenv_core.findings.regions.annotation import Gene, annotated_contigs, read_genes
from bayenv_core.jobs.messages import write_account
from bayenv_core.printing.columns import Columns
from bayenv_core.study.contigs import join_contigs
from bayenv_core.user_tables.names import abridged, listing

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

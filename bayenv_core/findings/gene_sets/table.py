"""`results/gene_sets.tsv`: a row for each set."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from bayenv_core.counts.store import CountStore
from bayenv_core.files import PathArg, atomic, read_json, write_json
from bayenv_core.findings.gene_sets.enrichment import enrichment
from bayenv_core.findings.gene_sets.scores import FLANK, GeneScores, gene_scores, snp_scores
from bayenv_core.findings.loci.stored import StoredLoci
from bayenv_core.findings.ranking.pvalues import q_values
from bayenv_core.findings.regions.genes import GeneIndex
from bayenv_core.findings.regions.intervals import gene_regions, site_keys
from bayenv_core.printing.columns import Columns, records_of, select
from bayenv_core.printing.precision import PROBABILITY
from bayenv_core.printing.sheets import write_sheet
from bayenv_core.structure.background import Background
from bayenv_core.structure.stretches import Stretches, contig_stretches

logger = logging.getLogger(__name__)

LEAST_GENES = 3  # a set is tested only if this many of its genes have SNPs
LISTED_SETS = 15  # sets shown in the report
_LEAST_ANNOTATED = (
    0.1  # sets that together hold this share of the genes annotate the genome (a rule of thumb)
)
_LEADING_SHARE, _MOST_LEADING = 0.1, 10  # up to 10 genes are named, each with over 10% of the best score


def score_genes(store: CountStore, index: GeneIndex, loci: StoredLoci, background: Background) -> GeneScores:
    """Share the SNPs' evidence among the genes. Each locus and left-out stretch counts as one peak.

    Doubtful SNPs have none.
    """
    sound = ~np.isin(loci.evidence_rows, loci.doubtful)
    rows, evidence = loci.evidence_rows[sound], loci.evidence[sound]
    first, last = loci.extents[np.argsort(loci.extents[:, 0])].T
    peaks = [Stretches(first, last + 1), background.left_out]
    scores = snp_scores(rows, evidence, contig_stretches(store), peaks)
    sites = (store.index(*span) for span in store.spans())
    keys = np.concatenate([site_keys(own["contig"], own["pos"]) for own in sites])
    return gene_scores(gene_regions(store, index), keys, rows, scores)


def _leading(genes: np.ndarray, scores: np.ndarray, names: Sequence[str]) -> str:
    """Return the names of a set's best `genes`, joined by commas. `scores` and `names` cover all genes."""
    best = genes[np.argsort(-scores[genes], kind="stable")[:_MOST_LEADING]]
    best = best[scores[best] > _LEADING_SHARE * scores[best].max(initial=0)]
    return ",".join(names[gene] for gene in best) or "NA"


def compared_genes(sets: Mapping[str, Sequence[Any]], genes: GeneScores) -> np.ndarray:
    """Mark the genes that a set is compared with: those with SNPs and, in a genome's annotation, with a term.

    Genes that nothing is known of differ from the rest, and would make every term look alike. A few lists of
    candidates are compared with all genes.
    """
    with_snps, with_term = genes.snps > 0, np.zeros(len(genes.snps), bool)
    for own in sets.values():
        with_term[own[2]] = True
    annotates_genome = len(sets) > 1 and (with_snps & with_term).sum() >= _LEAST_ANNOTATED * with_snps.sum()
    return np.asarray(with_snps & with_term if annotates_genome else with_snps)


def set_table(sets: Mapping[str, Sequence[Any]], genes: GeneScores, names: Sequence[str]) -> Columns:
    """Test each set, and return the table sorted by p. A set is [description, names listed, gene numbers]."""
    scored = compared_genes(sets, genes)
    members = [numbers[scored[numbers]] for numbers in (np.array(own[2], np.int64) for own in sets.values())]
    sizes = np.array(list(map(len, members)))
    observed, expected, p, q = np.full((4, len(sets)), np.nan)
    if len(tested := np.flatnonzero(sizes >= LEAST_GENES)):
        columns = (scored.cumsum() - 1)[np.concatenate([members[number] for number in tested])]
        layout = np.ones(len(columns)), columns, np.append(0, sizes[tested].cumsum())
        matrix = sparse.csr_array(layout, (len(tested), scored.sum()))
        observed[tested], expected[tested], p[tested] = enrichment(
            matrix, genes.scores[scored], genes.snps[scored]
        )
        p = PROBABILITY.round(p)
        q[tested] = q_values(p[tested])
    table = {
        "set": np.array(list(sets), object),
        **{"genes": sizes, "p": p, "q": q, "score": observed, "expected": expected},
        "leading_genes": np.array([_leading(own, genes.scores, names) for own in members], object),
        "listed_count": np.array([own[1] for own in sets.values()]),
        "description": np.array([own[0] or "NA" for own in sets.values()], object),
    }
    return select(table, np.argsort(p, kind="stable"))


def write_set_table(
    store_folder: PathArg,
    findings: PathArg,
    background_file: PathArg,
    genes_file: PathArg,
    sets_file: PathArg,
    fdr: float,
    target: PathArg,
    account: PathArg,
) -> None:
    """Test the gene sets. Write their table to `target`, and the report's summary to `account`."""
    store, index, given = CountStore(store_folder), GeneIndex.load(genes_file), read_json(sets_file)
    genes = score_genes(store, index, StoredLoci.load(findings), Background.load(background_file))
    sets = given.pop("sets")
    table = set_table(sets, genes, [gene.name for gene in index.genes])
    tested, with_snps = int(np.isfinite(table["p"]).sum()), int((genes.snps > 0).sum())
    if (compared := int(compared_genes(sets, genes).sum())) < with_snps:
        given["notes"].append(
            f"Of {with_snps:,} genes with SNPs, only the {compared:,} in some set are compared."
        )
    logger.info("%d sets were tested, on %d genes with SNPs.", tested, with_snps)
    if not tested:
        given["warnings"].append(f"No gene set has {LEAST_GENES} genes with a SNP within {FLANK:,} bases.")
        logger.warning("%s", given["warnings"][-1])
    with atomic(target) as scratch:
        write_sheet(scratch, table)
    counts = {"sets": len(table["p"]), "tested": tested, "significant": int((table["q"] < fdr).sum())}
    listed = records_of(select(table, slice(min(tested, LISTED_SETS))))
    rules = {"least_genes": LEAST_GENES, "flank": FLANK}
    write_json(account, given | counts | rules | {"genes_with_snps": with_snps, "listed": listed})

"""Gene-set enrichment: each gene's share of the evidence, each set's p-value, and `results/gene_sets.tsv`.

A peak of evidence gets one score, however many SNPs and genes it covers. That score is divided among its SNPs
by the square root of their evidence. So forty genes in one inversion share at most one score.

A SNP's evidence is a weighted 1/p. `rows` are the count store's rows of the SNPs that have any, ascending. A
site key packs a contig and a position into one integer.
"""

import logging
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, logit, ndtr, rel_entr

from bayenv_core.counts.store import CountStore
from bayenv_core.files import PathArg, atomic, read_json, write_json
from bayenv_core.genes.annotation import GeneIndex
from bayenv_core.genes.regions import Regions, gene_regions, site_keys
from bayenv_core.io.results import PROBABILITY, Columns, records_of, select, write_sheet
from bayenv_core.linkage.background import Background
from bayenv_core.linkage.patterns import Stretches, contig_stretches
from bayenv_core.loci.table import StoredLoci
from bayenv_core.significance.p_values import q_values

FLANK = 10_000  # bases. A SNP outside all genes goes to the nearest gene within this (a rule of thumb)
_PEAK_REACH = 25  # SNPs on each side that count as one peak, outside loci and blocks (a rule of thumb)
# A peak's score is log(1 + evidence/_USUAL_PEAK). The cap, reached at p = 10⁻⁶, keeps one locus from
# making a set significant by itself. Both are rules of thumb.
_USUAL_PEAK, MOST_SCORE = 1000, 7.0
# The best SNP of a peak is often not its cause, so SNPs share the score by this power of their
# evidence (a rule of thumb).
_SHARING_POWER = 0.5


class GeneScores(NamedTuple):
    scores: np.ndarray
    snps: np.ndarray  # how many belong to each gene


def _peak_sums(
    rows: np.ndarray, values: np.ndarray, contigs: Stretches, peaks: list[Stretches]
) -> np.ndarray:
    """For each SNP, the sum over its neighbours or over a peak that it lies in, whichever is more."""
    contig = contigs.index_of(rows)
    first = np.searchsorted(rows, np.maximum(rows - _PEAK_REACH, contigs.starts[contig]))
    stop = np.searchsorted(rows, np.minimum(rows + _PEAK_REACH + 1, contigs.stops[contig]))
    # Evidence spans hundreds of powers of ten, so differences of running sums would lose it.
    sums = np.add.reduceat(np.append(values, 0), np.column_stack([first, stop]).ravel())[::2]
    for stretches in peaks:
        numbers = stretches.index_of(rows) + 1
        sums = np.maximum(sums, np.where(numbers > 0, np.bincount(numbers, values)[numbers], 0))
    return np.asarray(sums)


def snp_scores(
    rows: np.ndarray, evidence: np.ndarray, contigs: Stretches, peaks: list[Stretches]
) -> np.ndarray:
    """Return each SNP's share of its peak's score. `peaks` are stretches known to be one locus each."""
    if not len(rows):
        return np.empty(0)
    heights = np.minimum(np.log1p(_peak_sums(rows, evidence, contigs, peaks) / _USUAL_PEAK), MOST_SCORE)
    claims = evidence**_SHARING_POWER
    return np.asarray(heights * claims / _peak_sums(rows, claims, contigs, peaks))


def _territories(genes: Regions) -> tuple[np.ndarray, np.ndarray]:
    """Each gene's first and last site key, with its flanks as far as halfway to its neighbours."""
    first, last = genes.bounds()
    order = np.argsort(first, kind="stable")
    far = 4 * FLANK + last.max()
    starts, furthest_end = np.append(first[order], far), np.append(-far, np.maximum.accumulate(last[order]))
    end_before, after = furthest_end[np.searchsorted(starts, first)], np.searchsorted(starts, last, "right")
    low = np.clip(first - (first - end_before - 1) // 2, first - FLANK, first)
    high = np.clip(last + (starts[after] - last) // 2, last, last + FLANK)
    return low, np.where(furthest_end[after] > last, last, high)  # no flank where another gene covers its end


def gene_scores(genes: Regions, site_keys: np.ndarray, rows: np.ndarray, scores: np.ndarray) -> GeneScores:
    """Sum the SNPs' scores by gene, splitting a SNP's score equally among genes that overlap there.

    `site_keys` has a key for every SNP, and `scores` a value for each SNP at `rows`.
    """
    low, high = _territories(genes)
    first, stop = np.searchsorted(site_keys, low), np.searchsorted(site_keys, high, "right")
    stop = np.where(genes.contigs < 0, first, stop)
    owners = np.searchsorted(np.sort(first), rows, "right") - np.searchsorted(np.sort(stop), rows, "right")
    running = np.append(0, (scores / np.maximum(owners, 1)).cumsum())
    return GeneScores(
        running[np.searchsorted(rows, stop)] - running[np.searchsorted(rows, first)], stop - first
    )


# Gene-set p-values: the chance that a random set of as many genes scores as high as the real set. Genes are
# matched by their number of SNPs, which allows for long genes. The chance is worked out by Skovgaard's (1987)
# saddlepoint method, which needs no draws, and so reaches far into the tail cheaply.

# A size class spans this ratio of SNP counts, or more if needed to hold 30 genes (rules of thumb).
_CLASS_RATIO, _LEAST_CLASS = 1.2, 30
_TILTS = np.geomspace(0.05, 200, 70)  # the grid of saddlepoints t, for scores scaled to at most 1
_LEVELS = 40  # scores are binned into this many levels, evenly in their square roots, for speed
_NEWTON_STEPS = 5
_SETS_AT_ONCE = 5000


class Enrichment(NamedTuple):
    observed: np.ndarray  # each set's summed score
    expected: np.ndarray
    p: np.ndarray


def size_classes(snps: np.ndarray) -> np.ndarray:
    """Return each gene's class by its number of SNPs. Class 0 has the largest genes, which differ most."""
    descending, least_snps, start = np.sort(snps)[::-1], [], 0
    while start < len(descending):
        least = min(
            descending[start] / _CLASS_RATIO, descending[min(start + _LEAST_CLASS, len(descending)) - 1]
        )
        start = int((descending >= least).sum())
        least_snps.append(least if len(descending) - start >= _LEAST_CLASS else 0)
        start = start if least_snps[-1] else len(descending)
    return np.asarray((snps[:, None] < np.array(least_snps)).sum(axis=1))


def _levels(classes: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bin the scores. Return two (classes, levels) arrays: gene counts, and mean score less the class's."""
    cells, shape = (
        classes * (_LEVELS + 1) + np.ceil(_LEVELS * np.sqrt(scores)).astype(int),
        (classes.max() + 1, _LEVELS + 1),
    )
    genes, sums = (np.bincount(cells, each, shape[0] * shape[1]).reshape(shape) for each in (None, scores))
    means = sums.sum(axis=1, keepdims=True) / genes.sum(axis=1, keepdims=True)
    return genes, sums / np.maximum(genes, 1) - means


def _tilted_draws(genes: np.ndarray, values: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """Return the (rows, 4, tilts) saddlepoint terms for sampling `drawn` genes from rows of `_levels`.

    Sampling is without replacement. Tilted by t, a gene is drawn with odds that grow as exp(t·score). The
    four terms are the Kullback–Leibler divergence from the untilted draw, the mean and the variance of the
    summed score, and the log ratio of the count's variance to its untilted variance.
    """
    share = (drawn / genes.sum(axis=1))[:, None]
    shift, found, before = logit(share), np.empty((len(drawn), 4, len(_TILTS))), 0.0
    centre = np.zeros_like(shift)
    for number, tilt in enumerate(_TILTS):
        shift, before = shift - (tilt - before) * centre, tilt
        for _ in range(_NEWTON_STEPS):  # for the odds at which the right number is drawn
            probabilities = expit(shift + tilt * values)
            weights = genes * probabilities * (1 - probabilities)
            count_variance = np.maximum(weights.sum(axis=1, keepdims=True), 1e-12)
            shift += np.clip(
                (drawn[:, None] - (genes * probabilities).sum(axis=1, keepdims=True)) / count_variance, -2, 2
            )
        centre = (weights * values).sum(axis=1, keepdims=True) / count_variance
        divergence = rel_entr(probabilities, share) + rel_entr(1 - probabilities, 1 - share)
        sums = genes * divergence, genes * probabilities * values, weights * np.square(values - centre)
        found[:, :3, number] = np.sum(sums, axis=2).T
        found[:, 3, number] = np.log(count_variance / (drawn[:, None] * (1 - share)))[:, 0]
    return found


def _tail(tilted: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """Return each set's chance of scoring `excess` or more above its mean. `tilted` is (sets, 4, tilts)."""
    divergence, sums, variance, log_change = np.moveaxis(tilted, 1, 0)
    w = np.sqrt(2 * np.maximum(divergence, 1e-300))
    log_u = np.log(_TILTS) + 0.5 * (np.log(np.maximum(variance, 1e-300)) + log_change)
    # Near the greatest sum possible the formula would rise again, so it is held to Chernoff's bound.
    probabilities = np.minimum(ndtr(-(w + (log_u - np.log(w)) / w)), np.exp(-divergence))
    logs = np.log(np.maximum(np.minimum.accumulate(probabilities, axis=1), 1e-300))
    return np.exp([np.interp(*each) for each in zip(excess, sums, logs, strict=True)])


def enrichment(members: sparse.csr_array, scores: np.ndarray, snps: np.ndarray) -> Enrichment:
    """Return each set's summed score, its expected score, and a one-sided p-value (1 if not above that).

    `members` is (sets, genes), with a 1 for each member. `scores` and `snps` have a value per gene.
    """
    classes, unit = size_classes(snps), scores.max() or 1
    genes, values = _levels(classes, scores.clip(0) / unit)
    sizes = genes.sum(axis=1)
    counts = np.rint(members @ (classes[:, None] == np.arange(len(sizes))).astype(float)).astype(int)
    observed, expected, p = (
        members @ scores,
        counts @ (np.bincount(classes, scores) / sizes),
        np.ones(len(counts)),
    )
    above = np.flatnonzero(observed - expected > 1e-9 * unit)
    # Many sets take the same number of genes from a class, so each (class, number) is computed once.
    sets, of_class = np.nonzero((counts[above] > 0) & (counts[above] < sizes))
    draws, numbers = np.unique(
        np.array([of_class, counts[above[sets], of_class]]), axis=1, return_inverse=True
    )
    tilted = _tilted_draws(genes[draws[0]], values[draws[0]], draws[1]).reshape(-1, 4 * len(_TILTS))
    draws_of_sets = sparse.csr_array((np.ones(len(sets)), (sets, numbers.ravel())), (len(above), len(tilted)))
    for first in range(0, len(above), _SETS_AT_ONCE):
        own, sums = (
            above[first : first + _SETS_AT_ONCE],
            draws_of_sets[first : first + _SETS_AT_ONCE] @ tilted,
        )
        p[own] = _tail(sums.reshape(len(own), 4, -1), (observed - expected)[own] / unit)
    return Enrichment(observed, expected, p)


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

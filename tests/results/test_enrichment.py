"""From the SNPs' evidence to each set's p-value."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

from bayenv_core.genes.regions import Regions, site_keys
from bayenv_core.linkage.patterns import Stretches
from bayenv_core.results.enrichment import (
    FLANK,
    MOST_SCORE,
    GeneScores,
    enrichment,
    gene_scores,
    set_table,
    size_classes,
    snp_scores,
)

GENES = 2000


def stretches(*bounds):
    return Stretches(*np.array(bounds).T)


def test_a_peak_scores_once_however_many_snps_it_has():
    rows = np.r_[100, 1000:1800, 2999, 3000]
    evidence = np.r_[1e9, np.full(800, 1e250), 1e9, 1e3]
    scores = snp_scores(rows, evidence, stretches((0, 3000), (3000, 4000)), [stretches((1000, 1800))])
    assert [scores[0], scores[1:801].sum(), scores[801]] == pytest.approx([MOST_SCORE] * 3)
    assert scores[802] == pytest.approx(
        np.log(2)
    )  # on the next contig, it is no part of its neighbour's peak


def test_snps_go_to_the_nearest_gene_and_overlapping_genes_share_them():
    spans = np.array([(50_000, 60_000), (55_000, 58_000), (64_000, 70_000), (1000, 2000), (5, 10)])
    genes = Regions({"start": spans[:, 0], "end": spans[:, 1]}, np.array([0, 0, 0, 1, -1]))
    positions = np.array([50_000 - FLANK - 1, 45_000, 56_000, 61_000, 63_000, 75_000, 3])
    keys = site_keys(np.array([0, 0, 0, 0, 0, 0, 1]), positions)
    found = gene_scores(genes, keys, np.arange(7), 10.0 ** np.arange(7))
    assert found.snps.tolist() == [3, 1, 2, 1, 0]
    assert found.scores.tolist() == [10 + 50 + 1000, 50, 110_000, 1e6, 0]


@pytest.fixture(scope="module")
def genome():
    """Longer genes hold more evidence, for no other reason than their length."""
    rng = np.random.default_rng(0)
    snps = np.ceil(rng.lognormal(1, 1.2, GENES)).astype(int)
    peaks = rng.poisson(0.02 * snps)
    return np.minimum(rng.gamma(peaks, 1.2) + 0.01 * rng.random(GENES) * snps, MOST_SCORE), snps


def p_values(sets, scores, snps):
    layout = np.ones(sum(map(len, sets))), np.concatenate(sets), np.cumsum([0, *map(len, sets)])
    return enrichment(sparse.csr_array(layout, (len(sets), len(scores))), scores, snps).p


@pytest.mark.parametrize("among", [GENES, 200], ids=["any genes", "the longest"])
def test_random_sets_are_significant_at_the_stated_rate(genome, among):
    rng, pool = np.random.default_rng(1), np.argsort(-genome[1], kind="stable")[:among]
    p = p_values([rng.choice(pool, size, replace=False) for size in rng.integers(5, 120, 6000)], *genome)
    assert 0.005 < (p < 0.01).mean() < 0.02 and 0.035 < (p < 0.05).mean() < 0.065


def test_the_far_tail_is_the_hypergeometric_one_for_genes_that_are_hits_or_not():
    scores = 1.0 * (np.arange(GENES) < 40)
    for hits in (4, 8, 20):
        (p,) = p_values([np.r_[:hits, 1000:1030]], scores, np.ones(GENES, int))
        # A smooth formula falls between the chance of more hits and that of as many or more.
        assert (
            stats.hypergeom.sf(hits, GENES, 40, hits + 30)
            < p
            < stats.hypergeom.sf(hits - 1, GENES, 40, hits + 30)
        )


def test_classes_hold_genes_of_like_size_and_enough_of_them(genome):
    classes = pd.Series(genome[1]).groupby(size_classes(genome[1])).agg(["min", "max", "size"])
    assert (
        classes["size"].min() >= 30 and (classes["min"].to_numpy()[:-1] > classes["max"].to_numpy()[1:]).all()
    )
    assert size_classes(np.array([3, 1, 7])).tolist() == [0, 0, 0]


def test_the_table_tests_sets_with_enough_genes_and_lists_the_rest_last():
    snps, scores = np.r_[np.ones(500, int), 0, 0], np.r_[np.full(6, 7.0), np.zeros(496)]
    sets = {
        "small": ("", 4, [0, 1, 500, 501]),
        "all": ("", 502, range(502)),
        "hit": ("why", 9, [0, 1, 2, 3, 50, 51]),
    }
    table = pd.DataFrame(set_table(sets, GeneScores(scores, snps), [f"g{n}" for n in range(502)]))
    assert list(table)[:4] == ["set", "genes", "p", "q"]
    assert table[["set", "genes"]].values.tolist() == [["hit", 6], ["all", 500], ["small", 2]]
    assert (
        table["p"][0] < 1e-6
        and table["q"][0] == 2 * table["p"][0]
        and table["leading_genes"][0] == "g0,g1,g2,g3"
    )
    assert table["p"][1] == 1 and np.isnan(table["p"][2])
    assert set_table(sets, GeneScores(0 * scores, snps), [""] * 502)["p"][:2].tolist() == [1, 1]


def test_genes_with_no_term_are_in_no_comparison_unless_the_sets_are_a_few_lists():
    annotated = np.arange(GENES) < 1000
    genes = GeneScores(np.random.default_rng(1).exponential(1, GENES) * annotated, np.ones(GENES, int))
    names, (first, rest) = list(map(str, range(GENES))), (list(range(100)), list(range(100, 1000)))
    assert set_table({"a": ["", 100, first], "b": ["", 900, rest]}, genes, names)["p"].min() > 0.05
    assert set_table({"a": ["", 100, first]}, genes, names)["p"].min() < 1e-4

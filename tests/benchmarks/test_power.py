"""The power benchmark's simulator against theory, and its measures against sums done by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

from benchmarks.power import measures
from benchmarks.power.comparisons import markdown
from benchmarks.power.demography import HISTORIES, Generation
from benchmarks.power.folders import simulated_study
from benchmarks.power.peers import Programs, peer_scores
from benchmarks.power.scenarios import INDIVIDUALS, SCENARIOS, Sample, Scenario
from benchmarks.power.simulation import sample_counts, simulate
from benchmarks.power.wright_fisher import Traits, evolve

HUGE = 10**12


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def test_drift_loses_heterozygosity_at_wrights_rate(rng):
    p = evolve(rng, np.full(20_000, 0.3), [Generation(np.eye(1), np.array([40]))] * 20, 1)
    assert p.mean() == pytest.approx(0.3, abs=0.01)
    assert (p * (1 - p)).mean() == pytest.approx(0.21 * (1 - 1 / 40) ** 20, rel=0.03)


def test_islands_settle_at_wrights_fst(rng):
    demes, size, migration = 40, 50, 0.1
    parents = (1 - migration) * np.eye(demes) + migration / demes
    p = evolve(rng, np.full(500, 0.5), [Generation(parents, np.full(demes, size))] * 40, demes)
    fst = p.var(axis=0, ddof=1).sum() / (p.mean(axis=0) * (1 - p.mean(axis=0))).sum()
    assert fst == pytest.approx(1 / (size - (size - 1) * (1 - migration) ** 2), rel=0.06)


def test_selection_moves_the_logit_by_its_coefficient_each_generation(rng):
    advantage = np.array([[0.05], [-0.02]])
    p = evolve(rng, np.array([0.2]), [Generation(np.eye(2), np.full(2, HUGE))] * 30, 2, lambda _: advantage)
    assert p == pytest.approx(expit(logit(0.2) + 30 * advantage), abs=1e-4)


def test_isolated_demes_reach_their_optima_and_lose_fitness_when_these_move(rng):
    traits, optima = Traits(np.full((20, 1), 0.4), np.full(20, 0.5)), np.array([[1.0], [-0.5]])
    generations = [Generation(np.eye(2), np.full(2, HUGE))] * 40
    p = evolve(rng, traits.ancestral, generations, 2, lambda p: traits.advantage(p, optima))
    assert traits.log_fitness(p, optima + [[2], [0]]) == pytest.approx([-2, 0], abs=1e-3)


def test_a_pool_is_sampled_twice(rng):
    alt, total = sample_counts(rng, np.full((20_000, 5), 0.5), Sample(10, depth=50))
    expected = 0.25 * (1 / 20 + (1 - 1 / 20) * (1 / total).mean())
    assert (alt / total).var() == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("history", HISTORIES)
def test_every_deme_has_living_parents_and_every_site_ends_settled(rng, history):
    for populations in {s.populations for s in SCENARIOS.values() if s.history == history}:
        generations = HISTORIES[history](rng, populations).generations
        for before, now in zip(generations, generations[1:], strict=False):
            assert now.parents[now.chromosomes > 0] @ (before.chromosomes > 0) == pytest.approx(1)
        assert generations[-1].chromosomes.all()


def test_a_written_study_names_its_selected_snps_and_their_causes(tmp_path):
    scenario = Scenario("strong", "islands", "climate", 20, INDIVIDUALS, 0.3, snps=600)
    study, again = simulated_study(scenario, tmp_path), simulate(scenario)
    alt, total = study.counts()
    assert np.array_equal(alt, again.alt) and np.array_equal(total, again.total)
    assert study.selected.sum() == 6 and study.truth["covariate"].nunique() == 2
    for row in np.flatnonzero(study.selected):
        snp = study.truth.iloc[row]
        r = np.corrcoef(alt[row] / total[row], study.covariates[snp["covariate"]])[0, 1]
        assert r * np.sign(snp["effect"]) > 0.7
    scores = peer_scores(study, Programs(None, 0))
    assert measures.average_precision(scores["rda_all_k2"], study.selected) > 0.9


SELECTED = pd.Series([True, True, True, False, False], list("abcde"))


def test_average_precision_gives_ties_to_neutral_snps_and_counts_lost_ones():
    scores = pd.Series({"e": 0, "b": 5, "d": 5, "a": 9})
    assert measures.average_precision(scores, SELECTED) == pytest.approx((1 / 1 + 2 / 3) / 3)


def test_error_rates_join_by_id():
    p, maf = pd.Series({"e": 0.5, "d": 0.001, "a": 0.001}), pd.Series({"a": 0.3, "d": 0.05, "e": 0.3})
    assert measures.discoveries(p, SELECTED) == (1, 1)
    assert measures.neutral_tails(p, maf, SELECTED) == (1, 0)
    assert measures.selected_among_sure(1 - p, SELECTED) == (1, 2)


def test_a_set_holds_its_cause_by_whole_name():
    sets = measures.sets_of_selected(pd.Series({"a": "bio12,bio2", "b": "bio3,bio1", "d": "bio1"}), SELECTED)
    assert measures.sets_with_cause(sets, pd.Series({"a": "bio1", "b": "bio1"})) == (1, 2)


def test_a_locus_of_xtx_alone_is_no_association():
    assert measures.associations(pd.DataFrame({"tests": ["xtx", "xtx,joint", "selection"]})) == 2


def test_a_peer_that_skipped_a_study_gets_no_mean():
    rows = {"a": {"ours": 0.5, "peer": 0.9, "sure": measures.Share(1, 2)}}
    rows["b"] = {"ours": 0.7, "sure": measures.Share(2, 2)}
    assert markdown(rows).splitlines()[-1] == "| all | 0.60 |  | 3 of 4 (75%) |"

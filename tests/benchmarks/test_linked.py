"""The linked benchmark's simulator against theory, and its scores against counts done by hand."""

import sys

import numpy as np
import pandas as pd
import pytest

from benchmarks.linked import __main__ as program
from benchmarks.linked import histories, meiosis
from benchmarks.linked.architecture import Architecture
from benchmarks.linked.clumping import Scanned, at_customary_threshold, at_false_loci, clump
from benchmarks.linked.folders import read_study, write_study
from benchmarks.linked.genome import Genome
from benchmarks.linked.scenarios import POOLS, Scenario
from benchmarks.linked.scoring import Score, causal_sets, on_chromosomes, score
from benchmarks.linked.simulation import simulate
from benchmarks.power.demography import Generation

SMALL = Scenario("small", "grid", "clinal", genome=Genome(2, 1_000_000, 0.05, 600, 60), slowing=1)
TRUTH = pd.DataFrame(
    [
        ("1", 1_000_000, 1_000_000, "snp", 0.02, 1),
        ("1", 6_000_000, 8_000_000, "inversion", -0.02, 0),
        ("2", 5_000_000, 5_000_000, "snp", 0.01, 0),
        ("3", 2_000_000, 3_000_000, "inversion", 0.0, 0),
    ],
    columns=["chrom", "start", "end", "kind", "effect", "typed"],
)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture(scope="module")
def neutral():
    return simulate(SMALL, 1)


def frequencies(study):
    return study.alt / study.total


def common(study):
    return np.abs(frequencies(study).mean(axis=1) - 0.5) < 0.35


def loci(*rows):
    return pd.DataFrame(rows, columns=["chrom", "start", "end", "lead_pos"])


def gametes_of_a_heterozygote(rng, heterokaryotype):
    """150 sites 0.4 cM apart, with an inversion from site 50 to site 100."""
    parent = meiosis.packed([np.repeat([[False], [True]], 150, axis=1)])
    gametes = np.zeros((20_000, *parent.shape[1:]), np.uint64)
    morgans, inversions = 0.004 * np.arange(150)[None], np.array([[0, 50, 100]])
    parents = np.zeros(len(gametes), int)
    meiosis.make_gametes(rng, parent, parents, morgans, inversions, np.array([[heterokaryotype]]), gametes)
    return meiosis.unpacked(gametes, 0, 150)


def test_recombination_follows_haldanes_map_function(rng):
    gametes = gametes_of_a_heterozygote(rng, False)
    assert gametes.mean(axis=0) == pytest.approx(0.5, abs=0.015)
    haldane = (1 - np.exp(-2 * 0.004 * np.arange(150))) / 2
    assert (gametes != gametes[:, :1]).mean(axis=0) == pytest.approx(haldane, abs=0.015)


def test_a_heterokaryotype_recombines_only_outside_its_inversion(rng):
    crossovers = np.diff(gametes_of_a_heterozygote(rng, True), axis=1).any(axis=0)
    assert list(np.flatnonzero(~crossovers)) == list(range(50, 100))


def test_linkage_disequilibrium_decays_with_distance_and_lasts_in_the_cold_centre(neutral):
    kept = common(neutral) & (neutral.snps["chrom"] == "1")
    pos, r2 = neutral.snps["pos"][kept].to_numpy(), np.corrcoef(frequencies(neutral)[kept]) ** 2
    apart = pos[:, None] - pos
    near, middling, far = ((apart > low) & (apart < 5 * low) for low in (1000, 10_000, 150_000))
    assert r2[near].mean() > r2[middling].mean() + 0.05 > r2[far].mean() + 0.08
    central = np.abs(pos - 500_000) < 200_000
    assert r2[middling & central].mean() > 1.2 * r2[middling & ~central].mean()


def test_islands_differ_as_wright_predicts():
    p = frequencies(simulate(SMALL._replace(history="islands"), 1))
    mean = p.mean(axis=1)
    fst = 1 - (p * (1 - p)).mean() * 40 / 39 / (mean * (1 - mean)).mean()
    sizes, staying = np.arange(80, 320), 0.95**2
    assert fst == pytest.approx(np.mean(staying / (sizes * (1 - staying) + staying)), rel=0.25)


@pytest.mark.parametrize("kind", ["snps", "sweeps", "qtl"])
def test_selection_makes_a_cline_in_the_direction_of_its_effect(kind, neutral):
    study = simulate(SMALL._replace(architecture=Architecture(**{kind: 3}, selection=(0.05, 0.08))), 1)
    causes = study.snps.reset_index().merge(
        study.truth, left_on=["chrom", "pos"], right_on=["chrom", "start"]
    )
    assert len(causes) == study.truth["typed"].sum() > 0
    slopes = frequencies(study)[causes["index"]] @ study.populations["env"] * np.sign(causes["effect"])
    drift = frequencies(neutral)[common(neutral)] @ neutral.populations["env"]
    assert slopes.min() > 0 and slopes.mean() > 2 * drift.std()


def test_an_inversion_holds_distant_snps_together():
    study = simulate(SMALL._replace(architecture=Architecture(neutral_inversions=1)), 1)
    (inversion,) = study.truth.itertuples()
    length = inversion.end - inversion.start

    def pairs_in_full_linkage(here):
        pos = study.snps["pos"][here & common(study)].to_numpy()
        r2 = np.corrcoef(frequencies(study)[here & common(study)]) ** 2
        return (r2[pos[:, None] - pos > length / 2] > 0.9).sum()

    on_its_chromosome = study.snps["chrom"] == inversion.chrom
    inside = on_its_chromosome & study.snps["pos"].between(inversion.start, inversion.end)
    assert pairs_in_full_linkage(inside) > 10
    assert pairs_in_full_linkage(~on_its_chromosome) == 0


@pytest.mark.parametrize("history", ["lineage", "introgression"])
def test_foreign_ancestry_gives_the_extreme_demes_alleles_of_their_own(history, neutral):
    def private_alleles(study):
        p = frequencies(study)[:, np.argsort(study.populations["env"].to_numpy())]
        return ((p[:, -3:].mean(axis=1) > 0.15) & (p[:, :12].mean(axis=1) < 0.02)).sum()

    foreign = simulate(SMALL._replace(**{history: True}), 1)
    assert private_alleles(foreign) > 2 * private_alleles(neutral)


def test_invaders_pass_a_bottleneck_and_come_from_a_settled_deme(rng):
    islands = [Generation(0.9 * np.eye(8) + 0.1 / 8, np.full(8, 200))] * 40
    generations = histories.with_invasion(rng, islands, np.array([5, 6, 7]))
    sizes = np.array([generation.chromosomes for generation in generations])
    assert list(dict.fromkeys(sizes[:, 7])) == [0, 24, 200]
    for before, (parents, chromosomes) in zip(sizes, generations[1:], strict=False):
        assert parents[chromosomes > 0] @ (before > 0) == pytest.approx(1)


def test_pooled_tags_on_scaffolds_are_written_and_map_back(tmp_path):
    scenario = SMALL._replace(sample=POOLS._replace(chromosomes=50), rad=True)
    whole = simulate(scenario, 1)
    write_study(simulate(scenario._replace(scaffolds=True), 1), tmp_path)
    cut = read_study(tmp_path)
    assert cut.snps["chrom"].nunique() > 10
    pos = cut.snps["pos"]
    back = on_chromosomes(cut.snps.assign(start=pos, end=pos, lead_pos=pos), cut.scaffolds)
    back = back.sort_values(["chrom", "start"])
    assert list(back["start"]) == list(whole.snps["pos"])
    assert (cut.alt[back.index] == whole.alt).all() and (cut.total[back.index] == whole.total).all()

    tags = whole.snps.groupby((whole.snps["pos"].diff().abs() > 100).cumsum())["pos"]
    assert tags.size().max() == 4 and (tags.max() - tags.min()).max() < 100
    assert whole.total.mean() == pytest.approx(POOLS.depth, rel=0.2)


def test_events_are_counted_once_and_a_neutral_inversion_is_false():
    listed = loci(
        ("1", 1_100_000, 1_200_000, 1_150_000),  # just near enough to find the SNP
        ("1", 6_100_000, 6_200_000, 6_100_000),
        ("1", 7_000_000, 7_100_000, 7_000_000),  # the same inversion again
        ("2", 6_500_000, 6_500_000, 6_500_000),  # too far to find the SNP, too near to be false
        ("2", 6_500_001, 6_500_001, 6_500_001),
        ("3", 2_000_000, 3_000_000, 2_500_000),
    )
    assert score(TRUTH, listed) == Score(events=3, listed=6, found=2, false=2, repeats=1, megabases=1.3)
    assert score(TRUTH, loci()) == Score(3, 0, 0, 0, 0, 0)
    assert score(TRUTH[:0], listed) == Score(0, 6, 0, 6, 0, 1.3)


def test_sets_are_judged_only_near_a_typed_cause():
    scaffolds = pd.DataFrame({"chrom": ["1", "2"], "offset": [900_000, 4_900_000]}, ["a", "b"])
    listed = loci(*[(scaffold, 90_000, 110_000, 95_000) for scaffold in "aaab"])
    listed["likely_snps"] = ["95000,100000", "95000", None, "100000"]
    assert causal_sets(TRUTH, on_chromosomes(listed, scaffolds)) == [(2, True), (1, False)]


def test_a_peer_is_clumped_and_given_as_many_false_loci():
    scan = pd.DataFrame(
        [
            ("1", 950_000, 8.0, True),
            ("1", 1_000_000, 9.0, True),
            ("1", 7_000_000, 6.0, False),
            ("2", 5_000_000, 4.0, False),
            ("3", 1_000_000, 7.0, True),
            ("3", 9_000_000, 5.0, False),
        ],
        columns=["chrom", "pos", "strength", "significant"],
    ).assign(way="plain")
    assert clump(scan[:3], 50_000).to_numpy().tolist() == [
        ["1", 950_000, 1_000_000, 1_000_000],
        ["1", 7_000_000, 7_000_000, 7_000_000],
    ]
    studies = [Scanned(scan, TRUTH, None)]
    outcomes = [at_customary_threshold(studies), *(at_false_loci(studies, false) for false in (0, 1, 2))]
    assert [(o.scores[0].found, o.scores[0].false) for o in outcomes] == [(1, 1), (1, 0), (2, 1), (3, 2)]


def test_the_program_scores_results_that_are_there(neutral, tmp_path, monkeypatch, capsys):
    folder = tmp_path / "standing-1"
    write_study(neutral._replace(truth=TRUTH), folder)
    (folder / "results").mkdir()
    listed = loci(("1", 990_000, 1_000_000, 990_000), ("3", 5, 5, 5)).assign(likely_snps=["1000000", "5"])
    listed.to_csv(folder / "results/loci.tsv", sep="\t", index=False)
    monkeypatch.setattr(sys, "argv", ["", "--keep", str(tmp_path), "--only", "standing", "--replicates", "1"])
    program.main()
    printed = capsys.readouterr().out
    assert "| ours | defaults | 1 of 3 (33%) | 1 of 2 (50%) | 0 |" in printed
    assert "| RDA |" in printed and "| 1 of 1 (100%) | 1 |" in printed

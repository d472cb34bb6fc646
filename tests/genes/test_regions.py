import gzip

import msprime
import numpy as np
import pytest
from made_up import (
    find,
    line_omega,
    neutral_counts,
    random_scan,
    read_table,
    real_scan,
    store_counts,
)
from scipy import stats

from bayenv_core.genes.annotation import write_genes
from bayenv_core.genes.regions import correct_for_snp_number
from bayenv_core.model.simulate import draw_counts, draw_frequencies
from bayenv_core.model.spec import Model
from bayenv_core.omega.estimate import estimate_omega
from bayenv_core.variants.records import minor_allele_frequency

BED = "c1\t0\t900\twide\nc1\t100\t200\t=nested <b>\nc1\t99000\t99100\tbare\nc2\t4\t5\tlone\nc3\t0\t70\tfar\n"


@pytest.fixture
def study(tmp_path, short_spans):
    """380 SNPs on c1, many at the same position, and one on c2. Returns their XᵀX and frequencies."""
    rng = np.random.default_rng(1)
    positions = np.append(np.sort(rng.integers(1, 300, 380)) * 10, 5)
    alt, total = neutral_counts(rng, 381, line_omega(20))
    contigs = ["c1"] * 380 + ["c2"]
    store_counts(tmp_path, contigs, positions, alt, total)
    (tmp_path / "genes.bed").write_text(BED)
    write_genes(tmp_path / "genes.bed", tmp_path / "counts", tmp_path / "genes.json")
    records = random_scan(rng, 381, 0)
    records["xtx"]["xtx"][:, 0] = records["xtx"]["xtx"][:, 0].round(1)

    def run(has_positions=True, **settings):
        store_counts(tmp_path, contigs, positions, alt, total, has_positions=has_positions)
        find(tmp_path, records, Model(line_omega(20)), {}, genes=tmp_path / "genes.json", **settings)
        return read_table(tmp_path / "regions" / "xtx.tsv")

    return run, positions, records["xtx"]["xtx"][:, 0], alt.sum(axis=1) / total.sum(axis=1)


@pytest.mark.parametrize("by", ["windows", "genes"])
def test_scores_are_the_published_formulas(study, by):
    run, positions, xtx, frequency = study
    z, weight = stats.norm.ppf((stats.rankdata(xtx) - 0.5) / len(xtx)), frequency * (1 - frequency)
    table = run(by=by, window=100).query("snps > 0")
    assert len(table) == (31 if by == "windows" else 3)
    for region in table.itertuples():
        inside = (
            (positions >= region.start)
            & (positions <= region.end)
            & ((positions == 5) == (region.chrom == "c2"))
        )
        assert region.snps == inside.sum()
        assert region.wza == pytest.approx(
            weight[inside] @ z[inside] / np.linalg.norm(weight[inside]), abs=1e-4
        )
        assert xtx[inside & (positions == region.peak_pos)].max() == xtx[inside].max()


def test_every_region_has_a_value_or_a_reason(study):
    windows = study[0](window=100).set_index("chrom")
    assert windows.loc["c2", "note"] == "one SNP"
    assert windows.loc["c3", "note"] == "no SNP on this contig"
    assert windows.drop("c3").notna().all(axis=None)
    notes = study[0](by="genes").set_index("genes")["note"]
    assert notes["bare"] == "no SNP"
    assert notes["far"] == "no SNP on this contig"
    assert notes["'=nested <b>"] == "no p-value with fewer than 20 regions"
    assert study[0](has_positions=False)["note"].str.contains("row numbers").all()


def test_tracks_are_zero_based_and_do_not_overlap(study, tmp_path):
    run, positions, xtx, _ = study
    run(by="genes")
    head, *lines = (
        gzip.decompress((tmp_path / "tracks" / "xtx.snps.bedgraph.gz").read_bytes()).decode().splitlines()
    )
    assert head.startswith("track type=bedGraph ")
    assert {"windowingFunction=maximum", "windowFunction=max"} <= set(head.split())
    expected = [f"c1\t{p - 1}\t{p}\t{xtx[positions == p].max():.1f}" for p in np.unique(positions[:-1])]
    assert lines == [*expected, f"c2\t4\t5\t{xtx[-1]:.1f}"]
    features = [
        line.split() for line in (tmp_path / "tracks" / "xtx.regions.bed").read_text().splitlines()[1:]
    ]
    assert [feature[:4] for feature in features] == [
        ["c1", "0", "900", "wide"],
        ["c1", "100", "200", "%3Dnested%20%3Cb%3E"],
        ["c2", "4", "5", "lone"],
    ]
    marks = (tmp_path / "tracks" / "xtx.candidates.bed").read_text()
    assert marks.startswith('track name="XtX candidates" ')
    assert f"\t{positions[xtx.argmax()]}\tsnp{xtx.argmax()}\t" in marks


def test_a_regions_shade_rises_with_its_score_and_is_never_zero(study, tmp_path):
    table = study[0](window=100).query("snps > 0").sort_values(["chrom", "start"])
    lines = (tmp_path / "tracks" / "xtx.regions.bed").read_text().splitlines()[1:]
    shades = [int(line.split()[4]) for line in lines]
    assert min(shades) == 1
    assert shades == pytest.approx(200 * table["wza_corrected"].clip(0, 5), abs=1)


def test_the_correction_gives_regions_of_any_size_the_same_chance():
    rng = np.random.default_rng(2)
    snps = np.ceil(rng.lognormal(2.5, 1.2, 20_000)).astype(int)
    scores = rng.standard_normal(len(snps)) * np.sqrt(1 + 0.3 * (snps - 1))
    _, p = correct_for_snp_number(scores, snps)
    for size in (snps <= 3, (snps > 3) & (snps < 100), snps >= 100):
        assert 0.025 < (p[size] < 0.05).mean() < 0.075


def test_strong_regions_that_are_rich_in_snps_do_not_hide_each_other():
    rng = np.random.default_rng(5)
    snps = np.append(np.full(12, 110), rng.integers(5, 120, 988))
    heights = np.append(np.full(12, 6), rng.standard_normal(988))
    corrected, p = correct_for_snp_number(heights * np.sqrt(1 + 0.15 * (snps - 1)), snps)
    assert corrected[:12] == pytest.approx(6, rel=0.15)
    assert np.flatnonzero(stats.false_discovery_control(p) < 0.05).tolist() == list(range(12))


@pytest.mark.parametrize("regions", [30, 1000])
def test_skewed_neutral_scores_seldom_give_a_discovery(regions):
    rng, found = np.random.default_rng(6), []
    for _ in range(200):
        snps = rng.integers(5, 120, regions)
        scores = stats.pearson3.rvs(0.6, size=regions, random_state=rng) * np.sqrt(1 + 0.15 * (snps - 1))
        found.append(stats.false_discovery_control(correct_for_snp_number(scores, snps)[1]).min() < 0.05)
    assert np.mean(found) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 200)


def test_a_region_gains_nothing_from_its_allele_frequencies(tmp_path):
    """Neutral unlinked SNPs, laid out so that the first 30 windows hold only common alleles."""
    rng, model, y = np.random.default_rng(3), Model(line_omega(8)), [3, 0, 6, 2, 7, 4, 1, 5]
    total = np.full((9000, 8), 40)
    alt = draw_counts(rng, draw_frequencies(rng, rng.beta(0.4, 0.4, len(total)), model.omega), total)
    maf = minor_allele_frequency(alt, total)
    common = np.flatnonzero(maf > 0.3)[:600]
    rows = np.append(common, np.setdiff1d(np.flatnonzero(maf >= 0.01), common))[:6000]
    store_counts(tmp_path, ["c"] * 6000, 5 * np.arange(1, 6001), alt[rows], total[rows])
    find(tmp_path, real_scan(alt[rows], total[rows], model, [y], 0.1), model, {"y": y}, window=100)
    for stem in ("xtx", "association-y"):
        scores = read_table(tmp_path / "regions" / f"{stem}.tsv").query("end <= 3000")["wza_corrected"]
        assert len(scores) == 30
        assert abs(scores.mean()) < 3 / np.sqrt(30)


def test_among_windows_of_one_snp_the_best_snp_leads_alone(tmp_path):
    rng = np.random.default_rng(4)
    store_counts(tmp_path, ["c"] * 2000, 100 * np.arange(1, 2001), *neutral_counts(rng, 2000, line_omega(8)))
    records = random_scan(rng, 2000, 0)
    find(tmp_path, records, Model(line_omega(8)), {}, window=100)
    table = read_table(tmp_path / "regions" / "xtx.tsv")
    assert table["peak_pos"][0] == 100 * (1 + records["xtx"]["xtx"][:, 0].argmax())
    assert table["wza"][0] == pytest.approx(stats.norm.isf(0.5 / 2000), abs=1e-4)
    assert table["wza"][1] < table["wza"][0]
    assert stats.kstest(table["wza"], "norm").statistic < 0.005


def test_planted_regions_rank_first_among_linked_snps(tmp_path):
    """Windows are coalescent loci. In the planted ones, selection has cut migration between two habitats."""
    warm, planted = np.arange(8) % 2, {20, 70, 110}
    positions, counts = [], []
    for window in range(120):
        history = msprime.Demography.island_model([1000] * 8, 6e-4)
        if window in planted:
            history.migration_matrix *= np.where(warm[:, None] == warm, 1, 0.02)
        samples = dict.fromkeys(range(8), 10)
        trees = msprime.sim_ancestry(
            samples, demography=history, sequence_length=1000, recombination_rate=1e-7, random_seed=1 + window
        )
        trees = msprime.sim_mutations(trees, 5e-8 * (1 + window % 4), model="binary", random_seed=1 + window)
        alt = trees.genotype_matrix().reshape(-1, 8, 20).sum(axis=2)
        common = np.abs(alt.sum(axis=1) - 80) < 76
        positions.append(1000 * window + 1 + trees.sites_position[common].astype(int))
        counts.append(alt[common])
    alt = np.concatenate(counts)
    total = np.full_like(alt, 20)
    store_counts(tmp_path, ["c"] * len(alt), np.concatenate(positions), alt, total)
    estimate = estimate_omega(alt[::5], total[::5], sweeps=300)
    model = Model(estimate.omega, estimate.ancestral_shape)
    find(tmp_path, real_scan(alt, total, model, [warm]), model, {"warm": warm.tolist()}, window=1000)
    assert set(read_table(tmp_path / "regions" / "association-warm.tsv")["start"][:3] // 1000) == planted

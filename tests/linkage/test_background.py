"""Blocks, and the background that Ω is estimated from."""

import numpy as np
import pandas as pd
import pytest
from made_up import line_omega, linked_to, neutral_counts, read_table, store_counts
from support import SHARED, needs_shared

from bayenv_core import api
from bayenv_core.counts.store import CountStore
from bayenv_core.linkage import background
from bayenv_core.linkage.background import find_background, write_background
from bayenv_core.model.spec import standardize
from bayenv_core.omega.controls import spread_controls

SNPS, POPULATIONS = 6000, 16
(CLINE,) = standardize([np.random.default_rng(1).normal(size=POPULATIONS)])


def stored(folder, alt, total, contigs=3, **options):
    names, positions = (
        np.repeat(list("abc")[:contigs], SNPS // contigs),
        1000 * (1 + np.arange(SNPS) % (SNPS // contigs)),
    )
    store_counts(folder, names, positions, alt, total, **options)
    return CountStore(folder / "counts")


def with_inversions(*stretches, effect=0.2):
    """A quarter of the SNPs in each stretch tag its arrangement. The first follows the cline."""
    rng = np.random.default_rng(2)
    alt, total = neutral_counts(rng, SNPS, line_omega(POPULATIONS))
    for number, (start, stop) in enumerate(stretches):
        tag = rng.binomial(40, np.clip(0.5 + effect * CLINE * (number == 0), 0, 1))
        rows = np.arange(start, stop, 4)
        alt[rows] = linked_to(rng, tag, total[0], len(rows))
    return alt, total


def test_unlinked_snps_make_no_block_and_few_are_left_out(tmp_path):
    found = find_background(stored(tmp_path, *with_inversions()))
    assert not len(found.blocks) and found.left_out.snps < 0.08 * SNPS


@pytest.mark.parametrize("sampled", [SNPS, SNPS // 3])
def test_inversions_are_blocks_with_their_ends_though_one_hardly_varies(tmp_path, monkeypatch, sampled):
    monkeypatch.setattr(background, "_MOST_SNPS", sampled)
    blocks = find_background(stored(tmp_path, *with_inversions((300, 901), (2500, 3301)))).blocks
    np.testing.assert_allclose([blocks.starts, blocks.stops], [[300, 2500], [901, 3301]], atol=40)


def test_a_noisy_block_with_a_fifth_of_a_small_studys_snps_is_not_whitened_away(tmp_path):
    rng = np.random.default_rng(3)
    alt, total = neutral_counts(rng, 500, line_omega(POPULATIONS, 0.002))
    rows = 200 + np.flatnonzero(rng.random(100) < 0.7)
    alt[rows] = rng.binomial(40, np.clip(0.5 + 0.15 * CLINE, 0, 1), (len(rows), POPULATIONS))
    store_counts(tmp_path, ["c"] * 500, 1000 * np.arange(1, 501), alt, total)
    found = find_background(CountStore(tmp_path / "counts"))
    np.testing.assert_allclose([found.blocks.starts, found.blocks.stops], [[200], [300]], atol=10)


def test_a_block_ends_with_its_contig(tmp_path):
    found = find_background(stored(tmp_path, *with_inversions((1600, 2401))))
    assert len(found.blocks) == 2 and found.blocks.stops[0] <= 2000 <= found.blocks.starts[1]


def test_omega_does_not_learn_an_inversion(tmp_path):
    def variance(alt, total):
        omega = api.estimate_omega(alt, total, trim=False, estimator="moments").omega
        return 1 / (CLINE @ np.linalg.solve(omega, CLINE))

    alt, total = with_inversions((300, 1500))
    store = stored(tmp_path, alt, total)
    rows, _ = spread_controls(store, 5000, 0, find_background(store).left_out)
    neutral = variance(*with_inversions())
    assert variance(alt[rows], total[rows]) == pytest.approx(neutral, rel=0.15)
    assert variance(alt, total) > 2 * neutral


def test_without_positions_the_order_still_guards_omega_but_no_block_is_listed(tmp_path):
    found = find_background(stored(tmp_path, *with_inversions((300, 901)), has_positions=False))
    assert not len(found.blocks) and found.left_out.contains(np.arange(300, 901)).mean() > 0.9


def test_a_genome_that_is_nearly_all_one_block_keeps_its_controls_and_is_warned_of(tmp_path, caplog):
    found = find_background(stored(tmp_path, *with_inversions((0, 5600)), contigs=1))
    write_background(tmp_path / "counts", tmp_path / "background.npz", tmp_path / "account")
    assert len(found.blocks) == 1 and not found.left_out.snps and "Most SNPs lie in" in caplog.text


@needs_shared
@pytest.mark.parametrize("name", ["inversion", "supergenes"])
def test_other_peoples_inversions_are_blocks(tmp_path, name):
    folder = SHARED / "data/linked" / name
    sites, (alt, total) = (
        read_table(folder / "counts.tsv.gz"),
        map(np.asarray, api.read_counts(folder / "counts.tsv.gz")),
    )
    store_counts(tmp_path, sites["chrom"].astype(str), sites["pos"], alt, total)
    store = CountStore(tmp_path / "counts")
    found = find_background(store).blocks
    first, last = store.take(found.starts), store.take(found.stops - 1)
    blocks = pd.DataFrame({"chrom": first.chrom.astype(int), "start": first.pos, "end": last.pos})
    for inversion in read_table(folder / "truth.tsv").query("kind == 'inversion'").itertuples():
        own = blocks[blocks["chrom"] == inversion.chrom]
        assert (np.abs(own[["start", "end"]] - [inversion.start, inversion.end]).max(axis=1) < 100_000).any()

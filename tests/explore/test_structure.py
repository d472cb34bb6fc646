"""F_ST, diversity, components, karyotypes and misfits, against what was simulated."""

import numpy as np
import pytest

from bayenv_core.counts.store import CountStore, write_store
from bayenv_core.explore.misfits import find_misfits
from bayenv_core.explore.structure import (
    Differences,
    Standardised,
    isolation_by_distance,
    principal_components,
)
from bayenv_core.model.reads import Likelihoods, encode
from bayenv_core.quality.snps import Snps
from bayenv_core.scan.planning import simulated_block
from bayenv_core.study.design import Design, Study
from bayenv_core.variants.records import DIPLOID, NO_CALL, Calls, Individuals
from benchmarks import karyotypes


@pytest.mark.parametrize("pool", [0, 10])
def test_fst_and_diversity_have_no_bias_from_small_samples_or_pools(pool, tmp_path):
    rng, drift = np.random.default_rng(1), np.array([0.02, 0.1, 0.2])
    p = rng.uniform(0.1, 0.9, (30_000, 1))
    frequencies = rng.beta(p * (1 / drift - 1), (1 - p) * (1 / drift - 1))
    total = rng.poisson(6, frequencies.shape)
    alt = rng.binomial(total, rng.binomial(pool, frequencies) / pool if pool else frequencies)
    write_store(tmp_path / "counts", list("abc"), [simulated_block("1", alt, total)])
    found = Differences(CountStore(tmp_path / "counts"), np.full(3, pool))
    assert found.fst()[[0, 0, 1], [1, 2, 2]] == pytest.approx([0.06, 0.11, 0.15], abs=0.006)
    expected = (2 * frequencies * (1 - frequencies)).mean(axis=0)
    assert found.diversity()["expected_heterozygosity"] == pytest.approx(expected, abs=0.004)


@pytest.mark.parametrize("form", ["calls", "likelihoods"])
def test_missing_data_draw_no_sample_toward_the_centre(form):
    rng, homes = np.random.default_rng(2), np.arange(2).repeat(30)
    genotypes = rng.binomial(2, rng.beta(4, 4, (4000, 2))[:, homes])
    genotypes[:, :10][rng.random((4000, 10)) < 0.8] = NO_CALL
    calls = Calls.of(DIPLOID[genotypes], None, Individuals(list(map(str, range(60))), homes.tolist()))
    snps = Snps(calls.sums(2, None)[0], calls, None)
    if form == "likelihoods":
        snps = Snps(
            snps.counts,
            None,
            Likelihoods(encode(np.log10(snps.genotype_likelihoods + 1e-9)), np.array([30, 30])),
        )
    first = principal_components(iter([Standardised.of_individuals(snps)]), 60).scores[:, 0]
    assert first[:10].mean() == pytest.approx(first[10:30].mean(), rel=0.1)
    assert np.all(first[:30, None] * first[30:] < 0)


def test_isolation_by_distance_is_found_only_where_it_is():
    rng = np.random.default_rng(3)
    places, noise = rng.uniform(0, 100, 12), rng.uniform(0, 0.01, (12, 12))
    distances = np.abs(places[:, None] - places)
    assert isolation_by_distance(noise + noise.T + distances / 1000, distances)[1] == 0.001
    assert isolation_by_distance(noise + noise.T, distances)[1] > 0.05


@pytest.mark.parametrize("scrambled", [False, True])
def test_scrambled_rows_are_found_as_a_run(scrambled):
    rng, names = np.random.default_rng(4), [f"p{n}" for n in range(150)]
    scores = rng.standard_normal((150, 10))
    altitude = scores[:, 0] + 0.2 * rng.standard_normal(150)
    altitude[60:100] = rng.permutation(altitude[60:100]) if scrambled else altitude[60:100]
    study = Study(Design(names, names), {"altitude": altitude.tolist()}, {})
    run = find_misfits(scores, Individuals(names, list(range(150))), study).run
    assert run == (pytest.approx((60, 99), abs=5) if scrambled else None)


def test_mountains_in_neighbouring_rows_are_not_taken_for_scrambling():
    rng, names = np.random.default_rng(4), [f"p{n}" for n in range(150)]
    scores = rng.standard_normal((150, 10))
    altitude, rain = scores[:, :2].T + 0.2 * rng.standard_normal((2, 150))
    altitude[60:100] += 2 * rng.standard_normal(40)
    study = Study(Design(names, names), {"altitude": altitude.tolist(), "rain": rain.tolist()}, {})
    assert find_misfits(scores, Individuals(names, list(range(150))), study).run is None


@pytest.mark.parametrize("design", ["usual", "sparse", "no recombination"])
def test_inversions_get_their_karyotypes_and_a_cold_region_none(design):
    counts = karyotypes.score(karyotypes.DESIGNS[design], 1)
    assert [counts[kind] for kind in karyotypes.KINDS] == [1, 1, 0, 0]
    assert counts["right"] > 0.97 * counts["karyotypes"]

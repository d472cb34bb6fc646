"""What every kind of test must do. A new kind is checked by being in the list."""

import numpy as np
import pytest
from made_up import find, planned, read_table, store_counts, tabulate
from model_studies import clades, simulated

from bayenv_core.errors import InputError
from bayenv_core.model.observed import Observed
from bayenv_core.model.simulate import draw_counts
from bayenv_core.model.spec import Diagnostic, Sampling
from bayenv_core.scan.measuring import measure
from bayenv_core.scan.tests import TEST_TYPES, chosen_types

ALT, TOTAL, MODEL, Y = simulated(clades(10), 2600)
COVARIATES = np.vstack([Y, np.arange(10) % 4])
ALT[0] = draw_counts(np.random.default_rng(1), np.clip(0.5 + 0.45 * Y[0], 0, 1), TOTAL[0])
every_kind = pytest.mark.parametrize("kind", TEST_TYPES.values(), ids=TEST_TYPES)


def values(kind, alt=ALT[:60], total=TOTAL[:60], model=MODEL, covariates=COVARIATES):
    return measure(Observed(alt, total), model, [kind], covariates, Sampling(1))[kind.name]


@every_kind
def test_values_do_not_depend_on_other_snps_or_tests(kind):
    together = measure(Observed(ALT, TOTAL)[:60], MODEL, list(TEST_TYPES.values()), COVARIATES, Sampling(1))
    assert (
        together[kind.name][[41, 0, 7]].tobytes()
        == values(kind, ALT[[41, 0, 7]], TOTAL[[41, 0, 7]]).tobytes()
    )


@every_kind
def test_alleles_units_and_order_do_not_matter(kind):
    order = np.random.default_rng(2).permutation(10)
    changed = (
        (TOTAL - ALT)[:60, order],
        TOTAL[:60, order],
        MODEL.of_populations(order),
        5 - 3 * COVARIATES[:, order],
    )
    expected = values(kind)[kind.statistic]
    np.testing.assert_allclose(values(kind, *changed)[kind.statistic], expected, rtol=0.01, atol=0.03)


@every_kind
def test_a_population_with_no_value_leaves_that_covariates_tests_alone(kind):
    gaps, known = COVARIATES.copy(), np.arange(10) > 1
    gaps[0, ~known] = np.nan
    alt = ALT[:60].copy()
    alt[5] = np.where(known, 0, TOTAL[5] // 2)
    found, whole = values(kind, alt, covariates=gaps), values(kind, alt)
    if not kind.per_covariate:
        assert np.isfinite(found[kind.statistic]).all()
        return
    varies = alt[:, known].any(axis=1) & (alt < TOTAL[:60])[:, known].any(axis=1)
    subset = alt[varies][:, known], TOTAL[:60][varies][:, known], MODEL.of_populations(known), gaps[:1, known]
    assert found[varies, 0].tobytes() == values(kind, *subset).tobytes()
    assert found[:, 1].tobytes() == whole[:, 1].tobytes()
    assert found[5, 0]["diagnostic"] == Diagnostic.MONOMORPHIC and np.isnan(found[5, 0][kind.statistic])


@every_kind
def test_a_planted_snp_leads_every_file(kind, tmp_path):
    named = {"first": COVARIATES[0].tolist(), "=gaps": [None, *COVARIATES[1, 1:]]}
    records = measure(
        Observed(ALT, TOTAL), MODEL, [kind], np.array(list(named.values()), float), Sampling(1, 0.25)
    )
    real, null, tests = records[:600], records[600:], planned(named, records)
    store_counts(tmp_path, ["c"] * 600, 60_000 * np.arange(1, 601), ALT[:600], TOTAL[:600])
    tabulate(tmp_path, real, tests, MODEL, [tmp_path / f"{test.stem}.tsv.gz" for test in tests], null)
    find(tmp_path, real, MODEL, named, null)
    stem, prefix = tests[0].stem, kind.prefix
    table, candidates = (
        read_table(tmp_path / f"{stem}.tsv.gz"),
        read_table(tmp_path / "candidates" / f"{stem}.tsv"),
    )
    assert list(table)[:7] == ["chrom", "pos", "id", "ref", "alt", "maf", kind.statistic]
    assert table[f"{prefix}_rank"].idxmin() == 0 and table[f"{prefix}_q"][0] < 0.01
    assert 0.02 < (table[f"{prefix}_p"] < 0.05).mean() < 0.09
    assert candidates[table.columns].iloc[0].equals(table.iloc[0])
    assert read_table(tmp_path / "regions" / f"{stem}.tsv")["peak_pos"][0] == 60_000
    assert "\tsnp0\t" in (tmp_path / "tracks" / f"{stem}.candidates.bed").read_text()
    assert read_table(tmp_path / "loci.tsv").loc[0, ["lead_id", "tests"]].tolist() == ["snp0", kind.name]


def test_a_study_gets_the_tests_that_it_asks_for_and_can_have():
    assert chosen_types([], 0) == ["xtx"]
    assert chosen_types([], 1) == ["selection", "association", "xtx"]
    assert chosen_types(["xtx", "joint"], 2) == ["joint", "xtx"]
    with pytest.raises(InputError, match="no test 'rda'"):
        chosen_types(["rda"], 2)
    with pytest.raises(InputError, match="more `covariates`"):
        chosen_types(["joint"], 1)

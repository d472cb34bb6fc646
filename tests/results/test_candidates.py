import numpy as np
import pytest
from made_up import (
    find,
    line_omega,
    neutral_counts,
    planned,
    read_table,
    real_scan,
    store_counts,
    tabulate,
)

from bayenv_core.loci.leads import leave_one_out, rests_on_one_population
from bayenv_core.model.observed import Observed
from bayenv_core.model.scan import scan
from bayenv_core.model.spec import Model, Sampling
from bayenv_core.scan.tests import plan_tests

MODEL = Model(line_omega(12))
Y = np.array([3, 9, 0, 6, 11, 2, 7, 4, 10, 1, 8, 25.0])  # the last population's is extreme
(TEST,) = plan_tests(["association"], {"y": Y}, {"y": "y"})


def test_an_outlier_population_is_named_and_a_cline_is_not_put_down_to_one():
    outlier, cline = np.append(np.full(11, 8), 38), np.minimum(4 + 3 * Y, 38).astype(int)
    alt = np.array([outlier, 40 - outlier, cline])
    total = np.full_like(alt, 40)
    top, without = leave_one_out(Observed(alt, total), MODEL, TEST, Sampling(1), tried=1)
    log10_bf = scan(alt, total, MODEL, Y[None, :], 1)["log10_bf"][:, 0]
    assert log10_bf.min() > 2
    assert top[:2].tolist() == [11, 11]
    assert rests_on_one_population(log10_bf, without, median=-0.5).tolist() == [True, True, False]


@pytest.mark.parametrize("pools", [None, np.full(12, 30)])
def test_the_population_is_the_one_that_a_full_search_finds(pools):
    model = Model(MODEL.omega, pool_chromosomes=pools)
    alt, total = neutral_counts(np.random.default_rng(1), 2000, model.omega)
    alt[::2, 4] = total[::2, 4] = 0
    best = np.argsort(-scan(alt, total, model, Y[None, :], 1)["log10_bf"][:, 0])[:40]
    alt, total = alt[best], total[best]
    each = [
        scan(alt * kept, total * kept, model, Y[None, :], 1)["log10_bf"][:, 0]
        for kept in 1 - np.eye(12, dtype=int)
    ]
    each = np.where(total.T > 0, each, np.inf)
    top, without = leave_one_out(Observed(alt, total), model, TEST, Sampling(1), tried=20)
    assert np.array_equal(top, each.argmin(axis=0))
    np.testing.assert_allclose(without, each.min(axis=0), atol=0.03)
    assert (leave_one_out(Observed(alt, total), model, TEST, Sampling(1), tried=2)[0] == top).mean() >= 0.85


def test_candidates_are_the_tables_snps_in_both_tails(tmp_path, short_spans):
    alt, total = neutral_counts(np.random.default_rng(2), 1000, MODEL.omega)
    names = [f"=p{j}" for j in range(12)]
    store_counts(tmp_path, ["c"] * 1000, 100 * np.arange(1, 1001), alt, total, names)
    records = real_scan(alt, total, MODEL, [Y])
    tabulate(
        tmp_path, records, planned({"y": Y}, records), MODEL, [tmp_path / "y.tsv.gz", tmp_path / "xtx.tsv.gz"]
    )
    find(tmp_path, records, MODEL, {"y": Y.tolist()}, tail=0.05)
    table, found = (
        read_table(tmp_path / "y.tsv.gz"),
        read_table(tmp_path / "candidates" / "association-y.tsv"),
    )
    expected = table.query("bf_rank <= 0.05 and rho_rank <= 0.05")
    assert 5 < len(expected) < 50
    expected = expected.sort_values("log10_bf", ascending=False, kind="stable", ignore_index=True)
    assert found[table.columns].equals(expected)
    assert set(found["top_population"]) <= {f"'{name}" for name in names}
    assert len(read_table(tmp_path / "candidates" / "xtx.tsv")) == 50

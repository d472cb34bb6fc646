import gzip

import numpy as np
import pysam
import pytest
from made_up import (
    line_omega,
    neutral_counts,
    planned,
    random_scan,
    read_table,
    scanned,
    store_counts,
    tabulate,
)
from scipy import stats

from bayenv_core.model.spec import Diagnostic, Model
from bayenv_core.significance.ranks import frequency_bin_edges

SNPS = 3000
pytestmark = pytest.mark.usefixtures("short_spans")


@pytest.fixture
def scan(tmp_path):
    rng = np.random.default_rng(1)
    contigs, positions = np.repeat(["=b", "a", "NA"], SNPS // 3), np.tile(10 * np.arange(1, 1001), 3)
    store_counts(tmp_path, contigs, positions, *neutral_counts(rng, SNPS, line_omega(4)))
    records = random_scan(rng, SNPS, 2)
    records["association"]["log10_bf"][:500] = records["association"]["log10_bf"][:500].round(1)  # many ties
    records["association"]["log10_bf"][7], records["xtx"]["xtx"][7] = 5000, 1e6
    return records, random_scan(rng, 5000, 2)


def write(folder, records, null, bins=10):
    tests = planned({f"y{n}": [0, 1, 2, 3] for n in range(records["association"].shape[1])}, records)
    paths = [folder / f"{test.stem}.tsv.gz" for test in tests]
    tabulate(folder, records, tests, Model(line_omega(4)), paths, null, bins)
    return [paths[-1], *paths[:-1]]


def share_at_least(values):
    return values.rank(method="max", ascending=False) / values.count()


def test_ranks_and_q_values_follow_from_the_printed_values(tmp_path, scan):
    xtx, association, _ = map(read_table, write(tmp_path, *scan))
    association["rho"] = association["rho"].abs()
    for table, column, prefix in (
        (xtx, "xtx", "xtx"),
        (association, "log10_bf", "bf"),
        (association, "rho", "rho"),
    ):
        np.testing.assert_allclose(table[f"{prefix}_rank"], share_at_least(table[column]), rtol=5e-6)
        in_bins = table.groupby("maf_bin")[column].transform(share_at_least)
        np.testing.assert_allclose(table[f"{prefix}_bin_rank"], in_bins, rtol=5e-6)
        if prefix != "rho":
            expected = stats.false_discovery_control(table[f"{prefix}_p"])
            np.testing.assert_allclose(table[f"{prefix}_q"], expected, rtol=5.01e-4)
            assert 0 < table[f"{prefix}_p"][7] <= table[f"{prefix}_q"][7] < 1e-200
    np.testing.assert_allclose(association["log10_bf"], scan[0]["association"]["log10_bf"][:, 0], atol=6e-5)
    ranges = xtx.groupby("maf_bin")["maf"].agg(["min", "max", "size"])
    assert len(ranges) == 10
    assert (ranges["min"].to_numpy()[1:] > ranges["max"].to_numpy()[:-1]).all()
    assert ranges["size"].between(220, 380).all()


def test_columns_without_a_null_and_the_index(tmp_path, scan):
    xtx, association, _ = write(tmp_path, scan[0], None)
    assert (
        " ".join(read_table(xtx)) == "chrom pos id ref alt maf xtx xtx_rank maf_bin xtx_bin_rank diagnostic"
    )
    assert " ".join(read_table(association)).startswith(
        "chrom pos id ref alt maf log10_bf beta beta_sd z rho r bf_rank rho_rank maf_bin"
    )
    assert read_table(xtx)["chrom"][0] == "'=b"
    found = pysam.TabixFile(str(association)).fetch("a", 19, 30)
    assert [line.split("\t")[2] for line in found] == ["snp1001", "snp1002"]


def test_the_diagnostic_is_each_tests_own_and_explains_a_missing_value(tmp_path, scan):
    records, null = scan
    for kind in ("xtx", "association"):
        records[kind]["diagnostic"][[0, 1]] = Diagnostic.LONG_CHAIN
    records["association"]["diagnostic"][1, 0] = Diagnostic.DOUBTFUL
    records["association"]["log10_bf"][2, 0] = np.nan
    xtx, first, second = map(read_table, write(tmp_path, records, null))
    assert list(xtx["diagnostic"][:3]) == list(second["diagnostic"][:3]) == ["long_chain", "long_chain", "ok"]
    assert list(first["diagnostic"][:3]) == ["long_chain", "doubtful", "doubtful"]
    assert first.loc[2, ["bf_rank", "bf_bin_rank", "bf_p", "bf_q"]].isna().all()
    np.testing.assert_allclose(first["bf_rank"], share_at_least(first["log10_bf"]), rtol=5e-6)


def test_another_covariate_changes_nothing(tmp_path, scan):
    def second_only(records):
        alone = random_scan(np.random.default_rng(0), len(records), 1)
        alone["xtx"], alone["association"] = records["xtx"], records["association"][:, 1:]
        return alone

    xtx, _, second = (gzip.decompress(path.read_bytes()) for path in write(tmp_path, *scan))
    assert [gzip.decompress(path.read_bytes()) for path in write(tmp_path, *map(second_only, scan))] == [
        xtx,
        second,
    ]


@pytest.mark.parametrize(
    ("frequencies", "edges"),
    [
        ([0.1] * 5000, []),
        (np.linspace(0.01, 0.5, 399), []),
        ([0.01] * 5000 + [0.2] * 300 + [0.3] * 50, [0.2]),
    ],
)
def test_bins_split_no_tie_and_are_never_small(frequencies, edges):
    assert frequency_bin_edges(np.array(frequencies), 10).tolist() == edges


@pytest.mark.parametrize("snps", [9, 11])
def test_a_scan_of_another_length_than_its_store_is_refused(tmp_path, snps):
    rng = np.random.default_rng(0)
    store_counts(tmp_path, ["c"] * 10, np.arange(1, 11), *neutral_counts(rng, 10, line_omega(4)))
    records = random_scan(rng, snps, 0)
    with pytest.raises(RuntimeError, match=f"has {snps} SNPs, but .* has 10"):
        scanned(tmp_path / "counts", records).values(*planned({}, records))

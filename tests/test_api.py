import doctest

import numpy as np
import pandas as pd
import pytest
from model_studies import clades, simulated
from support import ROOT

from bayenv_core import api

NAMES = list("abcde")


@pytest.fixture
def study():
    alt, total, model, y = simulated(clades(5), 12, effect=0.1)
    return {
        "alt": pd.DataFrame(alt, columns=NAMES),
        "total": pd.DataFrame(total, columns=NAMES),
        "omega": pd.DataFrame(model.omega, NAMES, NAMES),
        "covariates": pd.DataFrame({"heat": y[0], "rain": y[0] ** 2}, NAMES),
        "pool_chromosomes": pd.Series([10, 20, 30, 40, 50], NAMES),
    }


def test_the_documented_examples():
    outcome = doctest.testfile(str(ROOT / "docs/reference/api.md"), module_relative=False, encoding="utf-8")
    assert outcome.attempted > 10 and not outcome.failed


def test_every_function_has_an_example_that_holds(monkeypatch):
    monkeypatch.chdir(ROOT / "tests" / "release")
    examples = {found.name.rpartition(".")[2]: found for found in doctest.DocTestFinder().find(api)}
    shared, runner = examples["api"], doctest.DocTestRunner()
    assert not runner.run(shared, clear_globs=False).failed
    for name in set(api.__all__) - {"InputError"}:
        examples[name].globs |= shared.globs
        outcome = runner.run(examples[name])
        assert outcome.attempted and not outcome.failed, name


def test_find_loci_keeps_a_study_of_pools_with_its_positions_and_names(tmp_path):
    alt, total = api.read_counts(ROOT / "tests/release/pools/results/counts.tsv.gz")
    sites = pd.read_csv(ROOT / "tests/release/pools/populations.tsv", sep="\t", index_col=0).iloc[::-1]
    config = {
        "calibration": {"null_snps": 0},
        "omega": {"estimator": "moments"},
        "model": {"ancestral_shape": 1},
    }
    pools = {"pool_chromosomes": sites["pool_chromosomes"]}
    with pytest.warns(UserWarning, match="control SNPs"):
        found = api.find_loci(alt, total, sites["temperature"], config=config, folder=tmp_path, **pools)
    assert set(found.tests) == {"xtx", "association/temperature", "selection/temperature"}
    table = found.tests["association/temperature"].set_index(["chrom", "pos"])
    omega = pd.read_csv(tmp_path / "results/omega.tsv", sep="\t", index_col=0)
    scanned = api.scan(alt, total, omega, sites["temperature"], **pools)
    assert table.index.equals(scanned.index.droplevel("id"))
    np.testing.assert_allclose(table[["log10_bf", "beta"]], scanned[["log10_bf", "beta"]], atol=2e-3)
    with pytest.raises(api.InputError, match="not empty"):
        api.find_loci(alt, total, folder=tmp_path)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"variants": "other.vcf"}, "may not set"),
        ({"filtres": {}}, "filtres"),
        ({"omega": {"file": "absent.tsv"}}, "absent.tsv"),
    ],
)
def test_find_loci_refuses_a_bad_config(study, config, message):
    with pytest.raises(api.InputError, match=message):
        api.find_loci(study["alt"], study["total"], config=config)


@pytest.mark.parametrize("argument", ["covariates", "adjust_for"])
def test_find_loci_refuses_two_columns_of_one_name(study, argument):
    columns = study["covariates"].set_axis(["mean", "mean"], axis=1)
    with pytest.raises(api.InputError, match="columns are called 'mean'"):
        api.find_loci(study["alt"], study["total"], **{argument: columns})


def test_posterior_mean_warns_if_the_adjustment_explains_the_covariate(study):
    heat = study.pop("covariates")["heat"]
    with pytest.warns(UserWarning, match="explains 100%"):
        api.posterior_mean(np.dot, covariate=heat, adjust_for=2 * heat, draws=2, **study)


def test_frames_join_by_name_and_arrays_by_order(study):
    found = api.scan(**study)
    reversed_ = {name: study[name].iloc[::-1] for name in ("omega", "covariates", "pool_chromosomes")}
    pd.testing.assert_frame_equal(api.scan(study["alt"], study["total"].iloc[:, ::-1], **reversed_), found)
    bare = api.scan(**{name: value.to_numpy() for name, value in study.items()})
    assert found["covariate"].tolist() == ["heat"] * 12 + ["rain"] * 12
    np.testing.assert_array_equal(bare["log10_bf"], found["log10_bf"])


def test_names_join_as_pandas_reads_them_from_a_result_file(study):
    names, read = ["1", "2", "=c", "d", "e"], [1, 2, "'=c", "d", "e"]
    alt, total = (study[name].set_axis(names, axis=1) for name in ("alt", "total"))
    omega = study["omega"].set_axis(read).set_axis(read, axis=1).iloc[::-1]
    expected = api.scan(study["alt"], study["total"], study["omega"])
    pd.testing.assert_frame_equal(api.scan(alt, total, omega), expected)


def test_a_population_with_a_gap_gets_no_offset_and_moves_no_other():
    alt, total, _, y = simulated(clades(8), 100, effect=0.1)
    today = np.append(y[0][:-1], np.nan)
    offsets = api.genetic_offset(alt, total, today, today + 1).offsets["offset"]
    without = api.genetic_offset(alt[:, :-1], total[:, :-1], today[:-1], today[:-1] + 1).offsets["offset"]
    np.testing.assert_allclose(offsets, [*without, np.nan])


def test_posterior_mean_of_pearson_is_r(study):
    heat = study.pop("covariates")["heat"]
    mean = api.posterior_mean(lambda x, y: np.corrcoef(x, y)[0, 1], covariate=heat, draws=1000, **study)
    np.testing.assert_allclose(mean, api.scan(covariates=heat, **study)["r"], atol=0.05)


@pytest.mark.parametrize(
    ("argument", "change", "message"),
    [
        ("alt", lambda alt: alt + 100, "exceeds `total`"),
        ("alt", lambda alt: alt / 7, "whole numbers"),
        ("total", lambda total: total.where(total < 30), "missing"),
        ("total", lambda total: total.iloc[1:], "same SNPs"),
        ("omega", lambda omega: omega.drop(index="c"), "lacks population 'c'"),
        ("omega", lambda omega: -omega, "positive definite"),
        ("omega", lambda omega: np.triu(omega), "symmetric"),
        ("covariates", lambda table: table.assign(rain=1), "'rain' is the same"),
        ("covariates", lambda table: table.to_numpy().T, "5 populations"),
        ("covariates", lambda table: table.assign(rain=list("wwddd")), "get_dummies"),
        ("pool_chromosomes", lambda _: 1, "from 2"),
        ("whitening", lambda _: "choleski", "whitening"),
        ("ancestral_shape", lambda _: "estimate", "must be a number"),
    ],
)
def test_bad_arguments_are_named(study, argument, change, message):
    with pytest.raises(api.InputError, match=message):
        api.scan(**study | {argument: change(study.get(argument))})


def test_a_damaged_count_table_is_refused_by_line(tmp_path):
    (tmp_path / "counts.tsv").write_text(
        "chrom\tpos\tid\tref\talt\tNA\tb\n1\t5\t.\tA\tC\t1,2\t3,4\n1\t6\t.\tA\tC\t1,2\t3\n"
    )
    with pytest.raises(api.InputError, match="line 3"):
        api.read_counts(tmp_path / "counts.tsv")


def test_a_function_that_changes_the_covariate_spoils_no_other_draw(study):
    def doubling(x, y):
        y *= 2
        return y[0]

    heat = study.pop("covariates")["heat"]
    plain, doubled = (api.posterior_mean(f, covariate=heat, **study) for f in (lambda x, y: y[0], doubling))
    np.testing.assert_allclose(doubled, 2 * plain)

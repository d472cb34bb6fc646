"""`adjust_for`, where a batch correlates 0.7 with the covariate and has SNPs of its own."""

import numpy as np
import pandas as pd
import pytest
from made_up import find, line_omega, neutral_counts, read_table, real_scan, store_counts

from bayenv_core import api
from bayenv_core.errors import InputError
from bayenv_core.model.spec import Model, standardize
from bayenv_core.study.config import load_config
from bayenv_core.study.load import load_study

POPULATIONS, SNPS = 20, 4000
OMEGA, BATCH = line_omega(POPULATIONS, 0.02), np.resize([0, 1, 1, 0], POPULATIONS)
OF_BATCH, SELECTED = np.arange(50, SNPS, 200), np.arange(150, SNPS, 400)
TESTS = ("selection", "association", "xtx")


@pytest.fixture(scope="module")
def study():
    rng, (batch,) = np.random.default_rng(1), standardize([BATCH])
    other = rng.normal(size=POPULATIONS)
    heat = 0.7 * batch + np.sqrt(0.51) * standardize([other - batch * (other @ batch) / (batch @ batch)])[0]
    alt, total = neutral_counts(rng, 2 * SNPS, OMEGA)
    alt[OF_BATCH] = rng.binomial(40, rng.uniform(0.1, 0.3, (len(OF_BATCH), 1)) + 0.55 * BATCH)
    alt[SELECTED] = rng.binomial(40, np.clip(0.5 + 0.3 * heat, 0, 1), (len(SELECTED), POPULATIONS))
    return alt, total, heat


@pytest.mark.parametrize("adjusted", [False, True])
def test_it_removes_the_batchs_loci_and_keeps_the_true_ones(study, tmp_path, adjusted):
    alt, total, heat = study
    Model(OMEGA).adjusted_for(np.array([BATCH] * adjusted)).save(tmp_path / "model.npz")
    model = Model.load(tmp_path / "model.npz")
    store_counts(tmp_path, ["c"] * SNPS, 100_000 * np.arange(1, SNPS + 1), alt[:SNPS], total[:SNPS])
    records = real_scan(alt, total, model, [heat], 0.25, TESTS)
    find(tmp_path, records[:SNPS], model, {"heat": heat.tolist()}, records[SNPS:], fit_to_bulk=True)
    listed = set(read_table(tmp_path / "loci.tsv")["lead_pos"] // 100_000 - 1)
    assert listed >= set(SELECTED) and len(listed & set(OF_BATCH)) == (0 if adjusted else len(OF_BATCH))
    assert len(listed - {*SELECTED, *OF_BATCH}) <= 4
    np.testing.assert_allclose(model.drift, OMEGA, atol=1e-12)


@pytest.mark.parametrize("test", ["association", "selection"])
def test_its_bayes_factors_are_the_plain_samplers(study, test):
    alt, total, heat = study
    rows = [OF_BATCH[0], SELECTED[0], 0, 1][: 4 if test == "association" else 3]
    fast, plain = (
        api.scan(alt[rows], total[rows], OMEGA, heat, test=test, adjust_for=BATCH, sampler=sampler)[
            "log10_bf"
        ]
        for sampler in ("fast", "plain")
    )
    assert np.sqrt(np.mean(((fast - plain) / np.maximum(plain / 4, 1)) ** 2)) < 0.03


def test_the_api_warns_of_a_covariate_that_the_columns_explain(study):
    alt, total, heat = study
    with pytest.warns(UserWarning, match="explains 9"):
        api.scan(alt[:2], total[:2], OMEGA, heat, adjust_for=heat + 0.3 * np.resize([1, -1], POPULATIONS))


def loaded(folder, **changes):
    homes = np.arange(8).repeat(4)
    sheet = pd.DataFrame(
        {"sample": [f"s{number}" for number in range(32)], "population": [f"p{j}" for j in homes]}
    )
    sheet["heat"], sheet["warmth"], sheet["lane"] = homes, homes + homes % 2 / 2, homes % 3
    sheet["Sex"] = np.where(np.arange(32) % 4 < homes % 3 + 1, "F", "male")
    sheet["plate"], sheet["gappy"] = np.resize(list("aabbbccca"), 32), np.where(homes == 5, "NA", homes**2)
    sheet.to_csv(folder / "sheet.tsv", sep="\t", index=False)
    return load_study(
        load_config({"variants": "a", "samples": "sheet.tsv", "covariates": ["heat"]} | changes, folder)
    )


def test_a_column_of_the_samples_becomes_each_populations_share(tmp_path):
    study = loaded(tmp_path, adjust_for=["Sex", "plate"])
    assert list(study.adjusted_for) == ["Sex=male", "plate=a", "plate=b", "plate=c"] and list(
        study.covariates
    ) == ["heat"]
    assert (
        study.adjusted_for["Sex=male"][:3] == [0.75, 0.5, 0.25]
        and study.females["s0"]
        and not study.females["s1"]
    )


def test_a_column_that_misleads_is_warned_of_before_the_run(tmp_path):
    (warning,) = loaded(tmp_path, adjust_for=["warmth"]).warnings
    assert "explains 99% or more" in warning


@pytest.mark.parametrize(
    ("columns", "said"),
    [(["heat"], "in both"), (["gappy"], "no value for 'p5'"), (["platte"], "plate")]
    + [(["Sex", "plate", "warmth", "population=p1", "population=p2"], "6 of the 7 contrasts")],
)
def test_what_cannot_be_adjusted_for_is_refused(tmp_path, columns, said):
    with pytest.raises(InputError, match=said):
        loaded(tmp_path, adjust_for=columns)

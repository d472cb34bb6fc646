"""The offset of simulated SNPs whose effects are known."""

import numpy as np
import pandas as pd
import pytest
from support import SHARED, needs_shared

from bayenv_core import api
from bayenv_core.offset import effects

POPULATIONS, SNPS, RESPONDING, EFFECT = 30, 1500, 60, 0.12


def simulated(seed=1, covariates=5):
    """Only `env0` acts. `env1` follows two lineages, between which every SNP has drifted."""
    rng = np.random.default_rng(seed)
    lineage = np.arange(POPULATIONS) % 2 - 0.5
    today = pd.DataFrame(rng.normal(size=(POPULATIONS, covariates))).add_prefix("env")
    today["env1"] = lineage + 0.1 * today["env1"]
    today = (today - today.mean()) / today.std()
    frequencies = 0.5 + rng.normal(0, 0.15, (SNPS, 1)) * lineage + rng.normal(0, 0.03, (SNPS, POPULATIONS))
    frequencies[:: SNPS // RESPONDING] += np.outer(rng.normal(0, EFFECT, RESPONDING), today["env0"])
    total = np.full(frequencies.shape, 60)
    return rng.binomial(total, frequencies.clip(0, 1)), total, today, today + rng.normal(0, 0.7, today.shape)


@pytest.fixture(scope="module")
def study():
    return simulated()


@pytest.fixture(scope="module")
def found(study):
    return api.genetic_offset(*study)


def r_squared(values, today, new):
    return np.corrcoef(values, (new - today)["env0"] ** 2)[0, 1] ** 2


@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_the_offset_follows_the_covariate_that_acts_and_drift_keeps_a_minor_share(monkeypatch, seed):
    """The responding SNPs have drifted too, and the method discounts only part of that: see `whitener`."""
    monkeypatch.setattr(effects, "RESAMPLES", 2)
    alt, total, today, new = simulated(seed)
    found = api.genetic_offset(alt, total, today, new.assign(env1=today["env1"]))
    importance = found.importance["importance"]
    assert r_squared(found.offsets["offset"], today, new) > 0.99
    assert importance["env2":].sum() < 0.02
    # Least squares gives the lineages' covariate about 80% of the importance.
    squares = np.square(np.linalg.lstsq(today, (alt / total).T - 0.5)[0]).mean(axis=1)
    assert importance["env1"] < 0.5 * squares[1] / squares.sum()


def test_the_distance_is_euclidean_and_the_shares_add_up(study, found):
    today, new = study[2:]
    assert found.offsets["distance"].to_numpy() == pytest.approx(np.linalg.norm(new - today, axis=1))
    assert found.importance[["importance", "share_of_offset"]].sum().tolist() == pytest.approx([1, 1])


def test_where_all_snps_respond_alike_the_offset_is_their_squared_change(study):
    today, new = study[2:]
    slopes = np.random.default_rng(2).choice([-1, 1], (200, 1)) * np.array([0.06, -0.03, 0, 0, 0.02])
    alt = np.round(10**5 * (0.5 + slopes @ today.to_numpy().T))
    offsets = api.genetic_offset(alt, np.full(alt.shape, 10**5), today, new).offsets["offset"]
    assert offsets.to_numpy() == pytest.approx(((new - today) @ slopes[0]) ** 2, abs=1e-6)


def test_units_alleles_and_the_order_of_populations_do_not_matter(study, found):
    alt, total, today, new = study
    today, new = (([10, 1, -2, 1, 1000] * values + 273)[::-1] for values in (today, new))
    again = api.genetic_offset((total - alt)[:, ::-1], total, today, new).offsets["offset"]
    assert again.to_numpy()[::-1] == pytest.approx(found.offsets["offset"], rel=1e-3)


def test_a_repeated_covariate_does_not_count_twice(study, found):
    alt, total, today, new = study
    again = api.genetic_offset(alt, total, *(values.assign(twin=values["env0"]) for values in (today, new)))
    assert again.offsets["offset"].to_numpy() == pytest.approx(found.offsets["offset"], rel=0.1)


def test_there_may_be_more_covariates_than_populations():
    alt, total, today, new = simulated(covariates=40)
    offsets = api.genetic_offset(alt, total, today, new.assign(env1=today["env1"])).offsets["offset"]
    assert r_squared(offsets, today, new) > 0.99


def test_missing_calls_and_an_empty_population_change_little(study, found):
    alt, total, today, new = study
    called = np.random.default_rng(3).random(alt.shape) > 0.1
    called[:, 0] = False
    offsets = api.genetic_offset(alt * called, total * called, today, new).offsets["offset"]
    assert np.corrcoef(offsets, found.offsets["offset"])[0, 1] > 0.98


def test_the_interval_is_as_wide_as_the_scatter_and_linked_copies_do_not_narrow_it(study, found):
    alt, total, today, new = study

    def width(table):
        worst = table.loc[table["rank"].idxmin()]
        assert worst["offset_low"] < worst["offset"] < worst["offset_high"]
        return (worst["offset_high"] - worst["offset_low"]) / worst["offset"]

    # The mean of n squared normal effects has a relative SD of √(2/n).
    assert 0.5 < width(found.offsets) / (4 * np.sqrt(2 / RESPONDING)) < 1.5
    copied = api.genetic_offset(alt.repeat(9, axis=0), total.repeat(9, axis=0), today, new)
    assert width(copied.offsets) > 0.7 * width(found.offsets)


def test_values_beyond_the_sampled_range_are_flagged_and_seed_comes_from_the_match(study):
    alt, total, today, _ = study
    new = today.copy()
    new.loc[0] = today.loc[7]
    new.loc[1, "env3"] = today["env3"].max() + 0.01
    found = api.genetic_offset(alt, total, today, new)
    assert found.offsets["extrapolates"].tolist() == ["no", "yes", *["no"] * 28]
    assert found.offsets.loc[1, "outside"] == "env3"
    assert (found.offsets["offset"][2:] == 0).all()
    sources = found.seed_sources.query("site == 0")
    assert sources.iloc[0][["source", "offset"]].tolist() == [7, 0]
    assert sources["offset"].is_monotonic_increasing
    assert sources["local_offset"].tolist() == [found.offsets.loc[0, "offset"]] * 5


def test_frames_are_joined_by_name_and_what_is_lacking_is_refused(study, found):
    alt, total, today, new = study
    joined = api.genetic_offset(pd.DataFrame(alt), pd.DataFrame(total), today, new.iloc[::-1, ::-1])
    assert joined.offsets["offset"].tolist() == pytest.approx(found.offsets["offset"].tolist())
    with pytest.raises(api.InputError, match="lacks covariate 'env2'"):
        api.genetic_offset(alt, total, today, new.drop(columns="env2"))
    with pytest.raises(api.InputError, match="needs 20 SNPs"):
        api.genetic_offset(alt[:5], total[:5], today, new)
    with pytest.warns(UserWarning, match="other units"):
        api.genetic_offset(alt[:50], total[:50], today, new + 273)


@needs_shared
def test_the_offset_predicts_lost_survival_in_leas_simulation():
    folder = SHARED / "data" / "offset"
    today, new, truth = (
        pd.read_csv(folder / f"{n}.tsv", sep="\t", index_col=0) for n in ("populations", "future", "truth")
    )
    offsets = api.genetic_offset(*api.read_counts(folder / "counts.tsv.gz"), today, new).offsets["offset"]
    assert offsets.corr(truth["survival_loss"]) ** 2 > 0.71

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


def test_the_offset_is_the_squared_change_at_the_snps_that_respond(study):
    today, new = study[2:]
    rng, slopes = np.random.default_rng(2), np.array([0.09, 0, 0, 0, 0])
    frequencies = rng.normal(0.5, 0.02, (SNPS, POPULATIONS))
    frequencies[:RESPONDING] += np.outer(
        rng.choice([-1, 1], RESPONDING), today @ slopes
    )  # side by side, yet unlinked
    alt = np.round(10**5 * frequencies)
    offsets = api.genetic_offset(alt, np.full(alt.shape, 10**5), today, new).offsets["offset"]
    true = ((new - today) @ slopes) ** 2
    # Neutral SNPs that seem to respond dilute the mean a little.
    assert offsets.corr(true) > 0.999 and 0.75 < offsets.sum() / true.sum() < 1


def drifted(rng, today, snps=3000):
    ancestral = rng.uniform(0.1, 0.9, (snps, 1))
    return ancestral + np.sqrt(ancestral * (1 - ancestral) * 0.02) * rng.normal(size=(snps, len(today)))


def offsets_of(rng, frequencies, today, new):
    total = np.full(frequencies.shape, 60)
    return api.genetic_offset(rng.binomial(total, frequencies.clip(0, 1)), total, today, new)


@pytest.mark.parametrize("founders", [1, 3, 10])
def test_with_no_selection_a_bottleneck_leaves_the_distance_and_wide_ranges(study, founders):
    rng, today, new = np.random.default_rng(founders), study[2].copy(), study[3]
    today.loc[0, "env2"] = 5
    frequencies = drifted(rng, today)
    frequencies[:, 0] = rng.binomial(2 * founders, frequencies[:, 0].clip(0, 1)) / 2 / founders
    found = offsets_of(rng, frequencies, today, new)
    assert found.offsets["offset"].corr(found.offsets["distance"] ** 2) > 0.95
    importance = found.importance.loc["env2"]
    assert (
        importance["importance"] < 0.3 and importance["importance_high"] - importance["importance_low"] > 0.5
    )


def test_an_inversion_counts_as_one_locus(study):
    rng, (today, new) = np.random.default_rng(4), study[2:]
    frequencies = drifted(rng, today)
    frequencies[:2400:120] = 0.5 + 0.2 * today["env0"].to_numpy() + rng.normal(0, 0.06, (20, POPULATIONS))
    inversion = 0.5 + 0.2 * today["env3"].to_numpy() + rng.normal(0, 0.06, POPULATIONS)
    frequencies[2600:2900] = inversion
    importance = offsets_of(rng, frequencies, today, new).importance["importance"]
    assert importance["env0"] > 0.8 and 0.02 < importance["env3"] < 0.15


def test_a_batch_that_is_adjusted_for_gives_its_covariate_nothing(study):
    rng, today = np.random.default_rng(5), study[2].to_numpy(copy=True)
    batch, frequencies = 1.0 * (today[:, 3] > 0), drifted(rng, study[2])
    today[:, 3] = batch + 0.1 * today[:, 3]
    frequencies[::100] = 0.5 + 0.15 * today[:, 0] + rng.normal(0, 0.03, (30, POPULATIONS))
    frequencies[50::100] = 0.2 + 0.6 * batch + rng.normal(0, 0.03, (30, POPULATIONS))
    shares = []
    for adjusted_for in ([], [batch]):
        found = effects.fit_effects(
            lambda a, b: frequencies[a:b].clip(0, 1), 3000, today, list("abcde"), 1, adjusted_for
        )
        shares.append(found.mean_square[3, 3] / found.mean_square.trace())
    assert shares[0] > 0.25 and shares[1] < 0.05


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


@needs_shared
@pytest.mark.parametrize("garden", ["MD", "NC", "VT"])
def test_in_the_spruce_gardens_it_is_as_good_as_the_distance(garden):
    folder = SHARED / "data" / "spruce"
    today, new = (
        pd.read_csv(folder / f"{name}.tsv", sep="\t", index_col=0) for name in ("populations", garden)
    )
    found = api.genetic_offset(*api.read_counts(folder / "counts.tsv"), today, new).offsets
    growth = pd.read_csv(folder / "commonGarden.csv", index_col=0).query("Garden == @garden")["Growth"]
    assert -found["offset"].corr(growth) > -found["distance"].corr(growth) - 0.05

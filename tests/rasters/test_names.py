"""Which band or column a covariate is, today and in a scenario."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from made_rasters import SITES, climate_cells, study_at, write_raster, write_table

from bayenv_core.errors import InputError
from bayenv_core.io.names import best_named

SLOPE = (climate_cells()["bio_1"] - 11) / 10  # from 0 to 1, so that a layer's level shows in its values


def layers(folder, **levels):
    """A file of one band for each name."""
    return [write_raster(folder / f"{name}.tif", {0: level + SLOPE}) for name, level in levels.items()]


def stack(path, levels, name=lambda number: number):
    return write_raster(path, {name(number): level + SLOPE for number, level in enumerate(levels, 1)})


def levels_of(values):
    return [int(column[0]) for column in values.values()]


def with_scenario(folder, today, later, **config):
    study = study_at(
        folder, rasters=today, offset={"scenarios": {"later": later}}, confirm=["scenario_units"], **config
    )
    return levels_of(study.covariates), levels_of(study.scenarios["later"]["values"])


def with_tables(folder, today, later, covariates):
    sites = {name: [100 * k + n for k in range(1, len(today) + 1)] for n, name in enumerate(SITES)}
    rows = ([name, *(100 * k + n + 1 for k in range(1, len(later) + 1))] for n, name in enumerate(SITES))
    write_table(folder / "later.tsv", ["population", *later], *rows)
    offset = {"scenarios": {"later": "later.tsv"}}
    return study_at(folder, sites, today, covariates=covariates, offset=offset, confirm=["scenario_units"])


@pytest.mark.parametrize(
    ("wanted", "other"),
    [
        ("DD0", "DD_0"),
        ("DD_18_wt", "DD18_wt"),
        ("days>5", "days<5"),
        ("frost 5", "frost -5"),
        ("depth_0.5", "depth_0.05"),
        ("Rh+", "Rh-"),
        ("bio1", "bio_1km_elevation"),
        ("bio2", "bio_2.5m_07"),
    ],
)
def test_names_that_mean_different_things_never_match(wanted, other):
    assert best_named(wanted, {0: [other], 1: [f"now_{other}"]}) == []


@pytest.mark.parametrize(("tested", "twin"), [("T5", "T_5"), ("pH", "PH"), ("snow depth", "snow.depth")])
def test_a_scenarios_column_is_a_guess_only_if_the_study_lacks_its_twin(tmp_path, tested, twin):
    with pytest.raises(InputError, match=f"lacks covariate '{tested}'.*Add it under that name"):
        with_tables(tmp_path, [tested, twin], [twin], [tested])
    assert levels_of(
        with_tables(tmp_path, [tested, twin], [twin, tested], [tested]).scenarios["later"]["values"]
    ) == [201]
    assert f"{tested!r} is its column {twin!r}" in " ".join(
        with_tables(tmp_path, [tested], [twin], [tested]).notes
    )


def test_the_very_spelling_decides_within_a_series_of_files(tmp_path):
    today = layers(tmp_path, now_T5=10, now_T_5=20, now_T5_summer=30)
    later = layers(tmp_path, then_T5=11, then_T_5=21, then_T5_summer=31)
    assert with_scenario(tmp_path, today, later, covariates=["T_5", "T5"]) == ([20, 10], [21, 11])
    for lacking in (later[1:2], later[2:]):
        with pytest.raises(InputError, match="lacks covariate 'T5'"):
            with_scenario(tmp_path, today, lacking, covariates=["T5"])
    with pytest.raises(InputError, match="'T5' could be.*Give its whole name"):
        study_at(tmp_path, rasters=today + later, covariates=["T5"])
    assert levels_of(study_at(tmp_path, rasters=today + later, covariates=["then_T5"]).covariates) == [11]


def test_a_column_of_the_very_name_wins_over_a_band_named_alike_unless_they_agree(tmp_path):
    files = layers(tmp_path, T_5=20)
    sites = {name: (*place, n) for n, (name, place) in enumerate(SITES.items())}
    study = study_at(tmp_path, sites, ("lon", "lat", "T5"), rasters=files, covariates=["T5"])
    assert study.covariates["T5"] == list(range(6))
    read = study_at(tmp_path, rasters=files).covariates["T_5"]
    sites = {name: (*SITES[name], round(value, 4)) for name, value in zip(SITES, read, strict=True)}
    assert (
        study_at(tmp_path, sites, ("lon", "lat", "T5"), rasters=files, covariates=["T5"]).covariates["T5"]
        == read
    )


@pytest.mark.parametrize(
    "today",
    [
        ("wc2.1_30s_bio_2", "wc2.1_30s_bio_10"),
        ("wc2.0_bio_10m_02", "wc2.0_bio_10m_10"),
        ("CHELSA_bio2_1981-2010_V.2.1", "CHELSA_bio10_1981-2010_V.2.1"),
        ("CHELSA_bio10_02", "CHELSA_bio10_10"),
    ],
)
@pytest.mark.parametrize("covariates", [[], ["bio2", "bio10"]])
def test_published_files_join_across_periods(tmp_path, today, covariates):
    files = layers(tmp_path, **dict(zip(today, (2, 10), strict=True)))
    future = tmp_path / "wc2.1_2.5m_bioc_CanESM5_ssp370_2041-2060.tif"
    for name in (lambda n: n, "wc2_{}".format, "bio{:02}".format, f"{future.stem}_{{}}".format):
        stack(future, range(101, 120), name)
        assert with_scenario(tmp_path, files, future, covariates=covariates) == ([2, 10], [102, 110])
    chelsa = layers(
        tmp_path, **{f"CHELSA_bio{n}_2071-2100_gfdl-esm4_ssp585_V.2.1": 100 + n for n in (1, 2, 10)}
    )
    assert with_scenario(tmp_path, files, chelsa, covariates=covariates) == ([2, 10], [102, 110])


def test_worldclims_numbers_hold_in_a_future_that_was_cut_down(tmp_path):
    files = layers(tmp_path, **{"wc2.1_30s_bio_1": 1, "wc2.1_30s_bio_12": 12})
    future = write_raster(tmp_path / "my_bioc.tif", {"wc2_12": 112 + SLOPE, "wc2_1": 101 + SLOPE})
    assert with_scenario(tmp_path, files, future) == ([1, 12], [101, 112])


def test_files_of_two_series_join_under_the_names_that_the_message_gives(tmp_path):
    today = layers(tmp_path, normal_1961_DD18=10, normal_1961_DD_18=20, normal_1961_MAT=30)
    later = layers(tmp_path, rcp45_2050_DD18=11, rcp45_2050_DD_18=21, rcp45_2050_MAT=31)
    with pytest.raises(InputError, match="lacks covariate") as error:
        with_scenario(tmp_path, today, later)
    advice = yaml.safe_load(re.search("`(covariates: .*)`", str(error.value))[1])
    assert with_scenario(tmp_path, today, later, **advice) == ([10, 20, 30], [11, 21, 31])


BY_ALPHABET = sorted(range(1, 20), key=str)


@pytest.mark.parametrize(
    ("stem", "name"), [("wc2.1_5m_bio", "BIO5"), ("bio", "bio_05"), ("bioclim", "Bioclim5")]
)
def test_a_bands_number_is_no_bioclimatic_variable_until_the_band_is_named(tmp_path, stem, name):
    path = stack(tmp_path / f"{stem}.tif", BY_ALPHABET, "Band {}".format)
    with pytest.raises(InputError, match="No band is known to be") as error:
        study_at(tmp_path, rasters=path, covariates=[name])
    command = re.search("`rio (.*)`", str(error.value))[1].replace(
        "--bidx N", f"--bidx {BY_ALPHABET.index(5) + 1}"
    )
    subprocess.run([Path(sys.executable).with_name("rio"), *shlex.split(command)], check=True)
    study = study_at(tmp_path, rasters=path, covariates=[name])
    assert (levels_of(study.covariates), study.warnings) == ([5], [])


def test_a_made_up_name_works_if_confirmed_but_joins_no_real_one(tmp_path):
    unnamed, named = stack(tmp_path / "bio.tif", BY_ALPHABET), layers(tmp_path, bio_12=12)
    for covariates in ([], ["bio_12"]):
        with pytest.raises(InputError, match=r"confirm: \[bands\]"):
            study_at(tmp_path, rasters=unnamed, covariates=covariates)
        (warning,) = study_at(tmp_path, rasters=unnamed, covariates=covariates, confirm=["bands"]).warnings
        assert "only stands for a band's number" in warning
    for today, later in ((unnamed, named), (named, unnamed)):
        with pytest.raises(InputError, match="Nothing shows that .*bio.tif does not name its bands"):
            with_scenario(tmp_path, today, later, covariates=["bio_12"])
    with pytest.raises(InputError, match="'bio12' is neither a band"):
        study_at(tmp_path, rasters=stack(tmp_path / "my_bioc.tif", BY_ALPHABET), covariates=["bio12"])
    plain = study_at(tmp_path, rasters=stack(tmp_path / "clim.tif", np.arange(12)), covariates=["clim_11"])
    assert (levels_of(plain.covariates), plain.warnings) == ([10], [])

"""Reading scenarios."""

import numpy as np
import pytest
from made_rasters import SITES, climate_cells, study_at, write_raster, write_table

from bayenv_core.errors import InputError
from bayenv_core.study.scenarios import other_units

TEMPERATURES = [3.0, 9.0, 5.0, 12.0, 4.0, 10.0]
SOILS = ["clay", "clay", "loam", "loam", "sand", "sand"]
TODAY = {name: cells for name, *cells in zip(SITES, TEMPERATURES, SOILS, strict=True)}
LATER = [[name, degrees + 2, "sand"] for name, (degrees, _) in TODAY.items()]


def with_table(folder, rows=LATER, header=("population", "bio_1", "soil"), offset=None, **config):
    write_table(folder / "later.tsv", header, *rows)
    offset = {"scenarios": {2070: "later.tsv"}, **(offset or {})}
    return study_at(
        folder, TODAY, ("bio_1", "soil"), **{"covariates": ["bio_1", "soil"], **config}, offset=offset
    )


def test_a_table_is_joined_by_name_and_its_text_read_as_levels(tmp_path):
    study = with_table(tmp_path, [["elsewhere", 1, "peat"], *LATER[::-1]], ("Pop", "BIO01", "soil"))
    assert study.scenarios["2070"]["values"] == {
        "bio_1": [degrees + 2 for degrees in TEMPERATURES],
        "soil=clay": [0] * 6,
        "soil=loam": [0] * 6,
        "soil=sand": [1] * 6,
    }
    assert not study.warnings


@pytest.mark.parametrize("grouped", [True, False])
def test_a_table_of_samples_is_averaged(tmp_path, grouped):
    samples = [(f"{name}{n}", name, degrees + n) for name, (degrees, _) in TODAY.items() for n in (1, 3)]
    write_table(tmp_path / "samples.tsv", ("sample", "population"), *(row[:2] for row in samples))
    header, *rows = (row if grouped else row[::2] for row in [("sample", "population", "bio_1"), *samples])
    study = with_table(tmp_path, rows, header, {"covariates": ["bio_1"]}, samples="samples.tsv")
    assert study.scenarios["2070"]["values"] == {"bio_1": [degrees + 2 for degrees in TEMPERATURES]}


def test_a_missing_value_costs_one_population_its_offset(tmp_path):
    study = with_table(tmp_path, [["a", "NA", "sand"], *LATER[1:]])
    assert study.scenarios["2070"]["values"]["bio_1"][:2] == [None, 11]
    assert "no offset for 'a'" in study.warnings[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"header": ("population", "bio_12", "soil")}, "later.tsv: Scenario '2070' lacks covariate 'bio_1'"),
        ({"rows": [["A", 5, "sand"], *LATER[1:]]}, "lacks population 'a'. Nearest: 'A'"),
        ({"rows": [*LATER[1:], ["a", 5, "Sand"]]}, "line 7: No population has the soil 'Sand' today"),
        ({"rows": [*LATER[1:], ["a", -9999, "sand"]]}, "line 7.*code for no data"),
        ({"rows": [[name, "NA", "sand"] for name in SITES]}, "no population with every value"),
        ({"offset": {"covariates": ["bio1"]}}, "not among `covariates`. Nearest: 'bio_1'"),
        ({"offset": {"scenarios": ["later.tsv"]}}, "must be names, each with a file"),
        ({"offset": {"scenarios": {"x": "absent.tsv"}}}, r"No such file \(config key `offset.scenarios.x`"),
        ({"covariates": []}, "An offset needs covariates"),
        ({"covariates": "bio_1", "filters": {"exclude_populations": ["a", "c", "e"]}}, "needs 4 populations"),
    ],
)
def test_an_unsound_scenario_is_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        with_table(tmp_path, **change)


@pytest.mark.parametrize("convert", [lambda t: 10 * t, lambda t: t + 273.15, lambda t: 32 + 1.8 * t])
def test_other_units_are_seen_in_either_direction(convert):
    today = np.array(TEMPERATURES)
    assert other_units(today, convert(today + 3))
    assert other_units(convert(today), today + 3)


@pytest.mark.parametrize("new", [[26, 26.5, 27, 27.5], [21] * 4, [20, 21, 22, 23]])
def test_a_strong_change_is_not_taken_for_other_units(new):
    assert not other_units([20, 20.5, 21, 21.5], new)


@pytest.mark.parametrize("gardens", [[750] * 8, [700, 750] * 4, [5] * 8])
def test_a_common_garden_beyond_the_sites_is_not_in_other_units(gardens):
    assert not other_units([26, 40, 70, 90, 130, 180, 220, 269], gardens)


@pytest.mark.parametrize("garden", [283.15, 100])
def test_a_common_garden_in_kelvin_or_tenths_is(garden):
    assert other_units(TEMPERATURES, [garden] * 6)


def test_rasters_give_a_map_only_if_they_give_every_covariate(tmp_path):
    warmth, rain = climate_cells().values()
    write_raster(tmp_path / "bio.tif", climate_cells())
    write_raster(tmp_path / "later.tif", {"bio12": rain - 50, "bio01": 10 * warmth})
    write_raster(tmp_path / "bio_1.tif", {0: warmth + 2})
    write_table(tmp_path / "rain.tsv", ("population", "bio_12"), *((name, 700) for name in SITES))
    scenarios = {"whole": "later.tif", "mixed/2": ["bio_1.tif", "rain.tsv"]}
    study = study_at(tmp_path, rasters="bio.tif", offset={"scenarios": scenarios}, confirm=["scenario_units"])
    whole, mixed = study.scenarios.values()
    assert (whole["mapped"], mixed["mapped"], mixed["stem"]) == (True, False, "mixed_2")
    assert np.subtract(whole["values"]["bio_12"], study.covariates["bio_12"]) == pytest.approx(-50)
    assert np.subtract(mixed["values"]["bio_1"], study.covariates["bio_1"]) == pytest.approx(2, abs=1e-5)
    assert "'whole' seems to give 'bio_1' in other units" in study.warnings[0]
    assert "'mixed/2' gets no map" in study.warnings[1]

"""Covariates: numbers, groups and gaps."""

import numpy as np
import pandas as pd
import pytest
from typed_tables import study_of

from bayenv_core.errors import InputError
from bayenv_core.study.covariates import alike_groups, correlations


def column(*cells):
    return "pop\tx\n" + "".join(f"p{i}\t{cell}\n" for i, cell in enumerate(cells))


def test_covariates_per_individual_are_averaged_and_noted_once(tmp_path):
    samples = "sample pop mass age\na1 Málaga 1 2\na2 Málaga 2 2\na3 Málaga NA 5\nb1 Oslo 5 1\nc1 Riga 7 4\n"
    study = study_of(tmp_path, samples=samples, covariates=["mass", "age"])
    assert study.covariates == {"mass": [1.5, 5, 7], "age": [3, 1, 4]}
    (averaged,) = (note for note in study.notes if "averaged per population" in note)
    assert "'mass', 'age'" in averaged
    assert "Covariate 'mass': missing for some samples" in " ".join(study.notes)


def test_two_levels_are_one_contrast_whose_files_bear_the_columns_name(tmp_path):
    study = study_of(tmp_path, column("wave", "crab", "wave"), covariates=["x"])
    assert (study.covariates, study.file_names) == ({"x=wave": [1, 0, 1]}, {"x=wave": "x"})
    assert "'crab' is 0 and 'wave' is 1" in " ".join(study.notes)


def test_each_of_several_levels_is_set_against_the_rest(tmp_path):
    study = study_of(tmp_path, column("oak", "ash/elm", "Fir", "NA", "oak", "Fir"), covariates=["x"])
    assert study.covariates == {
        "x=ash/elm": [0, 1, 0, None, 0, 0],
        "x=Fir": [0, 0, 1, None, 0, 1],
        "x=oak": [1, 0, 0, None, 1, 0],
    }
    assert list(study.file_names.values()) == ["x_ash_elm", "x_Fir", "x_oak"]
    assert "only one population has 'ash/elm'" in " ".join(study.notes)


def test_one_level_can_be_chosen(tmp_path):
    table = column("wave", "crab", "wave", "crab")
    assert study_of(tmp_path, table, covariates=["x=crab"]).covariates == {"x=crab": [0, 1, 0, 1]}
    assert study_of(tmp_path, column(1, 2, 3, 2), covariates=["x=2"]).covariates == {"x=2": [0, 1, 0, 1]}
    with pytest.raises(InputError, match="level 'carb' .*Nearest: 'crab'"):
        study_of(tmp_path, table, covariates=["x=carb"])


def test_text_per_sample_becomes_each_populations_share(tmp_path):
    hosts = {"a": "oak oak ash fir", "b": "ash NA", "c": "fir oak"}
    rows = (f"{p}{i} {p} {host}\n" for p, cells in hosts.items() for i, host in enumerate(cells.split()))
    study = study_of(tmp_path, None, "sample pop host\n" + "".join(rows), covariates=["host"])
    assert study.covariates == {
        "host=ash": [0.25, 1, 0],
        "host=fir": [0.25, 0, 0.5],
        "host=oak": [0.5, 0, 0.5],
    }


@pytest.mark.parametrize("gap", ["", "NA", "#N/A", "-"])
def test_a_population_with_no_value_gets_none(tmp_path, gap):
    study = study_of(tmp_path, column(1, gap, 0, 4), covariates=["x"])
    assert study.covariates == {"x": [1, None, 0, 4]}
    assert "no value for 'p1'" in " ".join(study.notes)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ((1, 1), "'x' is constant"),
        ((1, 1, "NA", 1), "'x' is constant"),
        (("wet", "wet", "", "wet"), "'x' is constant"),
        ((1, "NA", 2), "line 3: Covariate 'x' is missing for population 'p1', which leaves 2"),
        (("low", "mid", "high"), "names rather than groups"),
        (("wet", "Wet"), "line 3: .* both 'wet' and 'Wet'"),
        (("salt marsh", "dune", "dune", "salt-marsh"), "line 5: .*Spell each group in one way"),
        (("oak", "ash", "ash", "oak."), "line 5: .*Spell each group in one way"),
        ((1, "2o", 1, 1), "line 3: Column 'x' has '2o'"),
        ((5, 5, 7, "7 m"), "line 5: Column 'x' has '7 m'"),
        (("5 m", "5 m", "7 m", "7 m", "<1 m", "<1 m"), "line 2: .*unit in the header"),
        ((1, -9999), "line 3: .* code for no data"),
        ((1, -999, -40), "line 3: .* code for no data"),
    ],
)
def test_bad_covariates_are_refused(tmp_path, cells, message):
    with pytest.raises(InputError, match=message):
        study_of(tmp_path, column(*cells), covariates=["x"])


def test_odd_covariate_names_get_safe_and_distinct_file_names(tmp_path):
    names = ["temp (°C)/day", "=x", "x", "X", "../up", "{a}", "é" * 200]
    table = (
        "\t".join(["population", *names])
        + "\n"
        + "".join(p + f"\t{i}" * 7 + "\n" for i, p in enumerate("ab"))
    )
    stems = study_of(tmp_path, table, covariates=names).file_names
    assert (stems["temp (°C)/day"], stems["../up"], stems["{a}"]) == ("temp_C_day", "up", "a")
    assert len({stem.casefold() for stem in stems.values()}) == len(names)
    assert max(len(stem.encode()) for stem in stems.values()) < 200


def test_a_depth_of_999_among_others_is_no_code(tmp_path):
    assert study_of(tmp_path, "pop x\na -999\nb -700\n", covariates=["x"]).covariates["x"] == [-999, -700]


def test_correlations_use_the_populations_that_have_both():
    values = np.random.default_rng(1).normal(1e4, 1, (3, 12))
    values[0, :3] = values[1, 7] = np.nan
    covariates = {str(i): [None if np.isnan(v) else v for v in row] for i, row in enumerate(values)}
    assert correlations(covariates) == pytest.approx(pd.DataFrame(values.T).corr().to_numpy())
    assert correlations({"a": [1, 2, 3, None, None], "b": [None, 1, 2, 5, 3]})[0, 1] == 0


def test_groups_hold_every_covariate_once():
    a, b, c = np.random.default_rng(1).normal(size=(3, 50))
    covariates = {"a": a, "b": b, "c": c, "minus b": -b, "near a": a + c / 10, "a again": a}
    assert alike_groups(covariates) == [["a", "near a", "a again"], ["b", "minus b"], ["c"]]
    assert alike_groups({}) == []


def test_a_chain_of_neighbours_is_not_one_group():
    sites = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    waves = {str(degrees): np.cos(sites + np.radians(degrees)).tolist() for degrees in (0, 20, 45, 65, 90)}
    assert alike_groups(waves) == [["0", "20"], ["45", "65"], ["90"]]

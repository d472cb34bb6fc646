"""Bayenv2's and BayPass's environment file as the populations table, and R's row names."""

import pytest
from typed_tables import study_of

from bayenv_core.errors import InputError

BARE = "0.5\t-1.25\t2\t\n10\t30\t20\t\n"
VALUES = [[0.5, -1.25, 2], [10, 30, 20]]
NUMBERED, NAMED = ["pop1", "pop2", "pop3"], ["ash", "elm", "fir"]
LABELLED = "temp 0.5 -1.25 2\nrain 10 30 20\n"


@pytest.mark.parametrize(
    ("table", "populations"),
    [
        (BARE, NUMBERED),
        ("Climate\n" + BARE.replace("\t", "  "), NUMBERED),
        ("ash\telm\tfir\n" + BARE, NAMED),
        (LABELLED, NUMBERED),
        ("ash elm fir\n" + LABELLED, NAMED),
        ("population ash elm fir\n" + LABELLED, NAMED),
        (('"" ash elm fir\n' + LABELLED).replace(" ", ","), NAMED),
        ("pop 7 3 5\n" + LABELLED, ["7", "3", "5"]),
    ],
)
def test_a_row_per_variable_is_read(tmp_path, table, populations):
    study = study_of(tmp_path, table, covariates=["temp", "rain"])
    assert study.design.populations == populations
    assert study.covariates == dict(zip(["temp", "rain"], VALUES, strict=True))


def test_variables_with_no_names_are_numbered(tmp_path):
    assert study_of(tmp_path, BARE, covariates=["env2"]).covariates == {"env2": VALUES[1]}
    assert "'env1', 'env2'" in " ".join(study_of(tmp_path, BARE).notes)
    with pytest.raises(InputError, match="2 variable.* choose among 'env1', 'env2'"):
        study_of(tmp_path, BARE, covariates=["rain"])


def test_a_named_row_gives_the_pool_sizes(tmp_path):
    study = study_of(tmp_path, LABELLED + "pool_chromosomes 40 40 60\n", covariates=["rain"])
    assert (study.design.pool_chromosomes, study.covariates) == ([40, 40, 60], {"rain": VALUES[1]})


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("1.5 2 3\n4 5\n", "line 2: This variable has 2 values"),
        ("1.5 2 3\n4 5o 6\n", "line 2: .*'5o'"),
        ("temp rain\n1.5 2\n4 5\n", "No column names the populations"),
        ("ash 1 2\nelm 3 4\nfir 5 7\n", "No column names the populations"),
    ],
)
def test_what_is_no_environment_file_is_refused(tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        study_of(tmp_path, table, covariates=["temp", "rain"])


@pytest.mark.parametrize("names", [["1", "2", "3"], ["970", "31", "8"], NAMED])
@pytest.mark.parametrize("covariates", [[], ["temp"]])
def test_row_names_are_the_names_where_there_are_no_others(tmp_path, names, covariates):
    table = '"","temp","rain"\n' + "".join(f'"{name}",{n}.5,7\n' for n, name in enumerate(names))
    study = study_of(tmp_path, table, covariates=covariates)
    assert (study.design.populations, study.covariates) == (
        names,
        {name: [0.5, 1.5, 2.5] for name in covariates},
    )
    for header in ("pop", "x"):
        samples = f'"","{header}"\n' + "".join(f'"s{name}","{name}"\n' for name in names)
        assert study_of(tmp_path, table, samples).design.samples == {f"s{name}": name for name in names}


def test_zero_in_baypasss_contrast_file_is_no_value_unless_it_is_rewritten(tmp_path):
    contrasts = "1\t-1\t0\t1\t-1\n0\t0\t1\t-1\t-1\n1\t1\t1\t-1\t-1\n"
    study = study_of(tmp_path, contrasts, covariates=["env2", "env3"])
    assert study.covariates == {"env2": [None, None, 1, -1, -1], "env3": [1, 1, 1, -1, -1]}
    assert "'env2' has only 1, 0 and -1" in study.warnings[0] and "write 3, 2 and 1" in study.warnings[0]
    graded = study_of(tmp_path, "2\t2\t3\t1\t1\n", covariates=["depth"])
    assert (graded.covariates, graded.warnings) == ({"depth": [2, 2, 3, 1, 1]}, [])


@pytest.mark.parametrize("table", ["1 -1 0 1 -1\n0.5 2 3 4 5\n", "env1 1 -1 0 1 -1\n"])
def test_such_a_row_in_any_other_file_is_warned_of(tmp_path, table):
    study = study_of(tmp_path, table, covariates=["env1"])
    assert study.covariates["env1"][2] == 0 and "write NA" in study.warnings[0]
    mended = study_of(tmp_path, table.replace(" 0 ", " NA "), covariates=["env1"])
    assert (mended.covariates["env1"], mended.warnings) == ([1, -1, None, 1, -1], [])

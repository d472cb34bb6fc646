"""The populations and samples tables: their columns, and how they join."""

import pytest
from support import SHARED, needs_shared
from typed_tables import HEADERLESS, MAP, study_of

from bayenv_core.errors import InputError
from bayenv_core.limits import MAX_POOL_CHROMOSOMES, MAX_POPULATIONS
from bayenv_core.study.config import load_config
from bayenv_core.study.load import load_study


@pytest.mark.parametrize(
    "samples",
    [
        HEADERLESS,
        HEADERLESS.replace("\t", " "),
        HEADERLESS.replace("\n", "\tgroup\n"),
        "Samples of 2019\n" + HEADERLESS,
        "Population map\n" + HEADERLESS,
        "Population map\n" + HEADERLESS.replace("\t", " "),
        "sample\tpopulation\n" + HEADERLESS,
        "ind,pop\n" + HEADERLESS.replace("\t", ","),
        "ID\tPopulation\n" + HEADERLESS,
        "fish\tpop\n" + HEADERLESS,
        "Sample list\nINDIVIDUALS STRATA\n" + HEADERLESS.replace("\t", " "),
        "".join(f"{population}\t{sample}\n" for sample, population in MAP.items()),
        "pop\tsex\tsample\n" + "".join(f"{population}\tF\t{sample}\n" for sample, population in MAP.items()),
        HEADERLESS + "a1\tMálaga\n",
        HEADERLESS.replace("\t", "\tplot\t"),
        "Samples by site and year\n" + HEADERLESS,
        "Samples by site and year\nfish_id\tlake\n" + HEADERLESS,
        ",TreeID,pop\n" + "".join(f"{n},{sample},{lake}\n" for n, (sample, lake) in enumerate(MAP.items())),
        "".join(f"family {sample} {population}\n" for sample, population in MAP.items()),
        "FishID\tCountry\tLake\n" + HEADERLESS.replace("\t", "\tnone\t"),
        "sample\tsite\tlocality\n" + HEADERLESS.replace("\t", "\tshore\t"),
        "tube_id,run_id,lake\n" + "".join(f"{sample},r{sample},{lake}\n" for sample, lake in MAP.items()),
        ("sample\tpop\n" + HEADERLESS).encode("cp1252"),
    ],
)
def test_every_form_of_map_keeps_every_sample(tmp_path, samples):
    assert study_of(tmp_path, samples=samples).design.samples == MAP


def test_names_stay_text_and_join_in_any_order(tmp_path):
    names = ["NA", "01", "1", "TRUE", "ID", "pop", "New York", "USDA10", "USDA2"]
    populations = "population,x\n" + "".join(f"{name},{i}\n" for i, name in enumerate(names))
    samples = "".join(f"s{i}\t{name}\n" for i, name in reversed(list(enumerate(names))))
    study = study_of(tmp_path, populations, samples, covariates=["x"])
    assert study.design.populations == names
    assert study.design.samples == {f"s{i}": name for i, name in enumerate(names)}
    assert study.covariates["x"] == list(range(len(names)))


def test_excluded_populations_keep_their_column_and_need_no_values(tmp_path):
    table = "population\tpool_chromosomes\tx\na\t10\t1\nb\t\tNA\nc\t30\t3\n"
    study = study_of(tmp_path, table, covariates=["x"], filters={"exclude_populations": ["b"]})
    assert (study.design.populations, study.design.all_populations) == (["a", "c"], ["a", "b", "c"])
    assert (study.design.pool_chromosomes, study.covariates) == ([10, 30], {"x": [1, 3]})


def test_pool_individuals_are_multiplied_by_the_ploidy(tmp_path):
    table = "population\tpool_individuals\na\t10\nb\t25\n"
    assert study_of(tmp_path, table, ploidy=4).design.pool_chromosomes == [40, 100]
    with_column = "population\tpool_individuals\tploidy\na\t10\t1\nb\t25\t2\n"
    assert study_of(tmp_path, with_column).design.pool_chromosomes == [10, 50]


@pytest.mark.parametrize(
    ("used", "other"),
    [
        ("pool_chromosomes", "pool_individuals"),
        ("pool_chromosomes", "pool_size"),
        ("pool_individuals", "pool_size"),
    ],
)
def test_a_pool_sized_only_in_another_column_is_not_taken_for_individuals(tmp_path, used, other):
    header = f"population,{used},{other}\n"
    ploidy = 2 if used == "pool_chromosomes" else 1
    for rows, line in (("a,40,20\nb,,25\n", 3), ("a,NA,20\nb,NA,25\n", 2)):
        with pytest.raises(InputError, match=f"line {line}: Population '.' has {other} but no {used}"):
            study_of(tmp_path, header + rows, ploidy=ploidy)
    mixed = study_of(tmp_path, header + "a,40,20\nb,NA,NA\nc,NA,0\n", ploidy=ploidy)
    assert mixed.design.pool_chromosomes == [40, 0, 0]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("pop\tx\na\t1\na\t2\n", "line 3: Population 'a' is also on line 2"),
        ("pop\txx\na\t1\nb\t2\n", "'x' is not a column. Nearest: 'xx'"),
        ("lake\tx\na\t1\nb\t2\n", "The columns are 'lake', 'x'"),
        ("pop\tx\na\t1\n", "at least 2"),
        ("pop\tpool_size\tx\na\t9\t1\nb\t9\t2\n", "chromosomes or individuals.*pool_individuals.*ploidy"),
        ("pop\tpool_individuals\tx\na\t9\t1\nb\t9\t2\n", "needs a ploidy"),
        ("pop\tpool_chromosomes\tx\na\t9.5\t1\nb\t9\t2\n", "line 2: .*whole number"),
        (f"pop\tpool_chromosomes\tx\na\t{MAX_POOL_CHROMOSOMES + 1}\t1\nb\t9\t2\n", "line 2: .*the limit is"),
        ("pop\tx\n" + "".join(f"p{i}\t{i}\n" for i in range(MAX_POPULATIONS + 1)), "the limit is"),
    ],
    ids=lambda value: repr(value[:30]),
)
def test_bad_populations_are_refused_by_file_and_cause(tmp_path, table, message):
    with pytest.raises(InputError, match=f"populations.*{message}"):
        study_of(tmp_path, table, covariates=["x"])


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (HEADERLESS.replace("Oslo", "oslo"), "line 3: Population 'oslo'.*Nearest: 'Oslo'"),
        (HEADERLESS.replace("a1\tMálaga", "a1\tMalaga"), "line 1: Population 'Malaga'.*Nearest: 'Málaga'"),
        (HEADERLESS + "a1\tOslo\n", "line 5: Sample 'a1' is also on line 1"),
        (HEADERLESS + "d1\n", "line 5: A row needs a sample and its population"),
        (HEADERLESS.replace("c1\tRiga\n", ""), "Population 'Riga' has no sample"),
        (HEADERLESS.replace("b1", "ind\tpop\nb0\tMálaga\nb1"), "line 1: This looks like a row of data"),
        (",fish,pop\n0,a1,Oslo\n1,a2,Riga\n", "The columns are '', 'fish', 'pop'"),
        ("old_id\tnew_id\tlake\na\tb\tOslo\nb\ta\tRiga\n", "The columns are 'old_id', 'new_id', 'lake'"),
        ("fish\tlake\tsex\tage\na1\tOslo\tF\t1\n", "The columns are 'fish', 'lake', 'sex', 'age'"),
    ],
)
def test_bad_samples_are_refused(tmp_path, samples, message):
    with pytest.raises(InputError, match=message):
        study_of(tmp_path, samples=samples)


@needs_shared
@pytest.mark.parametrize(
    ("folder", "populations", "samples", "covariate", "sizes"),
    [
        ("1000g", "populations.tsv", "samples.tsv", "latitude", (14, 1033)),
        ("capelin", "info_pop_geo_eco.txt", "popmap_canada.txt", "temperature", (12, 240)),
        ("dest", "metadata.csv", None, "bio1", (9, 0)),
    ],
)
def test_public_tables_are_read_as_they_are(folder, populations, samples, covariate, sizes):
    keys = {"variants": "x", "populations": populations, "samples": samples, "covariates": [covariate]}
    study = load_study(load_config(keys, SHARED / "data" / folder))
    assert (len(study.covariates[covariate]), len(study.design.samples or {})) == sizes


def test_a_pool_of_one_chromosome_is_refused(tmp_path):
    (tmp_path / "pools.tsv").write_text("population\tpool_chromosomes\na\t40\nb\t1\n")
    with pytest.raises(InputError, match="line 3: Pool 'b' has a size of only 1 haploid genome copy"):
        load_study(load_config({"variants": "reads.sync", "populations": "pools.tsv"}, tmp_path))


@pytest.mark.parametrize("header", ["Site\tLocation\tCode\tx", "No\tLocation\tAbbreviation\tx"])
def test_the_samples_tell_which_column_names_the_populations(tmp_path, header):
    table = f"{header}\n1\tNorth Bay\tNB\t4\n2\tSouth Bay\tSB\t6\n"
    study = study_of(tmp_path, table, "s1\tSB\ns2\tNB\n", covariates=["x"])
    assert study.design.populations == ["NB", "SB"]
    assert "named by column 3" in " ".join(study.notes)


def test_row_numbers_do_not_pass_for_names(tmp_path):
    with pytest.raises(InputError, match="No column names the populations"):
        study_of(tmp_path, "No\tlake\n1\tNorth\n2\tSouth\n", "s1\t1\ns2\t2\n")


def test_a_column_of_few_levels_does_not_rival_the_names(tmp_path):
    table = "code,ID\n1,a\n1,b\n0,c\n0,d\n"
    assert study_of(tmp_path, table).design.populations == list("abcd")

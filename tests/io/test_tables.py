"""Tables as people type and save them: encodings, separators, titles, totals and numbers."""

import gzip
import io

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typed_tables import CLEAN, LAT, NAMES, TEMP, study_of

from bayenv_core.errors import InputError
from bayenv_core.io.tables import read_number_rows


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


SHEET = [["population", "lat", "temp"], *map(list, zip(NAMES, LAT, TEMP, strict=True))]
R_QUOTED = '"population" "lat" "temp"\n"1" "Málaga" 36.7 18\n"2" "Oslo" 59.9 -2.5\n"3" "Riga" 56.95 6'
FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("á", "a\u0301"),
    "gzip": gzip.compress(CLEAN.encode()),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.rstrip(),
    "trailing tabs": CLEAN.replace("\n", "\t\t\n"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\t\t\n\n"),
    "title": "Table S1, sampled in 2019\n\n" + CLEAN,
    "title as wide as the table": "Population data 2019\n" + CLEAN.replace("\t", " "),
    "title of words as wide as the table": "Population climate data\n" + CLEAN.replace("\t", " "),
    "title with a better key": "Population climate data\n" + CLEAN.replace("population", "site"),
    "title that is the key": "Populations\n" + CLEAN,
    "comments": "# from the field book\n" + CLEAN + "#Rome\t41.9\t15\n",
    "commented header": "#" + CLEAN,
    "commas": CLEAN.replace("\t", ","),
    "commas and spaces": CLEAN.replace("\t", " , "),
    "spaces": CLEAN.replace("\t", "   "),
    "tabs and spaces": CLEAN.replace("Oslo\t", "Oslo  "),
    "tabs lined up by eye": CLEAN.replace("Oslo\t", "Oslo\t\t").replace("population\t", "population\t\t\t"),
    "decimal commas": CLEAN.replace("\t", ";").replace(".", ","),
    "Excel's separator hint": "sep=;\n" + CLEAN.replace("\t", ";"),
    "minus sign": CLEAN.replace("-", "−"),
    "write.csv": R_QUOTED.replace(" ", ",").replace('"pop', '"","pop'),
    "write.table": R_QUOTED,
    "remarks on one row": CLEAN.replace("temp", "temp\tremarks").replace("-2.5", "-2.5\twindy"),
    "write.csv, named rows": CLEAN.replace("population", '""').replace("\t", ","),
    "write.table, named rows": CLEAN.replace("population\t", "").replace("\t", " "),
    "pop": CLEAN.replace("population", "pop"),
    "capitals": CLEAN.replace("population\tlat", "Population\tLAT"),
    "ID": CLEAN.replace("population", "ID"),
    "key last": "ID\tlat\ttemp\tpop\n1\t36.7\t18\tMálaga\n2\t59.9\t-2.5\tOslo\n3\t56.95\t6\tRiga\n",
    "indented header": "," + CLEAN.replace("\t", ","),
    "write.table, last column empty": R_QUOTED.replace('"temp"', '"temp" "x"')
    .replace(" ", "\t")
    .replace("18", "18\t")
    .replace("2.5", "2.5\t")
    + "\t",
    "write.table, empty column": "pop\tx\tlat\ttemp\n"
    + "".join(f"{n}\t{name}\t\t{lat}\t{temp}\n" for n, (name, lat, temp) in enumerate(SHEET[1:], 1)),
    "totals": CLEAN + "Total\t153.55\t21.5\n",
    "unnamed totals": CLEAN + "\t153.6\t\n",
    "means": (CLEAN + "Mean:\t51.18\t7.2\n").replace("\t", ";").replace(".", ","),
    "units": CLEAN.replace("temp\n", "temp\n\t°N\t°C\n"),
    "full-width digits": CLEAN.replace("-2.5", "－２．５"),
    "xlsx": workbook(SHEET),
    "xlsx, second sheet, with a title": workbook([["Notes"], ["none"]], [["Sites"], [], *SHEET]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_table(tmp_path, form):
    study = study_of(tmp_path, FORMS[form], covariates=["lat", "temp"])
    assert study.design.populations == NAMES
    assert study.covariates == {"lat": LAT, "temp": TEMP}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("pop\tx\ty\na\t1\t2\nb\t3\nc\t4\t5\n", "line 3: The row has 2 cell"),
        ("pop\tx\ty\n1\t970\t5\t\n2\t31\t7\t\n", "line 2: .*Is the first column R's row names"),
        ("pop\tx\na\t1.200\nb\t850\n", "line 2: .* could be 1.2 or 1200"),
        ("a\t1\t2\npop\tx\ty\nq\t3\t4\nr\t5\t7\n", "line 1: This looks like a row of data.* line 2"),
        ("a\t1\nb\t2\npop\tx\nq\t3\nr\t5\n", "line 1: This looks like a row of data.* line 3"),
        ("pop\ty\tx\na\t10\t1\t7\nb\t20\t2\t5\n", "line 2: The row has 4 cell"),
        ("pop\ty\tx\n1\t1.5\t1\t7\n2\t2.5\t2\t5\n", "line 2: The row has 4 cell"),
        ("pop\tx\na\t1,200\nb\t900\n", "line 2: .* could be 1200 or 1.2"),
        ("pop;x\na;1.200\nb;900\n", "line 2: .* could be 1.2 or 1200"),
        ("pop,x\na,1,5\nb,2,5\n", "line 2: The row has 3 cell"),
        ("pop x y\na 1 2\nb 3\nc 4 5\n", "line 3: The row has 2 cell"),
        ("pop x\nNew York 1\nOslo 2\nRiga 3\n", "line 2: The row has 3 cell"),
        ("pop\tx\tx\na\t1\t2\nb\t2\t1\n", "could each be meant"),
        ("pop\tx\n", "no rows"),
        ("", "empty"),
        ("pop\tx\n" + "a\t1\n" * 12_000, "the limit is 5,000 rows"),
        (gzip.compress(CLEAN.encode())[:-9], "cut short"),
        (workbook(SHEET)[:-200], "cut short"),
    ],
    # Archives hold the time of writing, and parallel workers must agree on the ids.
    ids=lambda value: "bytes" if isinstance(value, bytes) else repr(value[:30]),
)
def test_malformed_tables_are_refused_by_file_and_cause(tmp_path, table, message):
    with pytest.raises(InputError, match=f"populations.*{message}"):
        study_of(tmp_path, table, covariates=["x"])


def test_a_single_column_keeps_names_with_spaces(tmp_path):
    assert study_of(tmp_path, "population\nNew York\nLa Paz\n").design.populations == ["New York", "La Paz"]


@pytest.mark.parametrize(
    ("separator", "cells", "values"),
    [
        ("\t", ["1,234.5", "1,500", "7"], [1234.5, 1500, 7]),
        (";", ["1.234,5", "1.500", "7"], [1234.5, 1500, 7]),
        (";", ["1,234", "1,500", "7"], [1.234, 1.5, 7]),
        ("\t", ["1.234", "1 500", "7e-1"], [1.234, 1500, 0.7]),
        (",", ['"1,5"', '"2,25"', "7"], [1.5, 2.25, 7]),
        ("\t", ["10%", "20.5 %", "7%"], [10, 20.5, 7]),
    ],
)
def test_spellings_of_numbers(tmp_path, separator, cells, values):
    rows = zip(["population", *NAMES], ["x", *cells], strict=True)
    table = "\n".join(map(separator.join, rows))
    assert study_of(tmp_path, table, covariates=["x"]).covariates["x"] == values


NAME = st.from_regex(r"[A-Za-z0-9é][A-Za-z0-9é_.-]{0,6}( [A-Z]{1,3})?", fullmatch=True)
VALUES = st.lists(st.integers(-9000, 9000).map(lambda n: n / 100), min_size=6, max_size=6, unique=True)


@settings(max_examples=150)
@given(
    names=st.lists(NAME, min_size=2, max_size=6, unique=True),
    values=VALUES,
    separator=st.sampled_from("\t,; "),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    newline=st.sampled_from(["\n", "\r\n", "\n\n"]),
    title=st.sampled_from(["", "Sites", "Table 1: populations, 2019"]),
    key_first=st.booleans(),
)
def test_generated_tables_give_back_what_was_written(
    tmp_path_factory, names, values, separator, encoding, newline, title, key_first
):
    mark = "," if separator == ";" else "."
    rows = [["population", "x"]]
    rows += [
        [f'"{n}"' if " " in n else n, str(v).replace(".", mark)] for n, v in zip(names, values, strict=False)
    ]
    text = newline.join([title, *(separator.join(row if key_first else row[::-1]) for row in rows)])
    study = study_of(tmp_path_factory.getbasetemp(), text.encode(encoding), covariates=["x"])
    assert (study.design.populations, study.covariates["x"]) == (names, values[: len(names)])


@settings(max_examples=400)
@given(form=st.sampled_from(sorted(FORMS)), data=st.data())
def test_a_damaged_table_is_read_or_refused_by_name(tmp_path_factory, form, data):
    content = FORMS[form].encode() if isinstance(FORMS[form], str) else FORMS[form]
    start = data.draw(st.integers(0, len(content)))
    stop = data.draw(st.sampled_from([start, start + 1, len(content)]))
    damage = data.draw(st.sampled_from([b"", b'"', b"\t", b"\n", b"\0", b",", b" ", b"#"]))
    folder = tmp_path_factory.getbasetemp()
    try:
        study = study_of(folder, content[:start] + damage + content[stop:], covariates=["lat"])
    except InputError as error:
        assert str(error).startswith(str(folder / "populations"))
    else:
        # One wound can change one row's own text, and must leave the others as they were.
        read = set(zip(study.design.populations, study.covariates["lat"], strict=True))
        assert len(read - set(zip(NAMES, LAT, strict=True))) <= 1


@pytest.mark.parametrize("last", ["SUM\t40\t9", "Mean\t40\t9", "Mean\t40\tNA", "3\t40\t2"])
def test_a_last_row_that_sums_nothing_up_is_a_population(tmp_path, last):
    table = f"pop\tpool_chromosomes\tx\n1\t40\t1\n2\t40\t3\n{last}\n"
    assert study_of(tmp_path, table).design.populations == ["1", "2", last.split()[0]]


def test_a_skipped_total_is_noted(tmp_path):
    assert "line 5 holds the totals" in " ".join(study_of(tmp_path, FORMS["totals"]).notes)


def test_an_empty_column_does_not_shift_the_others(tmp_path):
    table = "\tpop\ty\tx\tremarks\n0\ta\t1\t5\t\n1\tb\t2\t7\t\n"  # as pandas writes it
    study = study_of(tmp_path, table, covariates=["x"])
    assert (study.design.populations, study.covariates) == (["a", "b"], {"x": [5, 7]})


CODE_PAGES = {"cp1250": "Łódź", "cp1251": "Москва", "mac-roman": "Zürich", "gbk": "北京", "cp932": "札幌"}


@pytest.mark.parametrize(("encoding", "name"), CODE_PAGES.items())
def test_other_code_pages_are_read_or_named_as_the_cause(tmp_path, encoding, name):
    table, samples = f"pop\tx\n{name}_1\t1\nb\t2\n", f"s1\t{name}_1\ns2\tb\n"
    for files in ((table.encode(encoding), samples), (table, samples.encode(encoding))):
        if encoding in ("cp1250", "mac-roman"):
            with pytest.raises(InputError, match="UTF-8"):
                study_of(tmp_path, *files)
        else:
            assert study_of(tmp_path, *files).design.samples == {"s1": f"{name}_1", "s2": "b"}


@pytest.mark.parametrize(("encoding", "name"), CODE_PAGES.items())
def test_unused_cells_may_be_in_any_code_page(tmp_path, encoding, name):
    table = f"{name}\npop,place,x\na,{name},1\nb,{name * 2},2\n".encode(encoding)
    assert study_of(tmp_path, table, covariates=["x"]).covariates == {"x": [1, 2]}


def test_the_sheet_that_was_read_is_noted(tmp_path):
    study = study_of(tmp_path, workbook([["Notes"]], SHEET, SHEET))
    assert "sheet 'Sheet2' was read" in " ".join(study.notes)


@settings(max_examples=300)
@given(data=st.data(), separator=st.sampled_from("\t,;"), row_names=st.sampled_from(["none", "R", "pandas"]))
def test_blank_cells_and_row_names_never_shift_a_column(tmp_path_factory, data, separator, row_names):
    names = data.draw(st.sampled_from([["1", "2", "3"], ["970", "31", "8"], ["a", "b c", "d"]]))
    columns = {"pop": names, "x": ["5", "-7", "9"]}
    others = {"n": ["20", "30", "20"], "empty": [""] * 3, "remarks": ["", "old net", ""]}
    columns |= {name: others[name] for name in data.draw(st.lists(st.sampled_from(list(others))))}
    header = data.draw(st.permutations(list(columns)))
    rows = [[columns[name][row] for name in header] for row in range(3)]
    if row_names != "none":
        rows = [[str(number), *row] for number, row in enumerate(rows, int(row_names == "R"))]
    table = "\n".join(map(separator.join, [[""] * (row_names == "pandas") + header, *rows]))
    try:
        study = study_of(tmp_path_factory.getbasetemp(), table, covariates=["x"])
    except InputError:
        assert row_names == "R"  # without quotes, its short header may be ambiguous
    else:
        assert (study.design.populations, study.covariates["x"]) == (names, [5, -7, 9])


@pytest.mark.parametrize("other", [["b", "2,5", 7], ["b", 3, "7,5"]])
def test_a_text_cell_with_a_decimal_comma_never_scales_a_numeric_cell(tmp_path, other):
    table = workbook([["pop", "x", "ph"], ["a", 1.234, 6], other])
    with pytest.raises(InputError, match="line 2.*could be 1.234 or 1234"):
        study_of(tmp_path, table, covariates=["x"])


@pytest.mark.parametrize("separator", "\t,;")
def test_ditto_marks_never_merge_rows(tmp_path, separator):
    table = 'pop,region,x\na,north,1\nb,",2\nc,",3\nd,south,4\n'.replace(",", separator)
    with pytest.raises(InputError, match="line 3.*ditto"):
        study_of(tmp_path, table, covariates=["x"])


@pytest.mark.parametrize("row", ["45% 50% 60% 70%", "<0.1 <0.2 3 4", "12°C 13°C 9°C 4°C"])
def test_a_first_row_with_units_or_limits_is_not_skipped_as_a_title(tmp_path, row):
    (path := tmp_path / "environ").write_text(f"{row}\n1 2 3 4\n", encoding="utf-8")
    with pytest.raises(InputError, match="line 1.*not a number"):
        read_number_rows(path, 4, "The environment file")

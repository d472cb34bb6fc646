"""Count tables, and the bare counts of Bayenv2 and BayPass."""

import csv
import io
import re

import numpy as np
import openpyxl
import pytest
from variants.helpers import count, doubted, pools, populations, write

from bayenv_core.errors import InputError
from bayenv_core.variants.bare_counts import read_snpsfile

DESIGN = populations("Åland", "NA")
TABLE = [
    ["chrom", "pos", "id", "ref", "alt", "NA", "other", "Åland"],
    ["1", "100000", "rs1", "A", "G", "1,100", "5,5", "30,0"],
    ["2", "7", ".", "C", "T", "0,0", "5,5", "12,10"],
]
ROWS = [("1", 100000, "A", "G", [[30, 0], [1, 100]]), ("2", 7, "C", "T", [[12, 10], [0, 0]])]


def saved(rows=TABLE, delimiter="\t", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, **{"lineterminator": "\n", **options}).writerows(rows)
    return text.getvalue()


def as_workbook():
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in TABLE:
        book.active.append([int(cell) if cell.isdigit() else cell for cell in row])
    book.save(content)
    return content.getvalue()


RESAVED = {
    "clean": saved().encode(),
    "byte-order mark": saved().encode("utf-8-sig"),
    "UTF-16": saved(lineterminator="\r\n").encode("utf-16"),
    "UTF-16 with no mark": saved().encode("utf-16-be"),
    "Windows-1252": saved().encode("cp1252"),
    "exact exponent": saved().replace("100000", "1.00000E+05").encode(),
    "old Mac line ends": saved(lineterminator="\r").encode(),
    "no final newline": saved()[:-1].encode(),
    "trailing tabs and blank rows": saved(lineterminator="\t\t\n\t\t\n\n").encode(),
    "title": ("Counts of ref and alt, 2024\n\n" + saved()).encode(),
    "commas": saved(delimiter=",").encode(),
    "semicolons": saved(delimiter=";").encode(),
    "spaces": saved(delimiter=" ").replace(" ", "   ").encode(),
    "R": saved(
        [TABLE[0], ["1", "1", "1e+05", *TABLE[1][2:]], ["2", *TABLE[2]]], " ", quoting=csv.QUOTE_ALL
    ).encode(),
    "pandas": saved([[name, *row] for name, row in zip(["", "0", "1"], TABLE, strict=True)], ",").encode(),
    "other order and case": saved([row[::-1] for row in TABLE]).replace("chrom", "#CHROM").encode(),
    "NA for no data": saved().replace("\t0,0", "\tNA").encode(),
    "xlsx": as_workbook(),
}


@pytest.mark.parametrize("form", RESAVED)
def test_a_resaved_count_table_reads_as_the_clean_one(form, tmp_path):
    (tmp_path / "t").write_bytes(RESAVED[form])
    counted = count(tmp_path / "t", DESIGN)
    assert (counted.rows, counted.snps.id.tolist()) == (ROWS, ["rs1", "."])
    assert "1 of 3 populations (other)" in counted.remarks


@pytest.mark.parametrize(
    "was, now",
    [
        ("30,0", "30"),
        ("1,100", "1100"),
        ("1,100", "1.1"),
        ("30,0", "-3,0"),
        ("1,100", ""),
        ("100000", "1.23E+05"),
    ],
)
def test_a_spoilt_cell_is_refused(was, now, tmp_path):
    (tmp_path / "t").write_text(saved().replace(was, now), encoding="utf-8")
    with pytest.raises(InputError, match=f"t, line 2: Column . holds '{re.escape(now)}'"):
        count(tmp_path / "t", DESIGN)


def test_a_population_that_the_table_lacks_is_named(tmp_path):
    (tmp_path / "t").write_text(saved(), encoding="utf-8")
    with pytest.raises(InputError, match=r"'Other' \(nearest: 'other'\)"):
        count(tmp_path / "t", populations("NA", "Other"))


SNPSFILE = "1\t2\t3\t\n9\t8\t7\t\n0\t0\t0\t\n5\t5\t5\t\n4\t0\t10\t\n6\t0\t0\t\n"
BAYPASS = "1 9 2 8 3 7\n0 5 0 5 0 5\n4 6 0 0 10 0\n"
THREE = populations("a", "b", "c")


@pytest.mark.parametrize("text, name", [(SNPSFILE, "bayenv"), (BAYPASS, "baypass")])
@pytest.mark.parametrize(
    "resave",
    [
        str.encode,
        lambda text: re.sub(r"\d+", lambda number: f"{int(number[0]):.18e}", text).encode(),  # numpy.savetxt
        lambda text: text.replace("\n", "\r\n\r\n").encode("utf-16"),
        lambda text: re.sub("[ \t]", ";", f"Counts, May 2024\n{text}").encode(),
        lambda text: re.sub("[ \t]", ",", re.sub(r"\d+", r'"\g<0>"', text)).encode(),
    ],
)
def test_the_first_allele_is_alt_and_row_numbers_are_ids(text, name, resave, tmp_path):
    (tmp_path / "c").write_bytes(resave(text))
    counted = count(tmp_path / "c", THREE)
    assert counted.counts == [[[9, 1], [8, 2], [7, 3]], [[6, 4], [0, 0], [0, 10]]]
    assert (counted.account["format"], counted.snps.id.tolist()) == (name, ["1", "3"])
    assert counted.dropped == {"monomorphic": 1}
    assert count(tmp_path / "c", populations("a", "b", "c", leave_out=["b"])).counts[0] == [[9, 1], [7, 3]]


def test_read_snpsfile_filters_nothing(tmp_path):
    (tmp_path / "c").write_text(SNPSFILE)
    assert np.concatenate(list(read_snpsfile(tmp_path / "c", 3)))[:, 0].tolist() == [[9, 1], [5, 0], [6, 4]]
    with pytest.raises(InputError, match="line 1: The line has 3 counts instead of 4"):
        list(read_snpsfile(tmp_path / "c", 4))


@pytest.mark.parametrize(
    "text, message",
    [
        (BAYPASS.replace("4 6", "-4 6"), "line 3: '-4' is not a count"),
        (BAYPASS.replace("1 9", "-1 9"), "line 1: '-1' is not a count"),
        (BAYPASS.replace("1 9 2 8", "NA NA NA NA"), "line 1: 'NA' is not a count"),
        (BAYPASS.replace("10", "1,000"), "line 3: '1,000' is not a count"),
        (BAYPASS.replace("10", "1.000"), "line 3: '1.000' is not a count"),
        (BAYPASS.replace("0 5 0 5 0 5", "0 5 0 5"), "line 2: The line has 4 counts instead of 6"),
        (SNPSFILE + "1\t2\t3\n", "line 7: The file ends after an odd number"),
        ("1 2 3 4\n1 2 3 4\n", "line 1: The line has 4 counts. For the 3 populations"),
        ("b a c\n" + SNPSFILE, "name the populations b, a, c"),
    ],
)
def test_bad_bare_counts_are_refused(text, message, tmp_path):
    (tmp_path / "c").write_text(text)
    with pytest.raises(InputError, match=message):
        count(tmp_path / "c", THREE)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("names", [("Città", "Šibenik", "c"), ("Bay 1", "Bay 10", "North Bay")])
def test_a_header_is_checked_whatever_letters_and_spaces_its_names_have(names, encoding, tmp_path):
    text = "\t".join(names) + "\n" + SNPSFILE.replace("\t\n", "\xa0\n")
    (tmp_path / "c").write_text(text, encoding=encoding)
    counted = count(tmp_path / "c", populations(*names))
    assert (counted.counts[0], counted.warnings) == ([[9, 1], [8, 2], [7, 3]], "")
    with pytest.raises(InputError, match=f"name the populations {', '.join(names)}"):
        count(tmp_path / "c", populations(*names[::-1]))


@pytest.mark.parametrize("first", ["0 1 2 3", "1 2 3 4", "1 1 2 2", "12 12 11 11", "1 2 3 5"])
def test_a_baypass_row_that_may_be_a_header_is_doubted(first, tmp_path):
    given = write(tmp_path / "c", f"{first}\n1 9 5 5"), populations("11", "12")
    counted = count(*given) if first == "1 2 3 5" else doubted("counts", *given)
    assert len(counted.counts) == 2
    assert ("line 1: The line looks like a header" in counted.warnings) == (first != "1 2 3 5")


def test_files_of_bare_counts_keep_their_snps_apart(tmp_path):
    files = [write(tmp_path / name, BAYPASS) for name in "xy"]
    assert [row[:2] for row in count(files, THREE).rows] == [
        ("file1", 1),
        ("file1", 3),
        ("file2", 1),
        ("file2", 3),
    ]


def drawn(totals, seed=1):
    """(snps, 4, 2)"""
    rng = np.random.default_rng(seed)
    first = rng.binomial(totals, rng.beta(0.6, 0.6, (200, 1)), (200, 4))
    return np.stack([first, totals - first], axis=2)


DEPTHS = np.random.default_rng(2).negative_binomial(5, 0.1, (200, 4))


@pytest.mark.parametrize("totals", [40, DEPTHS], ids=["copies", "reads"])
def test_a_table_of_the_wrong_length_does_not_turn_baypass_into_bayenv(totals, tmp_path):
    np.savetxt(tmp_path / "c", drawn(totals).reshape(200, 8), "%d")
    with pytest.raises(InputError, match="like a BayPass file of 4 populations"):
        count(tmp_path / "c", populations(*"abcdefgh"))
    assert (
        "Check `format`"
        in doubted("counts", tmp_path / "c", populations(*"abcdefgh"), format="bayenv").remarks
    )


def test_nor_bayenv_into_baypass(tmp_path):
    np.savetxt(tmp_path / "c", drawn(40).transpose(0, 2, 1).reshape(400, 4), "%d")
    with pytest.raises(InputError, match="like a Bayenv2 SNPSFILE of 4 populations"):
        count(tmp_path / "c", populations("a", "b"))


@pytest.mark.parametrize(
    "totals, kind, warning",
    [
        (DEPTHS, populations, "like read depths"),
        (DEPTHS, pools, ""),
        (40, pools, "taken as reads"),
        (40, populations, ""),
    ],
)
def test_counts_that_look_like_the_other_kind_are_doubted(totals, kind, warning, tmp_path):
    rows = [
        f"1 {pos} . A C {' '.join(f'{r},{a}' for r, a in row)}" for pos, row in enumerate(drawn(totals), 1)
    ]
    table = write(tmp_path / "t", "\n".join(["chrom pos id ref alt a b c d", *rows]))
    np.savetxt(tmp_path / "c", drawn(totals).reshape(200, 8), "%d")
    for path in (table, tmp_path / "c"):
        design = kind(*"abcd")
        warnings = (doubted("counts", path, design) if warning else count(path, design)).account["warnings"]
        assert [warning in given for given in warnings] == [True] * bool(warning)

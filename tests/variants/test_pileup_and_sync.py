from dataclasses import replace

import pytest
from variants.helpers import count, doubted, pools, populations, write

from bayenv_core.errors import InputError

TWO = pools("north", "south")


def pileup(tmp_path, *lines):
    (tmp_path / "p").write_text("".join(line.replace(" ", "\t") + "\n" for line in lines))
    return tmp_path / "p"


@pytest.mark.parametrize(
    "bases, depth",
    [
        ("^A.^+,^$C$", 3),
        ("^^.^-,^[c", 3),
        (".+12CCCCCCCCCCCC,-3cccC", 3),
        (".[+m179],C[+m1+h0]+2C[+m3]C", 3),
        (".*,#><CN", 8),
    ],
)
def test_marks_are_no_bases(bases, depth, tmp_path):
    path = pileup(tmp_path, f"1 5 a {depth} {bases} {'I' * depth} 1 A I")
    assert count(path, TWO).rows == [("1", 5, "A", "C", [[2, 1], [1, 0]])]


def test_a_deletion_uses_a_quality_character(tmp_path):
    path = pileup(tmp_path, "1 5 A 4 *C>. I!II 2 C. .-")
    assert count(path, TWO).counts == [[[1, 0], [0, 1]]]


@pytest.mark.parametrize("nothing", ["0 * *", "0  "])
def test_zero_depth(nothing, tmp_path):
    path = pileup(
        tmp_path, f"1 5 A {nothing} 2 .C II", f"1 6 A 2 .C II {nothing}", f"1 7 A {nothing} {nothing}"
    )
    counted = count(path, TWO)
    assert counted.counts == [[[0, 0], [1, 1]], [[1, 1], [0, 0]]]
    assert counted.dropped == {"no calls or reads": 1}


def test_the_two_commonest_alleles(tmp_path):
    path = write(
        tmp_path / "s",
        """
        1 1 A 2:0:9:0:0:0 0:0:9:0:5:5
        1 2 A 0:4:9:0:0:0 0:0:0:0:0:0
        1 3 N 0:4:0:9:0:0 0:0:1:0:0:0
        1 4 T 1:1:0:0:0:0 0:0:0:9:0:0
        1 5 A 50:0:45:0:0:0 0:0:0:5:0:0
        1 6 A 50:0:44:0:0:0 0:0:0:6:0:0
        1 7 A .:.:.:.:.:. 3:1:0:0:0:0
        """,
    )
    counted = count(path, TWO)
    assert counted.rows == [
        ("1", 1, "A", "C", [[2, 9], [0, 9]]),  # the reference stays REF, though it is the rarer
        ("1", 2, "C", "T", [[9, 4], [0, 0]]),
        ("1", 3, "G", "T", [[9, 4], [0, 0]]),
        ("1", 4, "T", "G", [[1, 0], [0, 9]]),  # the reference wins a tie
        ("1", 5, "A", "C", [[50, 45], [0, 0]]),
        ("1", 7, "A", "T", [[0, 0], [3, 1]]),
    ]
    assert counted.dropped == {"more than two alleles": 1}


def test_extra_columns_never_hide_pools(tmp_path):
    extras = pileup(tmp_path, "1 5 A 2 .C II ]] 1,2 r1,r2 1 . I ] 1 r3")
    assert count(extras, TWO).counts == [[[1, 1], [1, 0]]]
    with pytest.raises(InputError, match="columns for 2 population.*lists 4"):
        count(extras, pools("a", "b", "c", "d"))
    with pytest.raises(InputError, match="columns for 4 population.*lists 2"):
        count(pileup(tmp_path, "1 5 A 2 .C II 1 . I 1 C I 1 . I"), TWO)


def test_mapping_quality_needs_its_column(tmp_path):
    with_it = pileup(tmp_path, "1 5 A 3 .CC III 1,2,3 ]]! 1 . I 1 ]")
    assert count(with_it, TWO, min_mapping_quality=20).counts == [[[1, 1], [1, 0]]]
    without = pileup(tmp_path, "1 5 A 3 .CC III 1,2,3 1 . I 1")
    assert "min_mapping_quality` is not applied" in count(without, TWO, min_mapping_quality=20).remarks


@pytest.mark.parametrize("bases", [".+1C.", ".C", ".CCC", ".C^", ".C[+m.", "..?"])
def test_bases_are_checked_against_the_depth(bases, tmp_path):
    with pytest.raises(InputError, match="line 1: Column 5 .* as many bases as the depth"):
        count(pileup(tmp_path, f"1 5 A 3 {bases} III 1 . I"), TWO)


def test_an_excluded_pool_keeps_its_column(tmp_path):
    path = write(tmp_path / "s", "1 1 A 1:2:0:0:0:0 0:0:50:0:0:0 3:4:0:0:0:0")
    counted = count(path, pools("north", "east", "south", leave_out=["east"]))
    assert counted.rows == [("1", 1, "A", "T", [[1, 2], [3, 4]])]
    assert "order of the populations table: north, east, south" in counted.remarks


def test_every_line_of_a_sync_file_with_mostly_empty_cells_is_read(tmp_path):
    lines = "".join(f"1\t{pos}\tA\t-\t1:2:0:0:0:0\n" for pos in range(1, 1000))
    assert count(write(tmp_path / "s", lines), TWO).counts == [[[0, 0], [1, 2]]] * 999


def test_a_sync_header_joins_by_name_where_it_can(tmp_path):
    def counted(names, count=count):
        return count(write(tmp_path / "s", f"#chr pos ref {names}\n1 1 A 1:2:0:0:0:0 3:4:0:0:0:0"), TWO)

    for names in ("south north", "maps/south.sorted.bam north.bam", "south.1 north.1", "UG-south_2 UG-north"):
        assert counted(names).counts == [[[3, 4], [1, 2]]]
    by_order = counted("lane1.bam lane2.bam", lambda *given: doubted("population_order", *given))
    assert by_order.counts == [[[1, 2], [3, 4]]]
    assert "lane1.bam is north, lane2.bam is south" in by_order.account["warnings"][0]
    for names in ("South North", "south x", "southern northern"):
        with pytest.raises(InputError, match="It lacks"):
            counted(names)


def test_files_joined_by_order_must_share_it(tmp_path):
    files = [
        write(tmp_path / contig, f"#chr pos ref {labels}\n{contig} 1 A 1:2:0:0:0:0 3:4:0:0:0:0")
        for contig, labels in (("1", "x y"), ("2", "y x"))
    ]
    with pytest.raises(InputError, match="2: Its columns are in another order"):
        count(files, replace(TWO, confirmed=["population_order"]))


def test_reads_need_pool_sizes(tmp_path):
    with pytest.raises(InputError, match="Add a `pool_chromosomes` column"):
        count(write(tmp_path / "s", "1 1 A 1:2:0:0:0:0 3:4:0:0:0:0"), populations("north", "south"))


def test_a_dash_is_a_pool_with_no_reads(tmp_path):
    path = write(tmp_path / "s", "1 1 A - -\n1 2 A - 3:4:0:0:0:0\n1 3 A 1:2:0:0:0:0 -")
    counted = count(path, TWO)
    assert (counted.counts, counted.dropped) == (
        [[[0, 0], [3, 4]], [[1, 2], [0, 0]]],
        {"no calls or reads": 1},
    )
    with pytest.raises(InputError, match="line 1: Column 5 holds '-3:4"):
        count(write(path, "1 1 A 1:2:0:0:0:0 -3:4:0:0:0:0"), TWO)

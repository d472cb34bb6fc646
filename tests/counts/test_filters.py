import pytest
from variants.helpers import count, gzipped, pools, populations, write

from bayenv_core.errors import InputError

POOLS = pools("a", "b")


@pytest.fixture
def table(tmp_path):
    return write(
        tmp_path / "t",
        """
        chrom pos id ref alt a b
        1 10 . A C 49,1 50,0
        1 20 . A C 1,49 1,50
        1 30 . A C 2,2 10,10
        2 10 . A C 5,0 7,0
        2:5 10 . A C 300,30 10,10
        """,
    )


def kept(table, design=POOLS, **filters):
    return [f"{row[0]} {row[1]}" for row in count(table, design, **filters).rows]


@pytest.mark.parametrize(
    "filters, expected, reason",
    [
        ({"min_maf": 0.01}, ["1 10", "1 20", "1 30", "2:5 10"], None),
        ({"min_maf": 0.011}, ["1 20", "1 30", "2:5 10"], "minor allele frequency below min_maf"),
        ({"min_mac": 2}, ["1 20", "1 30", "2:5 10"], "minor allele count below min_mac"),
        ({"min_depth": 4}, ["1 10", "1 20", "1 30", "2:5 10"], None),
        ({"min_depth": 5}, ["1 10", "1 20", "2:5 10"], "depth below min_depth"),
        ({"max_depth": 51}, ["1 10", "1 20", "1 30"], "depth above max_depth"),
    ],
)
def test_thresholds_are_inclusive(filters, expected, reason, table):
    assert kept(table, **filters) == expected
    assert count(table, POOLS, **filters).dropped == {"monomorphic": 1} | ({reason: 1} if reason else {})


@pytest.mark.parametrize(
    "filters, expected",
    [
        ({"regions": ["1"]}, ["1 10", "1 20", "1 30"]),
        ({"regions": ["1:10-20"]}, ["1 10", "1 20"]),
        ({"regions": ["1:11-1,000", "1:15-16"]}, ["1 20", "1 30"]),
        ({"regions": ["1:20"]}, ["1 20"]),
        ({"regions": ["1:21-", "2:5"]}, ["1 30", "2:5 10"]),
        ({"regions": ["1"], "exclude_regions": ["1:20-29"]}, ["1 10", "1 30"]),
        ({"exclude_regions": ["1"]}, ["2:5 10"]),
    ],
)
def test_regions(filters, expected, table):
    assert kept(table, **filters) == expected


def test_bed_counts_from_zero(table, tmp_path):
    bed = write(tmp_path / "r.bed", "track name=x\n# note\n1 10 20 gene\n1 29 30\nother 0 99")
    assert kept(table, regions=[str(gzipped(bed))]) == ["1 20", "1 30"]
    with pytest.raises(InputError, match="r.bed, line 2: .* is no region"):
        kept(table, regions=[str(write(bed, "1 1 2\n1 9 3"))])
    with pytest.raises(InputError, match="No such file of regions"):
        kept(table, regions=["absent.bed"])


def test_a_region_on_no_contig_is_reported(table):
    with pytest.raises(InputError, match="contigs with no record: 'X'"):
        count(table, POOLS, regions=["X"])
    with pytest.raises(
        InputError, match=r"No SNP is left of its 5 records \(outside the chosen regions: 5\)"
    ):
        count(table, POOLS, regions=["1:900-999"])


def test_a_filter_that_cannot_apply_is_reported(table):
    counted = count(table, populations("a", "b"), min_depth=5, max_missing=0.1, min_base_quality=20)
    assert len(counted.rows) == 4
    keys = [warning.split("`")[1] for warning in counted.account["warnings"]]
    assert keys == ["filters.max_missing", "filters.min_depth", "filters.min_base_quality"]


def test_a_population_with_no_data_is_reported(tmp_path):
    table = write(tmp_path / "t", "chrom pos id ref alt a b\n1 1 . A C 3,3 0,0")
    assert "No kept SNP has a call or a read in b" in count(table, POOLS).remarks

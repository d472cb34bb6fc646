"""Names and positions for Bayenv2's and BayPass's files."""

import pytest
from variants.helpers import count, populations, write

from bayenv_core.errors import InputError
from bayenv_core.io import text

TWO = populations("a", "b")
BAYPASS = "1 9 2 8\n0 5 0 5\n4 6 3 7\n"
SNPS = [("rs7", "2", 900), ("rs8", "2", 950), ("rs9", "1", 100000)]


def rows(layout):
    return "".join(layout.format(*snp, snp[2] - 1) + "\n" for snp in SNPS)


def counted(tmp_path, snp_map, counts=BAYPASS):
    (tmp_path / "map").write_text(snp_map)
    return count(write(tmp_path / "counts", counts), TWO, snp_map=[tmp_path / "map"])


def sites(result):
    return list(zip(result.snps.id, result.snps.chrom, result.snps.pos.tolist(), strict=True))


@pytest.mark.parametrize("counts", [BAYPASS, "1 2\n9 8\n0 0\n5 5\n4 3\n6 7\n"])
@pytest.mark.parametrize(
    "snp_map",
    [
        "id\tchrom\tpos\n" + rows("{0}\t{1}\t{2}"),
        "SNP map, 2019\n\nMarker;cM;Position;Chr\n" + rows("{0};0,5;{2};{1}"),
        '"","chr","pos"\n' + rows('"{0}","{1}",{2}').replace("100000", "1e+05"),
        "chr pos\n" + rows("{0} {1} {2}"),
        "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\n" + rows("{1}\t{2}\t{0}\tA"),
        rows("{0} {1} {2}"),
        rows("{1}\t{2}\t{0}"),
        rows("{1}\t{0}\t0\t{2}"),
        rows("{1}\t{0}\t0\t{2}\tA\tG"),
        rows("{1}\t{3}\t{2}\t{0}"),
    ],
)
def test_every_layout_gives_each_snp_its_own_row(tmp_path, snp_map, counts):
    result = counted(tmp_path, snp_map, counts)
    assert sites(result) == [SNPS[2], SNPS[0]]
    assert result.counts == [[[6, 4], [7, 3]], [[9, 1], [8, 2]]]
    assert result.account["has_positions"]


@pytest.mark.parametrize(
    ("snp_map", "expected"),
    [
        (rows("{1} {2} A G"), [("3", "1", 100000), ("1", "2", 900)]),
        (rows("{1}:{2}"), [("1:100000", "1", 100000), ("2:900", "2", 900)]),
        (rows("{0} {1} {2}").replace("2 900", "NA NA"), [SNPS[2], ("rs7", "unplaced", 0)]),
        (rows("{0}"), [("rs7", "snps", 1), ("rs9", "snps", 3)]),
        ("SNP\n" + rows("{0}"), [("rs7", "snps", 1), ("rs9", "snps", 3)]),
    ],
)
def test_a_map_may_give_only_a_part(tmp_path, snp_map, expected):
    result = counted(tmp_path, snp_map)
    assert sites(result) == expected
    assert result.account["has_positions"] == (expected[0][1] != "snps")


@pytest.mark.parametrize("extra", [-1, 0, 1])
def test_a_long_map_must_fit_to_its_end(tmp_path, extra, monkeypatch):
    monkeypatch.setattr(text, "HEAD_BYTES", 64)
    monkeypatch.setattr(text, "CHUNK_BYTES", 200)
    counts = "".join(f"{n} 1 1 1\n" for n in range(1, 301))
    snp_map = "".join(f"chr1 {n}\n" for n in range(1, 301 + extra))
    if extra:
        with pytest.raises(InputError, match=f"The map has {300 + extra} SNPs, and .* has 300"):
            counted(tmp_path, snp_map, counts)
    else:
        snps = counted(tmp_path, snp_map, counts).snps
        assert snps.pos.tolist() == snps.alt_counts[:, 0].tolist() == list(range(1, 301))


@pytest.mark.parametrize(
    ("snp_map", "message"),
    [
        ("1 5\n1 6\n", "The map has 2 SNPs, and .* has 3"),
        ("chrom pos\n1 5\n1 6.5\n1 7\n", "line 3: '6.5' is not a position"),
        ("1 1 5\n2 1 7\n3 2 9\n", "cannot be told apart.*header"),
    ],
)
def test_a_bad_map_is_refused(tmp_path, snp_map, message):
    with pytest.raises(InputError, match=message):
        counted(tmp_path, snp_map)


def test_other_formats_take_no_map(tmp_path):
    with pytest.raises(InputError, match="has its own positions"):
        counted(tmp_path, "1 5\n", "chrom pos id ref alt a b\n1 1 . A C 1,1 1,1")

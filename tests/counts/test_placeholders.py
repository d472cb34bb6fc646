"""Contigs that stand for no place, and regions that are spelt otherwise than the contigs."""

from dataclasses import replace

import pytest
from variants.helpers import count, populations, write

from bayenv_core.counts.store import CountStore
from bayenv_core.errors import InputError
from bayenv_core.genes.regions import window_regions
from bayenv_core.linkage.patterns import contig_stretches

DESIGN = populations("a", "b")


def table(tmp_path, *sites):
    return write(
        tmp_path / "t.tsv", "chrom pos id ref alt a b\n" + "".join(f"{site} A C 3,1 1,3\n" for site in sites)
    )


def test_an_id_places_a_snp_and_otherwise_it_has_no_neighbours(tmp_path):
    sites = (
        "0 70 tig9_70",
        "0 80 rs1",
        "0 90 rs2",
        "1 100 rs3",
        "1 200 rs4",
        "un 300 7_12",
        "un 310 7_22",
        "un 400 8",
    )
    found, store = count(table(tmp_path, *sites), DESIGN, folder=tmp_path), CountStore(tmp_path / "store")
    assert found.snps.chrom.tolist() == ["0", "0", "1", "1", "tig9", "un_7", "un_7", "un_8"]
    assert contig_stretches(store).starts.tolist() == [0, 1, 2, 4, 5, 7]
    assert window_regions(store, 1000, None).labels["chrom"].tolist() == ["1", "tig9", "un_7", "un_8"]
    assert "4 SNPs lay on a placeholder" in found.remarks and "2 SNPs lie on" in found.remarks


@pytest.mark.parametrize("entry", ["2", "CHR2", "chr02:1,000 – 2,000", "2:1000..2000", "own.tsv", "own.bed"])
def test_a_region_is_left_out_however_it_is_spelt(tmp_path, monkeypatch, entry):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "own.tsv", "chrom start end\nChr2 1000 1000")
    write(tmp_path / "own.bed", "chrom start end\nChr2 999 1000")
    assert count(
        table(tmp_path, "Chr1 1000 x", "Chr2 1000 y"), DESIGN, exclude_regions=[entry]
    ).snps.id.tolist() == ["x"]


def test_a_region_that_matches_nothing_stops_the_run_unless_confirmed(tmp_path):
    path = table(tmp_path, "1 1000 x")
    with pytest.raises(InputError, match=r"'Z'.*confirm: \[regions\]"):
        count(path, DESIGN, exclude_regions=["Z"])
    assert len(count(path, replace(DESIGN, confirmed=["regions"]), exclude_regions=["Z"]).snps) == 1

"""Calls that are no calls, and records that are half of a site, in text and in BCF."""

from dataclasses import replace

import numpy as np
import pytest
from variants.helpers import DECLARED, as_bcf, count, individuals, write_plink, write_vcf

from bayenv_core.errors import InputError

DESIGN = individuals(north="a b", south="c")
HEADER = DECLARED + "".join(
    f' ##FORMAT=<ID={key},Number={number},Type={kind},Description="">'
    for key, number, kind in (("FT", 1, "String"), ("PL", "G", "Integer"), ("GL", "G", "Float"))
)


@pytest.fixture(params=["text", "binary"])
def counted(request, tmp_path):
    def count_records(records, header="", design=DESIGN):
        path = write_vcf(tmp_path / "calls.vcf", "a b c", records, f"{HEADER} {header}")
        return count(as_bcf(path) if request.param == "binary" else path, design)

    return count_records


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        ("GT:DP 1/1:0 0/1:9 0/1:9", "no reads"),
        ("GT:AD 0/0:0,0 0/1:4,5 0/1:4,5", "no reads"),
        ("GT:PL 0/0:0,0,0 0/1:10,0,10 0/1:0,0,100", "equal likelihoods"),
        ("GT:GL 0/0:-0.48,-0.48,-0.48 0/1:-1,0,-1 0/1:.", "equal likelihoods"),
        ("GT:FT 1/1:DP;GQ 0/1:PASS 0/1:.", "failed a filter"),
    ],
)
def test_such_a_call_is_missing_and_counted_in_a_note(counted, cells, reason):
    found = counted(f"1 5 A C PASS {cells}")
    assert found.counts == [[[1, 1], [1, 1]]] and not found.warnings
    assert "1 of 3 calls" in found.remarks and reason in found.remarks


def test_imputed_calls_count_without_reads_but_not_if_they_failed(counted):
    record, whole = "1 5 A C PASS GT:DP:FT 1/1:0:PASS 0/1:9:q 0/1:9:.", [[[0, 2], [1, 1]]]
    assert counted(record, "##source=beagle.22Jul22.jar").counts == whole
    assert counted(record, design=replace(DESIGN, imputed=True)).counts == whole
    assert counted(record, "##reference=beagle_imputed.fa").counts == [[[0, 0], [1, 1]]]


def test_a_split_site_has_the_fate_of_the_whole(counted):
    found = counted(
        """1 5 A C PASS GT 0/1 0/0 0/0
        1 5 A G PASS GT 0/0 0/1 1/1
        1 7 A C PASS GT 0/1 0/0 0/0
        1 7 A T PASS GT 0/0 0/0 0/0
        1 9 A C PASS GT 0/1 0/0 0/0
        1 9 AT A PASS GT 0/0 0/1 1/1"""
    )
    assert found.snps.pos.tolist() == [7, 9] and found.dropped["more than two alleles"] == 2


def test_a_site_that_two_chunks_share_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr("bayenv_core.variants.plink._BLOCK_CELLS", 2)
    sites = [("1", "x", 5, "C", "A"), ("1", "y", 5, "A", "G"), ("1", "z", 6, "C", "A")]
    path = write_plink(tmp_path / "p", [("f", name) for name in "abc"], sites, [[0, 1, 2]] * 3)
    assert count(path, DESIGN).snps.id.tolist() == ["z"]


@pytest.mark.parametrize("size", [1, 10])
@pytest.mark.parametrize("inbreeding", [0.5, 0.95])
def test_inbred_lines_need_a_ploidy(tmp_path, inbreeding, size):
    rng, people = np.random.default_rng(1), [(f"p{number // size}", f"i{number}") for number in range(40)]
    first, second = rng.random((2, 200, 40)) < 0.4
    dosages = first * 1 + np.where(rng.random(first.shape) < inbreeding, first, second)
    path = write_plink(tmp_path / "p", people, [("1", "x", pos, "C", "A") for pos in range(1, 201)], dosages)
    design = individuals(
        **{home: " ".join(name for own, name in people if own == home) for home, _ in people}
    )
    assert count(path, replace(design, ploidy=2)).snps.totals.sum() == 2 * dosages.size
    if inbreeding > 0.8:
        with pytest.raises(InputError, match="ploidy: 1"):
            count(path, design)
    else:
        assert not count(path, design).warnings

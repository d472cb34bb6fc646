"""PL and GL that a merge has left incomplete, or that do not fit GT."""

import subprocess
from dataclasses import replace

import pytest
from variants.helpers import DECLARED, as_bcf, bgzipped, count, individuals, needs, write_vcf

from bayenv_core.errors import InputError
from bayenv_core.model.reads import HAPLOID, RULED_OUT

HEADER = (
    f'{DECLARED.replace("DP,Number=.", "DP,Number=1")} ##FORMAT=<ID=PL,Number=G,Type=Integer,Description=""> '
    '##FORMAT=<ID=GL,Number=G,Type=Float,Description="">'
)
DESIGN = replace(individuals(north="a b", south="c"), likelihoods=True)
REF, ALT, NO_DATA = [0, RULED_OUT, RULED_OUT], [RULED_OUT, RULED_OUT, 0], [0, 0, 0]


@pytest.fixture(params=[lambda path: path, as_bcf], ids=["vcf", "bcf"])
def counted(request, tmp_path):
    def of(record, design=DESIGN):
        return count(
            request.param(write_vcf(tmp_path / "in.vcf", "a b c", f"1 5 A {record}", HEADER)), design
        )

    return of


def last(found):
    return found.snps.likelihoods.codes[0, 2].tolist()


HETEROZYGOTES = "0/1:9:40,0,40 0/1:9:40,0,40"
WITH_G = "0/2:9:40,90,90,0,90,40 0/2:9:40,90,90,0,90,40"


@pytest.mark.parametrize(
    ("record", "codes"),
    [
        (f"C . GT:DP:PL {HETEROZYGOTES} 0/0:.:0,.,.", REF),
        (f"C . GT:DP:PL {HETEROZYGOTES} 0|0:30:.", REF),
        (f"C . GT:DP:PL {HETEROZYGOTES} 0/0:30", REF),
        (
            f"C . GT:DP:PL {HETEROZYGOTES} 0/0:2:0,.,.",
            [0, 602, 4000],
        ),  # two reads miss an allele a quarter of the time
        (f"C . GT:DP:PL {HETEROZYGOTES} 0:30:0,.", [0, HAPLOID, RULED_OUT]),
        (f"C,G . GT:DP:PL {WITH_G} 0/0:30:0,30,90,.,.,.", REF),
        ("C . GT:GL 0/1:-4,0,-4 0/1:-4,0,-4 0/0:0,.,.", REF),
        ("C . GT:PL 0/1:40,0,40 0/1:40,0,40 1/1:.", ALT),
    ],
)
def test_a_call_stands_in_for_likelihoods_that_a_merge_could_not_give(counted, record, codes):
    found = counted(record)
    assert last(found) == codes and "1 of 3 called genotypes have no likelihoods" in found.warnings


def test_an_allele_that_only_such_calls_have_is_still_seen(counted):
    found = counted("C,G . GT:PL 0/0:0,.,.,.,.,. 0/0:0,.,.,.,.,. 2/2:90,.,.,30,.,0")
    assert found.rows[0][2:4] == ("A", "G") and found.counts[0][0] == [4, 0]


def test_the_likelihoods_of_an_unseen_allele_stand_in_without_a_call(counted):
    found = counted("C,<*> . PL 40,0,40,90,90,90 40,0,40,90,90,90 0,.,.,6,.,50")
    assert last(found) == [0, 600, 5000] and not found.warnings


@pytest.mark.parametrize(
    ("cell", "warned"), [("0/0:0:0,.,.", False), ("0/0:.:.", True), ("./.:3:0,.,.", True)]
)
def test_a_call_that_no_read_supports_stays_missing(counted, cell, warned):
    record = f"C . GT:DP:PL {HETEROZYGOTES} {cell}"
    if warned:
        with pytest.raises(InputError, match="merged_calls"):
            counted(record)
    found = counted(record, replace(DESIGN, confirmed=["merged_calls"]))
    assert last(found) == NO_DATA and ("count as missing" in found.warnings) == warned


@pytest.mark.parametrize("empty", [".", ".,.,.", "0,.,."])
@pytest.mark.parametrize("order", [1, -1])
def test_an_empty_gl_does_not_hide_a_pl(counted, empty, order):
    cells = [("GL", "PL"), ("-0.55,0,-4", "6,0,40"), ("-4,0,-4", "."), (empty, "0,6,50")]
    found = counted("C . " + " ".join(":".join(cell[::order]) for cell in cells))
    assert found.snps.likelihoods.codes[0].tolist() == [[550, 0, 4000], [4000, 0, 4000], [0, 600, 5000]]


@pytest.mark.parametrize(
    "record",
    [
        "C . GT:PL 0/0:0,9,90 1/1:90,9,0 0/1:40,0",
        "C . GT:PL 0/0:0,9,90 1/1:90,9,0 1:90,9,0",
        "C . GT:PL 0/0:0,9,90 1/1:90,9,0 0/0/1/1:40,0,40",
        "C,<*> . GT:PL 0/0:0,9,90,9,90,90 1/1:90,9,0,90,90,90 0/1:40,0,40",
    ],
)
def test_likelihoods_must_have_the_ploidy_of_the_call(counted, record):
    with pytest.raises(InputError, match="At 1:5, sample 'c'.*set `genotypes: calls`"):
        counted(record)
    assert counted(record, replace(DESIGN, likelihoods=False)).counts[0][0] == [2, 2]


def test_a_haploid_keeps_its_likelihoods_when_a_filter_blanks_its_call(counted):
    assert last(counted("C . GT:PL 0:0,40 1:40,0 ./.:0,20")) == [0, HAPLOID, 2000]


@needs("bcftools")
def test_what_bcftools_merge_writes_loses_no_ref(tmp_path):
    batches = {"a b": "1 5 A C . GT:PL 0/1:90,0,90 1/1:90,60,0\n1 6 A C . GT:PL 0/1:90,0,90 1/1:90,60,0"}
    batches["c"] = "1 5 A . . GT:PL 0/0:0\n1 6 A . . GT 0/0"
    paths = [bgzipped(write_vcf(tmp_path / own[0], own, records, HEADER)) for own, records in batches.items()]
    subprocess.run(["bcftools", "merge", "--no-index", "-o", tmp_path / "merged.vcf", *paths], check=True)
    assert count(tmp_path / "merged.vcf", DESIGN).snps.counts[:, 1].tolist() == [[2, 0], [2, 0]]

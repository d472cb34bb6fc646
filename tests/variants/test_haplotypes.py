"""SNPs inside the longer alleles of a VCF."""

import random
import subprocess

import pytest
from variants import plain
from variants.helpers import DECLARED, count, doubted, individuals, needs, pools, write_vcf

TWO = individuals(north="a b", south="c d")
POOLS = pools("north", "south")


def test_each_varying_base_is_a_snp_of_individuals(make):
    records = """
        1 10 TAC TGC . GT 0/1 0/0 1/1 ./.
        1 20 CATG TATA,CATA . GT 0/1 2/2 1/2 0/0
        1 21 A T . GT 0/1 0/0 0/0 0/0
        1 30 GAT GCT,G . GT 0/1 0/0 1/1 0/0
        1 40 GAT GCT,G . GT 0/1 0/2 1/1 0/0
        1 50 GA TA,GC,* . GT 0/1 0/3 1/1 0/0
        1 60 GA TC q10 GT 0/1 0/0 0/0 0/0
        1 70 GATCA <DEL> . GT 0/1 0/0 0/0 0/0
    """
    counted = count(make(records), TWO)
    assert [row[1:] for row in counted.rows] == [
        (11, "A", "G", [[3, 1], [0, 2]]),
        (20, "C", "T", [[3, 1], [3, 1]]),
        (21, "A", "T", [[3, 1], [4, 0]]),
        (23, "G", "A", [[1, 3], [2, 2]]),
        (31, "A", "C", [[3, 1], [2, 2]]),
        (50, "G", "T", [[2, 1], [2, 2]]),
    ]
    assert counted.dropped == {
        "more than two alleles": 1,
        "monomorphic": 1,
        "failed the VCF's FILTER": 2,
        "a structural variant": 1,
    }
    assert "6 records of haplotypes vary at 9 bases" in counted.remarks
    assert count(make(records), TWO, regions=["1:22-23"]).snps.pos.tolist() == [23]


@pytest.mark.parametrize("cells", ["RO:AO 30:4,6 10:5,25", "AD 30,4,6 10,5,25"])
def test_the_reads_of_haplotypes_add_up_by_base(cells, make):
    counted = count(make(f"1 5 GT AC,GC . {cells}", "north south"), POOLS)
    assert [row[1:] for row in counted.rows] == [
        (5, "G", "A", [[36, 4], [35, 5]]),
        (6, "T", "C", [[30, 10], [10, 30]]),
    ]
    assert counted.warnings == ""


@pytest.mark.parametrize("design", [TWO, POOLS])
def test_random_haplotypes_agree_with_the_plain_parser(design, make, tmp_path):
    rng, records, samples = random.Random(1), [], list(design.samples or design.populations)
    for pos in range(1, 1500, 5):
        length = rng.randint(1, 7)
        names = ["".join(rng.choices("AAAAC", k=length + (rng.random() < 0.1))) for _ in range(4)]
        names = list(dict.fromkeys([*names, "*"]))
        cells = (
            "/".join(str(rng.randrange(len(names))) for _ in range(2))
            + ":"
            + ",".join(str(rng.randrange(30)) for _ in names)
            for _ in samples
        )
        records.append(f"1 {pos} {names[0]} {','.join(names[1:])} . GT:AD {' '.join(cells)}")
    text = write_vcf(tmp_path / "plain", " ".join(samples), "\n".join(records)).read_text()
    counted = count(make("\n".join(records), " ".join(samples)), design)
    assert counted.rows == sorted(plain.vcf(text, design), key=lambda row: row[1])
    assert len(counted.rows) > 200 and counted.account["records"] == plain.vcf_sites(text)


def test_stacks_haplotypes_and_rearrangements_are_not_split(tmp_path):
    snp = "1 90 A C . GT 0/1 0/0 0/0 0/0"
    path = write_vcf(tmp_path / "v", "a b c d", f"1 1 {'A' * 21} {'C' * 21} . GT 0/1 0/0 0/0 0/0\n{snp}")
    assert count(path, TWO).dropped == {"not a SNP": 1}
    path = write_vcf(tmp_path / "v", "a b c d", f"1 1 AG CT . GT 0/1 0/0 0/0 0/0\n{snp}")
    path.write_text(path.read_text().replace(".\tGT", "snp_columns=4,60\tGT"))
    assert count(path, TWO).dropped == {"not a SNP": 1}


@pytest.mark.parametrize(
    "record, warning",
    [
        (
            "A G,* . DP:AD:RO:AO 40:10,30,.:10:5,. 40:30,10,.:30:4,.",
            "In 2 of the VCF's 2 cells, AD disagrees",
        ),
        (
            "A G . DP:RO:AO 40:10:5 40:30:8",
            "In 1 of the VCF's 2 cells, the alleles' reads add up to far less",
        ),
    ],
)
def test_reads_lost_to_splitting_are_doubted(record, warning, make):
    assert warning in doubted("split_haplotypes", make(f"1 1 {record}", "north south"), POOLS).warnings


@needs("bcftools")
@pytest.mark.parametrize("kind", ["v", "b"])
def test_atomized_pools_are_known_by_their_header(kind, tmp_path):
    header = DECLARED.replace("AD,Number=.", "AD,Number=R")
    raw = write_vcf(tmp_path / "raw.vcf", "north south", "1 5 GT AC . GT:AD 0/1:30,4 0/1:10,5", header)
    subprocess.run(["bcftools", "norm", "-a", "-O", kind, "-o", tmp_path / "split", raw], check=True)
    assert (
        "header shows that its haplotypes were split"
        in doubted("split_haplotypes", tmp_path / "split", POOLS).warnings
    )

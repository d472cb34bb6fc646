"""VCFs whose caller, or whatever handled them since, left a mark."""

import gzip
import random
import re
import subprocess
import zipfile
from dataclasses import replace

import pytest
from variants.helpers import (
    config_for,
    count,
    doubted,
    individuals,
    needs,
    pools,
    write,
    write_plink,
    write_vcf,
)

from bayenv_core.counts.preview import inspect_variants
from bayenv_core.errors import InputError

TWO = individuals(north="a b", south="c d")
POOLS = pools("north", "south")


def records(cell, number=40, samples=4, keys="GT", alt="C"):
    """`cell` is called with a seeded generator."""
    rng = random.Random(1)
    return "\n".join(
        f"1 {pos} A {alt} . {keys} {' '.join(cell(rng) for _ in range(samples))}"
        for pos in range(1, number + 1)
    )


@pytest.mark.parametrize(
    "record, expected",
    [
        ("A C . GT:AD 1/1:.,9 0/0:7,.", [[0, 9], [7, 0]]),  # Octopus
        ("A G,C . GT:AD 2/2:.,.,9 0/0:7,.,.", [[0, 9], [7, 0]]),
        ("A G,C . GT:AD 0/2:1,0,9 ./.:.,.", [[1, 9], [0, 0]]),
        ("A C . GT:RO:AO 1/1:.:9 0/0:7:.", [[0, 9], [7, 0]]),
        ("A C . DP:ADf:ADr:ADb 12:1,2:3,4:1,1 9:5,0:4,0:0,0", [[5, 7], [9, 0]]),  # CRISP
        ("A G,C . DP:ADf:ADr 10:1,0,2:3,0,4 .", [[4, 6], [0, 0]]),
    ],
)
def test_reads_in_rarer_forms(record, expected, make):
    assert count(make(f"1 1 {record}", "north south"), POOLS).rows == [("1", 1, "A", "C", expected)]


def test_fields_that_are_only_compared_may_hold_anything(tmp_path):
    path = write_vcf(tmp_path / "v", "north south", "1 1 A C . DP:AD:RO:AO 3.5:1,2,3:1:2 NA:x:3:4")
    assert count(path, POOLS).counts == [[[1, 2], [3, 4]]]


def test_a_phase_before_the_first_allele(tmp_path):
    path = write_vcf(tmp_path / "v", "a b c d", "1 1 A C . GT:DP |0|1:4 /1/1 |0 /./.")
    assert count(path, TWO).counts == [[[1, 3], [1, 0]]]


def test_ploidy_one_counts_each_individual_once(make, tmp_path):
    haploid = replace(TWO, ploidy=1)
    path = make("1 1 A C . GT 0/0 1/1 1 0/.\n1 2 A C . GT 0/1 1|1 0/0/0/0 ./.")
    counted = count(path, haploid)
    assert counted.counts == [[[1, 1], [1, 1]], [[0, 1], [1, 0]]]
    assert "1 of 5 calls with several alleles are heterozygous" in counted.warnings
    assert count(path, haploid, max_missing=0.4).snps.pos.tolist() == [1]
    bed = write_plink(
        tmp_path / "p", [(0, name) for name in "abcd"], [(1, "x", 2, "C", "A")], [[1, 2, 0, -1]]
    )
    assert count(bed, haploid).counts == [[[0, 1], [1, 0]]]
    table = write(tmp_path / "t", "chrom pos id ref alt north south\n1 1 . A C 2,2 4,0")
    assert "`ploidy` is not applied" in count(table, replace(haploid, samples=None)).warnings


def test_other_ploidies_change_no_count_but_are_checked(make):
    path = make("1 1 A C . GT 0/1 0/0 1/1 ./.")
    assert count(path, replace(TWO, ploidy=2)).warnings.count("ploidy") == 0
    counted = count(path, replace(TWO, ploidy=4))
    assert counted.counts == [[[3, 1], [0, 2]]] and "`ploidy` is 4, but 3 calls" in counted.warnings
    inbred = make(records(lambda rng: rng.choice(["0/0", "1/1"])))
    with pytest.raises(InputError, match="only 0% of the heterozygotes"):
        count(inbred, TWO)
    assert count(inbred, replace(TWO, ploidy=1)).warnings == ""


@pytest.mark.parametrize(
    "keys, cell, warned",
    [
        ("GT:DP", "0/0:0", True),
        ("GT:DP", "1/1:0", True),
        ("GT:AD", "0|1:0,0", True),
        ("GT:AD:DP", "0/0:0,0:.", True),
        ("GT:AD:DP", "0/0:0,0", True),
        ("GT:AD:DP", "0/0:0,0:4", False),
        ("GT:RD:AD", "0/0:10:0", False),
        ("GT:DP", "./.:0", False),
        ("GT:DP", "0/0:.", False),
        ("GT:DP", "0/0:10", False),
    ],
)
def test_calls_with_no_reads_are_missing(keys, cell, warned, make):
    path = make(f"1 1 A C . {keys} 0/1 {cell} 1/1 0/0 {cell}", "a b c d left_out")
    assert ("1 of 4 calls have no reads" in count(path, TWO).remarks) == warned


def test_a_call_with_no_reads_is_found_anywhere_in_any_file(tmp_path):
    sound = records(lambda _: "0/1:8", 20_000, keys="GT:DP")
    paths = [
        write_vcf(tmp_path / name, "a b c d", f"{sound}\n1 99999 A C . GT:DP 0/1:8 1/1:0 0/0:3 0/0:3")
        for name in "xy"
    ]
    assert "2 of 160,008 calls have no reads" in count(paths, TWO).remarks


@pytest.mark.parametrize(
    "cells, warning",
    [
        (["0/1:5", "1/1:5", "./.:."], "The samples seem called one by one"),
        (["0/1:5", "1/1:5", "0/0:."], "--missing-to-ref"),
        (["0/1:5", "1/1:5", "./.:.", "0/0:5"], None),
        (["0/1:5", "1/1:5"], None),
    ],
)
def test_merged_single_sample_calls(cells, warning, make):
    path = make(records(lambda rng: rng.choice(cells), keys="GT:DP"))
    assert (
        warning in doubted("merged_calls", path, TWO).warnings if warning else not count(path, TWO).warnings
    )


def test_variant_only_samples_beside_a_joint_call(make):
    rng = random.Random(2)
    cells = (rng.choices(["0/0", "0/1"], k=2) + rng.choices(["0/1", "1/1", "./."], k=2) for _ in range(200))
    path = make("\n".join(f"1 {pos} A C . GT {' '.join(row)}" for pos, row in enumerate(cells, 1)))
    assert "In some samples, 0 of" in doubted("merged_calls", path, TWO).warnings


@pytest.mark.parametrize("ref_only, warned", [([], True), (["9,0"], False)])
def test_merged_single_pool_calls(ref_only, warned, make):
    path = make(
        records(lambda rng: rng.choice(["5,4", "0,9", "3,3", ".", *ref_only]), 60, 2, "AD"), "north south"
    )
    found = doubted("merged_calls", path, POOLS) if warned else count(path, POOLS)
    assert ("The pools seem called one by one" in found.warnings) == warned


def test_one_failed_pool_is_no_sign_of_a_merge(make):
    path = make(
        "\n".join(f"1 {pos} A C . AD 5,4 {'.' if pos % 3 else '2,7'}" for pos in range(1, 60)), "north south"
    )
    assert "one by one" not in count(path, POOLS).warnings


def test_an_uncalled_gvcf_is_named(make):
    blocks = records(lambda _: "./.:9", 3, keys="GT:DP", alt="<NON_REF>")
    variants = records(lambda _: "./.:4,5,0", keys="GT:AD", alt="C,<NON_REF>")
    path = make(f"{blocks}\n{variants}")
    with pytest.raises(InputError, match="looks like a gVCF. Genotype it first"):
        inspect_variants(config_for(path), TWO)
    with pytest.raises(InputError, match="looks like a gVCF"):
        count(path, pools("a", "b"))
    with pytest.raises(InputError, match="None of 40 records with an ALT has a call. Is it a gVCF"):
        count(make((blocks + "\n") * 400 + variants), TWO)
    assert count(make(variants.replace("./.", "0/1")), TWO).account["kept"] == 40


COLUMNS, RECORD = "CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b c d", "1 1 . A C . . . GT 0/1 0/0 1/1 0/0"
RESAVED = {
    "spaces": f"##fileformat=VCFv4.2\n#{COLUMNS}\n{RECORD}\n",
    "spaces and no #": f"{COLUMNS}\n{RECORD}\n",
    "tabs and no #": f"{COLUMNS}\n{RECORD}\n".replace(" ", "\t"),
    "R's quotes": re.sub(r"[^ \n]+", r'"\g<0>"', f"X.{COLUMNS}\n{RECORD}\n"),
    "spaces in the records": f"#{COLUMNS}\n".replace(" ", "\t") + f"{RECORD}\n",
}


@needs("awk")
@pytest.mark.parametrize("form", RESAVED)
def test_a_resaved_vcf_is_named_with_a_command_that_mends_it(form, tmp_path):
    (tmp_path / "FILE").write_text(RESAVED[form])
    with pytest.raises(InputError, match="a VCF needs tabs") as refusal:
        count(tmp_path / "FILE", TWO)
    subprocess.run(re.search("`(awk .*)`", str(refusal.value))[1], shell=True, check=True, cwd=tmp_path)
    assert count(tmp_path / "tabs.vcf", TWO).counts == [[[3, 1], [2, 2]]]


@pytest.mark.parametrize(
    "text, message",
    [(f"{COLUMNS}\n{RECORD}\n".replace(" ", ","), "needs tabs"), (f"{RECORD}\n", "Restore the")],
)
def test_a_vcf_with_commas_or_no_header_is_named(text, message, tmp_path):
    (tmp_path / "v").write_text(text)
    with pytest.raises(InputError, match=message):
        count(tmp_path / "v", TWO)


def packed(path, content, form):
    if form == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("calls.vcf", content)
    else:
        path.write_bytes(gzip.compress(content) if form == "gzip" else content)
    return path


@pytest.mark.parametrize("form", ["plain", "gzip", "zip"])
@pytest.mark.parametrize(
    "keys, cell, design",
    [("GT", "0/1", TWO), ("GT:AD:PL", "0/1:3,4:9,0,9", TWO), ("GT:DP:AD", "0/1:40:22,18", pools("a", "d"))],
)
def test_a_whole_vcf_needs_no_final_newline_and_a_cut_one_is_refused(form, keys, cell, design, tmp_path):
    path = write_vcf(tmp_path / "v", "a b c d", records(lambda _: cell, 3, keys=keys))
    whole, expected = path.read_bytes(), count(path, design).rows
    counted = count(packed(path, whole[:-1], form), design)
    assert counted.rows == expected and "line 5: The last line has no line end" in counted.warnings
    for lost in range(2, len(cell) + 12):
        with pytest.raises(InputError, match="line 5: The file seems cut short"):
            count(packed(path, whole[:-lost], form), design)


@pytest.mark.parametrize("cells", ["GT 0/1 0/0 0 1", "GT:DP 0/1:4 0/0:4 1/1:4 ./.", "GT 0/1 0/0 1/1 |0|1"])
def test_a_whole_last_cell_may_be_short(cells, tmp_path):
    path = write_vcf(tmp_path / "v", "a b c d", f"1 1 A C . {cells}\n1 2 A C . {cells}")
    assert count(packed(path, path.read_bytes()[:-1], "plain"), TWO).account["kept"] == 2


@pytest.mark.parametrize("form, tolerance", [("zip", 0.01), ("gzip", 0.3)])
def test_records_are_estimated_however_well_they_pack(form, tolerance, tmp_path):
    path = write_vcf(tmp_path / "v", "a b c d", "1 1 A C . GT 0/1 0/0 1/1 0/0\n" * 100_000)
    inspection = inspect_variants(config_for(packed(path, path.read_bytes(), form)), TWO)
    assert inspection.estimated_records == pytest.approx(100_000, rel=tolerance)


def test_samples_that_were_filtered_out_are_all_named_and_may_be_skipped(make):
    path, gone = make("1 1 A C . GT 0/1 0/0 1/1 0/0"), [f"gone{number}" for number in range(9)]
    design = individuals(north="a b", south=" ".join(["c", "d", *gone]))
    with pytest.raises(InputError, match="'gone8'.*`skip_absent_samples: true`"):
        count(path, design)
    counted = count(path, replace(design, skip_absent_samples=True), max_missing=0)
    assert counted.counts == [[[3, 1], [2, 2]]] and "9 of the 13 samples" in counted.warnings
    with pytest.raises(InputError, match="No sample belongs to south"):
        count(path, replace(individuals(north="a b", south="gone"), skip_absent_samples=True))

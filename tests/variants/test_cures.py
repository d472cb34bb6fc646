"""The cures that messages about the variants offer, each followed as it is written."""

import re
import shlex
import subprocess
from dataclasses import replace

import pytest
from variants.helpers import DECLARED, count, individuals, needs, pools, populations, write, write_vcf

from bayenv_core.errors import InputError

DESIGN = individuals(north="a b", south="c d")
HEADER = DECLARED.replace("DP,Number=.", "DP,Number=1").replace("AD,Number=.", "AD,Number=R")


def vcf(folder, record, samples="a b c d", name="in.vcf"):
    return write_vcf(folder / name, samples, f"1 5 A C {record}", HEADER)


def after(command, path):
    """The VCF that a bcftools command makes of `path`."""
    words = [str(path) if word == "FILE" else word for word in shlex.split(command)]
    made = subprocess.run(words + [path] * ("FILE" not in command), capture_output=True, check=True)
    path.with_name("out.vcf").write_bytes(made.stdout)
    return path.with_name("out.vcf")


@needs("bcftools")
def test_records_that_fail_filter_are_scanned(tmp_path):
    path = vcf(tmp_path, "q10 GT 0/1 0/0 1/1 0/1")
    with pytest.raises(InputError, match="No SNP is left") as error:
        count(path, DESIGN)
    assert count(after(re.search("`(bcftools [^`]*)`", str(error.value))[1], path), DESIGN).counts == [
        [[3, 1], [1, 3]]
    ]


def test_a_treemix_file_becomes_baypasss(tmp_path):
    text = "x y z\n3,7 5,5 9,1\n2,8 6,4 0,10\n"
    with pytest.raises(InputError, match="Delete its header and turn its commas into spaces"):
        count(write(tmp_path / "in", text), populations(*"xyz"))
    mended = write(tmp_path / "in", text.partition("\n")[2].replace(",", " "))
    assert count(mended, populations(*"xyz")).counts[0] == [[7, 3], [5, 5], [1, 9]]


def test_a_vcf_is_told_to_be_of_individuals_or_of_pools(tmp_path):
    path = vcf(tmp_path, ". GT:AD 0/1:4,5 1/1:0,9", "x y")
    with pytest.raises(
        InputError, match="For individuals, set `samples`.*For pools, add a `pool_chromosomes`"
    ):
        count(path, populations(*"xy"))
    assert count(path, individuals(x="x", y="y")).counts == [[[1, 1], [0, 2]]]
    assert count(path, pools(*"xy")).counts == [[[4, 5], [0, 9]]]


def test_libraries_are_added_up_once_the_format_says_so(tmp_path):
    path, design = vcf(tmp_path, ". AD 4,5 0,9 1,1 2,2"), replace(DESIGN, pool_chromosomes=[40, 40])
    with pytest.raises(InputError, match="set `format: pooled-vcf`"):
        count(path, design)
    assert count(path, design, format="pooled-vcf").counts == [[[4, 14], [3, 3]]]


def test_a_population_that_one_file_lacks_can_be_left_out(tmp_path):
    groups = {"north": "a", "east": "b", "south": "c"}
    path = vcf(tmp_path, ". GT 0/1 1/1", "a b")
    with pytest.raises(InputError, match="No sample belongs to south.*`filters.exclude_populations`"):
        count(path, replace(individuals(**groups), skip_absent_samples=True))
    assert count(path, individuals(leave_out=["south"], **groups)).counts == [[[1, 1], [0, 2]]]


def test_names_that_only_seem_shifted_join_without_the_absent_row(tmp_path):
    path = vcf(tmp_path, ". GT 0/1 1/1 0/0", "t1 t2 t3")
    with pytest.raises(InputError, match="If the names are right as they are, remove the rows"):
        count(path, individuals(north="t0 t1", south="t2"))
    assert count(path, individuals(north="t1", south="t2")).counts == [[[1, 1], [0, 2]]]


def test_a_stated_format_shows_what_is_amiss(tmp_path):
    path = write(tmp_path / "in", "site first second a a a\ns_1 A C yes no no")
    with pytest.raises(InputError, match="Set `format` to that, to learn what is amiss"):
        count(path, DESIGN)
    with pytest.raises(InputError, match="A beagle file begins with marker"):
        count(path, DESIGN, format="beagle")

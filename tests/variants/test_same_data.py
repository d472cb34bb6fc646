"""One set of genotypes in every format that holds them, and against bcftools."""

import json

import numpy as np
import pytest
from variants.helpers import (
    as_bcf,
    bcftools_counts,
    bgzipped,
    count,
    individuals,
    needs,
    populations,
    write,
    write_plink,
)

from bayenv_core.counts.publish import write_count_table
from bayenv_core.counts.store import CountStore
from bayenv_core.errors import InputError

PEOPLE = [(("north", "south", "east")[number % 3], f"fish{number}") for number in range(14)]
DESIGN = individuals(
    **{home: " ".join(name for family, name in PEOPLE if family == home) for home, _ in PEOPLE}
)
RNG = np.random.default_rng(1)
SITES = [
    (RNG.choice(["2", "10", "X"]), f"rs{n}", RNG.integers(1, 10**6), *RNG.permutation(list("ACGT"))[:2])
    for n in range(300)
]
DOSAGES = np.where(RNG.random((300, 14)) < 0.15, -1, RNG.binomial(2, RNG.beta(0.5, 0.5, (300, 1)), (300, 14)))


@pytest.fixture
def vcf(tmp_path):
    lines = ["##fileformat=VCFv4.2", '##FORMAT=<ID=GT,Number=1,Type=String,Description="">']
    lines += [f"##contig=<ID={contig}>" for contig in ("X", "10", "2")]
    lines.append("#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT " + " ".join(name for _, name in PEOPLE))
    for (chrom, name, pos, alt, ref), row in zip(SITES, DOSAGES, strict=True):
        calls = " ".join(["0/0", "0/1", "1/1", "./."][dosage] for dosage in row)
        lines.append(f"{chrom} {pos} {name} {ref} {alt} . . . GT {calls}")
    return write(tmp_path / "calls.vcf", "\n".join(lines))


@pytest.fixture
def bed(tmp_path):
    return write_plink(tmp_path / "calls", PEOPLE, SITES, DOSAGES)


def store_of(path, folder, **filters):
    count(path, DESIGN, folder=folder, **filters)
    return {file.name: file.read_bytes() for file in (folder / "store").iterdir() if file.suffix != ".npy"}


@pytest.mark.parametrize("filters", [{}, {"min_maf": 0.1, "max_missing": 0.25, "exclude_regions": ["X"]}])
def test_every_format_gives_the_same_store(filters, vcf, bed, tmp_path):
    expected = store_of(vcf, tmp_path / "from vcf", **filters)
    assert len(expected["counts.bin"]) > 50 * 3 * 2 * 4
    write_count_table(tmp_path / "from vcf" / "store", tmp_path / "counts.tsv.gz")
    lines = vcf.read_text().splitlines()
    pieces = [write(tmp_path / f"piece{n}", "\n".join(lines[:6] + lines[6 + n :: 3])) for n in range(3)]
    for other in (
        bgzipped(vcf),
        as_bcf(vcf),
        bed,
        [*pieces[1:], as_bcf(pieces[0])],
    ):
        assert store_of(other, tmp_path / "from other", **filters) == expected
    # A count table has no individuals' calls.
    from_table = store_of(
        tmp_path / "counts.tsv.gz", tmp_path / "from table", **filters | {"exclude_regions": []}
    )
    assert len(expected.pop("calls.bin")) > 50 * 4
    assert json.loads(from_table.pop("store.json")) == json.loads(expected.pop("store.json")) | {
        "called": None
    }
    assert from_table == expected


def test_text_and_bcf_give_the_same_depths_and_heterozygotes_reads(tmp_path):
    header = ["##fileformat=VCFv4.2", "##contig=<ID=c>"] + [
        f'##FORMAT=<ID={key},Number={number},Type={kind},Description="">'
        for key, number, kind in (("GT", 1, "String"), ("DP", 1, "Integer"), ("AD", "R", "Integer"))
    ]
    records = [
        "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b c d",
        "c 1 . A C . . . GT:DP:AD 0/1:130:100,30 0/1:10:. 1/1:4:0,4 ./.:.:.",
        "c 2 . A C . . . GT 0/1 0/0 0/. 1/1",
    ]
    vcf = write(tmp_path / "reads.vcf", "\n".join(header + records))
    for path in (vcf, as_bcf(vcf)):
        count(path, individuals(north="a b", south="c d"), folder=tmp_path / path.suffix[1:])
        calls = CountStore(tmp_path / path.suffix[1:] / "store").calls(0, 2)
        assert calls.genotypes().tolist() == [[1, 1, 2, 3], [1, 0, 3, 2]]
        assert calls.heterozygotes_reads.tolist() == [[100, 30], [0, 0]]
        np.testing.assert_array_equal(calls.depths, [48, np.nan])


def test_without_dp_the_depth_is_the_sum_of_the_alleles_reads(make, tmp_path):
    records = """
        1 1 A C . GT:AD 0/1:20,20 0/1:20,20 0/0:40,0 ./.:.
        1 2 A C,G . GT:AD 0/2:20,0,20 0/0:40,.,0 2/2:0,0,40 2/2:.,.,40
        1 3 A C . GT:RO:AO:AD 0/1:20:20:20,20 0/1:20:20:. 0/1:.:.:20,20 0/0:40:0:40,0
        1 4 A C . GT:DP:RD:AD 0/1:.:20:20 0/1:40:5:5 0/0:.:40:0 1/1:.:0:40
    """
    count(make(records), individuals(north="a b", south="c d"), folder=tmp_path)
    assert CountStore(tmp_path / "store").calls(0, 4).depths.tolist() == [40] * 4


@needs("bcftools")
def test_counts_equal_bcftools(vcf, tmp_path):
    theirs = bcftools_counts(vcf, DESIGN, tmp_path)
    varying = {site: counts for site, counts in theirs.items() if np.sum(counts, axis=0).all()}
    ours = count(vcf, DESIGN).snps
    assert (
        dict(zip(zip(ours.chrom, ours.pos, ours.id, strict=True), ours.counts.tolist(), strict=True))
        == varying
    )


def test_plink_samples_are_found_by_family_or_by_both_ids(bed):
    expected = count(bed, DESIGN).rows
    assert count(bed, populations(*DESIGN.populations)).rows == expected
    both = {
        home: " ".join(f"{home}_{name}" for family, name in PEOPLE if family == home) for home, _ in PEOPLE
    }
    assert count(bed, individuals(**both)).rows == expected


def test_plink_indels_are_no_snps(tmp_path):
    sites = [
        ("1", "a", 1, "AT", "A"),
        ("1", "b", 2, "I", "D"),
        ("1", "c", 3, "0", "A"),
        ("0", "d", 0, "1", "2"),
    ]
    bed = write_plink(tmp_path / "p", [("n", "a"), ("s", "b")], sites, [[1, 0], [1, 0], [0, 0], [2, 1]])
    counted = count(bed, populations("n", "s"))
    assert counted.rows == [("0", 0, "2", "1", [[0, 2], [1, 1]])]
    assert counted.dropped == {"not a SNP": 2, "monomorphic": 1}


@pytest.mark.parametrize(
    "suffix, change, message",
    [
        (".bed", lambda content: content[:-1], "cut short"),
        (".bed", lambda content: content[:-4], "holds 299 variants, and .* lists 300"),
        (".bed", lambda content: content[:2] + b"\0" + content[3:], "plink --make-bed"),
        (".bim", lambda content: content.split(b"\n", 1)[1], "holds 300 variants, and .* lists 299"),
        (".bim", lambda content: content[:-3], "bim, line 300: The line does not have PLINK's 6 columns"),
        (".fam", lambda content: content.split(b"\n", 1)[1], "more samples than"),
    ],
)
def test_plink_files_that_do_not_fit_each_other_are_refused(suffix, change, message, bed):
    bed.with_suffix(suffix).write_bytes(change(bed.with_suffix(suffix).read_bytes()))
    with pytest.raises(InputError, match=message):
        count(bed, populations(*DESIGN.populations))


def test_positions_that_r_wrote_with_an_exponent(tmp_path):
    sites = [("1", "a", "1e+05", "A", "C"), ("1", "b", "2e+05", "A", "C")]
    bed = write_plink(tmp_path / "p", [("north", "x"), ("south", "y")], sites, [[0, 1], [2, 1]])
    (tmp_path / "r.bed").write_text("1\t1e+05\t3e+05\n")
    design = populations("north", "south")
    assert count(bed, design).snps.pos.tolist() == [100_000, 200_000]
    assert count(bed, design, regions=[str(tmp_path / "r.bed")]).snps.pos.tolist() == [200_000]

import gzip

import pytest
from variants.helpers import (
    DECLARED,
    as_bcf,
    bgzipped,
    count,
    gzipped,
    individuals,
    pools,
    populations,
    write,
    write_vcf,
)

from bayenv_core.errors import InputError
from bayenv_core.study.design import Design

TWO = individuals(north="a b", south="c d")
POOLS = pools("north", "south")


def test_every_called_allele_counts_whatever_the_ploidy(make):
    records = """
        1 1 A C . GT 0/1 1|1 0/0 ./.
        1 2 A C . GT 0 1 1 .
        1 3 A C . GT 0/0/0/1 1 0/. ./1/1
        1 4 A C . GT:DP 0/1:5 . 1/1 0/0:.
    """
    assert count(make(records), TWO).counts == [
        [[1, 3], [2, 0]],
        [[1, 1], [0, 1]],
        [[3, 2], [1, 2]],
        [[1, 1], [2, 2]],
    ]


def test_each_odd_record_has_its_rule(make):
    counted = count(
        make("""
            1 1 A C,G . GT 0/2 0/0 2/2 0/0
            1 2 A C,G . GT 1/2 2/2 2/2 1/1
            1 3 A C,* . GT 0/1 0/2 2/2 1/1
            1 4 A C,<NON_REF> PASS GT 0/1 0/0 0/0 0/0
            1 5 A C,AT . GT 0/1 0/0 0/0 0/0
            1 6 A C,G . GT 0/1 0/2 0/0 0/0
            1 7 AT A . GT 0/1 0/0 0/0 0/0
            1 8 A C,AT . GT 0/2 0/0 0/0 0/0
            1 9 A * . GT 0/1 0/0 0/0 0/0
            1 10 A <DEL> . GT 0/1 0/0 0/0 0/0
            1 11 A <NON_REF> . GT 0/0 0/0 0/0 0/0
            1 12 A . . GT 0/0 0/0 0/0 0/0
            1 13 A C . GT 1/1 1/1 1/1 ./.
            1 14 A C q10 GT 0/1 0/0 0/0 0/0
            1 15 A C . GT ./. ./. . ./.
            1 16 A C . DP 3 3 3 3
        """),
        TWO,
    )
    assert counted.rows == [
        ("1", 1, "A", "G", [[3, 1], [2, 2]]),
        ("1", 2, "G", "C", [[3, 1], [2, 2]]),
        ("1", 3, "A", "C", [[2, 1], [0, 2]]),
        ("1", 4, "A", "C", [[3, 1], [4, 0]]),
        ("1", 5, "A", "C", [[3, 1], [4, 0]]),
    ]
    assert counted.dropped == {
        "more than two alleles": 1,
        "not a SNP": 3,
        "a structural variant": 1,
        "monomorphic": 3,
        "failed the VCF's FILTER": 1,
        "no calls or reads": 2,
    }


def test_samples_join_by_name_and_others_are_counted(make):
    counted = count(make("1 1 A C,G . GT 0/0 2/2 1/1 0/1 1/1", "d x a c b"), TWO)
    assert counted.rows == [("1", 1, "A", "C", [[0, 4], [3, 1]])]
    assert "1 of 5 samples (x)" in counted.remarks


@pytest.mark.parametrize("spelling", ["Fish1", "fish1_fish1", "bams/fish1.bam", "fish_1"])
def test_a_missing_sample_is_named_with_the_nearest(spelling, tmp_path):
    path = write_vcf(tmp_path / "v", f"{spelling} fish2", "1 1 A C . GT 0/1 0/0")
    with pytest.raises(InputError, match=rf"'fish1' \(nearest: '{spelling}'\)"):
        count(path, individuals(north="fish1", south="fish2"))


def test_files_may_order_their_samples_differently_but_must_hold_them_all(tmp_path):
    first = write_vcf(tmp_path / "first", "a b c d", "1 1 A C . GT 1/1 1/1 0/0 0/1")
    second = write_vcf(tmp_path / "second", "d c b a", "2 1 A C . GT 0/1 0/0 1/1 1/1")
    assert count([first, second], TWO).counts == [[[0, 4], [3, 1]]] * 2
    third = write_vcf(tmp_path / "third", "a b c", "3 1 A C . GT 0/1 0/0 1/1")
    with pytest.raises(InputError, match="third: It lacks 1 of the samples.*'d'"):
        count([first, third], TWO)


def test_a_sample_named_twice_is_refused(tmp_path):
    with pytest.raises(InputError, match="'a' twice"):
        count(write_vcf(tmp_path / "v", "a b c d a", "1 1 A C . GT 0/1 0/0 0/0 0/0 1/1"), TWO)


def test_an_excluded_population_has_no_say_in_the_alleles(make):
    design = individuals(north="a", east="b absent", south="c d", leave_out=["east"])
    counted = count(make("1 1 A C,G . GT 0/1 2/2 0/0 0/0\n1 2 A C . GT 0/0 1/1 0/0 0/0"), design)
    assert (counted.counts, counted.dropped) == ([[[1, 1], [4, 0]]], {"monomorphic": 1})


def test_missing_calls_are_limited_in_each_population(make):
    path = make("""
        1 1 A C . GT 0/1 0/. 0/. 0/0
        1 2 A C . GT 0/1 . 0/0 0/0
        1 3 A C . GT 0/1 0/0 ./. ./0
    """)
    assert count(path, TWO, max_missing=0.25).snps.pos.tolist() == [1]
    assert count(path, TWO, max_missing=0.5).snps.pos.tolist() == [1, 2]
    assert count(path, TWO).snps.pos.tolist() == [1, 2, 3]


def test_a_region_goes_by_pos_and_not_by_a_deletions_length(make):
    path = make("1 8 AAAAA A . GT 0/1 0/0 0/0 0/0\n1 10 A C . GT 0/1 0/0 0/0 0/0")
    assert count(path, TWO, regions=["1:10-20"]).dropped == {"outside the chosen regions": 1}


def test_unsorted_gzip_with_no_contig_lines_and_repeated_or_huge_positions(tmp_path):
    places = ["un 4000000000", "chr10 5", "<odd,name> 0", "chr2 9", "chr2 3", "chr2 9"]
    records = (f"{place} A C . GT 0/1 0/0 0/0 0/{n // 5}" for n, place in enumerate(places))
    path = write_vcf(tmp_path / "v", "a b c d", "\n".join(records))
    counted = count(gzipped(path), TWO)
    assert [f"{row[0]} {row[1]}" for row in counted.rows] == [places[i] for i in (2, 4, 3, 5, 1, 0)]
    assert "1 SNPs share a position" in counted.remarks


@pytest.mark.parametrize(
    "cells, message",
    [
        ("0/1 0/0 0/0", "12 columns instead of 13"),
        ("0/1 0/0 0/0 0/0 1/1", "14 columns instead of 13"),
        ("0/1 0/x 0/0 0/0", "does not fit the line's FORMAT"),
        ("0/1 0/2 0/0 0/0", "sample 'b' has an allele that ALT does not list"),
    ],
)
def test_a_bad_record_is_refused_by_line(cells, message, tmp_path):
    path = write_vcf(tmp_path / "v", "a b c d", f"1 1 A C . GT 0/1 0/0 0/0 0/0\n2 2 A C . GT {cells}")
    with pytest.raises(InputError, match=f"v, line 4: .*{message}"):
        count(path, TWO)


def test_cut_files_are_refused(tmp_path):
    records = "\n".join(f"1 {pos} A C . GT 0/1 0/0 0/0 0/1" for pos in range(1, 30_000))
    text = write_vcf(tmp_path / "calls.vcf", "a b c d", records, DECLARED)
    bcf = as_bcf(text).read_bytes()
    for content in (
        text.read_bytes()[:-3],  # 0/1 becomes a haploid 0
        gzip.compress(text.read_bytes()[:-3]),
        bgzipped(text).read_bytes()[:-28],
        bcf[:-28],
        bcf[: len(bcf) // 2] + bcf[-28:],
        gzip.decompress(bcf)[:-3],
    ):
        (tmp_path / "cut").write_bytes(content)
        with pytest.raises(InputError, match="cut short"):
            count(tmp_path / "cut", TWO)


@pytest.mark.parametrize(
    "record, alt, expected",
    [
        ("A C . GT:AD:DP 0/1:7,3:11 ./.:.:.", "C", [[7, 3], [0, 0]]),  # GATK
        ("A C,G . GT:AD ./.:7,0,3 .", "G", [[7, 3], [0, 0]]),
        ("A C,G . GT:AD 0/1:7,3,. 0/1:5,1,0", "C", [[7, 3], [5, 1]]),  # bcftools merge
        ("A C,* . GT:AD 0/1:7,3,9 0/1:5,1,9", "C", [[7, 3], [5, 1]]),
        ("A C . GT:DP:RD:AD 0/1:10:7:3 ./.:.", "C", [[7, 3], [0, 0]]),  # VarScan
        ("A C . GT:DP:RD:AD 0/0:21:20:1 1/1:9:0:9", "C", [[20, 1], [0, 9]]),
        ("A C,G . GT:RD:AD 0/2:7:3 0/0:5:0", "G", [[7, 3], [5, 0]]),  # PoolSNP
        ("A C,G,T . GT:RD:AD 0/1/3:30:1,8 3/3:0:4", "T", [[30, 8], [0, 4]]),
        ("A C,G . GT:DP:RO:AO 0/2:14:7:1,3 .", "G", [[7, 3], [0, 0]]),  # FreeBayes
        ("A C . GT:DP:AD:RO:AO 0/1:14:7,3:7:3 0/0:5:5,0:5:0", "C", [[7, 3], [5, 0]]),
    ],
)
def test_pooled_dialects(record, alt, expected, make):
    assert count(make(f"1 1 {record}", "north south"), POOLS).rows == [("1", 1, "A", alt, expected)]


def test_reads_that_name_no_allele_drop_the_record(make):
    path = make("1 1 A C,G . GT:RD:AD 0/0:7:2 0/1:5:5\n1 2 A C . GT:RD:AD 0/0:7:2 0/1:5:5", "north south")
    assert count(path, POOLS).dropped == {"more than two alleles": 1}


@pytest.mark.parametrize(
    "cells", ["AD 3 4", "AD 3,4,5 3,4", "AD 3,-4 3,4", "RD:AD 3,4:7,2 3,4:7,2", "RD:AD 3:7,2 3:2"]
)
def test_depths_that_do_not_fit_the_alleles_are_refused(cells, make):
    with pytest.raises(InputError, match="At 1:1, sample 'north' lacks one count of reads for each allele"):
        count(make(f"1 1 A C . {cells}", "north south"), POOLS)


def test_pools_join_by_name_or_by_varscans_numbering(tmp_path):
    record = "1 1 A C . RD:AD 1:2 3:4"
    assert count(write_vcf(tmp_path / "v", "south north", record), POOLS).counts == [[[3, 4], [1, 2]]]
    both = write_vcf(tmp_path / "v", "north.old north bams/south.bam", f"{record} 5:6")
    assert count(both, POOLS).counts == [[[3, 4], [5, 6]]]
    numbered = write_vcf(tmp_path / "v", "Sample1 Sample2", record)
    assert count(numbered, pools("Sample2", "Sample1")).counts == [[[3, 4], [1, 2]]]
    assert "order of the populations table: north, south" in count(numbered, POOLS).remarks
    with pytest.raises(InputError, match="lacks 2 of the populations"):
        count(write_vcf(tmp_path / "v", "x y", record), POOLS)


def test_invariant_sites_need_no_depths(tmp_path):
    records = "1 1 A <NON_REF> . GT:DP 0/0:9 0/0:9\n" * 30_000 + "1 2 A C . GT:AD 0/1:1,2 0/1:3,4"
    assert count(write_vcf(tmp_path / "v", "north south", records), POOLS).counts == [[[1, 2], [3, 4]]]


def test_reads_and_genotypes_are_never_taken_for_each_other(tmp_path):
    path = write_vcf(tmp_path / "v", "a b c d", "1 1 A C . GT:AD 0/1:9,1 0/0:5,0 1/1:0,7 0/1:2,2")
    both = Design(TWO.populations, TWO.all_populations, [40, 40], TWO.samples)
    assert count(path, TWO).counts == [[[3, 1], [1, 3]]]
    assert count(path, both, format="pooled-vcf").counts == [[[14, 1], [2, 9]]]
    for design, name, message in [
        (both, "auto", "individuals or pools"),
        (populations("a", "b"), "auto", "individuals or pools"),
        (both, "vcf", "counts genotypes, but the study has pool sizes"),
        (TWO, "pooled-vcf", "Add a `pool_chromosomes` column"),
    ]:
        with pytest.raises(InputError, match=message):
            count(path, design, format=name)
    for fields, cells, may_be_pools in [("GT", "0/1 0/0", False), ("GT:AD", "0/1:9,9 0/0:9,0", True)]:
        write_vcf(path, "a c", f"1 1 A C . {fields} {cells}")
        remarks = count(path, individuals(north="a", south="c")).remarks
        assert ("Every population is one sample" in remarks) == may_be_pools
    with pytest.raises(InputError, match="no reads per allele"):
        count(write_vcf(path, "north south", "1 1 A C . GT 0/1 0/0"), POOLS)


def test_alleles_may_be_codes(make):
    pairs = ["1 2", "2 1", "0 1", "B A", "A C"]
    records = [f"1 {pos} {pair} . GT 0/1 1/1 1/1 ./." for pos, pair in enumerate([*pairs, "I D", "1 12"], 1)]
    counted = count(make("\n".join(records)), TWO)
    assert counted.rows == [("1", pos, *pair.split(), [[1, 3], [0, 2]]) for pos, pair in enumerate(pairs, 1)]
    assert counted.dropped == {"not a SNP": 2}


def test_a_genotype_that_r_wrote_as_na_is_missing(tmp_path):
    path = write_vcf(tmp_path / "v", "NA b c d", "NA 1 A C . GT:DP NA:0 0/1:4 1/1:NA NA")
    assert count(path, individuals(north="NA b", south="c d")).rows == [("NA", 1, "A", "C", [[1, 1], [0, 2]])]


@pytest.mark.parametrize("odd, fate", [("A C q10", "failed the VCF's FILTER"), ("AC G .", "not a SNP")])
def test_losing_most_records_gets_a_warning(odd, fate, make):
    def warnings(lost):
        kinds = ["A C ."] * 2 + [odd] * lost
        records = (f"1 {pos} {kind} GT 0/1 0/0 0/0 0/0" for pos, kind in enumerate(kinds, 1))
        return " ".join(count(make("\n".join(records)), TWO).account["warnings"])

    assert warnings(2) == ""
    assert f"Most records (3 of 5) are dropped: {fate}" in warnings(3)


def test_a_vcf_that_lacks_columns_is_told_which_it_needs(tmp_path):
    path = write(tmp_path / "v", "#CHROM POS REF ALT INFO QUAL FORMAT a b c d\n1 1 A C . . GT 0 1 0 1")
    with pytest.raises(InputError, match="line 1: .* #CHROM POS ID REF ALT QUAL FILTER INFO FORMAT"):
        count(path, TWO)

"""Beagle files, PL and GL, the table that stores them, and pools beside individuals."""

from dataclasses import replace

import numpy as np
import pytest
from support import SHARED, needs_shared
from variants.helpers import (
    DECLARED,
    as_bcf,
    count,
    doubted,
    gzipped,
    individuals,
    populations,
    write,
    write_vcf,
)

from bayenv_core import api
from bayenv_core.counts.publish import write_count_table
from bayenv_core.errors import InputError
from bayenv_core.exchange.export import export_study
from bayenv_core.model.reads import HAPLOID, RULED_OUT
from bayenv_core.model.sequencing import draw_from_reads
from bayenv_core.study.config import load_config
from bayenv_core.study.design import Design, Study
from bayenv_core.study.load import load_study

HEADER = (
    f'{DECLARED} ##FORMAT=<ID=PL,Number=G,Type=Integer,Description=""> '
    '##FORMAT=<ID=GL,Number=G,Type=Float,Description="">'
)
CALLS = individuals(north="a b", south="c")
DESIGN = replace(CALLS, likelihoods=True)
MIXED = Design(["north", "lake", "south"], ["north", "lake", "south"], [0, 40, 0], CALLS.samples)
NAMED = "marker allele1 allele2 a a a b b b c c c\n"
UNNAMED = "marker allele1 allele2 Ind0 Ind0 Ind0 Ind1 Ind1 Ind1 Ind2 Ind2 Ind2\n"
ROW = "s_1_7 0 2 1 0.1 0 0.01 1 1e-3 0.333 0.333 0.333\n"
CODES = [[0, 1000, RULED_OUT], [2000, 0, 3000], [0, 0, 0]]
both_kinds = pytest.mark.parametrize("convert", [lambda path: path, as_bcf], ids=["vcf", "bcf"])


def vcf(tmp_path, records, samples="a b c"):
    return write_vcf(tmp_path / "in.vcf", samples, records, HEADER)


def beagle(path, chances):
    names = [f"Ind{number}" for number in range(chances.shape[1]) for _ in range(3)]
    rows = (f"1_{pos} 0 1 " + " ".join(f"{x:.6f}" for x in row.ravel()) for pos, row in enumerate(chances, 1))
    return write(path, "\n".join([f"marker allele1 allele2 {' '.join(names)}", *rows]))


def drawn_chances(snps, depth=2):
    rng = np.random.default_rng(0)
    frequencies = rng.uniform(0.2, 0.8, (snps, 2))
    chances = draw_from_reads(
        rng, frequencies, np.full(2, 6), rng.poisson(depth, (snps, 12)), 0.01
    ).unpacked()
    names = [f"s{number:02}" for number in range(12)]
    return chances / chances.sum(axis=2, keepdims=True), individuals(
        x=" ".join(names[:6]), y=" ".join(names[6:])
    )


def test_a_beagle_file_by_name(tmp_path):
    found = count(gzipped(write(tmp_path / "in", NAMED + ROW + ROW.replace("0 2", "A AT", 1))), CALLS)
    assert found.account["format"] == "beagle" and found.dropped == {"not a SNP": 1}
    assert found.rows[0][:4] == ("s_1", 7, "A", "G") and found.snps.id[0] == "s_1_7"
    assert found.snps.likelihoods.codes.tolist() == [CODES]
    assert found.account["missing"]["shares"] == [0, 1] and found.counts[0][1] == [0, 0]


@pytest.mark.parametrize("rows", [["c", "a", "b"], ["Ind1", "Ind2", "Ind3"], ["c", "a", "a"]])
def test_unnamed_samples_go_by_the_tables_order(tmp_path, rows):
    samples = dict(zip(rows, ["south", "north", "north"], strict=True))
    found = count(write(tmp_path / "in", UNNAMED + ROW), replace(CALLS, samples=samples, sample_rows=rows))
    assert found.snps.likelihoods.codes.tolist() == [[*CODES[1:], CODES[0]]]
    assert f"Ind0 is {rows[0]}" in found.remarks


def test_markers_without_positions_get_row_numbers(tmp_path):
    found = count(
        write(tmp_path / "in", NAMED + ROW.replace("s_1_7", "rs5") + ROW.replace("s_1_7", "rs6")), CALLS
    )
    assert [row[:2] for row in found.rows] == [("snps", 1), ("snps", 2)] and not found.account[
        "has_positions"
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NAMED + ROW + ROW.replace(" 0.333\n", "\n"), "line 3.*11 columns instead of 12"),
        (NAMED + ROW + ROW.replace("\n", " 1\n"), "line 3.*13 columns instead of 12"),
        (NAMED + ROW + ROW.replace("0.01", "-0.01"), "line 3.*Column 7 holds '-0.01'"),
        (NAMED + ROW.replace("0.01", "30"), "line 2.*Column 7 holds '30'"),
        (NAMED + ROW.replace("0.01", "nan"), "line 2.*Column 7 holds 'nan'"),
        (NAMED + ROW.replace("0.01", "0,01"), "line 2.*Column 7 holds '0,01'"),
        (NAMED + ROW.replace("0.01 1 1e-3", "0 0.0 0"), "line 2.*likelihoods of sample 'b'"),
        (NAMED + ROW + ROW.replace("s_1_7", "rs5"), "line 3.*not contig_position"),
        (NAMED + ROW + ROW.replace("s_1_7", "s_1_9999999999"), "line 3.*position above"),
        (NAMED.replace(" c\n", "\n") + ROW, "line 1.*three columns"),
        (NAMED.replace("a a a b", "a a b a") + ROW, "line 1.*Column 6 is 'b'"),
        (NAMED.replace(" c", " C") + ROW, "nearest: 'C'"),
        (UNNAMED.replace(" Ind2", "") + ROW, "line 1.*2 samples, and the samples table lists 3"),
    ],
)
def test_bad_beagle_files_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        count(write(tmp_path / "in", text), CALLS)


def test_posteriors_are_doubted_and_likelihoods_are_not(tmp_path):
    chances, design = drawn_chances(400)
    p = np.random.default_rng(1).uniform(0.2, 0.8, (400, 1))
    posteriors = chances * np.stack([(1 - p) ** 2, 2 * p * (1 - p), p**2], axis=2)
    posteriors /= posteriors.sum(axis=2, keepdims=True)
    assert (
        "posterior probabilities"
        in doubted("posteriors", beagle(tmp_path / "in", posteriors), design).warnings
    )
    assert not count(beagle(tmp_path / "in", drawn_chances(400, 0.5)[0]), design).warnings


def test_beagle_pl_and_gl_agree_to_within_their_rounding(tmp_path):
    chances, design = drawn_chances(40)
    logs, omega = np.log10(chances / chances.max(axis=2, keepdims=True)), 0.05 * np.eye(2)
    files = {"beagle": beagle(tmp_path / "in", chances)}
    for key, values, style in (("PL", -10 * logs + 0, "{:.0f}"), ("GL", logs, "{:.2f}")):
        cells = (" ".join(",".join(map(style.format, cell)) for cell in row[::-1]) for row in values)
        records = "\n".join(f"1 {pos} A C . {key} {row}" for pos, row in enumerate(cells, 1))
        files[key] = write_vcf(tmp_path / f"{key}.vcf", " ".join(list(design.samples)[::-1]), records, HEADER)
        files[f"binary {key}"] = as_bcf(files[key])
    found = {name: count(path, replace(design, likelihoods=True)).snps for name, path in files.items()}
    xtx = {
        name: api.scan(s.likelihoods.unpacked(), list("x" * 6 + "y" * 6), omega)["xtx"]
        for name, s in found.items()
    }
    for key, rounding in (("PL", 50), ("GL", 5)):
        codes, exact = (found[name].likelihoods.codes.astype(int) for name in (key, "beagle"))
        assert (codes == found[f"binary {key}"].likelihoods.codes).all()
        assert np.abs(codes - exact)[exact < 3000].max() <= rounding + 1
        assert np.sqrt(np.mean((xtx[key] / xtx["beagle"] - 1) ** 2)) < rounding / 1000


@both_kinds
def test_alleles_ploidies_and_gaps_in_a_vcf(tmp_path, convert):
    records = """
        1 1 A C . GT:PL 0:0,20 1/1:30,3,0 ./.:.
        1 2 A C,<*> . PL 0,3,20,9,9,9 20,3,0,9,9,9 90,90,90,90,90,0
        1 3 A C,G . PL 0,9,9,3,9,20 40,9,9,3,9,0 10,9,9,0,9,10
        1 4 A C,G . PL 0,90,90,90,90,90 90,90,0,90,90,90 90,90,90,0,90,90
        1 5 AT A . PL 0,3,20 20,3,0 0,0,0
        1 6 A C . GT 0/0 0/1 1/1
        1 7 A C . PL 0,90,200 0,90,200 0,0,0
    """
    found = doubted("merged_calls", convert(vcf(tmp_path, records)), DESIGN)
    assert [row[1:4] for row in found.rows] == [(1, "A", "C"), (2, "A", "C"), (3, "A", "G")]
    assert found.snps.likelihoods.codes.tolist() == [
        [[0, HAPLOID, 2000], [3000, 300, 0], [0, 0, 0]],
        [[0, 300, 2000], [2000, 300, 0], [0, 0, 0]],
        [[0, 300, 2000], [4000, 300, 0], [1000, 0, 1000]],
    ]
    reasons = ("more than two alleles", "not a SNP", "no calls or reads", "monomorphic")
    assert found.dropped == dict.fromkeys(reasons, 1) and "3 of 17 called genotypes" in found.warnings


def test_ploidy_one_keeps_the_homozygotes(tmp_path):
    found = count(vcf(tmp_path, "1 1 A C . PL 0,3,20 30,0,10 9,0,9"), replace(DESIGN, ploidy=1))
    assert found.snps.likelihoods.codes.tolist() == [[[0, HAPLOID, 2000], [2000, HAPLOID, 0], [0, 0, 0]]]


@both_kinds
@pytest.mark.parametrize(
    ("field", "cell", "message"),
    [
        ("PL", "0,-3,20", "negative PL"),
        ("GL", "0.2,0.3,0.5", "positive GL"),
        ("GL", "-inf,-inf,-inf", "0 for every genotype"),
        ("PL", "0,3,6,9,20", "haploids and diploids"),
    ],
)
def test_bad_likelihoods_in_a_vcf_are_refused(tmp_path, convert, field, cell, message):
    path = convert(vcf(tmp_path, f"1 5 A C . {field} 0,0,0 {cell} 0,0,0"))
    with pytest.raises(InputError, match=f"At 1:5, sample 'b'.*{message}") as error:
        count(path, DESIGN)
    assert path.suffix == ".bcf" or "line 17" in str(error.value)


def test_the_wrong_kind_of_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="no likelihoods"):
        count(vcf(tmp_path, "1 5 A C . GT 0/0 0/1 1/1"), DESIGN)
    with pytest.raises(InputError, match="genotypes: likelihoods"):
        count(vcf(tmp_path, "1 5 A C . PL 0,3,9 9,3,0 0,0,0"), CALLS)
    with pytest.raises(InputError, match="format counts holds none"):
        count(write(tmp_path / "in", "chrom pos id ref alt north south\n1 1 . A C 1,2 3,4"), DESIGN)
    with pytest.raises(InputError, match="no pool size for north, south"):
        count(write(tmp_path / "in", "1 1 A" + " 1:2:0:0:0:0" * 3), MIXED)


@pytest.mark.parametrize(("depth", "warned"), [(2, True), (12, False)])
def test_calls_on_few_reads_are_warned_of(tmp_path, depth, warned):
    cells = " ".join(f"{call}:{depth}:0,3,9" for call in ("0/0", "0/1", "1/1"))
    found = count(vcf(tmp_path, "\n".join(f"1 {pos} A C . GT:DP:PL {cells}" for pos in range(1, 50))), CALLS)
    assert ("Set `genotypes: likelihoods`" in found.warnings) == warned


MIXED_RECORDS = """
    1 1 A C . GT:AD:PL 0/1:5,5:90,0,90 0/1:30,12:9,0,9 1/1:0,9:inf,27,0 0/0:1,0:0,3,31
    =1 2 A C . GT:AD:PL 0/1:1,1:20,0,20 0/0:3,0:0,9,90 1:0,2:45,0 ./.:0,0:0,0,0
"""


@both_kinds
def test_pools_beside_calls_in_one_vcf(tmp_path, convert):
    records = MIXED_RECORDS.replace("inf", "99").replace("=", "")
    path = convert(vcf(tmp_path, records, "a lake.bam b c"))
    assert count(path, MIXED).counts == [[[1, 3], [30, 12], [2, 0]], [[1, 2], [3, 0], [0, 0]]]
    assert count(path, MIXED, min_depth=10).dropped == {"depth below min_depth": 1}
    with pytest.raises(InputError, match="no columns that are named as the pool 'lake'"):
        count(vcf(tmp_path, records, "a pond b c"), MIXED)


def test_an_empty_pool_size_marks_individuals(tmp_path):
    (tmp_path / "sites.tsv").write_text("population\tpool_chromosomes\nnorth\t\nlake\t40\nsouth\tNA\n")
    samples = write(tmp_path / "samples.tsv", "sample population\nc south\nb north\na north")
    given = {"variants": "-", "populations": str(tmp_path / "sites.tsv"), "samples": str(samples)}
    design = load_study(load_config(given)).design
    assert design == MIXED and design.sample_rows == ["c", "b", "a"]
    (tmp_path / "sites.tsv").write_text("population\tpool_chromosomes\nnorth\t\nlake\t#REF!\nsouth\t\n")
    with pytest.raises(InputError, match="line 3.*has no pool_chromosomes"):
        load_study(load_config(given))


def stored(tmp_path, path, design):
    found = count(path, design, folder=tmp_path)
    write_count_table(tmp_path / "store", tmp_path / "counts.tsv.gz")
    return found.snps, tmp_path / "counts.tsv.gz"


def test_the_stored_table_gives_back_exactly_what_was_read(tmp_path):
    design = replace(MIXED, likelihoods=True)
    first, table = stored(tmp_path, vcf(tmp_path, MIXED_RECORDS, "a lake b c"), design)
    assert first.counts[:, 1].tolist() in ([[30, 12], [3, 0]], [[3, 0], [30, 12]])
    for again in (design, replace(MIXED, samples=None)):
        second = count(table, again).snps
        assert (second.likelihoods.codes == first.likelihoods.codes).all()
        assert (second.counts == first.counts).all() and (second.chrom == first.chrom).all()
    with pytest.raises(InputError, match="'lake' holds the reads of a pool"):
        count(table, populations("north", "lake", "south"))


def test_the_stored_table_is_never_taken_for_counts(tmp_path):
    chances, design = drawn_chances(30)
    first, table = stored(tmp_path, beagle(tmp_path / "in", chances), design)
    assert (count(table, populations("x", "y")).snps.likelihoods.codes == first.likelihoods.codes).all()
    values, labels = api.read_likelihoods(table)
    np.testing.assert_allclose(values.to_numpy().reshape(30, 12, 3), first.likelihoods.unpacked())
    assert labels == ["x"] * 6 + ["y"] * 6 and api.scan(values, labels, np.eye(2)).index.equals(values.index)
    with pytest.raises(InputError, match="read_likelihoods"):
        api.read_counts(table)
    with pytest.raises(InputError, match="holds genotype likelihoods"):
        export_study(Study(design, {}, {}), tmp_path, "baypass", tmp_path / "out")
    with pytest.raises(InputError, match="table of genotype likelihoods, but `format` is counts"):
        count(table, design, format="counts")


@pytest.mark.parametrize(
    "cell", ["0/3/20", "0/3/20;0/3/20;0/0/0", "0/3/20;0/-3/9", "0/3/20;inf/inf/inf", "3,4", ""]
)
def test_a_damaged_table_is_refused(tmp_path, cell):
    text = "chrom\tpos\tid\tref\talt\tx\ty\n1\t1\t.\tA\tC\t0/3/20;9/0/9\t0/0/0\n1\t2\t.\tA\tC\t{}\t0/0/0\n"
    (tmp_path / "in").write_text(text.format(cell))
    with pytest.raises(InputError, match="line 3.*Column 6"):
        count(tmp_path / "in", populations("x", "y"))


@needs_shared
def test_angsds_own_file():
    (path,), (table,) = (list((SHARED / "data" / "redstart").glob(name)) for name in ("*.gz", "*.txt"))
    found = count(path, load_study(load_config({"variants": "-", "samples": str(table)})).design)
    assert found.snps.likelihoods.codes.shape == (449, 85, 3) and not found.warnings

"""Genepop, 0/1/2 matrices and PLINK 2's files give the counts of the same data as a VCF."""

from dataclasses import replace

import numpy as np
import openpyxl
import pgenlib
import pytest
from variants.helpers import count, individuals, write_vcf

from bayenv_core.errors import InputError

NAMES = [f"fish-{number}" for number in range(14)]
DESIGN = replace(individuals(north=" ".join(NAMES[:6]), south=" ".join(NAMES[6:])), sample_rows=NAMES)
RNG = np.random.default_rng(1)
G = np.where(RNG.random((90, 14)) < 0.1, -1, RNG.binomial(2, RNG.uniform(0.3, 0.7, (90, 1)), (90, 14)))
G[:70, 3] = G[2, :9] = G[0, -3:] = -1  # a poor sample and a poor SNP
IDS = [f"snp{number}" for number in range(len(G))]


def lines(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def coded(missing):
    return np.where(G < 0, missing, G.astype(object))


def labelled(labels, rows):
    return [[*label, *row] for label, row in zip(labels, rows, strict=True)]


def genepop(calls, loci):
    people = labelled([[name, ","] for name in NAMES], np.array(calls)[G.T])
    return f"A title\n{loci}\nPOP\n{lines(people[:6])}Pop\n{lines(people[6:])}"


PLINK_ROWS = [[name, name, 0, 0, 0, -9] for name in NAMES]
FILES = {
    "a.gen": genepop(["0101", "0102", "0202", "0000"], "\n".join(IDS)),
    "stacks.txt": genepop(["001001", "003001", "003003", "000000"], ",".join(IDS)).replace("\n", "\r\n"),
    "a.lfmm": lines(coded(9).T),
    "a.geno": lines(coded(9), ""),
    "pcadapt.txt": lines(coded(9)),
    "a.012": lines(labelled([[n] for n in range(14)], G.T), "\t"),
    "a.raw": lines(
        [["FID IID PAT MAT SEX PHENOTYPE", *(f"{n}_C" for n in IDS)], *labelled(PLINK_ROWS, coded("NA").T)]
    ),
    "write.csv": lines(
        [['""', *IDS], *labelled([[f'"{n}"'] for n in NAMES[::-1]], coded("NA").T[::-1])], ","
    ),
    "write.table": lines(
        [[name.replace("-", ".") for name in NAMES], *labelled([[n] for n in IDS], coded("NA"))]
    ),
    "blanks.tsv": lines([["snp", *NAMES], *labelled([[n] for n in IDS], coded(""))], "\t") + "\t" * 14 + "\n",
    "minus.lfmm": lines(coded(-9).T),
    "titled.csv": "Genotypes of fish\n\n"
    + lines([["snp", *NAMES], *labelled([[n] for n in IDS], coded(""))], ";"),
}


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    calls = np.array(["0/0", "0/1", "1/1", "./."])[G]
    records = lines(labelled([[1, n + 1, "A C . GT"] for n in range(len(G))], calls))
    return count(write_vcf(tmp_path_factory.mktemp("vcf") / "a.vcf", " ".join(NAMES), records), DESIGN).counts


@pytest.mark.parametrize("name", FILES)
def test_a_table_gives_the_counts_of_the_vcf(name, expected, tmp_path):
    (tmp_path / name).write_text(FILES[name])
    assert count(tmp_path / name, DESIGN).counts == expected


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize(
    "damage", [lambda line: line[:-9], lambda line: line[:-1] + "x"], ids=["short", "letter"]
)
def test_a_damaged_line_is_refused_by_its_number(name, damage, tmp_path):
    rows = FILES[name].splitlines()
    rows[-3] = damage(rows[-3])
    (tmp_path / name).write_text("\n".join(rows) + "\n")
    with pytest.raises(InputError, match=f"line {len(rows) - 2}:"):
        count(tmp_path / name, DESIGN)


@pytest.mark.parametrize("numbered_rows", [False, True])
def test_row_numbers_do_not_displace_samples_that_are_named_by_number(numbered_rows, expected, tmp_path):
    shuffled, in_order = np.random.default_rng(2).permutation(14) + 1, range(1, 15)
    rows, names = (in_order, shuffled) if numbered_rows else (shuffled, in_order)
    labels = np.column_stack([rows, names, 1 + np.arange(14) // 6])
    header = ['""', "sample", "pop", *range(1, len(G) + 1)]
    (tmp_path / "a.csv").write_text(lines([header, *labelled(labels, coded("NA").T)], ","))
    names = list(map(str, names))
    design = replace(individuals(north=" ".join(names[:6]), south=" ".join(names[6:])), sample_rows=names)
    assert count(tmp_path / "a.csv", design).counts == expected


def test_a_snp_with_two_columns_counts_once(expected, tmp_path):
    def written(name, header, labels, other):
        both = np.stack([np.where(G < 0, "NA", other.astype(object)), coded("NA")], axis=1)
        both = both[:, ::-1] if name == "a.raw" else both
        (tmp_path / name).write_text(lines([header, *labelled(labels, both.reshape(-1, 14).T)]))
        return count(tmp_path / name, DESIGN).counts

    by_allele = [f"{name}.{allele}" for name in IDS for allele in "AC"]
    assert written("adegenet.txt", by_allele, [[name] for name in NAMES], 2 - G) == expected
    header = ["FID IID PAT MAT SEX PHENOTYPE", *(f"{name}_{end}" for name in IDS for end in ("C", "HET"))]
    assert written("a.raw", header, PLINK_ROWS, G % 2) == expected


def test_a_pop_goes_by_most_of_its_names_and_never_by_an_order_that_they_contradict(tmp_path):
    def counted(*groups):
        people = (lines([name, ",", call] for name in names.split()) for names, call in groups)
        (tmp_path / "a.gen").write_text("Title\nsnp\nPop\n" + "Pop\n".join(people))
        design = replace(individuals(east="a", north="b", south="c"), samples=None)
        return count(tmp_path / "a.gen", design).counts

    north, south = ("1_north 2_north", "0102"), ("South1 South2 odd", "0101")
    assert counted(south, north, ("x east", "0202")) == [[[0, 4], [2, 2], [6, 0]]]
    with pytest.raises(InputError, match="Only some"):
        counted(south, north, ("x y", "0202"))


def test_a_workbook_with_blanks_for_missing_calls(expected, tmp_path):
    book = openpyxl.Workbook()
    for row in [["snp", *NAMES], *labelled([[name] for name in IDS], coded(None))]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert count(tmp_path / "a.xlsx", DESIGN).counts == expected


def test_a_square_matrix_with_no_names_is_refused(tmp_path):
    (tmp_path / "square.txt").write_text(lines(coded(9)[:14]))
    with pytest.raises(InputError, match="14 rows or 14 columns"):
        count(tmp_path / "square.txt", DESIGN, format="dosages")


def test_vcftools_side_files_give_the_names_and_the_positions(expected, tmp_path):
    (tmp_path / "a.012").write_text(lines(labelled([[n] for n in range(14)], G.T[::-1]), "\t"))
    (tmp_path / "a.012.indv").write_text(lines([name] for name in NAMES[::-1]))
    (tmp_path / "a.012.pos").write_text(lines((["2L", 500 * n + 7] for n in range(len(G))), "\t"))
    counted = count(tmp_path / "a.012", DESIGN)
    assert counted.counts == expected and counted.rows[1][:2] == ("2L", 507)


def test_a_pgen_gives_the_counts_of_the_vcf_and_is_refused_when_cut(expected, tmp_path):
    with pgenlib.PgenWriter(bytes(path := tmp_path / "a.pgen"), 14, len(G)) as file:
        file.append_biallelic_batch(np.where(G < 0, -9, G).astype(np.int8))
    (tmp_path / "a.psam").write_text(lines([["#IID", "SEX"], *([name, "NA"] for name in NAMES)], "\t"))
    sites = ([1, n + 1, name, "A", "C"] for n, name in enumerate(IDS))
    (tmp_path / "a.pvar").write_text(lines([["#CHROM", "POS", "ID", "REF", "ALT"], *sites], "\t"))
    assert count(path, DESIGN).counts == expected
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="a.pgen.*cut short"):
        count(path, DESIGN)


def test_structural_variants_are_counted_on_request(tmp_path):
    records = "1 5 N <DEL> . GT 0/1 1/1\n1 9 A C . GT 0/0 0/1\n1 20 N <DUP>,<DEL> . GT 0/1 0/2"
    path, design = write_vcf(tmp_path / "a.vcf", "a b", records), individuals(north="a", south="b")
    assert [row[1] for row in count(path, design).rows] == [9]
    assert count(path, replace(design, structural=True)).rows[0] == ("1", 5, "N", "<DEL>", [[1, 1], [0, 2]])


def test_a_structural_variant_leaves_a_snp_at_its_start_alone(tmp_path):
    path = write_vcf(tmp_path / "a.vcf", "a b", "1 5 A <DEL> . GT 0/1 1/1\n1 5 A C . GT 0/0 0/1")
    rows = count(path, replace(individuals(north="a", south="b"), structural=True)).rows
    assert sorted(row[3] for row in rows) == ["<DEL>", "C"]

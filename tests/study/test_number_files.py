"""Ω files, SNP lists, and Bayenv2's environment and pool-size files."""

import numpy as np
import pytest

from bayenv_core.counts.snp_lists import read_snp_list
from bayenv_core.errors import InputError
from bayenv_core.exchange.bayenv2 import read_environment, read_pool_sizes
from bayenv_core.io.values import as_text, from_text
from bayenv_core.omega.matrix_file import read_omega, read_omega_in_order, write_omega
from bayenv_core.study.design import Design

OMEGA = np.array([[0.12, 0.03, -0.01], [0.03, 0.125, 0.002], [-0.01, 0.002, 1.234]])
ABC = Design(list("abc"), list("abc"))
BARE = "0.12\t0.03\t-0.01\n0.03\t0.125\t0.002\n-0.01\t0.002\t1.234\n"
NAMED = "population\ta\tb\tc\na\t0.12\t0.03\t-0.01\nb\t0.03\t0.125\t0.002\nc\t-0.01\t0.002\t1.234\n"


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "file"

    return save


def printed(*scales):
    blocks = ("".join("".join(f"{v:e}\t" for v in row) + "\n" for row in OMEGA * scale) for scale in scales)
    return "=== a banner ===\n\npopulations = 3\nseed 1 2 3\n" + "".join(
        f"VAR-COVAR MATRIX: ITER = {500 * n}\n{block}\n" for n, block in enumerate(blocks, 1)
    )


@pytest.mark.parametrize(
    "content",
    [
        BARE,
        BARE.replace("\n", "\t\r\n"),
        "   " + BARE.replace("\t", "    ").replace("\n", "\n  "),
        BARE.replace("\t", ";").replace(".", ",").encode("utf-16"),
        "Omega of 3 populations\n" + BARE.replace("\t", ","),
        NAMED,
        NAMED.replace("population\t", ""),
        "A title\n" + NAMED.replace("population", '""').replace("\t", ","),
        "c b name a\n0.002 0.125 b 0.03\n-0.01 0.03 a 0.12\n1.234 0.002 c -0.01\n",
        printed(9, 5, 0.5, 1.5),
        NAMED.replace("population\ta\tb\tc", "POPULATION\tA\tB\tC"),
        "c b a\n1.234 0.002 -0.01\n0.002 0.125 0.03\n-0.01 0.03 0.12\n",
        "c 1.234 0.002 -0.01\nb 0.002 0.125 0.03\na -0.01 0.03 0.12\n",
        ",V1,V2,V3\nc,1.234,0.002,-0.01\nb,0.002,0.125,0.03\na,-0.01,0.03,0.12\n",
        '"V1"\t"V2"\t"V3"\n' + "".join(f'"{n}"\t{row}\n' for n, row in enumerate(BARE.splitlines(), 1)),
    ],
)
def test_every_form_of_omega(saved, content):
    np.testing.assert_allclose(read_omega(saved(content), ABC), OMEGA, rtol=1e-12)


@pytest.mark.parametrize("names", [["=x", "-y", "'+z"], ["1", "01", "2"], ["a b", 'c"d', "population"]])
def test_omega_round_trips_exactly_and_joins_by_name(tmp_path, names):
    write_omega(tmp_path / "omega.tsv", names, OMEGA / 3)
    assert np.array_equal(read_omega_in_order(tmp_path / "omega.tsv", 3), OMEGA / 3)
    chosen = Design([names[2], names[0]], names[::-1])
    assert np.array_equal(read_omega(tmp_path / "omega.tsv", chosen), OMEGA[np.ix_([2, 0], [2, 0])] / 3)


def test_a_bare_omega_may_have_or_lack_the_excluded_populations(saved):
    without_b = Design(["a", "c"], list("abc"))
    expected = OMEGA[np.ix_([0, 2], [0, 2])]
    assert np.array_equal(read_omega(saved(BARE), without_b), expected)
    assert np.array_equal(read_omega(saved("0.12 -0.01\n-0.01 1.234\n"), without_b), expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 0\n0 1\n", "line 1: Ω has 2 value.* 3 populations"),
        (BARE.replace("\t0.125", ""), "line 2: Ω has 2 value"),
        (BARE + BARE, "line 6: Ω has 6 row"),
        (BARE.replace("0.03", "0.04", 1), "line 1: Ω is not symmetric.*line 2"),
        ("1 2 0\n2 1 0\n0 0 1\n", "line 2: Ω is not positive definite"),
        ("1 0 0\n0 1 1\n0 1 1\n", "line 3: Ω is not positive definite"),
        (BARE.replace("0.125", "nan"), "line 2: Ω has 'nan'"),
        (NAMED.replace("b", "B"), "line 1: Ω lacks population 'b'. Nearest: 'B'"),
        (NAMED.replace("\nb", "\nd"), "line 3: The names of Ω's rows are not those of its columns"),
        ("C B A\n" + BARE, "line 1: Ω lacks population 'a', 'b', 'c'. Nearest: 'A'"),
        (BARE.replace("0.12\t", "nan\t"), "line 1: Ω has 'nan'"),
        (NAMED[:-7], "line 4: The row has 3 cell"),
        (printed(1, 1)[:-20], "line 13: Ω has 2 value"),
    ],
)
def test_a_bad_omega_is_refused_by_line(saved, content, message):
    with pytest.raises(InputError, match=f"file, {message}"):
        read_omega(saved(content), ABC)


@pytest.mark.parametrize(
    ("content", "snps"),
    [
        ("rs1\nchr1:5\n\n1582:14:+\nrs1", ["rs1", "chr1:5", "1582:14:+"]),
        ("rs1\r\nrs2\r\n".encode("utf-16"), ["rs1", "rs2"]),
        ("Control SNPs\nrs1\nrs2\nrs3\n", ["rs1", "rs2", "rs3"]),
        ("Control SNPs\nchr1:5\n", ["chr1:5"]),
        ("SNP\nrs1\nrs2\n", ["rs1", "rs2"]),
        ("rs1;rs2\nrs3\n", ["rs1;rs2", "rs3"]),
        ("12\n13\n", ["12", "13"]),
        ('"","x"\n"1","rs1"\n"2","rs2"\n', ["rs1", "rs2"]),
        ('"x"\n"1" "rs1"\n"2" "rs2"\n', ["rs1", "rs2"]),
        ("chr1\t5\n2L\t1e+05\n", ["chr1:5", "2L:100000"]),
        ("chr1\t7E+00\n", ["chr1:7"]),
        ("chrom\tpos\n1\t5\n2\t7\nTotal\t12\n", ["1:5", "2:7"]),
        ("chr1 5\n", ["chr1:5"]),
        ("id\tchrom\tpos\tlog10_bf\n.\t1\t1,500\t3.2\n.\t2\t7\t1\n", ["1:1500", "2:7"]),
    ],
)
def test_every_form_of_snp_list(saved, content, snps):
    assert read_snp_list(saved(content)) == snps


@pytest.mark.parametrize("content", ["chr1\t4\t5\nchr2\t4\t5\n", "chr1\t1.23E+08\nchr1\t5\n"])
def test_a_list_that_could_be_misread_is_refused(saved, content):
    with pytest.raises(InputError, match="file, line 1"):
        read_snp_list(saved(content))


@pytest.mark.parametrize(
    "content", ["-0.5\t 1.5\t2\t\n3\t4\t5\t\n", "Climate\r\n-0,5;1,5;2\r\n3;4;5", "-0,5 1,5 2\n3 4 5\n"]
)
def test_every_form_of_environment(saved, content):
    assert read_environment(saved(content), 3).tolist() == [[-0.5, 1.5, 2], [3, 4, 5]]


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (read_environment, "#DIV/0! 1 2\n3 4 5\n", "line 1: .*'#DIV/0!'"),
        (read_environment, "wet dry wet\n3 4 5\n", "line 1: .*'wet'"),
        (read_environment, "1 2 3\n3 4\n", "line 2: .*2 value"),
        (read_environment, "1 2 3\n4 4 4\n", "line 2: This variable is constant"),
        (read_pool_sizes, "25 0 25\n", "line 1: A pool has 0 chromosomes"),
        (read_pool_sizes, "25 1 25\n", "line 1: A pool has 1 chromosomes.* from 2"),
        (read_pool_sizes, "25 2.5 25\n", "line 1: A pool has 2.5 chromosomes"),
        (read_pool_sizes, "25 25 25\n30 30 30\n", "line 2: Pool sizes take one line"),
    ],
)
def test_bad_rows_of_numbers_are_refused_by_line(saved, read, content, message):
    with pytest.raises(InputError, match=f"file, {message}"):
        read(saved(content), 3)


@pytest.mark.parametrize("name", ["=x", "+1", "-a", "@b", "'=x", '"=x"', "'s-Hertogenbosch", "plain", "-"])
def test_no_name_starts_a_formula_and_each_comes_back(name):
    assert as_text(name) == "-" or as_text(name)[0] not in '=+-@"'
    assert from_text(as_text(name)) == name


def test_columns_that_r_renamed_still_match_their_rows(saved):
    names = ["970", "north-1"]
    path = saved("X970 north.1\n970 0.5 0.1\nnorth-1 0.1 0.25\n")
    assert read_omega(path, Design(names[::-1], names[::-1])).tolist() == [[0.25, 0.1], [0.1, 0.5]]

"""The `bayenv2` command, and the exports that it can read back."""

import re
from concurrent.futures import ProcessPoolExecutor
from tempfile import TemporaryFile

import numpy as np
import pandas as pd
import pytest
from support import SHARED, needs_shared, run_command, run_workflow
from tiny_study import COVARIATES, OMEGA, POPULATIONS, write_study

from bayenv_core.exchange.bayenv2 import append_lines, from_log10
from bayenv_core.model.spec import Model
from bayenv_core.omega.matrix_file import read_omega_in_order

NAMES = ["temp", "lineage"]
TEST_MODE = "-t -p 8 -k 100000 -r 1 -m omega.txt -e environment.txt -n 2"


def bayenv2(folder, flags, status=0):
    result = run_command("bayenv2", *flags.split(), cwd=folder)
    assert result.returncode == status and "Traceback" not in result.stderr, result.stderr
    return result


def read_output(path):
    return pd.read_csv(path, sep="\t", header=None, index_col=0)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = write_study(
        tmp_path_factory.mktemp("study"),
        covariates=NAMES,
        model={"ancestral_shape": 1},
        scan={"tolerance": 0},
    )
    result = run_workflow(folder, "results/xtx.tsv.gz", "results/counts.tsv.gz", "results/omega.tsv")
    assert result.returncode == 0, result.stderr
    for program in ("bayenv2", "baypass"):
        assert run_command("bayenv", "export", program, cwd=folder).returncode == 0
    return folder


@pytest.fixture
def exported(study, tmp_path):
    for path in (study / "export/bayenv2").iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())
    lines = (tmp_path / "counts.txt").read_text().splitlines(keepends=True)
    (tmp_path / "rs3").write_text("".join(lines[4:6]))
    return tmp_path


def test_exports_put_alt_first_and_keep_every_order(study):
    cells = pd.read_csv(study / "counts.tsv", sep="\t")[POPULATIONS].to_numpy()
    ref, alt = np.array([[cell.split(",") for cell in row] for row in cells], int).transpose(2, 0, 1)
    two_lines, one_line = (np.loadtxt(study / f"export/{name}/counts.txt") for name in ("bayenv2", "baypass"))
    assert np.array_equal(two_lines[0::2], alt) and np.array_equal(two_lines[1::2], ref)
    assert np.array_equal(one_line[:, 0::2], alt) and np.array_equal(one_line[:, 1::2], ref)
    temp = np.array(COVARIATES["temp"])
    for folder in (study / "export").iterdir():
        np.testing.assert_allclose(np.loadtxt(folder / "environment.txt")[0], (temp - 8) / temp.std(ddof=1))
        assert np.array_equal(
            np.loadtxt(folder / "omega.txt"), read_omega_in_order(study / "results/omega.tsv", 8)
        )


def test_a_whole_file_gets_the_workflows_values(study, exported):
    bayenv2(exported, f"-i counts.txt {TEST_MODE} -c -X -z -o out")
    factors, xtx, z = (read_output(exported / f"out.{ending}") for ending in ("bf", "xtx", "cor"))
    assert list(factors.index) == [f"counts.txt:{number}" for number in range(1, 601)]
    np.testing.assert_allclose(xtx[1], pd.read_csv(study / "results/xtx.tsv.gz", sep="\t").xtx, rtol=1e-3)
    for k, name in enumerate(NAMES):
        ours = pd.read_csv(study / f"results/association/{name}.tsv.gz", sep="\t")
        theirs = [np.log10(factors[3 * k + 1]), factors[3 * k + 2], factors[3 * k + 3], z[k + 1]]
        np.testing.assert_allclose(theirs, ours[["log10_bf", "rho", "r", "z"]].T, atol=2e-3)


def test_one_snp_is_appended_under_bayenv2s_names(exported):
    for _ in range(2):
        bayenv2(exported, f"-i rs3 {TEST_MODE} -c -X -z -f")
    value = r"\t-?\d\.\d{%d}e[+-]\d\d"
    for name, digits, values in [("bf_environ", 4, 6), ("XtX_out", 4, 1), ("environ_corr", 10, 2)]:
        text = (exported / f"{name}.environment.txt").read_text()
        assert re.fullmatch(f"(rs3({value % digits}){{{values}}}\n)\\1", text)
    whitened = Model(np.loadtxt(exported / "omega.txt")).whitened(np.array([COVARIATES[n] for n in NAMES]))
    np.testing.assert_allclose(np.loadtxt(exported / "standardized.env"), whitened, atol=1e-5)
    draws = np.loadtxt(exported / "rs3.freqs")
    assert draws.shape == (200, 8)
    xtx = read_output(exported / "XtX_out.environment.txt").iloc[0, 0]
    assert (draws**2).sum(axis=1).mean() == pytest.approx(xtx, rel=0.15)


def test_a_monomorphic_snp_is_counted_and_the_others_keep_their_numbers(exported):
    snp = (exported / "rs3").read_text()
    (exported / "three").write_text(snp + "0\t" * 8 + "\n" + "9\t" * 8 + "\n" + snp)
    assert "1 of 3 SNP(s) are monomorphic" in bayenv2(exported, f"-i three {TEST_MODE} -o out").stderr
    assert list(read_output(exported / "out.bf").index) == ["three:1", "three:3"]


def test_matrix_mode_prints_a_run_that_ends_near_the_truth(exported):
    # The last matrix is a single draw, which only comes this close to the truth with a few thousand SNPs.
    cells = pd.read_csv(write_study(exported / "large", snps=2400) / "counts.tsv", sep="\t")[POPULATIONS]
    alleles = np.array([[cell.split(",") for cell in row] for row in cells.to_numpy()], int)
    np.savetxt(exported / "counts.txt", alleles.transpose(0, 2, 1).reshape(-1, 8), "%d", "\t")
    printed = bayenv2(exported, "-i counts.txt -p 8 -k 2000 -r -5").stdout
    assert re.findall(r"VAR-COVAR MATRIX: ITER = (\d+)\n", printed) == ["500", "1000", "1500", "2000"]
    assert printed.endswith("\t\n\n")
    (exported / "run.out").write_text(printed)
    # Drift that all populations share cannot be told from ε.
    contrasts = np.eye(8) - 1 / 8
    for omega in (np.loadtxt(printed.splitlines()[-9:]), read_omega_in_order(exported / "run.out", 8)):
        np.testing.assert_allclose(contrasts @ omega @ contrasts, contrasts @ OMEGA @ contrasts, atol=0.015)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (f"-i absent {TEST_MODE}", "absent: "),
        (f"-i negative {TEST_MODE}", "negative, line 1201"),
        (f"-i rs3 {TEST_MODE} -p 7", "omega.txt, line 1"),
        (f"-i rs3 {TEST_MODE} -n 3", "-n asks for 3"),
        (f"-i rs3 {TEST_MODE} -x", "-x and -s go together"),
        ("-i rs3 -p 8", "Add -t"),
    ],
)
def test_bad_input_writes_nothing(exported, flags, message):
    (exported / "negative").write_text((exported / "counts.txt").read_text() + ("-1\t" * 8 + "\n") * 2)
    assert message in bayenv2(exported, f"{flags} -o out", status=1).stderr
    assert not list(exported.glob("out*"))


def append_many(path, writer):
    with TemporaryFile() as lines:
        lines.write(f"{writer}\t{'x' * 1000}\n".encode() * 3000)
        append_lines(path, lines)


def test_processes_that_append_at_once_do_not_mix_their_lines(tmp_path):
    with ProcessPoolExecutor(8) as pool:
        list(pool.map(append_many, [tmp_path / "out.bf"] * 16, range(16)))
    lines = (tmp_path / "out.bf").read_text().splitlines()
    assert len(lines) == 16 * 3000
    assert all(len(set(lines[start : start + 3000])) == 1 for start in range(0, len(lines), 3000))


def test_bayes_factors_print_as_c_would_and_never_overflow():
    for log10 in (-30.2, -1, 0, 0.5, 1.9999999, 250.75):
        assert from_log10(log10) == f"{10.0**log10:.4e}"
    assert from_log10(400.5) == "3.1623e+400"


@needs_shared
def test_bayenv2s_own_examples_run_in_all_three_modes(tmp_path):
    for path in (SHARED / "data/bayenv2").iterdir():
        (tmp_path / path.name).symlink_to(path)
    bayenv2(tmp_path, "-i rs316 -m hgdp_matrix_1 -e PCs.env -p 52 -k 100000 -n 4 -t -c -X -r 429")
    assert read_output(tmp_path / "bf_environ.PCs.env").shape == (1, 12)
    assert 20 < read_output(tmp_path / "XtX_out.PCs.env").iloc[0, 0] < 120
    (tmp_path / "matrix").write_text(bayenv2(tmp_path, "-i pooled_snps.txt -p 5 -x -s samplesize.txt").stdout)
    (tmp_path / "env").write_text("1 2 3 4 5\n")
    bayenv2(tmp_path, "-i pooled_snps.txt -p 5 -x -s samplesize.txt -t -m matrix -e env -n 1 -o pools")
    z = read_output(tmp_path / "pools.cor")[1]
    assert len(z) > 1400 and z.between(0, 0.5).all()

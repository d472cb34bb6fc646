"""From a count table to the report, on SNPs simulated under the model, with Ω estimated."""

import re

import numpy as np
import pytest
import yaml
from made_up import line_omega, read_table
from support import run_workflow

from bayenv_core.model.simulate import draw_counts, draw_frequencies
from bayenv_core.variants.records import minor_allele_frequency

SNPS, POPULATIONS = 20_000, 8
CONFIG = {
    "variants": "counts.tsv",
    "populations": "populations.tsv",
    "covariates": ["={x} y"],
    "omega": {"control_snps": 2000, "sweeps": 600},
}


def run(folder, *flags, **changes):
    (folder / "config.yaml").write_text(yaml.safe_dump(CONFIG | changes))
    done = run_workflow(folder, *flags)
    assert done.returncode == 0, done.stderr
    return set(re.findall(r"^(?:local)?(?:rule|checkpoint) (\w+):", done.stdout + done.stderr, re.MULTILINE))


def write_study(folder, pooled, snps):
    rng = np.random.default_rng(1)
    shape = 2 * snps, POPULATIONS
    total = rng.negative_binomial(5, 0.1, shape) if pooled else 2 * rng.binomial(20, 0.9, shape)
    frequencies = draw_frequencies(rng, rng.beta(0.7, 0.7, len(total)), line_omega(POPULATIONS))
    alt = draw_counts(rng, frequencies, total, np.full(POPULATIONS, 40) if pooled else None)
    rows = np.flatnonzero(minor_allele_frequency(alt, total) >= 0.01)[:snps]
    lines = ["\t".join(["chrom", "pos", "id", "ref", "alt", *"abcdefgh"])]
    for row in rows:
        cells = (f"{n - k},{k}" for k, n in zip(alt[row], total[row], strict=True))
        lines.append("\t".join(["1", str(5000 * row + 1), ".", "A", "C", *cells]))
    (folder / "counts.tsv").write_text("\n".join(lines) + "\n")
    table = [["population", "={x} y", "other", "pool_chromosomes"]]
    table += [[name, str(5 * j % 8), str(j), "40"] for j, name in enumerate("abcdefgh")]
    (folder / "populations.tsv").write_text("".join("\t".join(row[: 3 + pooled]) + "\n" for row in table))


@pytest.fixture(scope="module")
def individuals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("individuals")
    write_study(folder, False, SNPS)
    run(folder)
    return folder


@pytest.fixture
def pools(tmp_path):
    write_study(tmp_path, True, SNPS)
    run(tmp_path, "--until", "rank")
    return tmp_path


@pytest.mark.parametrize("study", ["individuals", "pools"])
def test_neutral_snps_are_significant_at_the_stated_rate(study, request):
    results = request.getfixturevalue(study) / "results"
    for name, prefix in (("xtx", "xtx"), ("association/x_y", "bf")):
        table = read_table(results / f"{name}.tsv.gz")
        assert len(table) == SNPS
        assert 0.005 < (table[f"{prefix}_p"] < 0.01).mean() < 0.02
        assert (table[f"{prefix}_q"] < 0.05).sum() <= 2


def test_a_null_that_fits_raises_no_warning(individuals):
    page = (individuals / "results" / "report.html").read_text(encoding="utf-8")
    assert "Genomic control" in page
    assert "Real SNPs vary far" not in page


def test_thresholds_and_an_annotation_redo_no_scan(individuals):
    (individuals / "genes.bed").write_text("1\t0\t90000000\tlong\n")
    changes = {
        "candidates": {"tail": 0.02, "fdr": 0.1},
        "regions": {"annotation": "genes.bed", "window": 9000},
    }
    assert run(individuals, "--dry-run", **changes) == {"genes", "findings", "partition", "report", "all"}
    assert run(individuals, "--dry-run", candidates={"frequency_bins": 3}) == {
        "calibrate",
        "rank",
        "findings",
        "partition",
        "report",
        "all",
    }

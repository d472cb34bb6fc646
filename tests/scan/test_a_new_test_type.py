"""A kind of test is one class and one entry in the list."""

import os
import shutil
import subprocess
import sys

import pandas as pd
from support import ROOT
from tiny_study import write_study

TOY = """
class Range(TestType):
    name = statistic = prefix = "span"
    title = "Range of frequencies"
    question = "How far apart are the extreme populations?"
    label = track_title = "Span"
    columns = {"lowest": "Lowest"}

    def measure(self, snps, covariates, evidence):
        frequencies = snps.minor.alt / snps.minor.total
        values = np.ptp(frequencies, axis=1), frequencies.min(axis=1), snps.diagnostic
        return dict(zip(("span", "lowest", "diagnostic"), np.array(values)[:, :, None]))
"""


def test_a_toy_statistic_reaches_the_report(tmp_path):
    copy = tmp_path / "product"
    for folder in ("bayenv_core", "snakemake_logger_plugin_bayenv", "workflow"):
        shutil.copytree(ROOT / folder, copy / folder)
    for file in ("Snakefile", "environment.yml"):
        shutil.copy(ROOT / file, copy)
    listed = copy / "bayenv_core/scan/tests.py"
    text = listed.read_text().replace(" Differentiation()", " Differentiation(), Range()")
    listed.write_text(text.replace("\nTEST_TYPES", f"{TOY}\n\nTEST_TYPES", 1))

    settings = {"scan": {"tests": ["span"], "chunks": 1}, "omega": {"estimator": "moments"}}
    study = write_study(tmp_path / "study", drift=0.1, calibration={"null_snps": 2000}, **settings)
    with (study / "counts.tsv").open("a") as counts:
        counts.write("\t".join(["chr3", "5", "planted", "A", "C", *["40,0", "0,40"] * 4]) + "\n")
    command = [sys.executable, "-m", "bayenv_core.cli", "run", "--cores", "1"]
    done = subprocess.run(
        command, cwd=study, env=os.environ | {"PYTHONPATH": str(copy)}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr

    results = study / "results"
    best = pd.read_csv(results / "span.tsv.gz", sep="\t").nsmallest(1, "span_p").iloc[0]
    assert best[["id", "span", "lowest"]].tolist() == ["planted", 1, 0]
    assert "planted" in (results / "candidates" / "span.tsv").read_text()
    for file in ("regions/span.tsv", "tracks/span.snps.bedgraph.gz", "figures/span.png"):
        assert (results / file).stat().st_size > 100
    assert not (results / "xtx.tsv.gz").exists()
    page = (results / "report.html").read_text(encoding="utf-8")
    assert "Range of frequencies" in page and "How far apart are the extreme populations?" in page

"""`bayenv run explore` as a user runs it, and beside PLINK 2."""

import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest
import yaml
from support import ROOT, SHARED, needs_shared, run_command, run_workflow
from tiny_study import rules_run
from variants.helpers import needs

from bayenv_core.counts.store import CountStore
from bayenv_core.io.results import write_sheet
from bayenv_core.report.supplement import write_supplement


def explored(folder, **config):
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    return rules_run(run_workflow(folder, "explore"))


def table(path):
    return pd.read_csv(path, sep="\t")


def test_a_filter_on_samples_reads_no_file_again(tmp_path):
    files = {key: str(ROOT / "config/example" / f"{key}.tsv") for key in ("samples", "populations")}
    config = files | {"variants": str(ROOT / "config/example/calls.vcf.gz"), "covariates": ["temperature"]}
    assert {"convert", "omega"} & set(explored(tmp_path, **config)) == {"convert"}
    samples = table(tmp_path / "results/samples.tsv")
    assert " ".join(list(samples)[:8]) == "sample population fate call_rate depth heterozygosity pc1 pc2"
    assert (tmp_path / "results/explore.html").read_text().count(f"<title>{samples['sample'][0]} (") >= 2

    gone = [*samples["sample"][samples["population"] == samples["population"][0]], samples["sample"].iloc[-1]]
    assert "convert" not in explored(
        tmp_path, **config, filters={"exclude_samples": gone, "min_call_rate": 0.5}
    )
    samples = table(tmp_path / "results/samples.tsv")
    assert (
        samples["sample"][samples["fate"] != "kept"].tolist()
        == samples["sample"][samples["pc1"].isna()].tolist()
        == gone
    )
    assert table(tmp_path / "results/diversity.tsv")["size"].tolist() == [20] * 14 + [19]
    assert len(table(tmp_path / "results/fst.tsv")) == 15 * 14 / 2

    records = (tmp_path / "results/records.tsv").read_text()
    (tmp_path / "results/report.html").touch()
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config | {"filters": {"min_maf": 0.3}}))
    assert "from an earlier run" in run_command("bayenv", "run", "explore", cwd=tmp_path).stderr
    assert (tmp_path / "results/records.tsv").read_text() != records


def test_users_text_stays_text_in_the_supplement(tmp_path):
    names = np.array(["=1+1", "007", "1e5", "SEPT2", "a\x01b"], object)
    write_sheet(tmp_path / "diversity.tsv", {"population": names, "fis": np.array([0.5, np.nan, 0, 1, -1])})
    write_supplement([tmp_path / "diversity.tsv"], tmp_path / "supplement.xlsx")
    book = openpyxl.load_workbook(tmp_path / "supplement.xlsx")
    texts, numbers = (column[1:] for column in book["diversity"].columns)
    assert [(cell.value, cell.data_type) for cell in texts] == [
        (name, "s") for name in (*names[:4], "a\ufffdb")
    ]
    assert [cell.value for cell in numbers] == [0.5, None, 0, 1, -1]
    assert [row[1] for row in book["columns"].values][2:] == ["population", "fis"]


@needs_shared
@pytest.mark.parametrize(
    ("name", "config", "chrom"),
    [
        ("capelin", {"variants": "canada.vcf.gz", "samples": "info_samples_canada.txt"}, "Chr4"),
        (
            "maize",
            {"variants": "maicesArtegaetal2015.bed", "samples": "samples.tsv", "covariates": ["Altitud"]},
            "4",
        ),
    ],
)
def test_known_inversions_have_three_groups(name, config, chrom, tmp_path):
    for file in (SHARED / "data" / name).iterdir():
        shutil.copyfile(file, tmp_path / file.name)
    explored(tmp_path, **config)
    karyotypes = table(tmp_path / "results/karyotypes.tsv").dropna()
    assert karyotypes.groupby(karyotypes["chrom"].astype(str))["karyotype"].nunique().to_dict() == {chrom: 3}
    assert ("scrambled" in (tmp_path / "logs/explore.log").read_text()) == (name == "maize")


@needs_shared
@needs("plink2")
def test_the_tables_equal_plinks(tmp_path):
    folder = SHARED / "data/1000g"
    explored(
        tmp_path,
        variants=str(folder / "calls.vcf.gz"),
        samples=str(folder / "samples.tsv"),
        filters={"min_maf": 0},
    )
    samples = table(tmp_path / "results/samples.tsv").set_index("sample")
    samples["population"].rename_axis("#IID").to_csv(tmp_path / "homes", sep="\t")
    store = CountStore(tmp_path / "work/study/counts")
    sites = store.sites(0, store.snps)
    (tmp_path / "kept").write_text(
        "".join(map("{}:{}:{}:{}\n".format, *(sites[k] for k in ("chrom", "pos", "ref", "alt"))))
    )
    flags = "--set-all-var-ids @:#:$r:$a --extract kept --pheno homes --fst population --het --missing"
    subprocess.run(
        ["plink2", "--vcf", folder / "calls.vcf.gz", *flags.split()],
        cwd=tmp_path,
        check=True,
        capture_output=True,
    )
    het, missing = (
        table(tmp_path / f"plink2.{name}").set_index("#IID").loc[samples.index] for name in ("het", "smiss")
    )
    assert np.allclose(samples["call_rate"], 1 - missing["F_MISS"], atol=1e-4)
    assert np.allclose(samples["heterozygosity"], 1 - het["O(HOM)"] / het["OBS_CT"], atol=1e-4)
    ours, theirs = (
        {frozenset(row[:2]): row[2] for row in table(tmp_path / name).values}
        for name in ("results/fst.tsv", "plink2.fst.summary")
    )
    assert ours == pytest.approx(theirs, abs=1e-4)

import pandas as pd
import pytest
from support import ROOT, run_command, run_snakemake, run_workflow
from tiny_study import configure, rules_run, write_study

FEW_NULL_SNPS = "calibration={null_snps: 3000}"


@pytest.mark.parametrize("config", ["config.yaml", "pools.yaml"])
def test_the_planted_loci_come_out_on_top(tmp_path, config):
    assert run_command("bayenv", "init", "--example", tmp_path).returncode == 0
    # The report and the null SNPs are the same code for both, and slow.
    target = [] if config == "config.yaml" else ["results/xtx.tsv.gz", "--config", FEW_NULL_SNPS]
    result = run_command("bayenv", "run", "--cores", 2, "--configfile", config, *target, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert (f"Done. Open {tmp_path}/results/report.html" in result.stderr) == (not target)
    assert len((result.stdout + result.stderr).splitlines()) <= 40
    for covariate, planted in pd.read_csv(tmp_path / "planted.tsv", sep="\t").groupby("covariate"):
        scan = pd.read_csv(tmp_path / f"results/association/{covariate}.tsv.gz", sep="\t")
        top = scan.nlargest(len(planted), "log10_bf").merge(
            planted, on=["chrom", "pos"], suffixes=["", "_true"]
        )
        assert len(top) == len(planted)
        assert (top.beta * top.beta_true > 0).all() and (top.bf_q < 0.05).all()
        if not target:
            assert all(gene in (tmp_path / "results/report.html").read_text() for gene in planted.gene)
    if not target:
        conclusion = (tmp_path / "work/conclusion.txt").read_text(encoding="utf-8")
        assert "loci follow the environment" in conclusion and conclusion in result.stderr
        page = (tmp_path / "results/report.html").read_text()
        assert all(
            f"figures/{stem}.pdf" in page for stem in ("offset_maps", "gene_sets", "partition", "gradients")
        )
        assert pd.read_csv(tmp_path / "results/gene_sets.tsv", sep="\t").query("q < 0.05")[
            "set"
        ].tolist() == ["stress_response"]
        alone = pd.read_csv(tmp_path / "results/partition.tsv", sep="\t").query(
            "fraction == 'covariates_alone'"
        )
        assert (alone["random_p"] < 0.05).tolist() == [False, True] and alone["share"].iloc[1] > 0.5
        assert (tmp_path / "results/gradients/gradient1.tif").exists()
        text = (tmp_path / config).read_text().replace("{warmer:", "{'a {new} one': populations.tsv, warmer:")
        (tmp_path / config).write_text(text)
        assert sorted(rules_run(run_workflow(tmp_path, "--dry-run"))) == ["offset_tables", "report"]


@pytest.mark.parametrize("named", ["my study", "my study/config.yml"])
def test_a_study_is_run_from_outside_and_gives_each_warning_once(tmp_path, named):
    study = write_study(tmp_path / "my study", omega={"control_list": "controls.txt"})
    (study / "config.yaml").rename(study / "config.yml")
    (study / "controls.txt").write_text("".join(f"s{n}\n" for n in range(300, 700)))
    result = run_command("bayenv", "run", named, "--cores", 1, "results/control_snps.tsv", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    for warning in ("controls.txt: 100 of 400 listed SNPs", "At most about 400"):
        assert result.stderr.count(f"Warning: {warning}") == 1
    assert "rule controls:" in (study / "logs/run.log").read_text() and "rule " not in result.stderr
    assert len((study / "results/control_snps.tsv").read_text().splitlines()) == 301


@pytest.mark.parametrize("snakefile", ["Snakefile", "workflow/Snakefile"])
def test_the_example_is_loaded_only_when_there_is_no_config(tmp_path, snakefile):
    snakemake = ["--snakefile", ROOT / snakefile, "--dry-run"]
    example = run_snakemake(*snakemake, "--directory", tmp_path)
    assert {"convert", "report"} <= set(rules_run(example)) and "example/calls.vcf.gz" in example.stdout
    own = run_snakemake(*snakemake, "--directory", write_study(tmp_path))
    assert "convert" in rules_run(own) and "config/example" not in own.stdout + own.stderr


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"filters": {"min_maff": 0}}, "Unknown config key `filters.min_maff`. Nearest: 'min_maf'"),
        ({"omega": {"file": "omega.tsv"}}, "omega.tsv: No such file"),
        (
            {"covariates": ["tmp"]},
            "populations.tsv, line 1: Covariate 'tmp' is not a column. Nearest: 'temp'",
        ),
        ({"gene_sets": "populations.tsv"}, "`gene_sets` needs to know where the genes are"),
        ({"covariates": "temp, temp"}, "write a list: `covariates: [temp, temp]`"),
    ],
)
def test_a_bad_config_stops_the_run_before_any_job(tmp_path, changes, message):
    configure(write_study(tmp_path), **changes)
    result = run_workflow(tmp_path)
    assert result.returncode == 1
    assert message in result.stderr.splitlines()[-1]
    assert "Traceback" not in result.stderr and not (tmp_path / "logs").exists()


def test_a_jobs_error_reaches_the_terminal(tmp_path):
    write_study(tmp_path, snps=50_000, covariates=[])
    with (tmp_path / "counts.tsv").open("a") as counts:
        counts.write("chr2\t5\tlate\tA\tC\t1,1\n")
    result = run_workflow(tmp_path)
    assert result.returncode == 1 and "Traceback" not in result.stderr
    assert "Error in rule convert" in result.stderr
    assert "Error: counts.tsv, line 50002" in result.stderr

"""Every command, flag, config key and Python name that the release documented."""

import inspect
import shutil
import sys

import numpy as np
import pytest
import yaml
from release.stored import HERE, INDIVIDUALS, POOLS, SHAPE, table, text

from bayenv_core import api, shipped
from bayenv_core.cli import __main__ as bayenv
from bayenv_core.cli import bayenv2
from bayenv_core.scan.cost import null_count
from bayenv_core.study.config import load_config

RESULTS = INDIVIDUALS / "results"
DEFAULTS = yaml.safe_load((HERE / "defaults.yaml").read_text())
CHOICES = {
    "format": "auto vcf pooled-vcf pileup sync counts bayenv baypass plink bam",
    "model.whitening": "symmetric cholesky",
    "scan.sampler": "fast plain",
    "followup.sampler": "fast plain",
    "regions.by": "windows genes",
}
MODEL = {"pool_chromosomes": None, "ancestral_shape": 1.0, "whitening": "symmetric", "seed": 1}
FUNCTIONS = {  # the leading arguments in order, and the options with their defaults
    "read_counts": ("path", {}),
    "estimate_omega": (
        "alt total",
        {"pool_chromosomes": None, "ancestral_shape": "estimate", "chains": 2, "sweeps": "auto", "seed": 1},
    ),
    "scan": ("alt total omega covariates", MODEL | {"beta_bound": 0.2, "sampler": "fast", "effort": 1.0}),
    "posterior_mean": ("function alt total omega covariate", MODEL | {"draws": 200}),
}


@pytest.fixture
def call(monkeypatch, capsys, tmp_path):
    """Run a command in this process, which saves loading the package, and return what it printed."""

    def call(program, *words):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["command", *map(str, words)])
        try:
            status = program.main()
        except SystemExit as end:
            status = end.code
        printed = capsys.readouterr()
        assert status == 0, printed.err
        return printed.out

    return call


def test_every_key_is_taken_and_keeps_its_default():
    for given in (DEFAULTS, {key: DEFAULTS[key] for key in ("variants", "populations")}):
        config = load_config(given)
        if config["calibration"]["null_snps"] == "auto":  # the same number for a study as small as these
            config["calibration"]["null_snps"] = null_count("auto", 1000, 30)
        for key, value in DEFAULTS.items():
            assert value.items() <= config[key].items() if isinstance(value, dict) else value == config[key]


@pytest.mark.parametrize("dotted", CHOICES)
def test_every_choice_is_taken(dotted):
    section, _, key = dotted.rpartition(".")
    for choice in CHOICES[dotted].split():
        given = DEFAULTS | {"regions": {"annotation": "genes.bed"}}
        given |= {section: given[section] | {key: choice}} if section else {key: choice}
        config = load_config(given)
        assert config.get(section, config)[key] == choice


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_keep_their_arguments(name):
    leading, options = FUNCTIONS[name]
    parameters = inspect.signature(getattr(api, name)).parameters
    assert list(parameters)[: len(leading.split())] == leading.split()
    assert {option: parameters[option].default for option in options} == options


def test_the_python_names_work_on_stored_files():
    alt, total = api.read_counts(RESULTS / "counts.tsv.gz")
    stored = table(RESULTS / "omega.tsv", index_col=0)
    omega, shape = estimate = api.estimate_omega(alt, total, sweeps=600)
    assert estimate.omega is omega and estimate.ancestral_shape == shape == pytest.approx(SHAPE, rel=0.3)
    assert np.abs(omega - stored).max(axis=None) < 0.025
    temperature = table(INDIVIDUALS / "populations.tsv", index_col=0)["temperature"]
    found = api.scan(alt[:5], total[:5], stored, temperature, ancestral_shape=SHAPE)
    assert list(found)[:9] == [
        "covariate",
        "log10_bf",
        "beta",
        "beta_sd",
        "z",
        "rho",
        "r",
        "xtx",
        "diagnostic",
    ]
    xtx = api.posterior_mean(
        lambda x, y: x @ x, alt[:5], total[:5], stored, ancestral_shape=SHAPE, draws=2000
    )
    np.testing.assert_allclose(xtx, table(RESULTS / "xtx.tsv.gz")["xtx"][:5], rtol=0.1)
    assert issubclass(api.InputError, ValueError)
    for name in ("ROOT", "SNAKEFILE", "SCHEMA", "PROFILES", "EXAMPLE_CONFIG", "EXAMPLE_DATA"):
        assert getattr(shipped, name).exists()
    assert (shipped.PROFILES / "slurm/config.yaml").exists()


def test_help_init_and_check(call, tmp_path):
    assert call(bayenv, "--version").startswith("bayenv ")
    for command in ("init", "check", "run", "export", "simulate"):
        assert f"bayenv {command}" in call(bayenv, command, "--help")
    call(bayenv, "init", "new")
    assert set(yaml.safe_load((tmp_path / "new/config.yaml").read_text())) >= set(DEFAULTS)
    call(bayenv, "init", "--example", "example")
    assert all(
        (tmp_path / "example" / name).exists() for name in ("config.yaml", "pools.yaml", "planted.tsv")
    )
    assert "juniper" in call(bayenv, "check", INDIVIDUALS / "config.yaml")
    assert "juniper" in call(bayenv, "check", POOLS, "--configfile", POOLS / "config.yaml")


@pytest.mark.parametrize(
    ("variants", "layout"), [("counts.tsv.gz", "counts"), ("counts.txt", "bayenv"), ("counts.txt", "baypass")]
)
def test_stored_results_serve_as_input(call, tmp_path, variants, layout):
    call(bayenv, "export", "baypass" if layout == "baypass" else "bayenv2", INDIVIDUALS, "--out", tmp_path)
    shutil.copy(RESULTS / "counts.tsv.gz", tmp_path)
    config = {"variants": variants, "format": layout, "populations": str(INDIVIDUALS / "populations.tsv")}
    config["omega"] = {"file": str(RESULTS / "omega.tsv"), "control_list": str(RESULTS / "control_snps.tsv")}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    assert " 411 " in call(bayenv, "check")


def test_simulate(call, tmp_path):
    printed = call(
        bayenv,
        *("simulate", "--omega", POOLS / "results/omega.tsv", "--populations", POOLS / "populations.tsv"),
        *("--covariate", "temperature", "--beta", 0.1, 0.2, "--snps", 100, "--chromosomes", 20),
        *("--depth", 30, "--ploidy", 2, "--seed", 3, "--counts", "simulated.tsv.gz"),
    )
    assert printed.startswith("beta\tstatistic\tpower\tlow\thigh")
    assert text(tmp_path / "simulated.tsv.gz").startswith("chrom\tpos\tid\tref\talt\talder")


def test_an_export_gives_the_stored_values_through_bayenv2(call, tmp_path):
    call(bayenv, "export", "bayenv2", POOLS, "--configfile", POOLS / "config.yaml", "--out", tmp_path)
    assert all((tmp_path / name).exists() for name in ("snps.tsv", "populations.txt", "covariates.txt"))
    counts = ["-i", "counts.txt", "-p", 10, "-r", 1, "-x", "-s", "pool_sizes.txt"]
    assert "VAR-COVAR MATRIX" in call(bayenv2, *counts, "-k", 1000)
    call(
        bayenv2,
        *(*counts, "-t", "-m", "omega.txt", "-e", "environment.txt", "-n", 1, "-c", "-X", "-z", "-f"),
        *("-o", "scan", "--ancestral-shape", 1.2, "--beta-bound", 0.2, "--whitening", "symmetric"),
    )
    stored = table(POOLS / "results/association/temperature.tsv.gz")
    factors, xtx, z = (table(tmp_path / f"scan.{ending}", header=None)[1] for ending in ("bf", "xtx", "cor"))
    np.testing.assert_allclose(np.log10(factors), stored["log10_bf"], atol=2e-3)
    np.testing.assert_allclose(xtx, table(POOLS / "results/xtx.tsv.gz")["xtx"], rtol=1e-3)
    np.testing.assert_allclose(z, stored["z"], atol=1e-3)
    assert (tmp_path / "counts.txt.freqs").exists() and (tmp_path / "standardized.env").exists()

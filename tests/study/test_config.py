import json
import re

import pytest
import yaml
from support import ROOT

from bayenv_core.cli.init import commented_config
from bayenv_core.errors import InputError
from bayenv_core.limits import MAX_COVARIATES
from bayenv_core.run.folder import check_files
from bayenv_core.study.config import load_config, read_config_file, schema_keys

LEAST = {"variants": "calls.vcf.gz", "populations": "populations.tsv"}


def test_defaults_are_filled_and_loading_twice_changes_nothing():
    config = load_config({**LEAST, "filters": {"min_maf": 0}, "omega": None})
    assert config["variants"] == ["calls.vcf.gz"]
    assert (config["filters"]["min_maf"], config["omega"]["control_snps"], config["seed"]) == (0, 5000, 1)
    assert load_config(config) == config


def test_values_are_taken_as_meant_despite_yaml():
    typed = "covariates: temp\nfilters: {min_maf: 1e-3, regions: [1, X]}\nomega: {control_snps: '2000'}"
    config = load_config({**LEAST, **yaml.safe_load(typed)})
    assert (config["covariates"], config["omega"]["control_snps"]) == (["temp"], 2000)
    assert (config["filters"]["min_maf"], config["filters"]["regions"]) == (0.001, ["1", "X"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"covariate": ["x"]}, "Unknown config key `covariate`. Nearest: 'covariates'"),
        ({"filters": {"min_mafs": 0}}, "Unknown config key `filters.min_mafs`. Nearest: 'min_maf'"),
        ({"min_maf": 0}, "belongs at `filters.min_maf`"),
        ({"filters.min_maf": 0}, re.escape("is written `filters: {min_maf: ...}`")),
        (
            {"filters": {"min_maf": 5}},
            "`filters.min_maf` cannot take 5.0. It must be a number from 0 up to 0.5",
        ),
        ({"filters": {"min_maf": float("nan")}}, "`filters.min_maf` cannot take 'nan'"),
        ({"format": "ped"}, "one of `auto`, `vcf`"),
        ({"model": {"ancestral_shape": "guess"}}, "`estimate` or a number"),
        ({"omega": "omega.tsv"}, "`omega` must hold keys and values"),
        ({"seed": 1.5}, "`seed` cannot take 1.5"),
        ({"variants": None}, "needs `variants`"),
        ({"covariates": ["x", "x"]}, "lists 'x' twice"),
        ({"filters": {"exclude_populations": [False]}}, "in quotes"),
        ({"filters": {"min_depth": 9, "max_depth": 5}}, "below `filters.min_depth`"),
        ({"regions": {"by": "genes"}}, "regions.annotation"),
        ({"covariates": [f"x{i}" for i in range(MAX_COVARIATES + 1)]}, "the limit is"),
    ],
)
def test_a_bad_key_is_refused_with_its_cure(keys, message):
    with pytest.raises(InputError, match=message):
        load_config({**LEAST, **keys})


def test_missing_and_repeated_files_are_refused(tmp_path):
    for name in ("calls.vcf", "populations.tsv"):
        (tmp_path / name).touch()
    with pytest.raises(InputError, match="calls.vcf.gz: No such file.*`variants`.*Nearest: 'calls.vcf'"):
        check_files(load_config(LEAST, tmp_path))
    with pytest.raises(InputError, match="need no `samples`"):
        check_files(load_config({**LEAST, "variants": "calls.vcf", "samples": "samples.tsv"}, tmp_path))
    with pytest.raises(InputError, match="twice"):
        check_files(load_config({**LEAST, "variants": ["calls.vcf", "./calls.vcf"]}, tmp_path))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: 1\nfilters: {}\nseed: 2\n", "line 3: .*`seed` is given twice"),
        ("a:\n\tb: 1\n", "line 2"),
        ("", "no keys"),
    ],
)
def test_bad_yaml_is_refused(tmp_path, text, message):
    (tmp_path / "config.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_config_file(tmp_path / "config.yaml")


def test_the_commented_config_has_every_key_at_its_default():
    written = yaml.safe_load(commented_config())
    assert {**written, "variants": [written["variants"]]} == load_config({**LEAST, "samples": "samples.tsv"})


def test_adjust_for_is_spelt_as_the_tables_are_read():
    given = {"variants": "a.vcf", "populations": "b.tsv", "adjust_for": ["anne\u0301e  de tri"]}
    assert load_config(given)["adjust_for"] == ["ann\u00e9e de tri"]


def test_the_readme_lists_every_key_with_its_default():
    listed = dict(re.findall(r"^\| `([\w.]+)` \| (.*?) \|", (ROOT / "config/README.md").read_text(), re.M))
    defaults = {
        key: f"`{json.dumps(rule['default']).strip(chr(34))}`" if "default" in rule else "required"
        for key, rule in schema_keys()
    }
    assert listed == defaults


@pytest.mark.parametrize(
    ("result", "setting"),
    [
        ("counts.tsv.gz", {"variants": "results/counts.tsv.gz"}),
        ("omega.tsv", {"omega": {"file": "./results/omega.tsv"}}),
        ("candidates/xtx.tsv", {"followup": {"snps": "results/candidates/xtx.tsv"}}),
    ],
)
def test_a_run_does_not_overwrite_its_input(tmp_path, monkeypatch, result, setting):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "results" / "candidates").mkdir(parents=True)
    for name in (*LEAST.values(), f"results/{result}"):
        (tmp_path / name).touch()
    with pytest.raises(InputError, match="would overwrite"):
        check_files(load_config(LEAST | setting))

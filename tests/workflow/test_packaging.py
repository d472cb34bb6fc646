import os
import re
import subprocess
import sys
import tomllib

import pytest
import yaml
from packaging.requirements import Requirement
from support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
FAILING = {"snakemake": "9.11.1", "snakemake-executor-plugin-slurm": "2.0.2"}


def test_environment_yml_and_pyproject_agree():
    conda = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    conda = [need.replace("python-isal", "isal") for need in conda]  # its name there
    assert sorted(conda) == sorted(["pip", "python" + PROJECT["requires-python"], *PROJECT["dependencies"]])


def test_versions_that_are_known_to_fail_are_not_allowed():
    allowed = {need.name: need.specifier for need in map(Requirement, PROJECT["dependencies"])}
    assert not [name for name, version in FAILING.items() if version in allowed[name]]


def test_the_linters_are_pinned():
    pinned = {need.partition("==")[0] for need in PROJECT["optional-dependencies"]["dev"] if "==" in need}
    assert pinned >= {"import-linter", "mypy", "ruff", "snakefmt"}


@pytest.mark.install
@pytest.mark.parametrize(("source", "versions"), [("wheel", "lowest"), ("git", "newest")])
def test_a_fresh_read_only_install_runs_the_example(tmp_path, source, versions):
    tmp_path /= "My Projects"
    tmp_path.mkdir()
    lowest = [re.sub(r">=([^,]+).*", r"==\1", need) for need in PROJECT["dependencies"]]
    assert all("==" in need for need in lowest)

    def call(*command, **options):
        subprocess.run(list(map(str, command)), check=True, **{"cwd": tmp_path, **options})

    def installed():
        return {path: path.lstat().st_mtime_ns for path in (tmp_path / "env").rglob("*")}

    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        call(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT)  # by way of the sdist
        (package,) = tmp_path.glob("*.whl")
    call(sys.executable, "-m", "venv", "env")
    call(tmp_path / "env/bin/pip", "install", "--quiet", package, *(lowest if versions == "lowest" else []))
    call("chmod", "-R", "a-w", "env")
    before = installed()
    try:
        bare = {"PATH": os.defpath, "HOME": str(tmp_path)}  # the environment is not activated
        call(tmp_path / "env/bin/bayenv", "init", "--example", "study", env=bare)
        call(tmp_path / "env/bin/bayenv", "run", "--cores", 2, env=bare, cwd=tmp_path / "study")
        assert installed() == before  # root is not bound by the files' modes
    finally:
        call("chmod", "-R", "u+w", "env")
    assert "temperature" in (tmp_path / "study/results/report.html").read_text()

"""Which profile `bayenv run --profile slurm` hands to Snakemake. No cluster is asked."""

import argparse

import pytest

from bayenv_core import shipped
from bayenv_core.cli import run
from bayenv_core.errors import InputError
from bayenv_core.run import supervisor


@pytest.fixture
def profile_used(tmp_path, monkeypatch):
    commands = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "user"))
    monkeypatch.setenv("XDG_CONFIG_DIRS", str(tmp_path / "site"))
    monkeypatch.setattr(run, "_slurm_keeps_accounts", lambda: True)
    monkeypatch.setattr(run, "_set_environment", lambda *_: None)
    monkeypatch.setattr(supervisor, "supervise", lambda command, *_, plain: commands.append(command))
    (tmp_path / "config.yaml").write_text("variants: calls.vcf\n")

    def used(*files):
        for name in files:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text("executor: slurm\n")
        run.run(argparse.Namespace(flags=["--profile=slurm"]))
        return commands[-1][commands[-1].index("--profile") + 1], "sacct" in commands[-1]

    return used


@pytest.mark.parametrize(
    "name",
    [
        "user/snakemake/slurm/config.yaml",
        "site/snakemake/slurm/config.v8+.yaml",
        "slurm/profile.yaml",
        "profiles/slurm/config.yaml",
    ],
)
def test_a_users_own_profile_wins_and_gets_no_flag_of_ours(profile_used, tmp_path, name):
    assert profile_used("slurm/submit.sh") == (str(shipped.PROFILES / "slurm"), True)
    assert profile_used(name) == (str((tmp_path / name).parent), False)


def test_a_dotted_key_is_refused_with_the_form_that_works(profile_used):
    with pytest.raises(InputError, match="'filters={min_maf: 0.05}'"):
        run.run(argparse.Namespace(flags=["--config", "filters.min_maf=0.05"]))


def test_a_config_that_is_passed_over_is_named(profile_used, capsys):
    run.run(argparse.Namespace(flags=["--config", "variants=other.vcf"]))
    assert "config.yaml is not read" in capsys.readouterr().err

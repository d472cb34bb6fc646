"""Run the study in this folder, or finish a run that was cut off.

The first word may name another study's folder or config. For example:
  explore             stop after the look at the data, in results/explore.html
  --cores 8           use 8 cores of this machine
  --profile slurm     submit the jobs to a SLURM cluster
  --dry-run           list what would run
  --configfile FILE   use a config other than config.yaml
  --full-log          show Snakemake's log, which otherwise goes only to logs/run.log
Every other flag of Snakemake's works too.
"""

import argparse
import hashlib
import os
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from platformdirs import site_config_path, user_cache_path, user_config_path

from bayenv_core import shipped
from bayenv_core.cli.common import find_config, locate_study
from bayenv_core.errors import InputError
from bayenv_core.files import can_write, write_text
from bayenv_core.io.text import read_lines
from bayenv_core.study.config import CONFIG_PLACES, read_config_file

_CONFIG_FLAGS = ("--configfile", "--configfiles")
_CONFIG_SUFFIXES = (".yaml", ".yml", ".json")
# With these, the user asks for Snakemake's own log.
_LOG_FLAGS = {"--full-log", "--verbose", "--printshellcmds", "-p", "--quiet", "-q", "--show-failed-logs"}
_DOTTED_KEY = re.compile(r"(\w+)\.(\w+)=(.*)")
_PROFILE_FILE = re.compile(r"(profile|config)(\.v\d+\+)?\.yaml")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("flags", nargs="*", metavar="FLAG", help="any of Snakemake's flags and targets")


def _flag_value(flags: list[str], *names: str) -> str | None:
    """Return the value that follows the last use of any of these flags, or None."""
    values = [value for flag, value in zip(flags, flags[1:], strict=False) if flag in names]
    return values[-1] if values else None


def _with_named_study(flags: list[str]) -> list[str]:
    """If the first argument is a study's folder or config, turn it into --directory and --configfile."""
    if not flags or flags[0].startswith("-"):
        return flags
    study = Path(flags[0])
    if study.suffix not in _CONFIG_SUFFIXES and not any((study / name).exists() for name in CONFIG_PLACES):
        return flags
    folder, config = locate_study(study, None)
    own_config = [] if _flag_value(flags, *_CONFIG_FLAGS) else ["--configfile", str(config)]
    return [*own_config, "--directory", str(folder), *flags[1:]]


def _with_configs_joined(flags: list[str]) -> list[str]:
    """Write `--configfile FILE` as `--configfile=FILE`, or Snakemake takes a target after it for a config."""
    joined: list[str] = []
    for flag in flags:
        if joined[-2:-1] and joined[-2] in _CONFIG_FLAGS and not flag.endswith(_CONFIG_SUFFIXES):
            joined[-2:] = ["=".join(joined[-2:])]
        joined.append(flag)
    return joined


def _in_utf8(config: str, folder: Path) -> str:
    """Return the config's path if it is UTF-8, as Snakemake requires, or else that of a new copy."""
    content = Path(config).read_bytes()
    with suppress(UnicodeDecodeError):
        if "\0" not in content.decode():
            return config
    name = hashlib.sha256(content).hexdigest()[:16] + Path(config).suffix
    copy = (folder / ".snakemake" / "bayenv-configs" / name).absolute()
    write_text(copy, "\n".join(read_lines(config)))
    return str(copy)


def _with_utf8_configs(flags: list[str], folder: Path) -> list[str]:
    """Replace each config path that follows --configfile with that of a UTF-8 copy, if it needs one."""
    readable, among_configs = [], False
    for previous, flag in zip(["", *flags], flags, strict=False):
        among_configs = previous in _CONFIG_FLAGS or (among_configs and flag.endswith(_CONFIG_SUFFIXES))
        readable.append(_in_utf8(flag, folder) if among_configs else flag)
    return readable


def _slurm_keeps_accounts() -> bool:
    """Return whether the cluster has an accounting database, which `sacct` needs."""
    if not shutil.which("sbatch") or not shutil.which("scontrol"):
        raise InputError(
            "SLURM's commands were not found.", "Run on the cluster's login node, or use --cores."
        )
    settings = subprocess.run(["scontrol", "show", "config"], capture_output=True, text=True)
    if settings.returncode:
        raise InputError(f"SLURM does not answer: {settings.stderr.strip()}", "Is the cluster up?")
    return bool(re.search(r"AccountingStorageType\s*=.*slurmdbd", settings.stdout))


def _own_slurm_profile(folder: Path) -> Path | None:
    """Find the user's or site's `slurm` profile, where Snakemake looks or in the study's folder."""
    settings = [user_config_path("snakemake") / "slurm", site_config_path("snakemake") / "slurm"]
    for profile in (Path("slurm"), *settings, folder / "slurm", folder / "profiles" / "slurm"):
        if profile.is_dir() and any(_PROFILE_FILE.fullmatch(file.name) for file in profile.iterdir()):
            return profile.absolute()
        if profile.is_file() and profile in settings:
            return profile
    return None


def _with_slurm_profile(flags: list[str], folder: Path) -> list[str]:
    """Resolve `--profile slurm`, preferring the user's profile, which has their account and partition."""
    pairs = list(zip(["", *flags], flags, strict=False))
    if ("--profile", "slurm") not in pairs:
        return flags
    own = _own_slurm_profile(folder)
    flags = [
        str(own or shipped.PROFILES / "slurm") if pair == ("--profile", "slurm") else pair[1]
        for pair in pairs
    ]
    # Prefer sacct where it works: squeue works everywhere, but forgets a job minutes after it ends.
    return ["--slurm-status-command", "sacct", *flags] if not own and _slurm_keeps_accounts() else flags


def _is_local(flags: list[str], folder: Path) -> bool:
    """Return whether the jobs are sure to run on this machine: no profile or executor is in use."""
    elsewhere = any(flag.startswith(("--prof", "--workflow-prof", "--exec", "-e")) for flag in flags)
    return not (elsewhere or os.environ.get("SNAKEMAKE_PROFILE") or (folder / "profiles").exists())


def _set_environment(folder: Path, is_local: bool) -> None:
    os.environ["PYTHONSAFEPATH"] = "1"  # so that a study's own random.py, say, is never imported
    if not can_write(user_cache_path("snakemake")):  # as on clusters whose homes are read-only
        os.environ["XDG_CACHE_HOME"] = str((folder / ".snakemake" / "cache").absolute())
    if is_local:
        # Snakemake's SLURM plugin calls scontrol at every start, and waits for a cluster that may be down.
        os.environ["SLURM_CONF"] = os.devnull
    elif shutil.which("sacct"):
        os.environ["PATH"] = os.pathsep.join([str(shipped.PROFILES / "slurm" / "bin"), *os.get_exec_path()])


def run(args: argparse.Namespace) -> int:
    """Turn `args.flags` into Snakemake's, and run it."""
    from bayenv_core.run.supervisor import supervise

    to_split = ("--profile=", "--directory=", "--configfile=")
    flags = [
        part for flag in args.flags for part in (flag.split("=", 1) if flag.startswith(to_split) else [flag])
    ]
    if dotted := next(filter(None, map(_DOTTED_KEY.fullmatch, flags if "--config" in flags else [])), None):
        cure = "Write it as --config '{}={{{}: {}}}'.".format(*dotted.groups())
        raise InputError("Snakemake takes no dot in a key after --config.", cure)
    echo = any(flag in _LOG_FLAGS or flag.startswith("--logger") for flag in flags)
    # Without its hooks, a run would leave stale results.
    flags = _with_named_study([flag for flag in flags if flag not in ("--full-log", "--no-hooks")])
    folder = Path(_flag_value(flags, "--directory", "-d") or "")
    if given := _flag_value(flags, *_CONFIG_FLAGS):
        read_config_file(given)  # only to refuse a faulty file with a clear message
    elif not any(flag.startswith("variants=") for flag in flags):
        find_config(folder)  # raises if there is none; the Snakefile would otherwise run the example
    elif ignored := [name for name in CONFIG_PLACES if (folder / name).exists()]:
        print(f"Note: `variants=` starts a config of its own, so {ignored[0]} is not read.", file=sys.stderr)
    flags = _with_utf8_configs(flags, folder)
    flags = _with_configs_joined(_with_slurm_profile(flags, folder))
    _set_environment(folder, is_local := _is_local(flags, folder))
    if is_local and not any(flag.startswith(("-c", "-j", "--cores", "--jobs")) for flag in flags):
        flags = ["--cores=all", *flags]
    start = "import bayenv_core, runpy; runpy.run_module('snakemake', run_name='__main__', alter_sys=True)"
    command = [sys.executable, "-c", start, f"--snakefile={shipped.SNAKEFILE}", "--logger=bayenv"]
    return supervise([*command, *flags], folder, echo, plain="--nocolor" in flags)

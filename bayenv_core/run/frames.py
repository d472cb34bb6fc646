"""A whole run on counts that are held in memory, for the Python API."""

import json
import subprocess
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from bayenv_core.errors import InputError
from bayenv_core.io.values import from_text
from bayenv_core.study.config import load_config
from bayenv_core.study.frames import CountFrames, refuse_repeated

_SET_BY_ARGUMENTS = ("variants", "format", "snp_map", "samples", "populations", "covariates", "adjust_for")
_NAME_COLUMNS = ("chrom", "id", "lead_id", "top_population")


def _named_columns(counts: CountFrames, values: Any, prefix: str) -> dict[str, np.ndarray]:
    """Return each column of `values` by name. One not named by a string is `prefix` and its number from 1."""
    labels, columns = counts.covariates(values, gaps=True)
    names = [name if isinstance(name, str) else f"{prefix}{number}" for number, name in enumerate(labels, 1)]
    refuse_repeated(names)
    return dict(zip(names, columns, strict=True))


def _snp_map(snps: pd.Index) -> pd.DataFrame:
    """Return a table of the index's `chrom`, `pos` and `id` levels, or else of its labels as ids."""
    if {"chrom", "pos"} <= set(snps.names):
        return snps.to_frame(index=False).filter(["chrom", "pos", "id"])
    return pd.DataFrame({"id": list(map(str, snps))})


def write_study(
    folder: Path,
    counts: CountFrames,
    covariates: Any,
    adjust_for: Any,
    pool_chromosomes: Any,
    config: Mapping[str, Any],
) -> None:
    """Write a study into the new `folder`: counts in BayPass's format, SNP map, populations and config.

    The last four arguments are those of `api.find_loci`.
    """
    if counts.likelihoods:
        raise InputError("`find_loci` takes counts, and these are likelihoods.", "Use `bayenv run` for them.")
    if clash := [key for key in _SET_BY_ARGUMENTS if key in config]:
        raise InputError(f"`config` may not set `{clash[0]}`.", "The other arguments give the data.")
    if folder.exists() and any(folder.iterdir()):
        raise InputError("This folder is not empty.", "Name a new one, so that no study is lost.", folder)
    tested = _named_columns(counts, covariates, "covariate")
    adjusted = _named_columns(counts, adjust_for, "adjustment")
    if both := sorted(tested.keys() & adjusted.keys()):
        raise InputError(f"{both[0]!r} is in both `covariates` and `adjust_for`.", "Leave it out of one.")
    populations = pd.DataFrame(tested | adjusted, pd.Index(counts.populations, name="population"))
    if (pools := counts.pools(pool_chromosomes)) is not None:
        populations["pool_chromosomes"] = [str(size or "") for size in pools]
    files = {"variants": "counts.txt", "snp_map": "snps.tsv", "populations": "populations.tsv"}
    data = files | {"format": "baypass", "covariates": list(tested), "adjust_for": list(adjusted)}
    # Paths in `config` are relative to the current folder, and those in `files` to the study's.
    settings = load_config({**config, **data}, Path.cwd()) | files

    folder.mkdir(parents=True, exist_ok=True)
    alleles = np.stack([counts.alt, counts.total - counts.alt], axis=2)
    np.savetxt(folder / files["variants"], alleles.reshape(len(alleles), -1), "%d")
    _snp_map(counts.snps).to_csv(folder / files["snp_map"], sep="\t", index=False)
    populations.to_csv(folder / files["populations"], sep="\t")
    plain = json.loads(json.dumps(settings))  # YAML would refuse numpy's floats
    (folder / "config.yaml").write_text(yaml.safe_dump(plain, allow_unicode=True), encoding="utf-8")


def run_study(folder: Path, cores: int) -> str:
    """Run the workflow, pass on its warnings and errors, and return its conclusion."""
    command = [sys.executable, "-P", "-m", "bayenv_core.cli", "run", "--cores", str(cores)]
    done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", errors="replace")
    lines = done.stderr.splitlines()
    for line in lines:
        if line.startswith("Warning: "):
            warnings.warn(line.removeprefix("Warning: "), stacklevel=3)
    if done.returncode:
        errors = [line.removeprefix("Error: ") for line in lines if line.startswith("Error: ")]
        raise InputError(" ".join(errors)) if errors else RuntimeError(f"The run failed:\n{done.stderr}")
    return (folder / "work" / "conclusion.txt").read_text(encoding="utf-8").strip()


def read_result(path: Path) -> pd.DataFrame:
    """Read a result table, keeping names as text. Drop `ref` and `alt`, since counts name no alleles."""
    names = dict.fromkeys(_NAME_COLUMNS, from_text)
    table = pd.read_csv(path, sep="\t", converters=names, na_values=["NA"], keep_default_na=False)
    return table.drop(columns=["ref", "alt"])

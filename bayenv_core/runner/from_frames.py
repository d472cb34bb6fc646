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
from bayenv_core.study.config import load_config
from bayenv_core.study.frames import CountFrames
from bayenv_core.user_tables.spreadsheet import from_text

_SET_BY_ARGUMENTS = ("variants", "format", "snp_map", "samples", "populations", "covariates", "adjust_for")
_NAME_COLUMNS = ("chrom", "id", "lead_id", "top_population")


def _named_columns(counts: CountFrames, values: Any, default_name: str) -> dict[str, np.ndarray]:
    names, columns = counts.covariates(values, gaps=True)
    return {
        name if isinstance(name, str) else f"{default_name}{number}": column
        for number, (name, column) in enumerate(zip(names, columns, strict=True), 1)
    }


def _snp_map(snps: pd.Index) -> pd.DataFrame:
    """The levels `chrom`, `pos` and `id` of the index, or else its labels as ids."""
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
    """Write the counts as BayPass's genotype file, beside a map of the SNPs, the populations and a config."""
    if counts.likelihoods:
        raise InputError("`find_loci` takes counts, and these are likelihoods.", "Use `bayenv run` for them.")
    if clash := [key for key in _SET_BY_ARGUMENTS if key in config]:
        raise InputError(f"`config` may not set `{clash[0]}`.", "The other arguments give the data.")
    if folder.exists() and any(folder.iterdir()):
        raise InputError("This folder is not empty.", "Name a new one, so that no study is lost.", folder)
    tested = _named_columns(counts, covariates, "covariate")
    ignored = _named_columns(counts, adjust_for, "adjustment")
    if both := sorted(tested.keys() & ignored.keys()):
        raise InputError(f"{both[0]!r} is in both `covariates` and `adjust_for`.", "Leave it out of one.")
    populations = pd.DataFrame(tested | ignored, pd.Index(counts.populations, name="population"))
    if (pools := counts.pools(pool_chromosomes)) is not None:
        populations["pool_chromosomes"] = [str(size or "") for size in pools]
    files = {"variants": "counts.txt", "snp_map": "snps.tsv", "populations": "populations.tsv"}
    data = files | {"format": "baypass", "covariates": list(tested), "adjust_for": list(ignored)}
    # The caller's paths start from the current folder, and ours from the study's.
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
    """A result table, with names kept as text, and without the alleles, which counts do not name."""
    names = dict.fromkeys(_NAME_COLUMNS, from_text)
    table = pd.read_csv(path, sep="\t", converters=names, na_values=["NA"], keep_default_na=False)
    return table.drop(columns=["ref", "alt"])

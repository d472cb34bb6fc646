"""Every file that a study reads, checked before a run and watched for changes between runs."""

import hashlib
import os
import re
from collections.abc import Callable, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from bayenv_core.errors import InputError
from bayenv_core.study.config import file_entries
from bayenv_core.user_tables.names import suggestion

# All that a run replaces. A test holds the rules' outputs to this list.
OUTPUTS = (
    *(f"results/{name}.tsv" for name in ("loci", "suggestive", "blocks", "detectable", "records", "omega")),
    *(f"results/{name}.tsv" for name in ("control_snps", "covariates", "null_covariates", "gene_sets")),
    *(f"results/{name}.tsv.gz*" for name in ("counts", "xtx", "joint", "selection/*", "association/*")),
    *(f"results/{name}/*" for name in ("candidates", "regions", "tracks", "figures", "gradients")),
    *("results/followup/*", "results/offset/*", "results/partition*.tsv", "results/report.html"),
    *(f"work/{name}/*" for name in ("study", "null", "random", "controls", "control_file", "rankings")),
    *(f"work/{name}/*" for name in ("findings", "gene_sets", "gradients", "offset")),
    *(f"work/{name}.json" for name in ("omega", "model", "kernels", "genes", "partition")),
    "work/conclusion.txt",
)
_END_BYTES = 2**20  # of each end of a file, which its stamp covers


def is_bed_file(entry: str) -> bool:
    """Return whether a region is a path: it ends in .bed or .bed.gz, or has a dot and names a file."""
    return entry.lower().endswith((".bed", ".bed.gz")) or ("." in entry and Path(entry).is_file())


def input_files(config: Mapping[str, Any]) -> dict[str, list[str]]:
    """Return the files that each dotted config key names."""
    files = {
        dotted: value if isinstance(value := section[key], list) else [value] if value else []
        for dotted, section, key in file_entries(config)
    }
    for key in ("regions", "exclude_regions"):
        files[f"filters.{key}"] = list(filter(is_bed_file, config["filters"][key]))
    return files


def _is_output(path: Path) -> bool:
    """Whether a run would replace this file, by its name or by what it links to."""
    for top in map(Path, ("results", "work")):
        for place in (path.resolve(), path.parent.resolve() / path.name):
            if place.is_relative_to(top.resolve()):
                name = (top / place.relative_to(top.resolve())).as_posix()
                if any(fnmatchcase(name, pattern) for pattern in OUTPUTS):
                    return True
    return False


def check_files(config: Mapping[str, Any]) -> None:
    """Refuse a file that is missing, unreadable, listed twice under a key, or overwritten by a run."""
    for dotted, paths in input_files(config).items():
        seen: set[Path] = set()
        for path in map(Path, paths):
            if not path.exists():
                beside = sorted(other.name for other in path.parent.glob("*"))
                cure = f"Paths are relative to {Path.cwd()}. {suggestion(path.name, beside)}"
                if dotted == "samples" and config["populations"]:
                    cure += " Pools and tables of counts need no `samples`: remove the key."
                raise InputError(f"No such file (config key `{dotted}`).", cure, path)
            if not path.is_file() or not os.access(path, os.R_OK):
                raise InputError(f"Not a readable file (config key `{dotted}`).", "Name a file.", path)
            if _is_output(path):
                raise InputError(
                    f"This is the study's own result, which a run would overwrite (config key `{dotted}`).",
                    "Copy it out of `results`, or start the new study in another folder.",
                    path,
                )
            if path.resolve() in seen:
                raise InputError(f"Config key `{dotted}` lists this file twice.", "List it once.", path)
            seen.add(path.resolve())


def stamp(path: str) -> str:
    """Return text that changes with a file. Snakemake itself misses one that is replaced by an older one.

    A small file is known by its content. A large one is known by its ends, its size and its date.
    """
    status = Path(path).stat()
    with Path(path).open("rb") as file:
        digest = hashlib.sha256(file.read(_END_BYTES))
        file.seek(max(status.st_size - _END_BYTES, file.tell()))
        digest.update(file.read(_END_BYTES))
    if status.st_size > 2 * _END_BYTES:
        digest.update(f"{status.st_size} {int(status.st_mtime)}".encode())
    return digest.hexdigest()[:16]


def folder_remover(paths: list[str]) -> Callable[[str], str]:
    """Return a function that shortens these files' full paths, in any text, to their names.

    Results are sent on, and a full path gives away the user's name and folders.
    """
    folders = {str(Path(path).parent) for path in paths if Path(path).is_absolute()} - {os.sep}
    pattern = "|".join(re.escape(folder + os.sep) for folder in sorted(folders, key=len, reverse=True))
    return lambda text: re.sub(rf"(?<![\w/+])(?:{pattern})", "", text) if folders else text

"""Every file that a study reads: found, checked before a run, and watched for changes between runs."""

import glob
import hashlib
import os
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from bayenv_core.errors import InputError
from bayenv_core.io.names import natural_order, suggestion
from bayenv_core.study.config import file_entries

# Expanding file patterns in the config, such as `calls/chr*.vcf.gz`.

# Indexes and other side files, which a pattern such as `calls/*` is not meant to match.
_COMPANIONS = {".tbi", ".csi", ".bai", ".crai", ".gzi", ".idx", ".md5", ".bim", ".fam", ".log", ".nosex"}


def _matches(pattern: str, key: str) -> list[str]:
    """Return one pattern's files, without indexes and the like. `key` is its config key, for the error."""
    if Path(pattern).exists() or glob.escape(pattern) == pattern:
        return [pattern]
    found = glob.glob(pattern, recursive=True)  # noqa: PTH207 (Path's takes no absolute pattern)
    skipped = _COMPANIONS - {Path(pattern).suffix}
    files = [path for path in found if not Path(path).is_dir() and Path(path).suffix not in skipped]
    if not files:
        beside = sorted(other.name for other in Path(pattern).parent.glob("*"))
        cure = f"Paths are relative to {Path.cwd()}. {suggestion(Path(pattern).name, beside)}"
        raise InputError(f"No file matches this pattern (config key `{key}`).", cure, pattern)
    return sorted(files, key=natural_order)


def expand_globs(patterns: Iterable[str], key: str = "variants") -> list[str]:
    """Return the files of each pattern, with chr2 before chr10. A path that exists is taken literally."""
    return [path for pattern in patterns for path in _matches(pattern, key)]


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

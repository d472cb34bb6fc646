"""Expanding file patterns in the config, such as `calls/chr*.vcf.gz`."""

import glob
from collections.abc import Iterable
from pathlib import Path

from bayenv_core.errors import InputError
from bayenv_core.user_tables.names import natural_order, suggestion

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

"""Finding files that a run would delete or replace, though no run wrote them."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from bayenv_core.errors import InputError
from bayenv_core.scans.test_types.registry import TEST_TYPES
from bayenv_core.study.design import Study
from bayenv_core.user_tables.names import listing

_FIGURES = (
    "loci|loci_sites|loci_covariates|flags|correlations|covariates|gene_sets|partition|gradients"
    "|offset_populations|offset_maps|omega|convergence"
)
# The folders of results that are replaced whole, and the files that a run puts there. TEST is a test's stem.
FOLDERS = {
    "candidates": r"TEST\.tsv",
    "regions": r"TEST\.tsv",
    "tracks": r"TEST\.(snps\.bedgraph\.gz|candidates\.bed|regions\.bed)",
    "figures": rf"(TEST|{_FIGURES})\.(png|pdf)",
    "gradients": r"(populations|covariates)\.tsv|gradient\d+\.tif",
}
_LITTER = r"\.snakemake_timestamp|\.DS_Store|\._.*|Thumbs\.db|desktop\.ini|\.partial\..*"
_SIGNS_OF_A_RUN = "logs/check.log", "results/counts.tsv.gz.tbi", "results/xtx.tsv.gz.tbi", "work/study"


def _test_pattern(results: Path, study: Study) -> str:
    """Return a pattern for the stems of this study's tests, and of those whose tables earlier runs left."""
    tables = (path for name in TEST_TYPES for path in results.glob(f"{name}/*.tsv.gz"))
    covariates = {*study.file_names.values(), *(path.name.removesuffix(".tsv.gz") for path in tables)}
    return f"(?:{'|'.join(TEST_TYPES)})(?:-(?:{'|'.join(map(re.escape, covariates))}))?"


def _others(outputs: Iterable[Path], study: Study, root: Path, has_run: bool) -> Iterator[Path]:
    has_run |= any((root / sign).exists() for sign in _SIGNS_OF_A_RUN)
    for output in outputs:
        if output.is_file() and not has_run:
            yield output
        elif output.is_dir() and not output.is_symlink():
            ours = ".*" if has_run else _LITTER
            if has_run and output.parent == root / "results":
                ours = FOLDERS[output.name].replace("TEST", _test_pattern(output.parent, study))
            yield from (path for path in output.iterdir() if not re.fullmatch(f"{ours}|{_LITTER}", path.name))


def refuse_others_files(
    outputs: Iterable[Path], study: Study, root: Path = Path(), begun: bool = False
) -> None:
    """Raise InputError if remaking `outputs` would lose a file of the user's.

    `root` holds `results`. `begun` says that a run is known to have begun these outputs.
    """
    if others := sorted(map(str, _others(outputs, study, root, begun))):
        raise InputError(
            f"A run would delete these files, which no run wrote: {listing(others, 20)}.",
            "Move them to a folder of your own, such as results/mine.",
        )

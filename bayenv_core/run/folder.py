"""A study's folder: which files a run writes there, and the guards that keep it from replacing any other."""

import os
import re
from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from bayenv_core.errors import InputError
from bayenv_core.io.names import listing, suggestion
from bayenv_core.scan.tests import TEST_TYPES, plan_tests
from bayenv_core.study.design import Study
from bayenv_core.study.inputs import input_files

# All that a run replaces. A test holds the rules' outputs to this list.
OUTPUTS = (
    *(f"results/{name}.tsv" for name in ("loci", "suggestive", "blocks", "detectable", "records", "omega")),
    *(f"results/{name}.tsv" for name in ("control_snps", "covariates", "null_covariates", "gene_sets")),
    *(f"results/{name}.tsv" for name in ("samples", "diversity", "fst", "karyotypes")),
    *("results/explore.html", "results/supplement.xlsx"),
    *("results/comparison/snps.tsv.gz*", "results/comparison/summary.tsv", "work/comparison/*"),
    *(f"results/{name}.tsv.gz*" for name in ("counts", "xtx", "joint", "selection/*", "association/*")),
    *(f"results/{name}/*" for name in ("candidates", "regions", "tracks", "figures", "gradients")),
    *("results/followup/*", "results/offset/*", "results/partition*.tsv", "results/report.html"),
    *(f"work/{name}/*" for name in ("study", "null", "random", "controls", "control_file", "rankings")),
    *(f"work/{name}/*" for name in ("findings", "gene_sets", "gradients", "offset")),
    *(f"work/{name}.json" for name in ("omega", "genes", "partition")),
    *("work/omega.npy", "work/model.npz", "work/conclusion.txt"),
)
_FIGURES = (
    "loci|loci_sites|loci_covariates|flags|correlations|covariates|gene_sets|partition|gradients"
    "|offset_populations|offset_maps|omega|convergence|pca|comparison"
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


def is_output(path: Path) -> bool:
    """Whether a run would replace this file or folder, by its name or by what it links to."""
    for top in map(Path, ("results", "work")):
        for place in (path.resolve(), path.parent.resolve() / path.name):
            if place.is_relative_to(top.resolve()):
                name = (top / place.relative_to(top.resolve())).as_posix()
                if any(fnmatchcase(name, each) or each == f"{name}/*" for each in OUTPUTS):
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
            if is_output(path):
                raise InputError(
                    f"This is the study's own result, which a run would overwrite (config key `{dotted}`).",
                    "Copy it out of `results`, or start the new study in another folder.",
                    path,
                )
            if path.resolve() in seen:
                raise InputError(f"Config key `{dotted}` lists this file twice.", "List it once.", path)
            seen.add(path.resolve())


def _test_pattern(results: Path, study: Study) -> str:
    """Return a pattern for the stems of this study's tests, and of those whose tables earlier runs left."""
    tables = (path for name in TEST_TYPES for path in results.glob(f"{name}/*.tsv.gz"))
    covariates = {*study.file_names.values(), *(path.name.removesuffix(".tsv.gz") for path in tables)}
    return f"(?:{'|'.join(TEST_TYPES)})(?:-(?:{'|'.join(map(re.escape, covariates))}))?"


def _others_files(study: Study) -> Iterator[Path]:
    """Yield the files that lie where a run writes, though no run wrote them."""
    if not any(Path(sign).exists() for sign in _SIGNS_OF_A_RUN):
        yield from (path for pattern in OUTPUTS for path in Path().glob(pattern))
        return
    results = Path("results")
    for name, pattern in FOLDERS.items():
        ours = pattern.replace("TEST", _test_pattern(results, study))
        if not (results / name).is_symlink():  # only the link would go
            yield from (path for path in results.glob(f"{name}/*") if not re.fullmatch(ours, path.name))


def refuse_others_files(study: Study) -> None:
    if others := sorted(str(path) for path in _others_files(study) if not re.fullmatch(_LITTER, path.name)):
        raise InputError(
            f"A run would delete these files, which no run wrote: {listing(others, 20)}.",
            "Move them to a folder of your own, such as results/mine.",
        )


def leftover_warnings(
    config: Mapping[str, Any], study: Study, test_types: list[str], results: Path
) -> list[str]:
    """Return one warning that lists the stale files in the folder `results`, or none if there are none."""
    followup = config["followup"]
    current = {
        results.parent / test.table for test in plan_tests(test_types, study.covariates, study.file_names)
    }
    is_made = {  # by this config, if the value is truthy
        "control_snps.tsv": not config["omega"]["file"] or config["model"]["ancestral_shape"] == "estimate",
        "null_covariates.tsv": config["calibration"]["null_covariates"],
        "covariates.tsv": config["rasters"],
        "comparison/summary.tsv": config["comparison"]["methods"],
        "gene_sets.tsv": config["gene_sets"],
        "partition.tsv": study.covariates,
        "gradients": study.bands,
        "followup/means.tsv.gz": followup["snps"],
        "followup/covariates.tsv": followup["snps"],
        "followup/draws.tsv.gz": followup["snps"] and followup["draws"],
        "followup/long_chains.tsv": followup["snps"] and followup["sampler"] == "plain",
    }
    tables = (
        path for name in TEST_TYPES for end in ("", "/*") for path in results.glob(f"{name}{end}.tsv.gz")
    )
    left = sorted(set(tables) - current)
    left += [results / name for name, wanted in is_made.items() if not wanted and (results / name).exists()]
    offsets = {f"{scenario['stem']}.tsv" for scenario in study.scenarios.values()}
    offsets |= {f"{scenario['stem']}.tif" for scenario in study.scenarios.values() if scenario["mapped"]}
    left += [path for path in sorted(results.glob("offset/*.t[si][vf]")) if path.name not in offsets]
    if not left:
        return []
    return [f"Left from an earlier run, and not kept up to date: {listing([str(path) for path in left])}."]

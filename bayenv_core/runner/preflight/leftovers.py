"""Warn of results from earlier runs that this config does not make. Deleting them is left to the user."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayenv_core.scans.test_types.registry import TEST_TYPES, plan_tests
from bayenv_core.study.design import Study
from bayenv_core.user_tables.names import listing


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

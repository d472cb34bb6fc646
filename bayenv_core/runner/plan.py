"""The checked study that a run works from. `workflow` is Snakemake's object."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayenv_core import shipped
from bayenv_core.runner.snakemake_internals import config_files
from bayenv_core.study.config import CONFIG_PLACES, load_config, read_config_file
from bayenv_core.study.design import Study


@dataclass(frozen=True)
class Plan:
    config: dict[str, Any]
    study: Study
    format: str
    warnings: list[str]
    summary: str
    genotyped: int = 0  # individuals with likelihoods
    factors: int | None = None  # that Ω has, or is expected to have


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    nested = (key for key in changes if isinstance(base.get(key), dict) and isinstance(changes[key], dict))
    return {**base, **changes, **{key: {**base[key], **changes[key]} for key in nested}}


def _config(workflow: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """The config given; with none, the folder's own; with neither, the example's."""
    files = config_files(workflow)
    for path in files:
        if path.suffix in (".yaml", ".yml") and path.exists():
            read_config_file(path)  # refuses a repeated key, which Snakemake has let pass
    if files or "variants" in given:
        return load_config(given)
    for path in CONFIG_PLACES:
        if path.exists():
            return load_config(_merged(read_config_file(path), given))
    print("No config was given, so this is the example study.", file=sys.stderr)
    return load_config(_merged(load_config(read_config_file(shipped.EXAMPLE_CONFIG), shipped.ROOT), given))


def checked_plan(workflow: Any, given: Mapping[str, Any]) -> Plan:
    from bayenv_core.runner.preflight.checks import check_study
    from bayenv_core.runner.preflight.summary import summary

    checked = check_study(_config(workflow, given))
    variants, text = checked.variants, summary(checked)
    return Plan(
        checked.config,
        checked.study,
        variants.format,
        checked.warnings,
        text,
        variants.genotyped,
        checked.factors,
    )

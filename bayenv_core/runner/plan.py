"""The checked study that a run works from. `workflow` is Snakemake's object, and `given` its config."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayenv_core import shipped
from bayenv_core.runner.snakemake_internals import config_files
from bayenv_core.study.config import CONFIG_PLACES, load_config, read_config_file
from bayenv_core.study.design import Study
from bayenv_core.study.inputs import input_files, stamp


@dataclass(frozen=True)
class Plan:
    """What the rules need from the checks. It is saved as JSON for cluster jobs."""

    config: dict[str, Any]
    study: Study
    format: str  # of the variant files
    warnings: list[str]
    summary: str  # the text that `bayenv check` prints
    stamps: dict[str, list[str]]  # by config key, of the files that it names
    genotyped: int = 0  # the number of individuals with genotype likelihoods
    factors: int | None = None  # known or expected in the low-rank form of Ω; None for a full matrix


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return `base` with `changes` applied. A section that both have is merged key by key, one level deep."""
    nested = (key for key in changes if isinstance(base.get(key), dict) and isinstance(changes[key], dict))
    return {**base, **changes, **{key: {**base[key], **changes[key]} for key in nested}}


def _config(workflow: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the validated config, with its defaults.

    `given` stands alone if it comes from a file or names `variants`. Otherwise it is laid over the folder's
    config or, if there is none, over the example's.
    """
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
    from bayenv_core.variants.plink import companions

    checked = check_study(_config(workflow, given))
    variants, text = checked.variants, summary(checked)
    files = input_files(checked.config)
    if variants.format == "plink":
        files["variants"] = [each for path in files["variants"] for each in (path, *companions(path))]
    return Plan(
        checked.config,
        checked.study,
        variants.format,
        checked.warnings,
        text,
        {key: list(map(stamp, paths)) for key, paths in files.items()},
        variants.genotyped,
        checked.factors,
    )

"""What the Snakefile calls: the checked study that the rules work from, and its `onstart`."""

import gc
import os
import shlex
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from bayenv_core import jobs, shipped
from bayenv_core.errors import InputError
from bayenv_core.files import read_json, remove, write_json, write_text
from bayenv_core.run.folder import is_output
from bayenv_core.study.config import CONFIG_PLACES, load_config, read_config_file
from bayenv_core.study.design import Study
from bayenv_core.study.inputs import input_files, stamp


@dataclass(frozen=True)
class Plan:
    """What the rules need from the checks."""

    config: dict[str, Any]
    study: Study
    format: str  # of the variant files
    warnings: list[str]
    summary: str  # the text that `bayenv check` prints
    stamps: dict[str, list[str]]  # by config key, of the files that it names
    reading: dict[str, Any]  # the design under which the files are read, before any sample is excluded
    genotyped: int = 0  # the number of individuals with genotype likelihoods
    factors: int | None = None  # known or expected in the low-rank form of Ω; None for a full matrix


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return `base` with `changes` applied. A section that both have is merged key by key, one level deep."""
    nested = (key for key in changes if isinstance(base.get(key), dict) and isinstance(changes[key], dict))
    return {**base, **changes, **{key: {**base[key], **changes[key]} for key in nested}}


def _config(given: Mapping[str, Any], config_files: Sequence[str]) -> dict[str, Any]:
    """Return the validated config, with its defaults.

    `given` stands alone if it comes from a file or names `variants`. Otherwise it is laid over the folder's
    config or, if there is none, over the example's.
    """
    files = list(map(Path, config_files))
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


def _checked_plan(config: dict[str, Any]) -> Plan:
    from bayenv_core.run.check import check_study, summary
    from bayenv_core.study.load import load_design
    from bayenv_core.variants.formats import files_read, has_calls, sample_names

    checked = check_study(config)
    variants, files = checked.variants, input_files(checked.config)
    files["variants"] = [each for path in files["variants"] for each in files_read(path, variants.format)]
    config, reading = checked.config, checked.study.design
    if config["filters"]["exclude_samples"] and has_calls(variants.format, reading):
        everyone = config | {"filters": config["filters"] | {"exclude_samples": []}}
        whole = load_design(everyone, sample_names(config))
        reading = replace(
            reading,
            populations=whole.populations,
            samples=whole.samples,
            pool_chromosomes=whole.pool_chromosomes,
        )
    return Plan(
        checked.config,
        checked.study,
        variants.format,
        checked.warnings,
        summary(checked),
        {key: list(map(stamp, paths)) for key, paths in files.items()},
        asdict(reading),
        variants.genotyped,
        checked.factors,
    )


def _plan(given: Mapping[str, Any], config_files: Sequence[str]) -> Plan:
    """Check the study. Under `bayenv run` that is done once, so cluster jobs see the study as it was then."""
    run = jobs.own_run()
    if run and (run / jobs.PLAN).exists():
        saved = read_json(run / jobs.PLAN)
        study = Study.from_dict(saved["study"])
        return Plan(**saved | {"study": study})
    plan = _checked_plan(_config(given, config_files))
    if run:
        write_json(run / jobs.PLAN, asdict(plan))
    else:
        print("".join(f"Warning: {warning}\n" for warning in plan.warnings), end="", file=sys.stderr)
    return plan


def plan_run(given: Mapping[str, Any], config_files: Sequence[str]) -> Plan:
    """Return the plan for Snakemake's config, and prepare the jobs' environment. Bad input exits."""
    jobs.end_with_run()
    jobs.use_one_thread()
    jobs.keep_freed_memory()
    if shlex.quote(sys.executable) != sys.executable:
        # Snakemake puts Python's path into commands unquoted, so a space would split it.
        folder, sys.executable = os.path.split(sys.executable)
        os.environ["PATH"] = os.pathsep.join([folder, *os.get_exec_path()])
    try:
        plan = _plan(given, config_files)
    except (InputError, OSError, MemoryError) as error:
        sys.exit(f"Error: {jobs.explain(error)}")
    except KeyboardInterrupt:
        sys.exit(130)
    gc.freeze()  # so that the garbage collector need not walk the libraries that the check has loaded
    return plan


def begin_run(plan: Plan, to_be_made: Iterable[str]) -> None:
    """Log the checks, and delete old outputs, which would outlive a failure and then pass for up to date."""
    for output in filter(is_output, map(Path, to_be_made)):
        remove(output)
    write_text("logs/check.log", plan.summary + "\n")

"""Counting a separate file of control SNPs, which has the format and the populations of the variants."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from bayenv_core.counts.convert import convert_part
from bayenv_core.counts.gather import gather_parts
from bayenv_core.counts.preview import Inspection, inspect_variants
from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.study.design import Design
from bayenv_core.variants.formats import family_of, family_of_format
from bayenv_core.variants.source import Config


def control_reading(config: Config, format_name: str) -> dict[str, Any]:
    """Return the config for reading `omega.control_file`, without the scan's own SNP map and regions."""
    filters = {**config["filters"], "regions": [], "exclude_regions": []}
    variants = [config["omega"]["control_file"]]
    return {"variants": variants, "format": format_name, "snp_map": [], "reference": None, "filters": filters}


def inspect_controls(config: Config, design: Design, format_name: str) -> Inspection:
    """Describe `omega.control_file`. Raise InputError unless it has the variants' format."""
    path = config["omega"]["control_file"]
    if format_name == "bam":
        raise InputError("Alignments take no `omega.control_file`.", "Use `omega.control_list`.", path)
    if family_of(path) != family_of_format(format_name):
        raise InputError(
            f"`omega.control_file` must have the format of the variants, {format_name}.",
            "A list of SNPs' names goes in `omega.control_list`.",
            path,
        )
    return inspect_variants(control_reading(config, format_name), design)


def count_controls(reading: Config, design: Design, store: PathArg, account: PathArg) -> None:
    """Count the control SNPs into the folder `store`, and write a JSON summary to `account`.

    `reading` is the config that `control_reading` returns.
    """
    Path(store).parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=Path(store).parent) as scratch:
        part = Path(scratch, "part")
        convert_part(reading, design, reading["format"], 0, 1, part)
        gather_parts(reading, design, reading["format"], [part], store, account)

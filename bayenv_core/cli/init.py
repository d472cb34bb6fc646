"""Start a study: write a commented config, or a whole simulated example."""

import argparse
import json
import shlex
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from bayenv_core import shipped
from bayenv_core.errors import InputError
from bayenv_core.files import atomic

_PLACEHOLDERS = {"variants": "calls.vcf.gz", "samples": "samples.tsv", "populations": "populations.tsv"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the study's folder, made if need be")
    parser.add_argument("--example", action="store_true", help="write a simulated study that is ready to run")


def _key_lines(section: Mapping[str, Any], indent: str = "") -> Iterator[str]:
    """Yield YAML lines for a section of the config schema: each key's description, then its default."""
    for key, rule in section["properties"].items():
        if not indent:
            yield ""
        about = rule["description"]
        if "enum" in rule:
            about += f" One of: {', '.join(rule['enum'])}."
        yield from (f"{indent}# {line}" for line in textwrap.wrap(about, 98))
        if "properties" in rule:
            yield f"{key}:"
            yield from _key_lines(rule, "  ")
        else:
            value = rule.get("default") if indent else _PLACEHOLDERS.get(key, rule.get("default"))
            yield f"{indent}{key}: {value if isinstance(value, str) else json.dumps(value)}"


def commented_config() -> str:
    """Return the text of a config that has every key, with its description and its default."""
    from bayenv_core.study.config import schema

    heading = [
        "# Name your files, then run `bayenv check` and `bayenv run --cores N` in this folder.",
        "# Paths are relative to this folder. The other values are the defaults, and can be deleted.",
    ]
    return "\n".join([*heading, *_key_lines(schema())]) + "\n"


def _example_files() -> dict[str, bytes]:
    """Return the example's data and configs by file name, with the configs' paths set for one folder."""
    files = {path.name: path.read_bytes() for path in shipped.EXAMPLE_DATA.iterdir()}
    for config in shipped.EXAMPLE_CONFIG.parent.glob("*.yaml"):
        files[config.name] = config.read_bytes().replace(b"config/example/", b"")
    return files


def run(args: argparse.Namespace) -> int:
    files = _example_files() if args.example else {"config.yaml": commented_config().encode()}
    for name in files:
        if (args.folder / name).exists():
            raise InputError("The file is already there.", "Choose another folder.", args.folder / name)
    for name, content in files.items():
        with atomic(args.folder / name) as scratch:
            scratch.write_bytes(content)
    go = f"cd {shlex.quote(str(args.folder))}"
    if args.example:
        print(f"Wrote the example study. Next:\n  {go}\n  bayenv run --cores 2")
    else:
        print(f"Wrote {args.folder / 'config.yaml'}. Name your files in it, then:\n  {go}\n  bayenv check")
    return 0

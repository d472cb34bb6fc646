"""The config: checked against the schema, with its defaults filled in.

A `rule` is the JSON Schema of one key, and a dotted key includes its section, as in `omega.file`. A `prefix`
is the section's part of that, such as `omega.`, and is empty at the top level.
"""

import copy
import math
import os
import unicodedata
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import jsonschema
import yaml

from bayenv_core import shipped
from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.io.names import suggestion
from bayenv_core.io.text import read_lines
from bayenv_core.limits import MAX_CONFIG_BYTES, MAX_CONFIG_DEPTH, MAX_CONFIG_VALUES, MAX_COVARIATES
from bayenv_core.rasters.geotiff import refuse_remote

CONFIG_PLACES = (Path("config.yaml"), Path("config.yml"), Path("config", "config.yaml"))
FILE_KEYS = (
    "variants",
    "snp_map",
    "samples",
    "populations",
    "reference",
    "omega.file",
    "omega.control_list",
    "omega.control_file",
    "regions.annotation",
    "gene_sets",
    "ontology",
    "followup.snps",
    "rasters",
)
_TYPES_IN_WORDS = {
    "integer": "a whole number",
    "number": "a number",
    "string": "text",
    "array": "a list",
    "boolean": "true or false",
    "null": "null",
    "object": "names, each with a file or a list of files",
}


@cache
def schema() -> dict[str, Any]:
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    return dict(yaml.load(shipped.SCHEMA.read_text(encoding="utf-8"), loader))


def schema_keys(section: Mapping[str, Any] | None = None, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each dotted key that takes a value, such as `omega.file`, with its rule in the schema."""
    for key, rule in (section or schema())["properties"].items():
        if "properties" in rule:
            yield from schema_keys(rule, f"{prefix}{key}.")
        else:
            yield prefix + key, rule


def _types(rule: Mapping[str, Any]) -> list[str]:
    """Return the JSON types that a rule allows, including those under `anyOf`."""
    types = rule.get("type", [])
    own = [types] if isinstance(types, str) else types
    return own + [name for option in rule.get("anyOf", []) for name in _types(option)]


def allowed_values(rule: Mapping[str, Any]) -> str:
    """Describe in words the values that a key's rule in the schema allows."""
    if "anyOf" in rule:
        return " or ".join(map(allowed_values, rule["anyOf"]))
    if "const" in rule:
        return f"`{rule['const']}`"
    if "enum" in rule:
        return "one of " + ", ".join(f"`{option}`" for option in rule["enum"])
    first, *others = (_TYPES_IN_WORDS[name] for name in _types(rule))
    if "exclusiveMinimum" in rule:
        first += f" above {rule['exclusiveMinimum']}"
    elif "minimum" in rule:
        first += f" from {rule['minimum']}"
    if "maximum" in rule:
        first += f" up to {rule['maximum']}"
    return " or ".join([first, *others])


def _coerced(value: Any, rule: Mapping[str, Any]) -> Any:
    """Convert a value to the type that its rule asks for, or leave it for validation to refuse.

    YAML reads 1e-3 as text and contig 1 as a number, and Snakemake's `--config` gives nested values as text.
    """
    types = _types(rule)
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if value in (None, "", "null", "None") and "default" in rule and {"null", "array", "object"} & set(types):
        return copy.deepcopy(rule["default"])
    if "object" in types and isinstance(value, Mapping):
        return {str(name): _coerced(item, rule["additionalProperties"]) for name, item in value.items()}
    if "array" in types and not isinstance(value, Mapping):
        items = value if isinstance(value, list | tuple) else [value]
        return [_coerced(item, rule["items"]) for item in items]
    if "boolean" in types and str(value).lower() in ("true", "false"):
        return str(value).lower() == "true"
    if "string" in types and type(value) is int:
        return str(value)
    if ("number" in types or "integer" in types) and type(value) in (str, int, float):
        try:
            number = float(value)
        except (ValueError, OverflowError):
            return value
        if not math.isfinite(number):
            return str(value)
        # One type per key, so that 1 and 1.0 are the same parameter.
        return int(number) if number.is_integer() and "integer" in types else number
    return value


def _as_yaml(dotted: str) -> str:
    """Show how a dotted key is written in YAML: `omega.file` gives `omega: {file: ...}`."""
    section, _, key = dotted.rpartition(".")
    return f"{section}: {{{key}: ...}}" if section else f"{key}: ..."


def _with_defaults(given: Any, section: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    """Validate one section of the config, and return it with the schema's defaults filled in."""
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        example = next(iter(section["properties"]))
        what = f"Config key `{prefix[:-1]}`" if prefix else "The config"
        raise InputError(f"{what} must hold keys and values.", f"Write lines such as `{example}: ...`.")
    for key in given:
        if key not in section["properties"]:
            everywhere = [name for name, _ in schema_keys()]
            moved = [name for name in everywhere if name.split(".")[-1] == str(key).split(".")[-1]]
            cure = (
                f"It belongs at `{moved[0]}`, which is written `{_as_yaml(moved[0])}`."
                if moved
                else suggestion(str(key), section["properties"])
            )
            raise InputError(f"Unknown config key `{prefix}{key}`.", cure)
    filled = {}
    for key, rule in section["properties"].items():
        if "properties" in rule:
            filled[key] = _with_defaults(given.get(key), rule, f"{prefix}{key}.")
        elif given.get(key) in (None, "", []) and "default" not in rule:
            raise InputError(f"The config needs `{prefix}{key}`.", rule["description"])
        else:
            filled[key] = _checked(given.get(key, rule.get("default")), rule, prefix + key)
    return filled


def _checked(value: Any, rule: Mapping[str, Any], key: str) -> Any:
    """Return the value converted to its rule's type, refusing one that breaks the rule."""
    value = _coerced(value, rule)
    for error in jsonschema.Draft202012Validator(rule).iter_errors(value):
        if error.validator == "uniqueItems":
            twice = next(item for item in value if value.count(item) > 1)
            raise InputError(f"Config key `{key}` lists {twice!r} twice.", "List it once.")
        cure = f"It must be {allowed_values(rule)}."
        if error.path and isinstance(value, list):
            listed = "enum" in rule["items"]
            cure = f"Each must be {allowed_values(rule['items'])}." if listed else "Put each name in quotes."
        raise InputError(f"Config key `{key}` cannot take {error.instance!r}.", cure)
    return value


def _section_and_key(config: Mapping[str, Any], dotted: str) -> tuple[Any, str]:
    """Return the dict within `config` that holds a dotted key, and the key's name there."""
    section, _, key = dotted.rpartition(".")
    return (config[section] if section else config), key


def file_entries(config: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any], str]]:
    """Yield (dotted key, section, key in the section) for each config entry that names files."""
    yield from ((dotted, *_section_and_key(config, dotted)) for dotted in FILE_KEYS)
    scenarios = config["offset"]["scenarios"]
    yield from ((f"offset.scenarios.{name}", scenarios, name) for name in scenarios)


def load_config(raw: Mapping[str, Any], folder: PathArg = "") -> dict[str, Any]:
    """Return `raw` validated and with its defaults filled in.

    `variants` becomes a list, and relative paths are put under `folder`. `covariates: none` also empties
    `rasters` and `offset.scenarios`.
    """
    config = _with_defaults(raw, schema(), "")

    def located(path: str) -> str:
        return str(Path(folder, os.path.expanduser(path)))  # noqa: PTH111 (Path's raises on a file called ~x)

    for files in (config["rasters"], *config["offset"]["scenarios"].values()):
        for path in files:
            refuse_remote(path)
    for _, section, key in file_entries(config):
        if (value := section[key]) is not None:
            section[key] = list(map(located, value)) if isinstance(value, list) else located(value)
    for dotted in (
        "covariates",
        "adjust_for",
        "offset.covariates",
        "filters.exclude_populations",
        "filters.exclude_samples",
    ):
        # Normalise spaces and Unicode as for the tables' cells, so that the names compare equal.
        section, key = _section_and_key(config, dotted)
        names = (unicodedata.normalize("NFC", " ".join(name.split())) for name in section[key])
        section[key] = list(dict.fromkeys(names))
    if raw.get("covariates") == "none":
        config["covariates"], config["rasters"], config["offset"]["scenarios"] = [], [], {}
    _check_combinations(config)
    return config


def _check_combinations(config: dict[str, Any]) -> None:
    """Refuse what the schema does not, such as keys that conflict or that need another key."""
    if config["populations"] is None and config["samples"] is None:
        raise InputError(
            "The config needs `populations` or `samples`.",
            "Name a table with a row per population, or one with a row per individual.",
        )
    if "" in config["covariates"]:
        raise InputError("Config key `covariates` has an empty name.", "Remove it.")
    if len(config["covariates"]) > MAX_COVARIATES:
        raise InputError(
            f"The config lists {len(config['covariates']):,} covariates, and the limit is {MAX_COVARIATES}.",
            "Split them between studies that share one `omega.file`.",
        )
    if config["omega"]["control_list"] and config["omega"]["control_file"]:
        raise InputError("`omega.control_list` and `omega.control_file` are both set.", "Keep one.")
    filters = config["filters"]
    if filters["max_depth"] is not None and filters["max_depth"] < filters["min_depth"]:
        raise InputError("`filters.max_depth` is below `filters.min_depth`.", "No SNP could pass both.")
    if config["regions"]["by"] == "genes" and config["regions"]["annotation"] is None:
        raise InputError("`regions.by: genes` needs genes.", "Name their file in `regions.annotation`.")
    if config["gene_sets"] and config["regions"]["annotation"] is None:
        raise InputError(
            "`gene_sets` needs to know where the genes are.", "Name their file in `regions.annotation`."
        )
    if config["ontology"] and not config["gene_sets"]:
        raise InputError("`ontology` describes the terms of `gene_sets`.", "Name those too, or remove it.")
    if config["gene_sets"] and not config["calibration"]["null_snps"]:
        raise InputError("`gene_sets` needs p-values.", "Remove `calibration.null_snps: 0`.")


class _UniqueKeyLoader(yaml.SafeLoader):
    """A loader that refuses a repeated key, which PyYAML would let silently replace the first."""

    def construct_document(self, node: yaml.Node) -> Any:
        """Count the values first, since a few aliases can stand for millions."""
        waiting, values = [(node, 0)], 0
        while waiting:
            inner, depth = waiting.pop()
            if (values := values + 1) > MAX_CONFIG_VALUES or depth > MAX_CONFIG_DEPTH:
                raise RecursionError
            if isinstance(inner, yaml.MappingNode):
                waiting += [(each, depth + 1) for pair in inner.value for each in pair]
            elif isinstance(inner, yaml.SequenceNode):
                waiting += [(each, depth + 1) for each in inner.value]
        return super().construct_document(node)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(
                    problem=f"`{key.value}` is given twice", problem_mark=key.start_mark
                )
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def read_config_file(path: PathArg) -> dict[str, Any]:
    """Return the contents of a YAML config, not yet checked against the schema."""
    try:
        raw = yaml.load("\n".join(read_lines(path, MAX_CONFIG_BYTES)), _UniqueKeyLoader)
    except RecursionError:
        problem = (
            f"The config passes the limit of {MAX_CONFIG_VALUES:,} values, or {MAX_CONFIG_DEPTH} levels."
        )
        raise InputError(
            problem, "Name many files by a pattern, and many regions in a BED file.", path
        ) from None
    except (yaml.YAMLError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        mark = getattr(error, "problem_mark", None)
        raise InputError(
            f"Not a valid config: {getattr(error, 'problem', error)}.",
            "Give each key once, indent with spaces, and quote names that hold punctuation.",
            path,
            mark.line + 1 if mark else None,
        ) from None
    if not isinstance(raw, dict):
        raise InputError("The config has no keys.", "It needs `variants: ...` and `populations: ...`.", path)
    return raw

"""The pages' templates, and how they write numbers and settings."""

import re
from collections.abc import Callable, Iterator, Mapping
from importlib import resources
from pathlib import PurePath
from typing import Any

import jinja2
from markupsafe import Markup

from bayenv_core.io.names import in_prose
from bayenv_core.study.inputs import folder_remover


def number(value: float | None, decimals: int = 0) -> str:
    """Format a number to `decimals` places, with thousands separators and a true minus sign."""
    if value is None:
        return "NA"
    return f"{round(value, decimals) + 0:,.{decimals}f}".replace("-", "−")


def measured(value: float | None) -> str:
    """Format a value from the user, of any magnitude, to six significant digits."""
    return "NA" if value is None else f"{value:.6g}".replace("-", "−")


def small(value: float | None) -> str:
    """Format a small positive number, such as a p-value or a rank, to two significant digits."""
    if value is None:
        return "NA"
    if value == 0:
        return "0"
    if value >= 0.001:
        return f"{value:#.2g}"
    digits, exponent = f"{value:.1e}".split("e-")
    return Markup("{}×10<sup>−{}</sup>").format(digits, int(exponent))


def percent(share: float, decimals: int | None = None) -> str:
    """Format a share of 1 as a percentage. Without `decimals`, it has up to six significant digits."""
    return f"{100 * share:g}%" if decimals is None else f"{share:.{decimals}%}"


def counted(count: int, noun: str, plural: str = "") -> str:
    """Return a count with its noun, as in "no SNP", "1 SNP" or "1,200 SNPs"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}" if count else f"no {noun}"


def short_list(genes: str) -> str:
    """Return a list of up to two genes as it is, or else only their number: naming a few would mislead.

    `genes` is a table's cell, such as "a, b" or "a, b, c and 12 more".
    """
    more = re.search(r" and ([\d,]+) more$", genes)
    count = genes.count(", ") + 1 + (int(more[1].replace(",", "")) if more else 0)
    return genes if count <= 2 else f"{count:,} genes"


def nickname(snp: Mapping[str, Any]) -> str:
    """Return the gene that a SNP lies in, else its id if that starts with a letter, else an empty string."""
    if snp.get("gene_distance") == 0:
        return short_list(snp["genes"])
    return snp["id"] if snp["id"][:1].isalpha() else ""


def bases(length: float | None, digits: int = 4) -> str:
    """Format a length in bp, kb or Mb, to `digits` significant digits."""
    if length is None:
        return ""
    unit, name = (1e6, "Mb") if length >= 1e6 else (1e3, "kb") if length >= 1e3 else (1, "bp")
    return f"{float(f'{length / unit:.{digits}g}'):,g} {name}"


def file_name(path: str) -> str:
    return PurePath(path).name


def settings(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Yield the dotted name and the value of every config key that is set."""
    for key, value in config.items():
        if isinstance(value, Mapping):
            yield from settings(value, f"{prefix}{key}.")
        elif value is not None and value != []:
            yield prefix + key, in_prose(value) if isinstance(value, list) else str(value)


FILTERS: dict[str, Callable[..., Any]] = {
    function.__name__: function
    for function in (number, measured, small, percent, counted, bases, file_name, settings, in_prose)
}


def environment(files: Mapping[str, Any]) -> jinja2.Environment:
    """`files` are the user's, by config key. Their folders are left out of the page."""
    without_folders = folder_remover([path for paths in files.values() for path in paths])
    assets = resources.files("bayenv_core.report") / "assets"
    templates = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (assets / name).read_text(encoding="utf-8")),
        autoescape=True,
        finalize=lambda value: without_folders(value) if type(value) is str else value,
        undefined=jinja2.StrictUndefined,
    )
    templates.filters.update(FILTERS)
    return templates

"""Signs that an input is not what it is taken for. If one is true the results are wrong, so the run stops.

Only the user can know. The config's `confirm` lists the doubts that they have looked into.
"""

from collections.abc import Collection, Iterable

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg


class Doubt(str):
    """A message that stops the run unless `confirm` has its `name`. With no name, it names its own key."""

    name: str

    def __new__(cls, name: str, message: str) -> "Doubt":
        doubt = super().__new__(cls, message)
        doubt.name = name
        return doubt


def settled(warnings: Iterable[str], confirmed: Collection[str], path: PathArg | None = None) -> list[str]:
    """Return the warnings, each once, or raise InputError for the first doubt that is not `confirmed`."""
    warnings = list(warnings)
    for each in warnings:
        if isinstance(each, Doubt) and each.name not in confirmed:
            cure = f"If the input is right as it is, add `confirm: [{each.name}]` to the config."
            raise InputError(each, cure if each.name else "", None if str(path) in each else path)
    return list(dict.fromkeys(map(str, warnings)))

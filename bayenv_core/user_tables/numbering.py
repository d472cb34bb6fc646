"""Recognising numbered sample names, such as ANGSD's Ind0, Ind1, …, and lists that are off by one."""

import re
from collections.abc import Collection

_NUMBERED = re.compile(r"(.*?)[ _.-]*([0-9]{1,9})")


def _series(names: Collection[str]) -> dict[str, dict[int, str]]:
    """Group the names that end in a number, as lower-case prefix → {number: name}."""
    series: dict[str, dict[int, str]] = {}
    for match in filter(None, map(_NUMBERED.fullmatch, names)):
        series.setdefault(match[1].casefold(), {})[int(match[2])] = match[0]
    return series


def angsd_numbers(names: Collection[str]) -> dict[int, str]:
    """Return number → name if all names are like ANGSD's Ind0, and otherwise an empty dict."""
    numbers = _series(names).get("ind", {})
    return numbers if len(numbers) == len(names) else {}


def are_angsd_names(names: Collection[str]) -> bool:
    """Whether the names are Ind0, Ind1, … in order, as ANGSD calls the samples in its list of BAM files."""
    return bool(names) and list(angsd_numbers(names)) == list(range(len(names)))


def first_numbers(one: Collection[str], other: Collection[str]) -> tuple[int, int] | None:
    """Return (0, 1) or (1, 0) if one list seems to count from 0 and the other from 1, or else None.

    That shows at both ends: only one list has the number 0, and the other reaches a higher number.
    """
    ones, others = _series(one), _series(other)
    shared = ones.keys() & others.keys()
    for starts, early, late in (((0, 1), ones, others), ((1, 0), others, ones)):
        shifted = sum(0 in early[s] and 0 not in late[s] and max(late[s]) > max(early[s]) for s in shared)
        if 2 * shifted > len(shared):
            return starts
    return None

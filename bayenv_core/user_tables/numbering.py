"""Names that only count, such as ANGSD's Ind0, Ind1, …, and lists of them that start at different numbers."""

import re
from collections.abc import Collection

_NUMBERED = re.compile(r"(.*?)[ _.-]*([0-9]{1,9})")


def _series(names: Collection[str]) -> dict[str, dict[int, str]]:
    """For each stem, whatever its case, the names that add a number to it."""
    series: dict[str, dict[int, str]] = {}
    for match in filter(None, map(_NUMBERED.fullmatch, names)):
        series.setdefault(match[1].casefold(), {})[int(match[2])] = match[0]
    return series


def angsd_numbers(names: Collection[str]) -> dict[int, str]:
    """Each name by its number, if all are like ANGSD's Ind0. Otherwise empty."""
    numbers = _series(names).get("ind", {})
    return numbers if len(numbers) == len(names) else {}


def are_angsds(names: Collection[str]) -> bool:
    """ANGSD numbers the samples from 0, in the order of its list of BAM files."""
    return bool(names) and list(angsd_numbers(names)) == list(range(len(names)))


def first_numbers(one: Collection[str], other: Collection[str]) -> tuple[int, int] | None:
    """(0, 1) or (1, 0), if one list seems to count from 0 and the other from 1.

    That shows at both ends: only one has the number 0, and the other goes on beyond it.
    """
    ones, others = _series(one), _series(other)
    shared = ones.keys() & others.keys()
    for starts, early, late in (((0, 1), ones, others), ((1, 0), others, ones)):
        shifted = sum(0 in early[s] and 0 not in late[s] and max(late[s]) > max(early[s]) for s in shared)
        if 2 * shifted > len(shared):
            return starts
    return None

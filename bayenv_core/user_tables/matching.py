"""Which of several columns or bands a covariate's name means. An exact name wins over any guess."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from typing import NamedTuple, TypeVar

Key = TypeVar("Key")

_WORD = re.compile(
    # In ClimateNA and its kin, DD18 is the degree-days above 18 °C and DD_18 those below.
    r"(?P<below>(?<![^\W\d_])dd[._ -](?=\d))|[^\W\d_]+|(?P<decimals>(?<=\d\.)\d+)|\d+"
    r"|[<>≤≥+%]|(?<![^\W_])-(?=\d)|-$",
    re.IGNORECASE,
)
_NUMBER_GOES_ON = re.compile(r"\d(?:[^\W\d_]|\.\d)")  # bio_1km and bio_2.5m are not bio1 and bio2


class NameMatch(NamedTuple):
    """A name, split around the part of it that matches a covariate's name."""

    before: str
    spelling: str
    after: str

    @property
    def whole(self) -> bool:
        """Whether the match covers all the words of the name."""
        return not words(self.before) and not words(self.after)


def _word(match: re.Match[str]) -> str:
    """Normalise a match of `_WORD`: lower case, and no leading zeros except after a decimal point."""
    if match["below"]:
        return "dd_"
    return match[0] if match["decimals"] else match[0].casefold().lstrip("0") or "0"


@cache
def words(name: str) -> tuple[str, ...]:
    """Split a name into normalised words: `bio_1` and `BIO01` both give (bio, 1). Signs like < count too."""
    return tuple(map(_word, _WORD.finditer(name)))


def find_in_name(wanted: str, name: str) -> NameMatch | None:
    """Split `name` around the last occurrence of the words of `wanted`, or return None if there is none."""
    if wanted == name:
        return NameMatch("", name, "")
    sought, present = words(wanted), words(name)
    for first in range(len(present) - len(sought), -1, -1) if sought else ():
        if present[first : first + len(sought)] == sought:
            found = list(_WORD.finditer(name))
            start, stop = found[first].start(), found[first + len(sought) - 1].end()
            if not _NUMBER_GOES_ON.match(name, stop - 1):
                return NameMatch(name[:start], name[start:stop], name[stop:])
    return None


def _closeness(wanted: str, found: NameMatch) -> tuple[bool, bool]:
    """Return a sort key: whether the match is spelt as `wanted` exactly, and whether it is but for case."""
    return found.spelling == wanted, found.spelling.casefold() == wanted.casefold()


def _belongs_to_rival(wanted: str, name: str, found: NameMatch, rivals: Collection[str]) -> bool:
    """Whether another variable, named like `wanted` or more fully, fits `name` at least as well."""
    return name != wanted and any(
        (theirs := find_in_name(rival, name))
        and find_in_name(wanted, rival)
        and (words(rival) != words(wanted) or _closeness(rival, theirs) >= _closeness(wanted, found))
        for rival in rivals
        if rival != wanted
    )


def best_named(
    wanted: str, names: Mapping[Key, Sequence[str]], rivals: Collection[str] = (), in_part: bool = True
) -> list[Key]:
    """Return the keys of `names` that `wanted` may mean: one, none, or several if it is ambiguous.

    `names` maps each column or band to its own name, followed by any aliases. `rivals` name the study's other
    variables. With `in_part`, `wanted` may be only a part of a name.
    """
    matches = [
        (key, found)
        for key, own in names.items()
        for name in own
        if (found := find_in_name(wanted, name)) and not _belongs_to_rival(wanted, name, found, rivals)
    ]
    # From the strictest kind of match to the loosest. The first that finds anything is used.
    choices = [
        [key for key, own in names.items() if wanted in own[:1]],
        [key for key, own in names.items() if wanted in own],
        [key for key, found in matches if found.whole and found.spelling.casefold() == wanted.casefold()],
        [key for key, found in matches if found.whole],
    ]
    if in_part:
        # Among files of one series, such as x_T5, x_T_5 and x_T5_summer, the exact spelling decides.
        if len({found.before for _, found in matches}) == 1:
            spelt = [(key, found) for key, found in matches if found.spelling == wanted]
            choices.append([key for key, found in spelt if not found.after])
            if len({found.after for _, found in matches}) == 1:
                choices.append([key for key, _ in spelt])
        choices.append([key for key, _ in matches])
    return list(dict.fromkeys(next(filter(None, choices), [])))

"""Comparing and sorting users' names, and putting them in messages and file names."""

import difflib
import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Sequence

_LONGEST_STEM_BYTES = 120  # well within the usual 255 bytes of a file name (rule of thumb)
_DIGITS = re.compile("[0-9]+")


def plain(column: str) -> str:
    """Return a column's name without case, spaces or punctuation: `#Pop ID` gives `popid`."""
    return re.sub(r"[\W_]+", "", column.casefold())


def natural_order(name: str) -> tuple[str, str]:
    """A sort key by which chr2 comes before chr10."""
    return _DIGITS.sub(lambda digits: digits[0].zfill(20), name), name


def abridged(items: Sequence[str], most: int = 5, separator: str = ", ") -> str:
    """List up to `most` items and count the rest, as in "a, b and 3 more"."""
    shown = separator.join(items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def listing(names: Iterable[str], most: int = 12) -> str:
    """As `abridged`, with each name in quotes."""
    return abridged([repr(name[:60]) for name in names], most)


def in_prose(names: Sequence[str], most: int = 12, word: str = "and") -> str:
    """As `abridged`, with `word` before the last name, as in "a, b and c"."""
    *first, last = [*names[:most], *([f"{len(names) - most:,} more"] if len(names) > most else [])]
    return f"{', '.join(first)} {word} {last}" if first else last


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence with the known names nearest to `name`, or with the first few if none is near."""
    known = list(known)
    folded = {other.casefold(): other for other in known}
    near = [folded[match] for match in difflib.get_close_matches(name.casefold(), folded, n=3)]
    if near:
        return f"Nearest: {listing(near)}."
    return f"There are: {listing(known)}." if known else ""


def _stem(name: str) -> str:
    """Make a name safe and short enough for a file name. Two names may give the same stem."""
    stem = re.sub(r"[^\w.-]+", "_", name)
    if stem != name or name[0] in ".-":
        stem = stem.strip("._-")
    return stem.encode()[:_LONGEST_STEM_BYTES].decode(errors="ignore") or "covariate"


def file_stems(names: Sequence[str]) -> dict[str, str]:
    """Return a file stem per name that is safe in paths and commands, and unique even ignoring case."""
    stems = {name: _stem(name) for name in names}
    uses = Counter(stem.casefold() for stem in stems.values())
    unchanged_uses = Counter(stem.casefold() for name, stem in stems.items() if stem == name)
    for name, stem in stems.items():
        if (unchanged_uses if stem == name else uses)[stem.casefold()] > 1:
            stems[name] = f"{stem}_{hashlib.sha256(name.encode()).hexdigest()[:6]}"
    return stems

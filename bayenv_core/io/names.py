"""Users' names for things: comparing and joining them, and putting them in messages and file names."""

import difflib
import hashlib
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache
from typing import NamedTuple, TypeVar

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg

# The usual headings for a SNP's id, best first, and for its place, as `plain` gives them.
ID_COLUMNS = (
    {"snp", "snps", "snpid", "rsid", "marker", "locus", "variant", "variantid"},
    {"id", "ids", "name"},
)
CONTIG_COLUMNS = {"chrom", "chr", "chromosome", "contig", "scaffold"}
POSITION_COLUMNS = {"pos", "position", "bp"}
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
    garbled = "" if name.isascii() else " If its letters are garbled, save the files as UTF-8."
    if near:
        return f"Nearest: {listing(near)}.{garbled}"
    return f"There are: {listing(known)}.{garbled}" if known else ""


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


# Recognising numbered sample names, such as ANGSD's Ind0, Ind1, …, and lists that are off by one.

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


# Contigs' names: which spellings are one contig, and which names stand for no contig at all.

_PREFIX = re.compile(r"^(chromosome|chrom|chr)[ _.-]?")
_LEADING_ZEROS = re.compile(r"(?<!\d)0+(?=\d)")
_MITOCHONDRION = {"m", "mito", "mitochondrion"}
# PLINK's 0, Stacks' `un`, and the chrUn of assemblies that put their unplaced scaffolds end to end.
_PLACEHOLDERS = {"0", "un", "unknown", "unplaced"}
PLINK_NUMBERS = {"x": "23", "y": "24", "mt": "26"}


def contig_key(name: str) -> str:
    """Return a name without case, `chr` or leading zeros, so that Chr01 and 1 are alike."""
    key = _LEADING_ZEROS.sub("", _PREFIX.sub("", name.casefold()))
    return "mt" if key in _MITOCHONDRION else key


def is_placeholder(name: str) -> bool:
    """Whether SNPs that are neighbours on this contig need not be neighbours in the genome."""
    return contig_key(name) in _PLACEHOLDERS


def name_keys(name: str, aliases: Iterable[str] = ()) -> list[str]:
    """Return the keys that a contig may have in another file, the surest first."""
    keys = [contig_key(each) for each in (name, *aliases)]
    return keys + [PLINK_NUMBERS[key] for key in keys if key in PLINK_NUMBERS]


def join_contigs(theirs: Mapping[str, Iterable[str]], ours: Collection[str]) -> dict[str, str]:
    """Map each of `theirs`, given with its aliases, that is one of `ours` under another name, to that name.

    A pair joins only if neither has a rival that is as sure.
    """
    free, joined = defaultdict(list), dict[str, str]()
    for name in (name for name in ours if name not in theirs):
        free[contig_key(name)].append(name)
    claims = defaultdict[str, list[tuple[bool, str]]](list)
    for name in set(theirs).difference(ours):
        keys = name_keys(name, theirs[name])
        if (key := next((key for key in keys if len(free.get(key, ())) == 1), None)) is not None:
            claims[key].append((key != keys[0], name))
    for key, claimants in claims.items():
        (by_alias, name), *rivals = sorted(claimants)
        if not rivals or rivals[0][0] != by_alias:
            joined[name] = free[key][0]
    return dict(sorted(joined.items()))


# Which of several columns or bands a covariate's name means. An exact name wins over any guess.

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


def refuse_respelt(lines: dict[str, int], what: str, path: PathArg) -> None:
    """Refuse names that differ only in case or punctuation.

    `lines` maps each name to its first line, and `what` names their column in the message.
    """
    spellings: dict[str, str] = {}
    for name, line in lines.items():
        # A final sign is kept, as Rh+ and Rh- are two groups.
        spelling = unicodedata.normalize("NFKC", name).casefold().rstrip(".,;")
        spelling = re.sub(r"(?<=\D)[ _.-]+(?=\w)", "", spelling)
        if (first := spellings.setdefault(spelling, name)) != name:
            raise InputError(
                f"{what} has both {first!r} and {name!r}.", "Spell each group in one way.", path, line
            )

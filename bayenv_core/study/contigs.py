"""Contigs' names: which spellings are one contig, and which names stand for no contig at all."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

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

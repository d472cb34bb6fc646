"""Matching columns or files to pools: by label, as sequencing libraries of a pool, or by order.

A label is a column's name or a file's path. Each join returns, for every column, the index of its population
in `design.populations`, or −1. It adds to the notes and warnings of `source`, the file's reader.
"""

import difflib
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cache

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.study.doubts import Doubt
from bayenv_core.user_tables.names import abridged, plain
from bayenv_core.variants.columns.labels import (
    join_by_order,
    join_populations,
    join_samples,
    listed_order,
    original_spellings,
)
from bayenv_core.variants.source import Source

_LIBRARIES = "To add up a pool's libraries, give `samples` a table of each one's label and population."


@cache
def _parts(name: str) -> tuple[str, ...]:
    """Split a name into words and numbers: alike for `north-1` and `north.01`, not for `1_11` and `11_1`."""
    return tuple(part.lstrip("0") or "0" for part in re.findall(r"[0-9]+|[^0-9._ -]+", name))


@cache
def _name_pattern(name: str) -> re.Pattern[str]:
    """Compile a pattern that finds `name` as whole words, whatever its punctuation and leading zeros."""
    parts = (f"(?<![0-9])0*{part}(?![0-9])" if part.isdigit() else re.escape(part) for part in _parts(name))
    return re.compile(rf"(?<![^\W_]){'[._ -]*'.join(parts) or re.escape(name)}(?![^\W_])")


def pool_name(label: str, pools: Collection[str]) -> str:
    """Return the pool that a label such as `mapped/north.sorted.bam` stands for, or else the label."""
    if label in pools:
        return label
    name = file = label.rpartition("/")[2]
    while name:
        if name in pools:
            return name
        bare = re.sub("^X(?=[0-9])", "", name)  # R puts an X before a digit
        for spelling in (name, bare):
            if same := [pool for pool in pools if _name_pattern(pool).fullmatch(spelling)]:
                return same[0] if len(same) == 1 else label
        name = name.rpartition(".")[0]
    # Short names such as A or 12 turn up in labels by chance.
    within = [pool for pool in pools if len(pool) > 2 and _name_pattern(pool).search(file)]
    longest = [pool for pool in within if all(_name_pattern(other).search(pool) for other in within)]
    return longest[0] if len(longest) == 1 else label


def _matched_names(source: Source, labels: Sequence[str], known: Collection[str], cure: str) -> list[str]:
    """Return the labels, each replaced by the name in `known` that it stands for, if any.

    If several stand for one name, a label that is exactly that name wins, with a warning. With no such label,
    raise InputError, unless the name is of an excluded population. Both messages end with `cure`.
    """
    standing_for = defaultdict(list)
    for label in labels:
        standing_for[pool_name(label, known)].append(label)
    renamed = {}
    for name, matches in standing_for.items():
        if name not in known or matches == [name]:
            continue
        if len(matches) == 1:
            renamed[matches[0]] = name
        elif matches.count(name) == 1:
            others = abridged([label for label in matches if label != name])
            source.warnings.append(f"Only {name} is counted, and not {others}. {cure}")
        elif name in source.design.populations or name not in source.design.all_populations:
            raise InputError(f"{abridged(matches)} each stand for {name!r}.", cure, source.path)
    if renamed:
        pairs = [f"{label} is {name}" for label, name in renamed.items()]
        source.notes.append(f"Labels were matched to the nearest names: {abridged(pairs, 60)}.")
    return [renamed.get(label, label) for label in labels]


def _are_libraries(source: Source, labels: Sequence[str]) -> bool:
    """Return whether the labels are libraries in the samples table, as opposed to the pools themselves."""
    samples, pools = source.design.samples or {}, set(source.design.populations)
    if pools <= set(labels) - samples.keys():  # the samples table may be there only for its covariates
        return False
    named = {name for label in labels if (name := pool_name(label, samples)) in samples}
    return any(name != samples[name] for name in named)


def _join_libraries(source: Source, names: Sequence[str]) -> np.ndarray:
    source.notes.append("The counts of a population's samples are added up.")
    return join_samples(source, names, source.design.samples or {})


def join_pools(source: Source, labels: Sequence[str]) -> np.ndarray:
    """Join columns by their labels, which may name pools, pools' files or libraries in the samples table."""
    if _are_libraries(source, labels):
        cure = "Give each its own row in the samples table."
        return _join_libraries(source, _matched_names(source, labels, source.design.samples or {}, cure))
    return join_populations(
        source, _matched_names(source, labels, set(source.design.all_populations), _LIBRARIES)
    )


def join_unnamed(source: Source, count: int, line: int | None = None) -> np.ndarray:
    """Join unnamed columns by order: to the populations, or to the libraries if only their number fits."""
    libraries = list(source.design.samples or {})
    if count != len(libraries) or count == len(source.design.all_populations):
        return join_by_order(source, count, line)
    source.notes.append(
        f"The variants name no libraries, so their columns are taken in the order of the samples table: "
        f"{abridged(libraries, 60)}."
    )
    return _join_libraries(source, libraries)


def _numbers(name: str) -> tuple[str, ...]:
    """Return the numbers in a name, without leading zeros."""
    return tuple(filter(str.isdigit, _parts(name)))


def _refuse_swapped(source: Source, labels: Sequence[str]) -> None:
    """Refuse to join by order if a label is more like another pool's name than the one it would get."""
    listed = source.design.all_populations
    stems = [label.rpartition("/")[2] for label in labels]
    stems = [re.sub(r"(\.[A-Za-z]\w*)+$", "", stem) for stem in stems]
    by_numbers = {_numbers(pool): pool for pool in listed}
    numbered_alike = len(by_numbers) == len(listed) and by_numbers.keys() == set(map(_numbers, stems))
    by_spelling = {plain("".join(_parts(pool))): pool for pool in listed}
    for label, stem, own in zip(labels, stems, listed, strict=True):
        spelt = plain("".join(_parts(stem)))
        near = [pool for pool in listed if _numbers(pool) and not pool.isdigit()]
        near = [pool for pool in near if _name_pattern(pool.casefold()).search(stem.casefold())]
        if numbered_alike and not near:
            near = [by_numbers[_numbers(stem)]]
        if not near:
            ratios = {
                by_spelling[other]: difflib.SequenceMatcher(None, other, spelt).ratio()
                for other in difflib.get_close_matches(spelt, by_spelling, len(listed))
            }
            near = [pool for pool, ratio in ratios.items() if ratio == max(ratios.values())]
        if near and own not in near:
            raise InputError(
                f"Its labels match no population. In the order of the populations table, {label!r} would be "
                f"{own!r}, but it is nearer to {near[0]!r}.",
                "Use the same names in both, or give `samples` a table of each label and its population.",
                source.path,
            )


def join_labels(source: Source, labels: Sequence[str]) -> np.ndarray:
    """Join as `join_pools` does, or by order, with a doubt, if no label resembles a pool's name."""
    listed = source.design.all_populations
    spellings = set().union(*map(original_spellings, labels))
    files = " ".join(label.rpartition("/")[2] for label in labels).casefold()
    if (
        len(labels) != len(listed)
        or any(pool in spellings or (len(pool) > 2 and pool in files) for pool in map(str.casefold, listed))
        or any(pool_name(label, listed) in listed for label in labels)
        or _are_libraries(source, labels)
    ):
        return join_pools(source, labels)
    _refuse_swapped(source, labels)
    pairs = [f"{label} is {pool}" for label, pool in zip(labels, listed, strict=True)]
    source.warnings.append(
        Doubt(
            "population_order",
            "The variants' labels match no population, so they would be taken in the order of the "
            f"populations table: {abridged(pairs, 60)}. To join by name, use the same names in both.",
        )
    )
    source.labels_in_order, source.by_order = list(labels), True
    return listed_order(source)

"""Joining a file's columns to the study's populations.

Each join gives, for every column, the index of its population in `design.populations`, or LEFT_OUT.
`source` is the file's reader. A join adds to its notes and warnings, and raises InputError on a mismatch.
"""

import difflib
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.user_tables.names import abridged
from bayenv_core.user_tables.numbering import are_angsd_names, first_numbers
from bayenv_core.variants.blocks.calls import Individuals
from bayenv_core.variants.source import Source

LEFT_OUT = -1
_MOST_ABSENT = 200  # samples named in a message
NAME_COLUMN = "Add a column to the samples table that has each sample's name in the variants."


def tidy(name: str) -> str:
    """Normalise a name's whitespace and Unicode, as is done to the cells of the study's tables."""
    return unicodedata.normalize("NFC", " ".join(name.split()))


def original_spellings(name: str) -> set[str]:
    """Return what `name` may have been before a program changed its case, doubled it or made it a path."""
    lower = name.casefold().strip()
    file = lower.rpartition("/")[2]
    half = lower[: len(lower) // 2]
    undoubled = half if lower == f"{half}_{half}" else lower
    return {lower, undoubled, file, file.partition(".")[0], lower.removeprefix("0_")}


def with_nearest(missing: Sequence[str], present: Collection[str], most: int = 5) -> str:
    """List the missing names for a message, each with the most similar name that is present."""
    by_spelling = {spelling: name for name in present for spelling in original_spellings(name)}
    described = []
    for name in missing[:most]:
        near = [
            by_spelling[spelling] for spelling in sorted(original_spellings(name)) if spelling in by_spelling
        ]
        near = near or difflib.get_close_matches(name, list(present)[:20_000], 1)
        described.append(f"{name!r} (nearest: {near[0]!r})" if near else repr(name))
    return abridged([*described, *missing[most:]], most)


def _join(source: Source, names: Sequence[str], wanted: dict[str, int], noun: str, table: str) -> np.ndarray:
    """Map each column's name to its population by `wanted`. `noun` and `table` word the error messages."""
    times = Counter(names)
    unused = [name for name in times if name not in wanted]
    if missing := [name for name in wanted if name not in times]:
        raise InputError(
            f"It lacks {len(missing):,} of the {noun}s in the {table} table: "
            f"{with_nearest(missing, unused)}. Its {noun}s are {abridged(names) or 'none'}.",
            f"Correct the {table} table. Every file of variants must hold every {noun}: "
            f"merge files that hold different {noun}s.",
            source.path,
        )
    # Samples matched by order take their names from the table, where a name may be repeated.
    if not source.samples_by_order and (twice := [name for name in wanted if times[name] > 1]):
        raise InputError(f"It names the {noun} {twice[0]!r} twice.", "Rename or remove one.", source.path)
    return np.array([wanted.get(name, LEFT_OUT) for name in names], np.int32)


def _note_unknown(
    source: Source, names: Sequence[str], known: Collection[str], noun: str, table: str
) -> None:
    """Add a note to `source` on any `names` that are not `known`."""
    if unknown := [name for name in names if name not in known]:
        source.notes.append(
            f"Left out, because the {table} table does not list them: "
            f"{len(unknown):,} of {len(names):,} {noun}s ({abridged(unknown)})."
        )


def _refuse_shifted(source: Source, names: Sequence[str], samples: Collection[str]) -> None:
    """Refuse names that count from 0 on one side and from 1 on the other: each would get the wrong row."""
    if starts := first_numbers(names, samples):
        cure = (
            f"Renumber the table from {starts[0]}, in the order of the file's samples. Or else: {NAME_COLUMN}"
        )
        if not are_angsd_names(names):
            cure += " If the names are right as they are, remove the rows of the samples that the file lacks."
        raise InputError(
            f"Its samples ({abridged(names, 3)}) count from {starts[0]}, and those of the samples table "
            f"seem to count from {starts[1]}. Joined by name, each would get the row of another.",
            cure,
            source.path,
        )


def _present_samples(source: Source, names: Sequence[str], wanted: dict[str, int]) -> dict[str, int]:
    """Return `wanted` (sample → population index) without the samples that the file lacks, and warn of them.

    Unless `skip_absent_samples` is set, raise InputError for them instead.
    """
    held = set(names)
    absent = [sample for sample in wanted if sample not in held]
    if len(absent) in (0, len(wanted)):  # with none in common, `_join` reports the mismatch
        return wanted
    unused = [name for name in names if name not in wanted]
    described = [with_nearest([name], unused) for name in absent[:5]]
    listed = abridged([*described, *map(repr, absent[5:])], _MOST_ABSENT)
    if not source.design.skip_absent_samples:
        raise InputError(
            f"It lacks {len(absent):,} of the samples in the samples table: {listed}.",
            "If they were filtered out, remove their rows, or set `skip_absent_samples: true` in the config "
            "to go on without them. Otherwise correct the names, or merge files of different samples.",
            source.path,
        )
    source.warnings.append(
        f"{len(absent):,} of the {len(wanted):,} samples in the samples table are not in the variants, and "
        f"are skipped (`skip_absent_samples`): {listed}. Their rows still count toward any covariate that "
        "is averaged from that table."
    )
    return {sample: column for sample, column in wanted.items() if sample in held}


def join_samples(source: Source, names: Sequence[str], samples: dict[str, str]) -> np.ndarray:
    """Join columns by sample name, and set `source.individuals` and `source.samples_per_population`.

    `samples` maps each sample to its population.
    """
    populations = source.design.populations
    index = {population: i for i, population in enumerate(populations)}
    wanted = {sample: index[population] for sample, population in samples.items() if population in index}
    _refuse_shifted(source, names, samples)
    columns = _join(source, names, _present_samples(source, names, wanted), "sample", "samples")
    _note_unknown(source, names, samples, "sample", "samples")
    sizes = np.bincount(columns[columns >= 0], minlength=len(populations))
    if empty := [name for name, size in zip(populations, sizes, strict=True) if not size]:
        cure = (
            "Every file must hold every population: merge files of different samples, or list these "
            "populations in `filters.exclude_populations`."
        )
        raise InputError(f"No sample belongs to {abridged(empty)}.", cure, source.path)
    source.samples_per_population = dict(zip(populations, sizes.tolist(), strict=True))
    pooled = source.design.are_pools
    ordered = sorted((index, sample) for sample, index in wanted.items() if not pooled[index])
    source.individuals = Individuals([sample for _, sample in ordered], [index for index, _ in ordered])
    return columns


def join_populations(source: Source, names: Sequence[str]) -> np.ndarray:
    """Join columns that are named after populations. Every analysed population must have just one."""
    wanted = {population: index for index, population in enumerate(source.design.populations)}
    columns = _join(source, names, wanted, "population", "populations")
    _note_unknown(source, names, set(source.design.all_populations), "population", "populations")
    return columns


def listed_order(source: Source) -> np.ndarray:
    """Join columns that are in the order of the populations table, excluded populations included."""
    index_of = {population: index for index, population in enumerate(source.design.populations)}
    return np.array(
        [index_of.get(population, LEFT_OUT) for population in source.design.all_populations], np.int32
    )


def join_by_order(source: Source, count: int, line: int | None = None) -> np.ndarray:
    """Join `count` unnamed columns to the rows of the populations table, which must be as many.

    Set `source.by_order`. `line` is the line number to give in an error.
    """
    listed = source.design.all_populations
    if count != len(listed):
        raise InputError(
            f"It has columns for {count:,} population(s), and the populations table lists {len(listed):,}.",
            "The file has no names, so the table must list all of its populations, in its order. "
            "To leave some out, use `filters.exclude_populations`. Every file must hold every population.",
            source.path,
            line,
        )
    source.by_order = True
    source.notes.append(
        "The variants name no populations, so their columns are taken in the order of the populations "
        f"table: {abridged(listed, 60)}."
    )
    return listed_order(source)

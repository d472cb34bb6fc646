"""Joining a file's columns to the study's populations, pools and individuals.

Each join gives, for every column, the index of its population in `design.populations`, or LEFT_OUT. `source`
is the file's reader. A join adds to its notes and warnings, and raises InputError on a mismatch. A label is a
column's name or a file's path. `names` are the file's names for its samples, and `source` is its reader.
Matching adds to the reader's notes and warnings, and sets its `samples_by_order` if the match rests on the
order of the samples.
"""

import difflib
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from functools import cache

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.io.names import abridged, angsd_numbers, are_angsd_names, first_numbers, plain
from bayenv_core.limits import MAX_POPULATION_SIZE
from bayenv_core.model.reads import Likelihoods, encode
from bayenv_core.study.design import Design, Doubt
from bayenv_core.variants.records import Individuals, Records, SnpBlock, Source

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
        or_excluded = ", or `filters.exclude_samples` does" if table == "samples" else ""
        source.notes.append(
            f"Left out, because the {table} table does not list them{or_excluded}: "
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
    if sizes.max() > MAX_POPULATION_SIZE:
        largest = f"{populations[sizes.argmax()]} has {sizes.max():,} samples"
        problem = f"{largest}, and the limit is {MAX_POPULATION_SIZE:,}."
        raise InputError(problem, "Split it, or use some of them.", source.path)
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


# Matching columns or files to pools: by label, as sequencing libraries of a pool, or by order.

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


# Matching samples that a file only numbers, such as ANGSD's Ind0, Ind1, …, to the samples table.


def are_placeholders(names: Sequence[str]) -> bool:
    """Return whether the names are those that ANGSD (Ind0, …) or VarScan (Sample1, …) makes up."""
    return are_angsd_names(names) or list(names) == [f"Sample{number + 1}" for number in range(len(names))]


def _pairs(names: Sequence[str], samples: Sequence[str]) -> str:
    return abridged([f"{name} is {sample}" for name, sample in zip(names, samples, strict=True)])


def _by_number(source: Source, names: Sequence[str], rows: list[str], of_angsd: bool) -> list[str] | None:
    """Match Ind0, Ind1, … by number to a table with such names. Return None if the table has others.

    The result has the table's name for each of `names`. `rows` has the sample in each row of the table.
    With `of_angsd`, rows numbered past the file's last sample are refused despite `skip_absent_samples`.
    """
    samples = source.design.samples or {}
    if not (listed := angsd_numbers(samples)):
        return None
    if sorted(listed) == list(range(1, len(names) + 1)):
        order = [listed[number + 1] for number in range(len(names))]
        # Ind1, Ind2, … may be real names, which the list of BAM files had in the table's order. So shift the
        # numbers only if matching by number and by row put each sample in the same population.
        if [samples[name] for name in order] != [samples[name] for name in dict.fromkeys(rows)]:
            return list(names)  # `join_samples` then refuses the shifted numbering
        source.samples_by_order = True
        source.notes.append(
            f"The samples table counts from 1 and the variants from 0: {_pairs(names, order)}."
        )
        return order
    if 0 not in listed and max(listed) < len(names):
        source.warnings.append(
            Doubt(
                "sample_order",
                f"The variants count their samples from 0, and the samples table has no {names[0]}. "
                "If the table counts from 1, every sample gets the row of another: renumber it from 0.",
            )
        )
    analysed = (
        source.design.all_populations if source.design.skip_absent_samples else source.design.populations
    )
    beyond = [name for number, name in listed.items() if number >= len(names) and samples[name] in analysed]
    if beyond and 0 in listed and (of_angsd or not source.design.skip_absent_samples):
        raise InputError(
            f"It has {len(names):,} samples, and so lacks {abridged(beyond)} of the samples table. "
            "Its names are only places in ANGSD's list of BAM files, so any sample that was taken out has "
            "moved all later ones.",
            "List exactly the samples of that list, numbered from 0 in its order.",
            source.path,
        )
    if beyond and 0 in listed:
        source.warnings.append(
            Doubt(
                "sample_order",
                f"If {names[0]}, … are ANGSD's numbers and not names, the skipped samples need not be the "
                "last ones, and later samples have the rows of others.",
            )
        )
    return [listed.get(number, name) for number, name in enumerate(names)]


def table_names(source: Source, names: Sequence[str], line: int | None, of_angsd: bool) -> list[str]:
    """Return the samples table's name for each of the file's samples: by name, by number or by order.

    `of_angsd` says that ANGSD probably wrote the file, so that Ind0, Ind1, … are numbers and not real names.
    `line` is the line number to give in an error.
    """
    samples = source.design.samples or {}
    rows = source.design.sample_rows or list(samples)
    if are_angsd_names(names) and (numbered := _by_number(source, names, rows, of_angsd)):
        return numbered
    if (
        not set().union(*map(original_spellings, names)).isdisjoint(map(str.casefold, samples))
        or samples.keys() & names
    ):
        return list(names)
    distinct = list(dict.fromkeys(rows))
    if len(names) not in (len(distinct), len(rows)):
        raise InputError(
            f"It has {len(names):,} samples, and the samples table lists {len(rows):,}.",
            f"Its names ({abridged(names, 3)}) are not the table's, so the table must list all of its "
            "samples in its order, which is that of the list of BAM files, and every file must hold them "
            f"all: call all individuals together. To leave some out: {NAME_COLUMN}",
            source.path,
            line,
        )
    source.samples_by_order, order = True, distinct if len(distinct) == len(names) else rows
    remark = f"The variants' samples are taken in the order of the samples table: {_pairs(names, order)}."
    remark += " Rows that are alike stand for a sample each." * (len(order) > len(distinct))
    (source.notes if are_angsd_names(names) else source.warnings).append(remark)
    return order


# Steps that all readers of genotype likelihoods share: ordering the individuals and building records.

HAPLOID_NOTE = (
    "With `ploidy: 1`, each individual counts as one copy, by its likelihoods of the two homozygotes."
)


def arrange(columns: np.ndarray, names: Sequence[str], design: Design) -> tuple[np.ndarray, np.ndarray]:
    """Return each sample's index among the analysed individuals (or LEFT_OUT), and the population sizes.

    `columns` gives each sample's population. Individuals are sorted by population and then by name, so that
    results do not depend on a file's column order.
    """
    order = sorted(np.flatnonzero(columns >= 0).tolist(), key=lambda sample: (columns[sample], names[sample]))
    indices = np.full(len(columns), LEFT_OUT, np.int64)
    indices[order] = range(len(order))
    return indices, np.bincount(columns[order], minlength=len(design.populations))


def likelihood_records(
    sites: Sequence[np.ndarray],
    log10_likelihoods: np.ndarray,
    sizes: np.ndarray,
    design: Design,
    fates: np.ndarray,
    reads: np.ndarray | None = None,
) -> Records:
    """Build records from log10 likelihoods, (records, individuals, 3), with individuals as `arrange` orders.

    The counts are effective ones: each population's likeliest frequency, at the sample size that holds as
    much information. `sites` holds the arrays chrom, pos, id, ref and alt, `sizes` the individuals in each
    population (0 for a pool), and `fates` each record's Fate. `reads`, (records, populations, 2), is for any
    pools. For haploids, the heterozygotes' `log10_likelihoods` are set to NaN in place.
    """
    from bayenv_core.model.sequencing import effective_counts

    if design.ploidy == 1:
        log10_likelihoods[:, :, 1] = np.nan
    likelihoods = Likelihoods(encode(log10_likelihoods), sizes)
    counts, (chrom, pos, name, ref, alt) = effective_counts(likelihoods, reads), sites
    missing = np.where(sizes > 0, likelihoods.unread_shares(), ~counts.any(axis=2))
    return Records(SnpBlock(chrom, pos, name, ref, alt, counts, likelihoods), fates, missing)

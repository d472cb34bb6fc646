"""Matching samples that a file only numbers, such as ANGSD's Ind0, Ind1, …, to the samples table.

`names` are the file's names for its samples, and `source` is its reader. Matching adds to the reader's notes
and warnings, and sets its `samples_by_order` if the match rests on the order of the samples.
"""

from collections.abc import Sequence

from bayenv_core.errors import InputError
from bayenv_core.study.doubts import Doubt
from bayenv_core.user_tables.names import abridged
from bayenv_core.user_tables.numbering import angsd_numbers, are_angsd_names
from bayenv_core.variants.columns.labels import NAME_COLUMN, original_spellings
from bayenv_core.variants.source import Source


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

"""What the variants' own names for the samples settle: which column names them, and who is left."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from bayenv_core.errors import InputError
from bayenv_core.study.tables.samples import Samples, id_rank
from bayenv_core.user_tables.names import listing
from bayenv_core.user_tables.numbering import first_numbers
from bayenv_core.user_tables.numbers import is_missing, is_number


def _renamings(samples: Samples, held: Collection[str]) -> dict[str, dict[str, str]]:
    """By heading, for each other column of ids: the name in it of every sample that the variants hold."""
    renamings = {}
    for column, heading in enumerate(samples.table.header):
        cells = {sample: row.cells[column] for sample, row in samples.rows.items()}
        found = {sample: cell for sample, cell in cells.items() if cell in held and not is_missing(cell)}
        is_key = all(cell == sample for sample, cell in cells.items()) or cells == samples.population
        # Numbers join by chance, so their column must be called an id.
        telling = id_rank(heading) or not all(map(is_number, found.values()))
        if found and telling and not is_key and len(set(found.values())) == len(found):
            renamings[heading] = found
    return renamings


def _joining_heading(samples: Samples, held: Collection[str]) -> str:
    """Of the column that has the most of `held`."""
    shifted = first_numbers(held, samples.rows)
    joins = {samples.heading: {sample: sample for sample in samples.rows if sample in held and not shifted}}
    joins |= _renamings(samples, held)
    best = max(joins, key=lambda heading: len(joins[heading]))
    most = len(joins[best])
    if 2 * most <= min(len(samples.rows), len(held)):  # as in a column of mothers or of replicates
        return samples.heading
    owners = {name: sample for sample, name in joins[best].items()}
    rivals = [
        heading
        for heading, found in joins.items()
        if 2 * len(found) > most and any(owners.get(name, sample) != sample for sample, name in found.items())
    ]
    first, *others = sorted([best, *rivals], key=id_rank, reverse=True)
    if others and id_rank(others[0]) == id_rank(first):
        problem = f"The columns {listing([first, *others])} each have the variants' samples, in other rows."
        raise InputError(
            problem, "Call the right one `sample`.", samples.table.path, samples.table.header_line
        )
    return first


def named_as_held(samples: Samples, held: Collection[str], notes: list[str]) -> Samples:
    """Under the names of the column of ids that the variants use."""
    table, heading = samples.table, _joining_heading(samples, held)
    if heading == samples.heading:
        return samples
    notes.append(f"{table.path}: the samples go by column {heading!r}, which has the variants' names.")
    cells = {sample: row.cells[table.header.index(heading)] for sample, row in samples.rows.items()}
    times = Counter(cells.values())
    # A sample with no name there stays absent, even if its first name is another sample's second.
    names = {
        sample: f"{sample} (no {heading})" if is_missing(cell) or times[cell] > 1 else cell
        for sample, cell in cells.items()
    }
    return Samples(
        table,
        {names[sample]: row for sample, row in samples.rows.items()},
        {names[sample]: population for sample, population in samples.population.items()},
        [names[sample] for sample in samples.order],
        heading,
    )


def absent_populations(
    populations: Sequence[str], samples: Mapping[str, str], held: Collection[str]
) -> list[str]:
    """Those none of whose samples is among `held`. If no name joins, the names are at fault instead."""
    present = {population for sample, population in samples.items() if sample in held}
    if not present or first_numbers(held, samples):
        return []
    listed = set(samples.values())
    return [name for name in populations if name in listed and name not in present]

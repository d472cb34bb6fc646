"""Matching the samples table to `held`, the sample names that the variant files hold."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from bayenv_core.errors import InputError
from bayenv_core.study.tables.samples import Samples, id_rank
from bayenv_core.user_tables.names import listing
from bayenv_core.user_tables.numbering import first_numbers
from bayenv_core.user_tables.numbers import is_missing, is_number


def _other_id_columns(samples: Samples, held: Collection[str]) -> dict[str, dict[str, str]]:
    """Return heading → {sample: its id in that column} for other columns with ids that are in `held`."""
    renamings = {}
    for column, heading in enumerate(samples.table.header):
        cells = {sample: row.cells[column] for sample, row in samples.rows.items()}
        found = {sample: cell for sample, cell in cells.items() if cell in held and not is_missing(cell)}
        is_key = all(cell == sample for sample, cell in cells.items()) or cells == samples.population
        # Numbers can match by chance, so a column of them counts only if its heading says that it is an id.
        convincing = id_rank(heading) or not all(map(is_number, found.values()))
        if found and convincing and not is_key and len(set(found.values())) == len(found):
            renamings[heading] = found
    return renamings


def _joining_heading(samples: Samples, held: Collection[str]) -> str:
    """Return the heading of the column of ids that matches `held` best.

    If two columns match well but give the same name to different rows, the more explicit heading wins.
    """
    shifted = first_numbers(held, samples.rows)  # set if one list counts from 0 and the other from 1
    joins = {samples.heading: {sample: sample for sample in samples.rows if sample in held and not shifted}}
    joins |= _other_id_columns(samples, held)
    best = max(joins, key=lambda heading: len(joins[heading]))
    most = len(joins[best])
    # So few matches may be a column of mothers or replicates.
    if 2 * most <= min(len(samples.rows), len(held)):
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


def renamed_to_match_variants(samples: Samples, held: Collection[str], notes: list[str]) -> Samples:
    """Return the samples, renamed after the column of ids that the variants use. Appends to `notes`."""
    table, heading = samples.table, _joining_heading(samples, held)
    if heading == samples.heading:
        return samples
    notes.append(f"{table.path}: the samples go by column {heading!r}, which has the variants' names.")
    cells = {sample: row.cells[table.header.index(heading)] for sample, row in samples.rows.items()}
    times = Counter(cells.values())
    # A sample with no unique id there gets a name that matches nothing, as its old one may be another's id.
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
    """Return the populations that have samples, none of which is in `held`.

    `samples` maps each sample to its population. The list is empty if the names seem wrong instead: none
    matches, or their numbers are off by one.
    """
    present = {population for sample, population in samples.items() if sample in held}
    if not present or first_numbers(held, samples):
        return []
    listed = set(samples.values())
    return [name for name in populations if name in listed and name not in present]

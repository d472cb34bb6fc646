"""Reading the samples table's `sex` column, which is used to look for sex-linked SNPs if it is there."""

from collections.abc import Collection

from bayenv_core.study.tables.samples import Samples
from bayenv_core.user_tables.names import listing, plain
from bayenv_core.user_tables.numbers import is_missing
from bayenv_core.user_tables.table import Table

# 1 and 2 are PLINK's codes. The checks only compare the two sexes, so swapped codes would do no harm.
_IS_FEMALE = dict.fromkeys(("f", "female", "2", "♀"), True) | dict.fromkeys(("m", "male", "1", "♂"), False)
_UNKNOWN = {"u", "unknown", "?", "0", "-9", "j", "juvenile"}


def unknown_sexes(table: Table, column: int) -> set[str]:
    """Return the cells that stand for an unknown sex, if this is the column of sexes."""
    if plain(table.header[column]) != "sex":
        return set()
    cells = {row.cells[column] for row in table.rows}
    zero_is_a_sex = {cell.casefold() for cell in cells if not is_missing(cell)} - (_UNKNOWN - {"0"}) == {
        "0",
        "1",
    }
    return {cell for cell in cells if cell.casefold() in _UNKNOWN and not (cell == "0" and zero_is_a_sex)}


def read_sexes(
    samples: Samples, populations: Collection[str], notes: list[str], warnings: list[str]
) -> dict[str, bool]:
    """Return sample → whether it is female, for the samples of known sex in `populations`.

    The result is empty unless both sexes are present. Appends to `notes` and `warnings`.
    """
    table = samples.table
    column = next((number for number, heading in enumerate(table.header) if plain(heading) == "sex"), None)
    if column is None:
        return {}
    given = {
        sample: row.cells[column].casefold()
        for sample, row in sorted(samples.rows.items())
        if samples.population[sample] in populations and not is_missing(row.cells[column])
    }
    words = _IS_FEMALE | ({"0": True} if set(given.values()) == {"0", "1"} else {})
    if odd := sorted(set(given.values()) - set(words) - _UNKNOWN):
        warnings.append(
            f"{table.path}: the column {table.header[column]!r} has {listing(odd)}, which counts as "
            "unknown. Write F or M."
        )
    females = {sample: words[word] for sample, word in given.items() if word in words}
    if len(set(females.values())) < 2:
        return {}
    notes.append(f"{table.path}: the sex of {len(females):,} samples is used to look for sex-linked SNPs.")
    return females

"""Reading the levels of a categorical column, and refusing text that is not really categorical."""

import re
import unicodedata
from collections import Counter

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.user_tables.names import listing, suggestion
from bayenv_core.user_tables.rows import Row
from bayenv_core.user_tables.table import Table

_STARTS_AS_NUMBER = re.compile(r"(?:[<>≤≥~≈$€£]|ca?\.)?\s*[-+−–]?[.,]?\d")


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


def read_levels(
    table: Table, column: int, groups: dict[str, list[Row]], wanted: str | None, numbered: bool = False
) -> Counter[str]:
    """Return the column's levels in alphabetical order, each with the number of populations that have it.

    `groups` has each population's rows. More than two levels are refused if they look like measurements or
    ids, unless the user names a `wanted` level, as in `column=level`, or the levels are known to be
    `numbered`.
    """
    name = table.header[column]
    lines: dict[str, int] = {}
    for row in sorted(row for rows in groups.values() for row in rows):
        lines.setdefault(table.text(row, column), row.line)
    refuse_respelt(lines, f"Covariate {name!r}", table.path)
    found = Counter(level for rows in groups.values() for level in {row.cells[column] for row in rows})
    found = Counter({level: found[level] for level in sorted(found, key=str.casefold)})
    if wanted is not None and wanted not in found:
        problem = f"No population analysed has the level {wanted!r} of covariate {name!r}."
        raise InputError(problem, suggestion(wanted, found), table.path)
    if wanted is not None or numbered or len(found) <= 2:
        return found
    measured = [level for level in lines if _STARTS_AS_NUMBER.match(level)]
    if 2 * len(measured) > len(lines):
        raise InputError(
            f"Covariate {name!r} has {listing(measured, 3)}, which are neither numbers nor names of groups.",
            "Give the numbers alone, with any unit in the header. For groups, start each with a letter.",
            table.path,
            lines[measured[0]],
        )
    lone = sum(populations == 1 for populations in found.values())
    if 2 * lone > len(groups):
        raise InputError(
            f"Covariate {name!r} is text with {len(found):,} levels, of which {lone:,} are in one "
            f"population only: {listing(lines, 6)}.",
            "These are names rather than groups. Give numbers, or groups of several populations.",
            table.path,
        )
    return found

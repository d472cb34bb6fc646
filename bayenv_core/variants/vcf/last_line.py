"""Judging whether a VCF's last line, when it has no line end, is complete or was cut short.

`cell` is the last sample's cell, split at its colons. `others` holds the line's other sample cells, split
alike.
"""

import re

from bayenv_core.variants.text.lines import decode

_FORMAT = 8  # the index of the FORMAT column


def _ploidy(genotype: str) -> int:
    return len(re.split("[/|]", genotype.lstrip("/|")))


def _is_called(cell: list[str]) -> bool:
    return cell[0] != "NA" and bool(cell[0].strip("./|"))


def _lost_copies(cell: list[str], others: list[list[str]], above: list[str] | None) -> bool:
    """Return whether a call has too few alleles, as when 0/1 is cut to 0.

    It is compared with the same sample's call on the line `above`, or failing that with the `others`.
    """
    beside = max((_ploidy(other[0]) for other in others if _is_called(other)), default=None)
    if above and _is_called(above):
        return _ploidy(cell[0]) < _ploidy(above[0])
    return beside is not None and _ploidy(cell[0]) < beside and cell not in others


def _lost_digits(fields: dict[str, str]) -> bool:
    """Return whether the last read count may have lost a digit: ten times it would still fit within DP.

    `fields` maps each FORMAT key to its value in the last sample's cell.
    """
    last = next(reversed(fields))
    keys = {"AD": ("RD", "AD"), "AO": ("RO", "AO"), "ADr": ("ADf", "ADr"), "ADb": ("ADf", "ADr", "ADb")}
    reads = ",".join(fields[key] for key in keys.get(last, ()) if key in fields).split(",")
    if not (reads[-1].isdecimal() and fields.get("DP", "").isdecimal() and int(reads[-1])):
        return False
    return sum(int(count) for count in reads if count.isdecimal()) + 9 * int(reads[-1]) <= int(fields["DP"])


def seems_whole(last: bytes, before: bytes, samples: int) -> bool:
    """Return whether the line `last` looks complete beside its other samples and the line `before` it."""
    line, previous = (decode(text).removesuffix("\t").split("\t") for text in (last, before))
    if len(line) != _FORMAT + 1 + samples or line[-1][-1:] in ":,/|":
        return False
    # With every column present, only the last sample's cell can have been cut.
    keys, *others, cell = (text.split(":") for text in line[_FORMAT:])
    comparable = len(previous) == len(line) and previous[0] == line[0]
    above = previous[-1].split(":") if comparable else None
    if len(cell) == 1 and keys[0] == "GT" and _lost_copies(cell, others, above):
        return False
    if len(cell) < len(keys):  # VCF lets a cell omit its last fields, as is common with no call
        return (len(cell) == 1 and not _is_called(cell)) or any(
            len(other) == len(cell) and _is_called(other) == _is_called(cell) for other in others
        )
    lists = [other[-1].count(",") for other in others if len(other) == len(keys) and other[-1] != "."]
    if cell[-1] != "." and cell[-1].count(",") < min(lists, default=0):
        return False
    return not _lost_digits(dict(zip(keys, cell, strict=False)))

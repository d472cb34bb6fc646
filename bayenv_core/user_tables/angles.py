"""Longitudes and latitudes as people write them: -51.3, 51,3 W, 51°17'52"W, S 29 01.58."""

import re

_SPELLINGS = str.maketrans("−–－,．º˚′’´″”", "---..°°'''\"\"")
_NUMBER = r"\d+(?:\.\d*)?|\.\d+"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW])? ?(?P<sign>[+-])? ?(?P<degrees>{_NUMBER})"
    rf"(?:(?: ?[°d:] ?| )(?P<minutes>{_NUMBER})(?:(?: ?['m:] ?| )(?P<seconds>{_NUMBER}) ?(?:\"|'')?| ?['m])?"
    r"| ?[°d])? ?(?P<after>[NSEW])?",
    re.IGNORECASE,
)
_LETTERED_SECONDS = re.compile(r"(m ?[\d.]+)s")  # the s of 29d01m35s is not south
_SCIENTIFIC = re.compile(r"[+-]?\d+(\.\d+)?[eE][+-]\d\d?")


def read_angle(cell: str) -> tuple[float, str] | None:
    """Return signed degrees and the hemisphere's letter (or ""), or None if the cell is not an angle."""
    text = _LETTERED_SECONDS.sub(r'\1"', " ".join(cell.translate(_SPELLINGS).removeprefix("'").split()))
    if _SCIENTIFIC.fullmatch(text):
        return float(text), ""
    match = _ANGLE.fullmatch(text)
    if not match or (match["before"] and match["after"]):
        return None
    parts = [float(part) for part in match.group("degrees", "minutes", "seconds") if part]
    hemisphere = (match["before"] or match["after"] or "").upper()
    if any(part >= 60 for part in parts[1:]) or not all(part.is_integer() for part in parts[:-1]):
        return None
    if match["sign"] == "-" and hemisphere in ("N", "E"):
        return None
    degrees = sum(part / 60**power for power, part in enumerate(parts))
    return -degrees if match["sign"] == "-" or hemisphere in ("S", "W") else degrees, hemisphere

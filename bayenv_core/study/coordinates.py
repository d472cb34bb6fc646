"""Where the populations were sampled, from the longitude and latitude of either table.

A site is a row, of a population or of a sample, with both coordinates. `kept` names the populations that are
analysed. Functions that take `warnings` append to that list.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.io.names import listing, plain
from bayenv_core.io.tables import Row, Table
from bayenv_core.io.values import is_missing
from bayenv_core.study.populations import Populations
from bayenv_core.study.samples import Samples

# Longitudes and latitudes as people write them: -51.3, 51,3 W, 51°17'52"W, S 29 01.58.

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


class _Axis(NamedTuple):
    name: str
    stems: str  # a regular expression for the axis in a heading
    letter: str  # its heading on a plot: x or y
    hemispheres: str  # the positive one first
    limit: int  # the largest absolute value, in degrees


_AXES = (
    _Axis("longitude", "longitude|long|lon|lng", "x", "EW", 360),
    _Axis("latitude", "latitude|lat", "y", "NS", 90),
)
# Words that may surround the axis in a column's name, as in decimalLatitude.
_EXTRAS = "(?:decimal|dec|dd|dms|degrees|degree|deg|wgs84|gps|site|population|pop|mean|º)*"
_HEMISPHERE = re.compile(r"[\W_º](n|s|e|w|north|south|east|west)\W*$", re.IGNORECASE)
_Member = tuple[str, str, Row]  # the name of a population or a sample, its population, and its row


class Site(NamedTuple):
    name: str  # of the population or the sample
    population: str
    longitude: float  # from −180 to 180
    latitude: float
    line: int


@dataclass(frozen=True)
class Sites:
    path: PathArg
    sites: list[Site]  # the rows that give both coordinates

    def centres(self, populations: Sequence[str]) -> list[list[float] | None]:
        """Return each population's mean [longitude, latitude], or None if it has no site."""
        grouped: dict[str, list[Site]] = {name: [] for name in populations}
        for site in self.sites:
            grouped[site.population].append(site)
        return [_centre(sites) if sites else None for sites in grouped.values()]


def _wrapped(longitude: float) -> float:
    """Return the same longitude within −180 to 180."""
    return longitude if -180 <= longitude <= 180 else (longitude + 180) % 360 - 180


def _centre(sites: list[Site]) -> list[float]:
    first = sites[0]  # averaging offsets from one site works across the date line
    east = math.fsum(_wrapped(site.longitude - first.longitude) for site in sites) / len(sites)
    north = math.fsum(site.latitude - first.latitude for site in sites) / len(sites)
    return [_wrapped(first.longitude + east), first.latitude + north]


def _column(table: Table, axis: _Axis, letters: bool) -> int | None:
    """Return the column that holds this axis, or None. With `letters`, `x` or `y` may name it."""
    pattern = re.compile(f"{_EXTRAS}(?:{axis.stems}){_EXTRAS}")
    usual = {plain(name) for name in table.header if pattern.fullmatch(plain(_HEMISPHERE.sub("", name)))}
    return table.find({axis.name}, usual, {axis.letter} if letters else ())


def _degrees(table: Table, column: int, row: Row, axis: _Axis) -> tuple[float, str]:
    """Return a cell's signed degrees and its hemisphere's letter (or ""), refusing an impossible angle."""
    cell = row.cells[column]
    what = f"Column {table.header[column]!r} has {cell[:60]!r}"
    if (angle := read_angle(cell)) is None:
        cure = "Write decimal degrees, as in -51.298, or degrees and minutes, as in 51°17'52\"W."
        raise InputError(f"{what}, which is not a {axis.name}.", cure, table.path, row.line)
    degrees, hemisphere = angle
    if hemisphere not in axis.hemispheres or axis.limit < abs(degrees) <= 360:
        cure = "Longitude and latitude seem to be swapped: exchange the columns' names."
        raise InputError(f"{what}, which is not a {axis.name}.", cure, table.path, row.line)
    if abs(degrees) > axis.limit:
        cure = "Give degrees (WGS 84), not metres. Mark degrees and minutes, as in 51°17.9'."
        raise InputError(f"{what}, which is too large for a {axis.name}.", cure, table.path, row.line)
    return angle


def _angles(table: Table, column: int, rows: list[Row], axis: _Axis) -> list[float]:
    """Return the column's signed degrees in `rows`, allowing for a hemisphere named in its heading."""
    angles = [_degrees(table, column, row, axis) for row in rows]
    marked = _HEMISPHERE.search(table.header[column])
    # Under `longitude (°W)`, 91 is west. So is -91, unless the column also has positive numbers.
    west_or_south = marked and marked[1][0].upper() == axis.hemispheres[1]
    if west_or_south and any(degrees > 0 and not hemisphere for degrees, hemisphere in angles):
        return [degrees if hemisphere else -degrees for degrees, hemisphere in angles]
    return [degrees for degrees, _ in angles]


def _sites(table: Table, lon_column: int, lat_column: int, members: list[_Member]) -> Sites:
    """Read the coordinates of `members` from the two columns, refusing any that cannot be read."""
    rows = [row for _, _, row in members]
    points = zip(
        _angles(table, lon_column, rows, _AXES[0]), _angles(table, lat_column, rows, _AXES[1]), strict=True
    )
    sites = [
        Site(name, population, _wrapped(longitude), latitude, row.line)
        for (name, population, row), (longitude, latitude) in zip(members, points, strict=True)
    ]
    return Sites(table.path, sites)


def _located(
    populations: Populations, samples: Samples | None, kept: Sequence[str], letters: bool
) -> tuple[Table, int, int, list[_Member]] | None:
    """Return the first table with coordinates, its longitude and latitude columns, and the rows with both.

    With `letters`, the columns may also be called `x` and `y`.
    """
    analysed = set(kept)
    sources = [(populations.table, [(name, name, populations.rows[name]) for name in kept])]
    if samples:
        members = [(name, samples.population[name], row) for name, row in samples.rows.items()]
        sources.append((samples.table, [member for member in members if member[1] in analysed]))
    for table, members in sources:
        lon_column, lat_column = (_column(table, axis, letters) for axis in _AXES)
        if lon_column is not None and lat_column is not None:
            filled = [
                m
                for m in members
                if not (is_missing(m[2].cells[lon_column]) or is_missing(m[2].cells[lat_column]))
            ]
            return table, lon_column, lat_column, filled
    return None


def read_sites(populations: Populations, samples: Samples | None, kept: Sequence[str]) -> Sites:
    """Read the sites at which rasters are sampled. Any coordinate that cannot be read is an error."""
    if found := _located(populations, samples, kept, letters=True):
        return _sites(*found)
    raise InputError(
        f"No columns give the sites' coordinates. The columns are {listing(populations.table.header, 30)}.",
        "Add `longitude` and `latitude`, here or to the samples table.",
        populations.table.path,
        populations.table.header_line,
    )


def _readable_sites(
    table: Table, lon_column: int, lat_column: int, members: list[_Member], warnings: list[str]
) -> Sites:
    """Return the sites that can be read and warn of the others, or raise if half or more cannot."""
    faults = {}
    for member in members:
        try:
            _sites(table, lon_column, lat_column, [member])
        except InputError as error:
            faults[member[0]] = error
    # So many faults mean that the columns are swapped or in metres, so the other rows are wrong too.
    if faults and 2 * len(faults) >= len(members):
        raise next(iter(faults.values()))
    if faults:
        warnings.append(
            f"{next(iter(faults.values()))} Until then, no coordinates are used for {listing(faults)}."
        )
    return _sites(table, lon_column, lat_column, [member for member in members if member[0] not in faults])


def known_coordinates(
    populations: Populations, samples: Samples | None, kept: Sequence[str], warnings: list[str]
) -> list[list[float] | None]:
    """Return each population's [longitude, latitude] or None. Unreadable ones only give a warning."""
    try:
        if found := _located(populations, samples, kept, letters=False):
            return _readable_sites(*found, warnings).centres(kept)
    except InputError as error:
        warnings.append(f"{error} Until then, no coordinates are used.")
    return [None] * len(kept)

"""Which band is meant by a covariate's name.

A band is one layer of a raster file, and its description is the name that the file gives it. `chosen` maps
each covariate to its band.
"""

import re
import shlex
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.io.names import best_named, listing
from bayenv_core.rasters.geotiff import Raster, describe

# The 19 bioclimatic variables, under the names that WorldClim and CHELSA give their files and bands.

VARIABLES = 19
_NAMED = re.compile(r"bio(?:c|clim)?[\W_]*\d\d?(?!\d)", re.IGNORECASE)
_PUBLISHED = re.compile(
    r"(?:wc2[._]\d_[\d.]+[sm]_bio_|wc2[._]0_bio_[\d.]+[sm]_|wc2[._]\d_.*_bioc_.*_(?=\d\d?$)"
    r"|chelsa_bio10_(?=\d\d?(?!\d))|chelsa_bio_?)(\d\d?)(?!\d)",  # CHELSA 1.2 calls bio1 bio10_01
    re.IGNORECASE,
)
_NUMBERED_BY_WORLDCLIM = re.compile(r"wc2[._]?(?:.*_)?(\d\d?)")
_FUTURE = re.compile(r"(?<![a-z])bioc(?![a-z])", re.IGNORECASE)
_OF_WORLDCLIM = re.compile(r"wc2|ssp\d{3}", re.IGNORECASE)


def looks_bioclimatic(name: str) -> bool:
    """Whether the name contains something like `bio1`, `BIO_12` or `bioclim 5`."""
    return bool(_NAMED.search(name))


def published_variable(name: str) -> str | None:
    """Return `bio_1` for `wc2.1_30s_bio_1` or `CHELSA_bio1_1981-2010_V.2.1`, and None for other names."""
    found = _PUBLISHED.search(name)
    return f"bio_{int(found[1])}" if found else None


def future_variable(file_stem: str, description: str, number: int, bands: int) -> str | None:
    """Return the variable, such as `bio_1`, in a band of a WorldClim future climate file, or else None.

    The band has this `description` and this `number`, from 1, among the file's `bands` bands.
    """
    if not _FUTURE.search(file_stem):
        return None
    # Prefer the number in the description, which stays right if bands are dropped or reordered.
    if found := _NUMBERED_BY_WORLDCLIM.fullmatch(description):
        return f"bio_{int(found[1])}"
    whole = bands == VARIABLES and _OF_WORLDCLIM.search(file_stem)
    return f"bio_{number}" if whole and not description else None


_PLACEHOLDER = re.compile(r"(band|layer|lyr)?[ ._]?\d*", re.IGNORECASE)  # a description that says nothing
_SORTED_AS_TEXT = 10  # from this many files on, the alphabet puts 10 before 2


@dataclass(frozen=True)
class Band:
    """One band of a raster, with the names by which a covariate can refer to it."""

    raster: Raster
    index: int  # from 0
    names: tuple[str, ...]  # its description, then any name derived from the file's name
    numbered: bool = False  # the file does not name it, so its name was made from its number

    @property
    def variable(self) -> str | None:
        """The bioclimatic variable, such as `bio_1`, if the band has a WorldClim or CHELSA name."""
        return None if self.numbered else next(filter(None, map(published_variable, self.names)), None)

    def __str__(self) -> str:
        return f"band {self.index + 1} ({self.names[0]}) of {self.raster.path}"


def _band(raster: Raster, index: int) -> Band:
    """Name a band by its description and its file's name, or failing both by its number."""
    description, stem = " ".join((raster.descriptions[index] or "").split()), Path(raster.path).stem
    own, bands = "" if _PLACEHOLDER.fullmatch(description) else description, len(raster.data_bands)
    from_file = stem if bands == 1 else future_variable(stem, own, index + 1, bands)
    if names := tuple(filter(None, (own, from_file))):
        return Band(raster, index, names)
    return Band(raster, index, (f"{stem}_{index + 1}", *filter(None, [description])), numbered=True)


def list_bands(paths: Iterable[PathArg]) -> list[Band]:
    """Read the files' metadata, and return all their bands but the alpha (transparency) ones."""
    return [_band(raster, index) for raster in map(describe, paths) for index in raster.data_bands]


def naming_cure(band: Band, name: str) -> str:
    """Return the advice, for a message, on how to give the name `name` to a band in `band`'s file."""
    command = f"rio edit-info --bidx N --description {shlex.quote(name)} {shlex.quote(band.raster.path)}"
    return f"Name its bands: with N for the number of the right band, run `{command}`."


def unknown_order(band: Band) -> str:
    """Return the sentence that explains why a band's number does not identify its variable."""
    return (
        f"{band.raster.path} does not name its bands, and band {band.index + 1} need not be variable "
        f"{band.index + 1}: files that are stacked by name come in the order 1, 10, 11, …, 2."
    )


def find_band(
    covariate: str, bands: Sequence[Band], in_part: bool = True, rivals: Collection[str] = ()
) -> Band | None:
    """Return the band called `covariate` or, with `in_part`, one whose name contains it; or else None.

    `rivals` name the study's other variables, whose bands are not taken for this one.
    Several matches are refused, as is a guess at a bioclimatic variable from a band's number.
    """

    def names_of(band: Band) -> tuple[str, ...]:
        by_variable = in_part and looks_bioclimatic(covariate) and not published_variable(covariate)
        if by_variable and band.variable and not best_named(covariate, {0: band.names}, in_part=False):
            return ("", band.variable)  # so as not to match a version or a year in the name
        return band.names

    indexes = best_named(covariate, dict(enumerate(map(names_of, bands))), rivals, in_part)
    found = [bands[index] for index in indexes]
    if len(found) > 1:
        raise InputError(
            f"Covariate {covariate!r} could be {found[0]} or {found[1]}.",
            "Give its whole name, or list only one of the files. Merge tiles into one file first.",
        )
    if found and found[0].numbered and looks_bioclimatic(covariate) and covariate not in found[0].names:
        problem = f"No band is known to be {covariate!r}. {unknown_order(found[0])}"
        raise InputError(problem, naming_cure(found[0], covariate))
    return found[0] if found else None


def bands_named(covariates: Iterable[str], paths: Iterable[PathArg]) -> dict[str, Band]:
    """Return the band of each covariate that the files have."""
    bands = list_bands(paths)
    return {name: band for name in covariates if (band := find_band(name, bands))}


def band_listing(bands: Iterable[Band]) -> str:
    return f"The bands are {listing((band.names[0] for band in bands), 20)}."


def band_notes(chosen: Mapping[str, Band]) -> list[str]:
    """Return a note per file on which band each covariate is, where the band's description differs."""

    def described(name: str, band: Band) -> str:
        return f"{name!r} is band {band.index + 1}" + f" ({band.names[0]})" * (name != band.names[0])

    guessed = {name: band for name, band in chosen.items() if name != band.raster.descriptions[band.index]}
    return [
        f"{raster.path}: {', '.join(described(name, chosen[name]) for name in indexes)}."
        for raster, indexes in by_file(guessed)
    ]


def order_warnings(chosen: Mapping[str, Band]) -> list[str]:
    """Return a warning for each file in which a band's number may be mistaken for a variable's."""
    doubtful = {
        band.raster.path: (name, band)
        for name, band in chosen.items()
        if band.numbered
        and (
            looks_bioclimatic(name)
            or (name not in band.names and len(band.raster.data_bands) >= _SORTED_AS_TEXT)
        )
    }
    return [
        f"{name!r} only stands for a band's number. {unknown_order(band)} {naming_cure(band, name)}"
        for name, band in doubtful.values()
    ]


def by_file(bands: Mapping[str, Band]) -> list[tuple[Raster, dict[str, int]]]:
    """Group the bands by file, as (raster, {covariate: band index}) pairs."""
    files: dict[str, tuple[Raster, dict[str, int]]] = {}
    for name, band in bands.items():
        files.setdefault(band.raster.path, (band.raster, {}))[1][name] = band.index
    return list(files.values())

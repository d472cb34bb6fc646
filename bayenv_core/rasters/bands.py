"""Which band is meant by a covariate's name."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.rasters.geotiff import Raster, describe
from bayenv_core.typed.names import listing

_PLACEHOLDER = re.compile(r"(band|layer|lyr)?[ ._]?\d*", re.IGNORECASE)
_BIOCLIM_BANDS = 19


@dataclass(frozen=True)
class Band:
    raster: Raster
    index: int  # from 0
    names: tuple[str, ...]  # its own, then any from its file's name

    def __str__(self) -> str:
        return f"band {self.index + 1} ({self.names[0]}) of {self.raster.path}"


def words(name: str) -> tuple[str, ...]:
    """`bio_1`, `BIO01` and `bio 1` are all (bio, 1)."""
    found = re.findall(r"[^\W\d_]+|\d+", name.casefold())
    return tuple(word.lstrip("0") or "0" for word in found)


def _names(raster: Raster, index: int) -> tuple[str, ...]:
    own, stem, bands = raster.descriptions[index] or "", Path(raster.path).stem, len(raster.data_bands)
    names = [] if _PLACEHOLDER.fullmatch(own) else [" ".join(own.split())]
    if bands == 1:
        names.append(stem)
    elif bands == _BIOCLIM_BANDS and "bioc" in words(stem) and "bio" not in words(own):
        names.append(f"bio_{index + 1}")  # WorldClim's futures only number theirs
    return tuple(names or [f"{stem}_{index + 1}", *filter(None, [own])])


def list_bands(paths: Iterable[PathArg]) -> list[Band]:
    rasters = map(describe, paths)
    return [Band(r, index, _names(r, index)) for r in rasters for index in r.data_bands]


def _holds(name: str, wanted: tuple[str, ...]) -> bool:
    have = words(name)
    return any(have[start : start + len(wanted)] == wanted for start in range(len(have)))


def find_band(covariate: str, bands: Sequence[Band], in_part: bool = True) -> Band | None:
    """The band of this name or, with `in_part`, the one with it in its name, as `wc2.1_30s_bio_1` has."""
    wanted = words(covariate)
    choices = [
        [band for band in bands if covariate == band.names[0]],
        [band for band in bands if wanted in map(words, band.names)],
        [band for band in bands if in_part and wanted and any(_holds(name, wanted) for name in band.names)],
    ]
    found = next(filter(None, choices), [])
    if len(found) > 1:
        raise InputError(
            f"Covariate {covariate!r} could be {found[0]} or {found[1]}.",
            "Give its whole name, or list only one of the files. Merge tiles into one file first.",
        )
    return found[0] if found else None


def bands_named(covariates: Iterable[str], paths: Iterable[PathArg]) -> dict[str, Band]:
    """Of those covariates that the files have."""
    bands = list_bands(paths)
    return {name: band for name in covariates if (band := find_band(name, bands))}


def band_listing(bands: Iterable[Band]) -> str:
    return f"The bands are {listing((band.names[0] for band in bands), 20)}."


def band_notes(chosen: Mapping[str, Band]) -> list[str]:
    """Which band each covariate was taken to be, where their names alone do not say."""
    guessed = {name: band for name, band in chosen.items() if name != band.raster.descriptions[band.index]}
    return [
        f"{raster.path}: "
        + ", ".join(f"{name!r} is band {index + 1}" for name, index in indexes.items())
        + "."
        for raster, indexes in by_file(guessed)
    ]


def by_file(bands: Mapping[str, Band]) -> list[tuple[Raster, dict[str, int]]]:
    """Each file once, with the index of each covariate's band in it."""
    files: dict[str, tuple[Raster, dict[str, int]]] = {}
    for name, band in bands.items():
        files.setdefault(band.raster.path, (band.raster, {}))[1][name] = band.index
    return list(files.values())

"""The 19 bioclimatic variables, under the names that WorldClim and CHELSA give their files and bands."""

import re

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

"""Matching today's covariates to the bands and columns of a scenario, which may spell them differently.

A scenario is another environment for the same sites, such as a future climate. A band is one layer of a
raster file. The bioclimatic variables are WorldClim's and CHELSA's `bio_1` to `bio_19`.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bayenv_core.errors import InputError
from bayenv_core.rasters.bands import Band, find_band, naming_cure, unknown_order
from bayenv_core.rasters.bioclim import looks_bioclimatic, published_variable
from bayenv_core.study.covariates.columns import GroupedTable
from bayenv_core.user_tables.matching import best_named, find_in_name, words
from bayenv_core.user_tables.table import Table


@dataclass(frozen=True)
class Today:
    """The present-day covariates, with the tables and raster bands that they were chosen from."""

    covariates: Sequence[str]
    tables: Sequence[GroupedTable]
    bands: Sequence[Band]  # all of them, tested or not
    chosen: Mapping[str, Band]  # by covariate

    def spellings(self, name: str) -> list[str]:
        """Return the names to look for: `name`, then its bioclimatic variable if no other covariate is it."""

        def variable(each: str) -> str | None:
            return self.chosen[each].variable if each in self.chosen else published_variable(each)

        own = variable(name)
        return [name, own] if own and list(map(variable, self.covariates)).count(own) == 1 else [name]

    def rivals(self, name: str) -> set[str]:
        """Return the names of all other variables, tested or not, which must not be mistaken for `name`."""
        headings = {heading for grouped in self.tables for heading in grouped.table.header}
        if band := self.chosen.get(name):
            # If this band is x_T5 and goes by T5, then its sibling x_T6 also goes by T6.
            prefixes = {found.before for own in band.names if (found := find_in_name(name, own))} | {""}
            others = (other for each in self.bands if each != band for other in each.names)
            known = {other.removeprefix(prefix) for other in others for prefix in prefixes}
            # A similarly named column is taken for a copy of this band, unless one has the exact name.
            known |= {heading for heading in headings if name in headings or words(heading) != words(name)}
            known -= set(band.names)
        else:
            known = {other for each in self.bands for other in each.names if words(other) != words(name)}
            known |= {each for each in headings if name in headings or each.casefold() != name.casefold()}
        return (known | set(self.covariates)) - {name}

    def band_for(self, name: str, bands: Sequence[Band], in_part: bool) -> Band | None:
        """Return the one of a scenario's `bands` that holds today's covariate `name`, or None.

        With `in_part`, the name may be only a part of the band's. For a bioclimatic name, a match is refused
        if just one of the two bands, today's or the scenario's, is known only by its number.
        """
        found = (find_band(spelling, bands, in_part, self.rivals(name)) for spelling in self.spellings(name))
        band, before = next(filter(None, found), None), self.chosen.get(name)
        if band and looks_bioclimatic(name) and band.numbered != bool(before and before.numbered):
            unnamed = before if before and before.numbered else band
            problem = f"Nothing shows that {band} is today's {name!r}. {unknown_order(unnamed)}"
            raise InputError(problem, naming_cure(unnamed, name))
        return band

    def column_for(self, name: str, table: Table) -> int | None:
        """Return the column of a scenario's `table` that holds today's covariate `name`, or None."""
        headings = {i: [each, published_variable(each) or each] for i, each in enumerate(table.header)}
        for spelling in self.spellings(name):
            if found := best_named(spelling, headings, self.rivals(name), in_part=False):
                return table.only(found)
        return None

    def shared_name(self, name: str, bands: Sequence[Band]) -> str | None:
        """Return the longest suffix of `name` that finds both today's band and one of `bands`, or None."""
        for gap in re.finditer(r"[\W_]+(?=[^\W\d_])", name) if name in self.chosen else ():
            end = name[gap.end() :]
            try:
                if find_band(end, self.bands) == self.chosen[name] and find_band(end, bands):
                    return end
            except InputError:
                continue
        return None

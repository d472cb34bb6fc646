"""Today's variables, as far as a scenario needs them to tell which of its own is which."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bayenv_core.errors import InputError
from bayenv_core.rasters.bands import Band, find_band, naming_cure, unknown_order
from bayenv_core.rasters.bioclim import looks_bioclimatic, published_variable
from bayenv_core.study.covariates.columns import GroupedTable
from bayenv_core.user_tables.matching import best_named, fit, words
from bayenv_core.user_tables.table import Table


@dataclass(frozen=True)
class Today:
    covariates: Sequence[str]
    tables: Sequence[GroupedTable]
    bands: Sequence[Band]  # all of them, tested or not
    chosen: Mapping[str, Band]  # by covariate

    def spellings(self, name: str) -> list[str]:
        """The covariate's name, and then that of its bioclimatic variable if no other covariate is that."""

        def variable(each: str) -> str | None:
            return self.chosen[each].variable if each in self.chosen else published_variable(each)

        own = variable(name)
        return [name, own] if own and list(map(variable, self.covariates)).count(own) == 1 else [name]

    def rivals(self, name: str) -> set[str]:
        """The names of all other variables, tested or not."""
        headings = {heading for grouped in self.tables for heading in grouped.table.header}
        if band := self.chosen.get(name):
            # The others of a series of files go by what follows its prefix, as this one does.
            prefixes = {found.before for own in band.names if (found := fit(name, own))} | {""}
            others = (other for each in self.bands if each != band for other in each.names)
            known = {other.removeprefix(prefix) for other in others for prefix in prefixes}
            # A column named alike, with none of the very name beside it, is a copy of this band.
            known |= {heading for heading in headings if name in headings or words(heading) != words(name)}
            known -= set(band.names)
        else:
            known = {other for each in self.bands for other in each.names if words(other) != words(name)}
            known |= {each for each in headings if name in headings or each.casefold() != name.casefold()}
        return (known | set(self.covariates)) - {name}

    def band_for(self, name: str, bands: Sequence[Band], in_part: bool) -> Band | None:
        """Among a scenario's `bands`."""
        found = (find_band(spelling, bands, in_part, self.rivals(name)) for spelling in self.spellings(name))
        band, before = next(filter(None, found), None), self.chosen.get(name)
        if band and looks_bioclimatic(name) and band.numbered != bool(before and before.numbered):
            unnamed = before if before and before.numbered else band
            problem = f"Nothing shows that {band} is today's {name!r}. {unknown_order(unnamed)}"
            raise InputError(problem, naming_cure(unnamed, name))
        return band

    def column_for(self, name: str, table: Table) -> int | None:
        """In a scenario's `table`."""
        headings = {i: [each, published_variable(each) or each] for i, each in enumerate(table.header)}
        for spelling in self.spellings(name):
            if found := best_named(spelling, headings, self.rivals(name), in_part=False):
                return table.only(found)
        return None

    def shared_name(self, name: str, bands: Sequence[Band]) -> str | None:
        """The longest end of a band's name that would find both it and one of a scenario's `bands`."""
        for gap in re.finditer(r"[\W_]+(?=[^\W\d_])", name) if name in self.chosen else ():
            end = name[gap.end() :]
            try:
                if find_band(end, self.bands) == self.chosen[name] and find_band(end, bands):
                    return end
            except InputError:
                continue
        return None

"""The base class of all readers of variants."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Mapping
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np

from bayenv_core.study.design import Design
from bayenv_core.study.doubts import Doubt
from bayenv_core.variants.blocks.calls import Individuals
from bayenv_core.variants.blocks.records import Records

Config = Mapping[str, Any]  # readers use `variants`, `format`, `reference` and `filters`
RecordStream = Generator[Records, None, None]


class Remark(NamedTuple):
    """A note or warning that is not yet worded, since its numbers must first be summed over all files."""

    text: str  # with a `{}` for each number
    numbers: list[int]
    is_warning: bool = True
    doubt: str = ""  # the name of the Doubt that it is, if it is a warning


def in_words(remarks: Iterable[Remark]) -> tuple[list[str], list[str]]:
    """Return the notes and the warnings. Remarks with the same text become one, with their numbers summed."""
    notes: dict[str, np.ndarray] = {}
    warnings: dict[str, np.ndarray] = {}
    for text, numbers, is_warning, doubt in remarks:
        text = Doubt(doubt, text) if doubt and is_warning else text
        sums = warnings if is_warning else notes
        sums[text] = sums.get(text, 0) + np.array(numbers, np.int64)

    def worded(text: str, numbers: np.ndarray) -> str:
        filled = text.format(*(f"{number:,}" for number in numbers))
        return Doubt(text.name, filled) if isinstance(text, Doubt) else filled

    return list(starmap(worded, notes.items())), list(starmap(worded, warnings.items()))


class Source(ABC):
    """A file of variants. The constructor checks its first lines against the study, or raises InputError."""

    def __init__(self, path: str, design: Design) -> None:
        self.path, self.design = path, design
        self.estimated_records = 0
        self.samples_per_population: dict[str, int] | None = None
        self.individuals = Individuals([], [])  # those that the study lists, whether or not this file has all
        self.labels_in_order: list[str] = []  # the file's column labels, if they match no population
        self.by_order = False  # whether columns are taken in the order of the populations table
        self.samples_by_order = False  # whether samples are taken in the order of the samples table
        self.has_positions = True  # False where row numbers stand in for positions
        self.notes: list[str] = []
        self.warnings: list[str] = []  # reading may add to them

    def remarks(self) -> list[Remark]:
        """Return the notes and warnings about the records read so far."""
        return []

    def declared_contigs(self) -> list[str]:
        """Return the contigs that the file's header lists, if any."""
        return []

    @abstractmethod
    def read(self) -> RecordStream:
        """Yield all records in blocks, in the file's order."""

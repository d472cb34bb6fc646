"""The base class of all readers of variants."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Mapping
from typing import Any

from bayenv_core.study.design import Design
from bayenv_core.variants.blocks.calls import Individuals
from bayenv_core.variants.blocks.records import Records
from bayenv_core.variants.remarks import Remark

Config = Mapping[str, Any]  # readers use `variants`, `format`, `reference` and `filters`
RecordStream = Generator[Records, None, None]


class Source(ABC):
    """A file of variants. The constructor checks its first lines against the study, or raises InputError."""

    def __init__(self, path: str, design: Design) -> None:
        self.path, self.design = path, design
        self.estimated_records = 0
        self.samples_per_population: dict[str, int] | None = None
        self.individuals = Individuals([], [])  # those that the study lists, whether or not this file has all
        self.labels_in_order: list[str] = []  # labels that match no population, if the file has such
        self.by_order = False  # its columns are taken in the order of the populations table
        self.samples_by_order = False  # its samples are taken in the order of the samples table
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

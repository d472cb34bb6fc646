"""What every reader is: a file whose head has been checked against the study."""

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
    """Making one reads only the file's head, and raises InputError where it does not fit the study."""

    def __init__(self, path: str, design: Design) -> None:
        self.path, self.design = path, design
        self.estimated_records = 0
        self.samples_per_population: dict[str, int] | None = None
        self.individuals = Individuals([], [])  # those that the study lists, whether or not this file has all
        self.labels_in_order: list[str] = []  # labels that match no population, if the file has such
        self.by_order = False  # its columns are taken in the order of the populations table
        self.samples_by_order = False  # its samples are taken in the order of the samples table
        self.has_positions = True  # rather than row numbers
        self.notes: list[str] = []
        self.warnings: list[str] = []  # reading may add to them

    def remarks(self) -> list[Remark]:
        """On the records read so far."""
        return []

    def declared_contigs(self) -> list[str]:
        """Those that the file's header lists, if it does."""
        return []

    @abstractmethod
    def read(self) -> RecordStream:
        """Every record, in the file's order."""

"""Each individual's called genotype, kept beside the counts so that a locus can be checked for artefacts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayenv_core.variants.blocks.codes import DEPTH, READ_SUMS


class Individuals(NamedTuple):
    """By population and then by name, so that no file's order shows."""

    names: list[str]
    populations: list[int]  # places in the design's populations

    def columns_in(self, names: Sequence[str]) -> np.ndarray:
        """Where each is among a file's samples, or −1."""
        columns = {name: column for column, name in enumerate(names)}
        return np.array([columns.get(name, -1) for name in self.names], np.int64)

    @property
    def record(self) -> np.dtype:
        return np.dtype([("packed", "u1", ((len(self.names) + 3) // 4,)), ("reads", "<f4", (READ_SUMS,))])


@dataclass(frozen=True)
class Calls:
    records: np.ndarray  # (snps,) of `individuals.record`
    individuals: Individuals

    @classmethod
    def of(cls, packed: np.ndarray, reads: np.ndarray | None, individuals: Individuals) -> "Calls":
        records = np.zeros(len(packed), individuals.record)
        records["packed"], records["reads"] = packed, 0 if reads is None else reads
        return cls(records, individuals)

    def __getitem__(self, rows: Any) -> "Calls":
        return replace(self, records=self.records[rows])

    def genotypes(self) -> np.ndarray:
        """(snps, individuals): 0 or 2 for the homozygotes of REF and ALT, 1 for any other, or NO_CALL."""
        codes = self.records["packed"][:, :, None] >> np.arange(0, 8, 2, dtype=np.uint8) & 3
        return np.asarray(codes.reshape(len(codes), 4 * codes.shape[1])[:, : len(self.individuals.names)])

    @property
    def depths(self) -> np.ndarray:
        """The mean reads of a called individual. NaN where the file does not say."""
        depths = self.records["reads"][:, DEPTH]
        return np.where(depths > 0, depths, np.nan)

    @property
    def heterozygotes_reads(self) -> np.ndarray:
        """(snps, 2): of the record's first two alleles."""
        return np.asarray(self.records["reads"][:, DEPTH + 1 :], np.float64)


def join_calls(parts: Sequence[Calls | None]) -> Calls | None:
    """None unless every part has the calls of the same individuals."""
    held = [part for part in parts if part is not None]
    if not held or len(held) < len(parts) or any(part.individuals != held[0].individuals for part in held):
        return None
    return Calls(np.concatenate([part.records for part in held]), held[0].individuals)

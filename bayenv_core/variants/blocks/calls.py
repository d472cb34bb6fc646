"""Each individual's called genotype, kept beside the counts so that a locus can be checked for artefacts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayenv_core.variants.blocks.codes import DEPTH, READ_SUMS


class Individuals(NamedTuple):
    """A study's individuals, sorted by population and name so that results ignore a file's column order."""

    names: list[str]
    populations: list[int]  # indices into `design.populations`

    def columns_in(self, names: Sequence[str]) -> np.ndarray:
        """Return each individual's index among a file's sample `names`, or −1 if it is absent."""
        columns = {name: column for column, name in enumerate(names)}
        return np.array([columns.get(name, -1) for name in self.names], np.int64)

    @property
    def record(self) -> np.dtype:
        """The dtype of one SNP: genotypes packed four to a byte, then `depths` and `heterozygotes_reads`."""
        return np.dtype([("packed", "u1", ((len(self.names) + 3) // 4,)), ("reads", "<f4", (READ_SUMS,))])


@dataclass(frozen=True)
class Calls:
    """The individuals' genotypes at a block of SNPs, with a summary of each SNP's reads."""

    records: np.ndarray  # (snps,) of `individuals.record`
    individuals: Individuals

    @classmethod
    def of(cls, packed: np.ndarray, reads: np.ndarray | None, individuals: Individuals) -> "Calls":
        """Combine `packed` genotypes, (snps, bytes), with read summaries, (snps, READ_SUMS), if any."""
        records = np.zeros(len(packed), individuals.record)
        records["packed"], records["reads"] = packed, 0 if reads is None else reads
        return cls(records, individuals)

    def __getitem__(self, rows: Any) -> "Calls":
        return replace(self, records=self.records[rows])

    def genotypes(self) -> np.ndarray:
        """Unpack to (snps, individuals): 0 homozygous REF, 1 heterozygous, 2 homozygous ALT, or NO_CALL."""
        codes = self.records["packed"][:, :, None] >> np.arange(0, 8, 2, dtype=np.uint8) & 3
        return np.asarray(codes.reshape(len(codes), 4 * codes.shape[1])[:, : len(self.individuals.names)])

    @property
    def depths(self) -> np.ndarray:
        """Each SNP's mean read depth per called individual, or NaN where the file gives no depths.

        For a call without DP, the sum of its alleles' reads stands in.
        """
        depths = self.records["reads"][:, DEPTH]
        return np.where(depths > 0, depths, np.nan)

    @property
    def heterozygotes_reads(self) -> np.ndarray:
        """The reads of the record's first two alleles, summed over its heterozygotes: (snps, 2)."""
        return np.asarray(self.records["reads"][:, DEPTH + 1 :], np.float64)


def join_calls(parts: Sequence[Calls | None]) -> Calls | None:
    """Concatenate the parts, or return None unless all of them have calls for the same individuals."""
    held = [part for part in parts if part is not None]
    if not held or len(held) < len(parts) or any(part.individuals != held[0].individuals for part in held):
        return None
    return Calls(np.concatenate([part.records for part in held]), held[0].individuals)

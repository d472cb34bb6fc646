"""SNPs that share a position. One that is given twice, by one file or by two, counts once.

`files` always gives, for each row of `block`, the index of its file in the config's `variants`.
"""

from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.variants.blocks.snps import SnpBlock


def repeated_rows(block: SnpBlock, files: np.ndarray, rows: Collection[int]) -> set[int]:
    """Return those of `rows` with the same file, position, id, alleles and data as an earlier one.

    Rows that differ are kept: Stacks and ipyrad give one position to SNPs of overlapping loci.
    """
    firsts: dict[tuple[object, ...], int] = {}
    columns = files, block.chrom, block.pos, block.id, block.ref, block.alt
    for row in rows:
        data = block.likelihoods.codes[row].tobytes() if block.likelihoods else b""
        firsts.setdefault((*(column[row] for column in columns), block.counts[row].tobytes(), data), row)
    return set(rows).difference(firsts.values())


class Repeats:
    """Drops duplicate SNPs from sorted blocks, and tallies them. `paths` are the variant files."""

    def __init__(self, paths: Sequence[str]) -> None:
        self.paths = paths
        self.dropped: Counter[int] = Counter()  # the number of duplicates dropped from each file
        self.repeated_rows: Counter[int] = Counter()  # those of them that repeat a row of their own file
        self.shared_positions = 0  # kept SNPs at the position of the one before

    def _duplicates_across_files(self, block: SnpBlock, files: np.ndarray, rows: list[int]) -> list[int]:
        """Return the rows at one position that repeat an earlier file's SNP. Refuse conflicting counts."""
        duplicates = []
        earlier: dict[frozenset[str], list[int]] = {}
        for row in rows:
            seen = earlier.setdefault(frozenset((block.ref[row], block.alt[row])), [])
            rivals = [other for other in seen if files[other] != files[row]]
            counts = block.counts[row]
            if any(
                np.allclose(
                    block.counts[other],
                    counts if block.ref[other] == block.ref[row] else counts[:, ::-1],
                    0,
                    0.002,  # an absolute tolerance, since effective counts from likelihoods are not whole
                )
                for other in rivals
            ):
                duplicates.append(row)
                continue
            for other in rivals:
                if block.id[other] == block.id[row] or "." in (block.id[other], block.id[row]):
                    raise InputError(
                        f"The SNP at {block.chrom[row]}:{block.pos[row]} is also in "
                        f"{self.paths[files[other]]}, with other counts.",
                        "Files must hold different SNPs of the same samples. If they hold different samples "
                        "or reads of one genome, merge them first.",
                        self.paths[files[row]],
                    )
            seen.append(row)
        return duplicates

    def without_copies(self, block: SnpBlock, files: np.ndarray) -> SnpBlock:
        """Drop the duplicate SNPs of a sorted `block`, which must hold every SNP at each of its positions."""
        # Position 0 stands for an unknown position, so such SNPs are never compared.
        same = (block.pos[1:] == block.pos[:-1]) & (block.pos[1:] > 0)
        same[same] = block.chrom[1:][same] == block.chrom[:-1][same]
        edges = np.flatnonzero(np.diff(same, prepend=False, append=False)).reshape(-1, 2)
        duplicates: list[int] = []
        for first, last in edges.tolist():
            rows = range(first, last + 1)
            repeated = repeated_rows(block, files, rows)
            self.repeated_rows.update(int(files[row]) for row in repeated)
            duplicates += repeated
            if files[first] != files[last]:
                duplicates += self._duplicates_across_files(
                    block, files, [row for row in rows if row not in repeated]
                )
        self.dropped.update(files[duplicates].tolist())
        self.shared_positions += int(same.sum()) - len(duplicates)
        return block[np.delete(np.arange(len(block)), duplicates)] if duplicates else block

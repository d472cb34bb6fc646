"""An external merge sort of SNPs by contig and position: into sorted runs as they are read, then merged."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.limits import MAX_POSITION
from bayenv_core.user_tables.names import natural_order
from bayenv_core.variants.blocks.snps import SnpBlock, concatenate

# The size at which a run is sorted and written, which bounds memory: in SNPs × cells per SNP, and in SNPs.
RUN_CELLS = 1_000_000
RUN_SNPS = 50_000


def _ranks(contigs: Iterable[str]) -> dict[str, int]:
    """Map each contig to its place in natural order, in which chr2 comes before chr10."""
    return {contig: rank for rank, contig in enumerate(sorted(set(contigs), key=natural_order))}


def _keys(ranks: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Combine contig ranks and positions into one integer sort key per SNP."""
    return np.asarray(ranks.astype(np.int64) * (MAX_POSITION + 1) + positions)


def _run_snps(cells_per_snp: int) -> int:
    """Return the number of SNPs at which a run is full."""
    return max(1, min(RUN_SNPS, RUN_CELLS // cells_per_snp))


def _in_order(keys: np.ndarray) -> np.ndarray | slice:
    """Return an index that sorts `keys` stably, or a slice, which avoids a copy, if they are sorted."""
    return slice(None) if (keys[1:] >= keys[:-1]).all() else keys.argsort(kind="stable")


def _sorted(block: SnpBlock) -> SnpBlock:
    contigs = block.chrom.tolist()
    ranks = np.fromiter(map(_ranks(contigs).__getitem__, contigs), np.int64, len(block))
    return block[_in_order(_keys(ranks, block.pos))]


def sorted_runs(blocks: Iterable[SnpBlock]) -> Iterator[SnpBlock]:
    """Gather consecutive blocks into runs of limited size, and yield each run sorted."""
    held: list[SnpBlock] = []
    snps = 0
    for block in filter(len, blocks):
        held.append(block)
        snps += len(block)
        if snps >= _run_snps(block.cells_per_snp):
            yield _sorted(concatenate(held))
            held, snps = [], 0
    if held:
        yield _sorted(concatenate(held))


@dataclass(frozen=True)
class Run:
    """A range of a store's rows that is sorted by contig and position."""

    store: CountStore
    start: int
    stop: int
    file: int  # the index of its file in `variants`


class _Order:
    """Sort keys that are comparable between runs, whose stores number their contigs differently."""

    def __init__(self, runs: Sequence[Run]) -> None:
        stores = {run.store for run in runs}
        ranks = _ranks(contig for store in stores for contig in store.contigs)
        self.ranks = {
            store: np.array([ranks[contig] for contig in store.contigs], np.int32) for store in stores
        }

    def keys(self, run: Run, start: int, stop: int) -> np.ndarray:
        """Return the sort keys of the rows `start:stop` of the run's store."""
        index = run.store.index(start, stop)
        return _keys(self.ranks[run.store][index["contig"]], index["pos"])


def _boundaries(runs: Sequence[Run], order: _Order, size: int) -> np.ndarray:
    """Return keys that cut the genome into stretches of at most twice `size` SNPs, or of one position."""
    step = max(1, size // len(runs))
    sample = np.concatenate([order.keys(run, run.start, run.stop)[::step].copy() for run in runs])
    sample.sort()
    chosen = sample[size // step :: size // step]
    # A position that was sampled more than once may hold very many SNPs, so it gets a stretch of its own.
    crowded = chosen[sample.searchsorted(chosen, "right") - sample.searchsorted(chosen) > 1]
    return np.union1d(chosen, crowded + 1)


def merge_runs(runs: Sequence[Run]) -> Iterator[tuple[SnpBlock, np.ndarray]]:
    """Yield sorted blocks, with each SNP's file number. At one position, earlier runs come first."""
    if not runs:
        return
    order, size = _Order(runs), _run_snps(runs[0].store.read_with_calls(0, 0).cells_per_snp)
    boundaries = _boundaries(runs, order, size)
    cuts = np.empty((len(boundaries) + 2, len(runs)), np.int32)
    for column, run in enumerate(runs):
        keys = order.keys(run, run.start, run.stop)
        cuts[:, column] = np.concatenate([[0], keys.searchsorted(boundaries), [len(keys)]])
    for starts, stops in zip(cuts, cuts[1:], strict=False):
        pieces = [
            (runs[column], runs[column].start + int(starts[column]), runs[column].start + int(stops[column]))
            for column in np.flatnonzero(stops > starts).tolist()
        ]
        if sum(stop - start for _, start, stop in pieces) > 4 * size + 2 * len(runs):
            # Only SNPs at one position, such as unplaced ones, make so long a stretch. They need no sorting.
            yield from (
                (run.store.read_with_calls(start, stop), np.full(stop - start, run.file))
                for run, start, stop in pieces
            )
        elif pieces:
            rows = _in_order(np.concatenate([order.keys(*piece) for piece in pieces]))
            files = np.concatenate([np.full(stop - start, run.file) for run, start, stop in pieces])
            yield (
                concatenate([run.store.read_with_calls(start, stop) for run, start, stop in pieces])[rows],
                files[rows],
            )


def share_contig_names(store: CountStore) -> CountStore:
    """Intern the store's contig names in place and return it, so that many stores hold each name once."""
    store.contigs = np.array(list(map(sys.intern, store.contigs)), dtype=object)
    return store

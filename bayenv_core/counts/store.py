"""The workflow's working copy of the counts: sorted, in a folder that any job can read at any row.

It is private to a run; `results/counts.tsv.gz` is the copy to keep. Files are read, not mapped, because
mapped pages count toward a job's memory.
"""

import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from bayenv_core.files import PathArg, atomic, read_json, write_json
from bayenv_core.io.names import is_placeholder, natural_order
from bayenv_core.limits import MAX_POSITION
from bayenv_core.model.observed import Observed
from bayenv_core.model.reads import Likelihoods
from bayenv_core.variants.records import Calls, Individuals, SnpBlock, concatenate

# A record per SNP. `maf` is its minor allele frequency. Here `start` and `stop` are the byte offsets of its
# id and alleles in names.txt.
INDEX = np.dtype([("contig", "<i4"), ("pos", "<i8"), ("maf", "<f8"), ("start", "<i8"), ("stop", "<i8")])
_BLOCK_CELLS = 1_000_000  # SNPs × cells per SNP read at once, which bounds memory
_MADE_UP_CONTIG = re.compile(r"snps|file\d+")  # our names for files that have no contigs


def _are_row_numbers(contigs: Sequence[str], last_position: int, snps: int) -> bool:
    """Guess whether positions are only row numbers, which a count table has no way to declare."""
    return (len(contigs) == 1 and last_position < 2 * snps) or all(map(_MADE_UP_CONTIG.fullmatch, contigs))


def write_store(
    folder: PathArg, populations: Sequence[str], blocks: Iterable[SnpBlock], has_positions: bool = True
) -> int:
    """Store `blocks` in the order given, and return the number of SNPs.

    `has_positions` is false if the input is known to give row numbers instead of positions.
    """
    contigs: dict[str, int] = {}
    snps, last_position, metadata = 0, 0, dict[str, object]()
    called, with_calls = None, 0
    with atomic(folder) as scratch:
        scratch.mkdir()
        with (
            (scratch / "counts.bin").open("wb") as counts,
            (scratch / "names.txt").open("wb") as names,
            (scratch / "index.bin").open("wb") as index_file,
        ):
            for block in filter(len, blocks):
                cells = np.stack([block.id, block.ref, block.alt], axis=1).ravel().tolist()
                text = ("\t".join(cells) + "\t").encode()
                stops = names.tell() + 1 + np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\t"))[2::3]
                chroms = block.chrom.tolist()
                for chrom in dict.fromkeys(chroms):
                    contigs.setdefault(chrom, len(contigs))
                index = np.empty(len(block), INDEX)
                index["contig"] = np.fromiter(map(contigs.__getitem__, chroms), np.int32, len(block))
                index["pos"], index["maf"] = block.pos, block.maf
                index["start"], index["stop"] = np.append(names.tell(), stops[:-1]), stops
                names.write(text)
                index_file.write(index.tobytes())
                counts.write(np.ascontiguousarray(block.counts, "<f8" if block.likelihoods else "<i4").data)
                if block.likelihoods:
                    metadata["individuals"] = block.likelihoods.sizes.tolist()
                    with (scratch / "likelihoods.bin").open("ab") as codes:
                        codes.write(np.ascontiguousarray(block.likelihoods.codes, "<u2").data)
                if block.calls and called in (None, block.calls.individuals):
                    called, with_calls = block.calls.individuals, with_calls + len(block)
                    with (scratch / "calls.bin").open("ab") as calls:
                        calls.write(block.calls.records.tobytes())
                snps, last_position = snps + len(block), max(last_position, int(block.pos.max()))
        metadata["called"] = called if with_calls == snps else None  # files may hold other individuals
        metadata["has_positions"] = has_positions and not _are_row_numbers(list(contigs), last_position, snps)
        metadata |= {"snps": snps, "populations": list(populations), "contigs": list(contigs)}
        write_json(scratch / "store.json", metadata)
    return snps


class CountStore:
    """Reads a folder made by `write_store`. SNPs are identified by their row number, from 0.

    Methods that take `start` and `stop` read the SNPs in the rows `start:stop`.
    """

    def __init__(self, folder: PathArg) -> None:
        self.folder = Path(folder)
        metadata = read_json(self.folder / "store.json")
        self.snps: int = metadata["snps"]
        self.populations: list[str] = metadata["populations"]
        self.contigs = np.array(metadata["contigs"], dtype=object)
        self.has_positions: bool = metadata["has_positions"]  # rather than row numbers
        # The individuals whose genotype calls are stored, or None if no calls are.
        self.called = Individuals(*metadata["called"]) if metadata["called"] else None
        # The number of individuals with genotype likelihoods in each population, or None if there are none.
        self.individuals = np.array(metadata["individuals"]) if "individuals" in metadata else None
        self.cells_per_snp = len(self.populations) + sum(metadata.get("individuals", ()))

    @cached_property
    def placeholders(self) -> np.ndarray:
        """A mask of the `contigs` that only stand for unplaced SNPs."""
        return np.array(list(map(is_placeholder, self.contigs)), bool)

    def _rows(self, name: str, row_type: np.dtype, start: int, stop: int) -> np.ndarray:
        """Read rows from the store's file `name`, which has one `row_type` record for each SNP."""
        rows = max(0, min(stop, self.snps) - start)
        return np.fromfile(self.folder / name, row_type, rows, offset=start * row_type.itemsize)

    def _scattered(self, name: str, starts: Iterable[int], stops: Iterable[int]) -> bytearray:
        """Read several byte ranges of a file, and join them."""
        with (self.folder / name).open("rb", buffering=0) as file:
            pieces = (os.pread(file.fileno(), b - a, a) for a, b in zip(starts, stops, strict=True))
            return bytearray().join(pieces)

    def index(self, start: int, stop: int) -> np.ndarray:
        """Return the rows' INDEX records, in which `contig` is an index into `contigs`."""
        return self._rows("index.bin", INDEX, start, stop)

    def counts(self, start: int, stop: int) -> np.ndarray:
        """Return (snps, populations, 2) counts: REF, then ALT. From likelihoods, they are fractional."""
        number = "<i4" if self.individuals is None else "<f8"
        return self._rows("counts.bin", np.dtype((number, (len(self.populations), 2))), start, stop)

    def likelihoods(self, start: int, stop: int) -> Likelihoods | None:
        if self.individuals is None:
            return None
        row_type = np.dtype(("<u2", (int(self.individuals.sum()), 3)))
        return Likelihoods(self._rows("likelihoods.bin", row_type, start, stop), self.individuals)

    def calls(self, start: int, stop: int) -> Calls | None:
        return self.called and Calls(self._rows("calls.bin", self.called.record, start, stop), self.called)

    def observed(self, start: int, stop: int) -> Observed:
        """Return the rows as the model takes them: ALT counts, totals and any likelihoods."""
        counts = self.counts(start, stop)
        return Observed(counts[:, :, 1], counts[:, :, 0] + counts[:, :, 1], self.likelihoods(start, stop))

    def _block(
        self, index: np.ndarray, names: bytes, counts: np.ndarray, likelihoods: Likelihoods | None
    ) -> SnpBlock:
        cells = np.array(names.decode().split("\t")[:-1], dtype=object).reshape(-1, 3)
        return SnpBlock(
            self.contigs[index["contig"]],
            index["pos"],
            cells[:, 0],
            cells[:, 1],
            cells[:, 2],
            counts,
            likelihoods,
        )

    def _names(self, index: np.ndarray) -> bytes:
        """Return the ids and alleles of consecutive INDEX records, each followed by a tab."""
        if not len(index):
            return b""
        with (self.folder / "names.txt").open("rb") as names:
            names.seek(index["start"][0])
            return names.read(index["stop"][-1] - index["start"][0])

    def read(self, start: int, stop: int) -> SnpBlock:
        """Return the rows' SNPs with their counts and any likelihoods, but without genotype calls."""
        index = self.index(start, stop)
        return self._block(index, self._names(index), self.counts(start, stop), self.likelihoods(start, stop))

    def sites(self, start: int, stop: int) -> dict[str, np.ndarray]:
        """Return the rows' `SnpBlock.sites`, without reading their counts."""
        index = self.index(start, stop)
        return self._block(index, self._names(index), np.empty((len(index), 0, 2)), None).sites

    def read_with_calls(self, start: int, stop: int) -> SnpBlock:
        return replace(self.read(start, stop), calls=self.calls(start, stop))

    def take(self, rows: Iterable[int]) -> SnpBlock:
        """Read scattered rows, in the order given."""
        numbers, empty = np.fromiter(rows, np.int64), self.read(0, 0)
        if not len(numbers):
            return empty

        def records(name: str, like: np.ndarray) -> np.ndarray:
            """Read the chosen rows from the file `name`, with the type and row shape of `like`."""
            row_type = np.dtype((like.dtype, like.shape[1:]))
            starts = numbers * row_type.itemsize
            return np.frombuffer(self._scattered(name, starts, starts + row_type.itemsize), row_type)

        index, likelihoods = records("index.bin", self.index(0, 0)), empty.likelihoods
        if likelihoods:
            likelihoods = Likelihoods(records("likelihoods.bin", likelihoods.codes), likelihoods.sizes)
        names = bytes(self._scattered("names.txt", index["start"], index["stop"]))
        return self._block(index, names, records("counts.bin", empty.counts), likelihoods)

    def at(self, rows: np.ndarray, read: Callable[[int, int], np.ndarray]) -> np.ndarray:
        """Return the values of `read(start, stop)` at sorted `rows`, in one pass that uses little memory."""
        parts = [read(0, 0)]
        for start, stop in self.spans(rows[0], rows[-1] + 1) if len(rows) else ():
            if len(wanted := rows[np.searchsorted(rows, start) : np.searchsorted(rows, stop)]):
                parts.append(read(wanted[0], wanted[-1] + 1)[wanted - wanted[0]])
        return np.concatenate(parts)

    def spans(self, start: int = 0, stop: int | None = None, most: int = 50_000) -> Iterator[tuple[int, int]]:
        """Yield the (start, stop) of consecutive ranges of rows that are small enough to hold in memory."""
        stop = self.snps if stop is None else stop
        step = max(
            1,
            min(
                most,
                _BLOCK_CELLS // (self.cells_per_snp + len(self.called.names if self.called else ()) // 16),
            ),
        )
        return ((first, min(first + step, stop)) for first in range(start, stop, step))


# An external merge sort of SNPs by contig and position: into sorted runs as they are read, then merged.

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

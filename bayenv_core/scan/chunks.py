"""A scan's files: written in chunks, merged, and opened to be read one test at a time.

`start` and `stop` are SNPs' rows in the count store, from 0, and `stop` is not included.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.errors import InputError
from bayenv_core.files import PathArg, atomic
from bayenv_core.io.results import STATISTIC
from bayenv_core.model.spec import Diagnostic
from bayenv_core.scan.tests import Test


def chunk_record(values: np.dtype) -> np.dtype:
    """Return the dtype of a chunk's records: a SNP's row in the count store, and its values."""
    return np.dtype([("snp", "<i8"), ("values", values)])


@contextmanager
def writing_records(path: PathArg, record: np.dtype, count: int) -> Iterator[Callable[[np.ndarray], object]]:
    """Yield a function that appends to a .npy file of `count` records."""
    with atomic(path) as scratch, scratch.open("wb") as file:
        header = {"descr": np.lib.format.dtype_to_descr(record), "fortran_order": False, "shape": (count,)}
        np.lib.format.write_array_header_1_0(file, header)
        yield lambda records: file.write(records.tobytes())


# Joining the chunks of a scan, with a check that every SNP came back exactly once.

_BYTES_AT_ONCE = 20_000_000  # bounds memory while copying
_CURE = "Delete the file and run again: only that chunk is redone."
_GAP_CURE = "An earlier chunk may be at fault. Delete all those in its folder, and run again."


def _open_chunk(path: PathArg) -> np.ndarray:
    try:
        return np.asarray(np.load(path, mmap_mode="r"))
    except (ValueError, EOFError) as error:
        raise InputError("This chunk of the scan is damaged.", _CURE, path) from error


def append_to_scan(folder: Path, values: np.ndarray) -> None:
    """Add SNPs to a scan, which has a file for each test so that one test can be read alone."""
    folder.mkdir(exist_ok=True)
    for test_type in values.dtype.names or ():
        for number, records in enumerate(values[test_type].T):
            with (folder / f"{test_type}{number}").open("ab") as file:
                file.write(records.tobytes())


def _all_finite(tests: np.ndarray) -> bool:
    """Whether every value in one test type's records is finite, apart from those of monomorphic SNPs."""
    measured = tests[tests["diagnostic"] != Diagnostic.MONOMORPHIC]
    return all(np.isfinite(measured[name]).all() for name in tests.dtype.names or ())


def merge_chunks(store_folder: PathArg, chunk_files: Sequence[PathArg], target: PathArg) -> None:
    """Write the values of `chunk_files`, given in order, to one scan, or refuse a faulty chunk."""
    snps, record, done = CountStore(store_folder).snps, _open_chunk(chunk_files[0]).dtype, 0
    step = max(1, _BYTES_AT_ONCE // record.itemsize)
    with atomic(target) as folder:
        for path in chunk_files:
            chunk = _open_chunk(path)
            for start in range(0, len(chunk), step):
                rows = chunk[start : start + step]
                if chunk.dtype != record or (rows["snp"] != done + np.arange(len(rows))).any():
                    problem = f"The chunk does not hold SNP {done + 1:,} and those after it."
                    raise InputError(problem, _GAP_CURE, path)
                values = rows["values"]
                if not all(_all_finite(values[type_name]) for type_name in values.dtype.names or ()):
                    raise InputError("The chunk holds a value that is not a number.", _CURE, path)
                append_to_scan(folder, values)
                done += len(rows)
        if done != snps:
            raise InputError(f"The scan returned {done:,} of {snps:,} SNPs.", _GAP_CURE, chunk_files[-1])


class Scans:
    """A count store with its scan, the folder that `append_to_scan` made. Both have the same rows."""

    def __init__(self, store: PathArg, scan: PathArg) -> None:
        self.store, self._folder = CountStore(store), Path(scan)

    def records(self, test: Test, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Return the test's record for each SNP: a structured array of the dtype `test_type.record`."""
        record, file = test.test_type.record, self._folder / f"{test.test_type.name}{test.number}"
        if (snps := file.stat().st_size // record.itemsize) != self.store.snps:
            raise RuntimeError(f"{file} has {snps} SNPs, but {self.store.folder} has {self.store.snps}")
        return np.fromfile(file, record, -1 if stop is None else stop - start, offset=start * record.itemsize)

    def values(self, test: Test, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Return the test's statistic for each SNP, rounded as the tables print it."""
        return STATISTIC.round(self.records(test, start, stop)[test.test_type.statistic])

    @cached_property
    def index(self) -> np.ndarray:
        """Each SNP's `contig`, `pos` and `maf`."""
        return self.store.index(0, self.store.snps)

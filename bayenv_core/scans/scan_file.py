"""The .npy files of a scan, whole or one chunk of it. Each holds one structured record per SNP."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from bayenv_core.files import PathArg, atomic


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


class ScanFile:
    """A reader of such a file. `snps` is its number of records, and `record` is their dtype."""

    def __init__(self, path: PathArg) -> None:
        self.path = Path(path)
        with self.path.open("rb") as file:
            np.lib.format.read_magic(file)
            (self.snps,), _, self.record = np.lib.format.read_array_header_1_0(file)
            self._header_bytes = file.tell()

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return the records from `start` up to `stop`, or up to the file's end if that comes first."""
        rows = max(0, min(stop, self.snps) - start)
        return np.fromfile(
            self.path, self.record, rows, offset=self._header_bytes + start * self.record.itemsize
        )

"""A study's counts with its scan, opened to be read one test at a time.

`start` and `stop` are SNPs' rows in the count store, from 0, and `stop` is not included.
"""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.files import PathArg
from bayenv_core.printing.precision import STATISTIC
from bayenv_core.scans.scan_file import ScanFile
from bayenv_core.scans.test_types.base import Test

_READ_BYTES = 32_000_000


class SplitScan:
    """A scan cut into one file per test, so that 500 covariates do not mean 500 reads of the whole scan."""

    def __init__(self, scan_file: PathArg, folder: Path) -> None:
        scan = ScanFile(scan_file)
        self.snps = scan.snps
        self._folder = folder
        folder.mkdir(parents=True)
        step = max(1, _READ_BYTES // scan.record.itemsize)
        for start in range(0, max(scan.snps, 1), step):
            records = scan.read(start, start + step)
            for test_type in scan.record.names or ():
                for number, test_records in enumerate(records[test_type].T):
                    with (folder / f"{test_type}{number}").open("ab") as file:
                        file.write(test_records.tobytes())

    def read(self, test: Test, start: int, stop: int) -> np.ndarray:
        """Return the test's record for each SNP: a structured array of the dtype `test_type.record`."""
        record, file = test.test_type.record, self._folder / f"{test.test_type.name}{test.number}"
        return np.fromfile(file, record, stop - start, offset=start * record.itemsize)


@dataclass(frozen=True)
class Scans:
    """The SNPs' counts and their scanned statistics, which have the same rows."""

    store: CountStore
    records: SplitScan

    def values(self, test: Test, start: int, stop: int) -> np.ndarray:
        """Return the test's statistic for each SNP, rounded as the tables print it."""
        return STATISTIC.round(self.records.read(test, start, stop)[test.test_type.statistic])

    def maf(self, start: int, stop: int) -> np.ndarray:
        """Return each SNP's minor allele frequency, from its counts summed over all populations."""
        return self.store.index(start, stop)["maf"]


@contextmanager
def open_scans(store: PathArg, scan: PathArg, scratch: PathArg, whole: bool = True) -> Iterator[Scans]:
    """Open a count store with its scan, which is split by test into the folder `scratch`.

    That folder is deleted before and after, so it must be this job's own.
    A scan that is not `whole` may cover only the store's first SNPs.
    """
    shutil.rmtree(scratch, ignore_errors=True)
    try:
        counts, records = CountStore(store), SplitScan(scan, Path(scratch))
        if records.snps > counts.snps or (whole and records.snps < counts.snps):
            raise RuntimeError(f"{scan} has {records.snps} SNPs, but {store} has {counts.snps}")
        yield Scans(counts, records)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)

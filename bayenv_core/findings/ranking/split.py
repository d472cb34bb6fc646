"""A scan cut into one file per test, so that 500 covariates do not mean 500 reads of the whole scan."""

from pathlib import Path

import numpy as np

from bayenv_core.files import PathArg
from bayenv_core.scans.scan_file import ScanFile
from bayenv_core.scans.test_types.base import Test

_READ_BYTES = 32_000_000


class SplitScan:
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
        record, file = test.test_type.record, self._folder / f"{test.test_type.name}{test.number}"
        return np.fromfile(file, record, stop - start, offset=start * record.itemsize)

"""A study's counts with its scan, opened to be read one test at a time."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.files import PathArg
from bayenv_core.findings.ranking.split import SplitScan
from bayenv_core.printing.precision import STATISTIC
from bayenv_core.scans.test_types.base import Test


@dataclass(frozen=True)
class Scans:
    store: CountStore
    records: SplitScan

    def values(self, test: Test, start: int, stop: int) -> np.ndarray:
        """The test's statistic, as the tables print it."""
        return STATISTIC.round(self.records.read(test, start, stop)[test.test_type.statistic])

    def maf(self, start: int, stop: int) -> np.ndarray:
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

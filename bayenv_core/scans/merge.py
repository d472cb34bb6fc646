"""Joining the chunks of a scan, with a check that every SNP came back exactly once."""

from collections.abc import Sequence

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.model.spec import Diagnostic
from bayenv_core.scans.scan_file import ScanFile, writing_records

_BYTES_AT_ONCE = 20_000_000  # bounds memory while copying
_CURE = "Delete the file and run again: only that chunk is redone."
_GAP_CURE = "An earlier chunk may be at fault. Delete all those in its folder, and run again."


def _open_chunk(path: PathArg) -> ScanFile:
    try:
        return ScanFile(path)
    except ValueError as error:
        raise InputError("This chunk of the scan is damaged.", _CURE, path) from error


def _all_finite(tests: np.ndarray) -> bool:
    """Whether every value in one test type's records is finite, apart from those of monomorphic SNPs."""
    measured = tests[tests["diagnostic"] != Diagnostic.MONOMORPHIC]
    return all(np.isfinite(measured[name]).all() for name in tests.dtype.names or ())


def merge_chunks(store_folder: PathArg, chunk_files: Sequence[PathArg], target: PathArg) -> None:
    """Write the values of `chunk_files`, given in order, to one .npy file, or refuse a faulty chunk."""
    snps, record, done = CountStore(store_folder).snps, _open_chunk(chunk_files[0]).record, 0
    step = max(1, _BYTES_AT_ONCE // record.itemsize)
    with writing_records(target, record["values"], snps) as write:
        for path in chunk_files:
            chunk = _open_chunk(path)
            for start in range(0, chunk.snps, step):
                rows = chunk.read(start, start + step)
                expected = np.arange(done, done + min(step, chunk.snps - start))
                if chunk.record != record or not np.array_equal(rows["snp"], expected):
                    problem = f"The chunk does not hold SNP {done + 1:,} and those after it."
                    raise InputError(problem, _GAP_CURE, path)
                values = rows["values"]
                if not all(_all_finite(values[type_name]) for type_name in values.dtype.names or ()):
                    raise InputError("The chunk holds a value that is not a number.", _CURE, path)
                write(values)
                done += len(rows)
        if done != snps:
            raise InputError(f"The scan returned {done:,} of {snps:,} SNPs.", _GAP_CURE, chunk_files[-1])

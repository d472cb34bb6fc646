"""Writing sorted tables that tabix can query."""

import errno
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pysam

from bayenv_core.files import PathArg, atomic


def _build_index(table: Path, index: Path) -> None:
    """Build a TBI index or, beyond its limit of 2^29 bases, a CSI, which htslib reads under either name."""

    def build(csi: bool) -> None:
        pysam.tabix_index(
            str(table), force=True, seq_col=0, start_col=1, end_col=1, line_skip=1, index=str(index), csi=csi
        )

    verbosity = pysam.set_verbosity(0)
    try:
        build(csi=False)
    except OSError:
        pysam.set_verbosity(verbosity)
        build(csi=True)
    finally:
        pysam.set_verbosity(verbosity)


@contextmanager
def indexed_table(path: PathArg, header: Sequence[str]) -> Iterator[Callable[[bytes], None]]:
    """Yield a function that takes whole lines, sorted, with the contig and the position first.

    The table is bgzipped under a plain header line, and its index is `path` + ".tbi".
    """
    with atomic(f"{os.fspath(path)}.tbi") as index, atomic(path) as table:
        table.touch()  # pysam crashes on a file that it cannot create
        # The 1 in the mode asks for compression level 1, which is six times as fast as htslib's default.
        with pysam.BGZFile(str(table), "wb1", None) as file:  # type: ignore[arg-type]

            def write(lines: bytes) -> None:
                if file.write(lines) != len(lines):
                    raise OSError(errno.EIO, "could not write; is the disk full?", os.fspath(path))

            write("\t".join(header).encode() + b"\n")
            yield write
        _build_index(table, index)

"""Tracks for IGV and the UCSC browser. Positions start at 0, and ends are not included."""

import gzip
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

import numpy as np

from bayenv_core.printing.columns import Columns, join, select, text_of

_LONGEST_NAME = 255
# Zoomed out, browsers average a pixel's SNPs unless told otherwise. IGV's web app has its own word for it.
_PEAKS = "visibility=full graphType=points autoScale=on windowingFunction=maximum windowFunction=max"
_UNSAFE = re.compile(r"""[\s"'<>&\\%=]""")  # browsers split lines on blanks, and show names as HTML


def _name(name: str) -> str:
    """Make a feature's name safe for browsers: percent-encode what they misread, and cut it to length."""
    return _UNSAFE.sub(lambda found: quote(found[0], safe=""), name)[:_LONGEST_NAME]


def _track_line(title: str, settings: str, type_field: str = "") -> bytes:
    title = " ".join(_UNSAFE.sub(" ", title).split())
    return f'track {type_field}name="{title}" description="{title}" {settings}\n'.encode()


@contextmanager
def snp_track(path: Path, title: str, statistic: str) -> Iterator[Callable[[Columns], None]]:
    """Yield a function that takes SNPs in order. Where several share a position, the greatest is shown."""
    held: Columns = {}  # the last position, which the next SNPs may share

    def write(snps: Columns) -> None:
        nonlocal held
        rows = {
            "chrom": snps["chrom"],
            "start": snps["pos"] - 1,
            "end": snps["pos"],
            statistic: snps[statistic],
        }
        rows = join(held, select(rows, np.isfinite(snps[statistic]) & (snps["pos"] > 0)))
        if not len(rows["end"]):
            return
        moved = (np.diff(rows["end"]) != 0) | (rows["chrom"][1:] != rows["chrom"][:-1])
        firsts = np.flatnonzero(np.append(True, moved))
        rows = select(rows, firsts) | {statistic: np.maximum.reduceat(rows[statistic], firsts)}
        file.write(text_of(select(rows, slice(-1))))
        held = select(rows, slice(-1, None))

    with gzip.GzipFile(path, "wb", compresslevel=1, mtime=0) as file:
        file.write(_track_line(title, _PEAKS, "type=bedGraph "))
        yield write
        file.write(text_of(held))


@contextmanager
def feature_track(path: Path, title: str) -> Iterator[Callable[..., None]]:
    """Yield a function that takes features' contigs, first and last bases, names, and shades from 0 to 1."""

    def write(
        chrom: np.ndarray, first: np.ndarray, last: np.ndarray, names: np.ndarray, shades: np.ndarray
    ) -> None:
        scores = np.rint(1000 * shades).clip(1, 1000).astype(int)  # IGV's web app draws 0 darkest
        rows = zip(chrom, (first - 1).clip(0), last, map(_name, names), scores, strict=True)
        file.writelines("\t".join(map(str, row)).encode() + b"\n" for row in rows)

    with path.open("wb") as file:
        # With a type, the UCSC browser would refuse a track that has no feature.
        file.write(_track_line(title, "visibility=dense useScore=1"))
        yield write

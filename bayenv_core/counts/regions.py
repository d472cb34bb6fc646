"""The stretches of the genome that `filters.regions` and `filters.exclude_regions` name."""

import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.limits import MAX_POSITION
from bayenv_core.study.contigs import contig_key
from bayenv_core.study.doubts import Doubt
from bayenv_core.study.inputs import is_bed_file
from bayenv_core.variants.columns.labels import with_nearest
from bayenv_core.variants.text.lines import TextFile, decode, excerpt, in_digits

_RANGE = re.compile(r"(.+): ?([0-9][0-9,]{0,19})(?: ?([-‐‑–—−]|\.\.) ?([0-9][0-9,]{0,19})?)?")
_BED_HEADER = re.compile(rb"\s*$|#|track\s|browser\s")
_CONTIG_STEP = MAX_POSITION + 1  # contig number × this + position puts all contigs on one axis


def _bed_spans(path: str) -> Iterator[tuple[str, int, int]]:
    """Yield the contig and the first and last position, counted from 1, of each region in a BED file.

    A table with the columns `start` and `end` counts from 1, as the results do, unless it is named as BED.
    """
    if not Path(path).is_file():
        raise InputError("No such file of regions.", "Check the path under `filters`.", path)
    spans, origin = 0, 0
    for lines in TextFile(path, allow_missing_newline=True).chunks():
        for number, line in lines.numbered():
            if _BED_HEADER.match(line):
                continue
            contig, *ends = (cell.strip() for cell in line.split(b"\t" if b"\t" in line else None, 3)[:3])
            if not spans and [end.lower().removeprefix(b"chrom") for end in ends] == [b"start", b"end"]:
                named_as_bed = ".bed" in Path(path).name.lower() or ends[0].lower() != b"start"
                origin = int(b"snps" in line.split() or not named_as_bed)
                continue
            ends = [end if end.isdigit() else in_digits(decode(end)).encode() for end in ends]
            numbers = [int(end) for end in ends if end.isdigit() and len(end) < 20]
            if len(numbers) != 2 or numbers[0] - origin >= numbers[1]:
                cure = "BED gives a contig, a start counted from 0, and a greater end."
                raise InputError(f"{excerpt(line)} is no region.", cure, path, number)
            spans += 1
            yield decode(contig), numbers[0] + 1 - origin, numbers[1]
    if not spans:
        raise InputError("The file has no regions.", "Remove it from `filters`, or fill it.", path)


def _spans(entry: str) -> Iterator[tuple[str, int, int]]:
    """Yield (contig, first, last position) for a BED file, a `contig:start-end` range or a contig's name."""
    if is_bed_file(entry):
        yield from _bed_spans(entry)
        return
    if match := _RANGE.fullmatch(entry):
        first = int(match[2].replace(",", ""))
        last = int(match[4].replace(",", "")) if match[4] else MAX_POSITION if match[3] else first
        if last < first:
            raise InputError(f"The region {entry!r} ends before it starts.", "Write it as contig:start-end.")
        yield match[1], first, last
    # A contig's own name may look like a range.
    yield entry, 0, MAX_POSITION


class Regions:
    """The union of `entries`, each a BED file, a `contig:start-end` range or a contig. False if it has none.

    `key` is the config key that lists them, for warnings.
    """

    def __init__(self, entries: Sequence[str], key: str) -> None:
        self.key = key
        self.codes: dict[str, int] = {}  # the number of each contig that an entry names, by its `contig_key`
        self.contigs_by_entry: dict[str, dict[str, None]] = {entry: {} for entry in entries}

        def bounds() -> Iterator[tuple[int, int]]:
            """Yield each span's ends on the one axis, while filling `codes` and `contigs_by_entry`."""
            yield -2, -2  # so that every SNP has a span before it
            for entry, contigs in self.contigs_by_entry.items():
                for contig, first, last in _spans(entry):
                    contigs[contig] = None
                    offset = self.codes.setdefault(contig_key(contig), len(self.codes)) * _CONTIG_STEP
                    if first <= MAX_POSITION:
                        yield offset + first, offset + min(last, MAX_POSITION)

        spans = np.fromiter(bounds(), np.dtype((np.int64, 2)))
        spans = spans[spans[:, 0].argsort()]
        # `reach` is the furthest end of any span so far, so overlapping spans need no merging.
        self.firsts, self.reach = spans[:, 0].copy(), np.maximum.accumulate(spans[:, 1])

    def __bool__(self) -> bool:
        return bool(self.contigs_by_entry)

    def contains(self, chrom: np.ndarray, pos: np.ndarray) -> np.ndarray:
        """Mark the SNPs that lie in any of the regions."""
        codes = {contig: self.codes.get(contig_key(contig), len(self.codes)) for contig in set(chrom)}
        keys = np.array([codes[contig] for contig in chrom], np.int64) * _CONTIG_STEP + pos
        return np.asarray(keys <= self.reach[np.searchsorted(self.firsts, keys, side="right") - 1])

    def warnings(self, contigs: Collection[str]) -> list[str]:
        """Doubt the entries that name none of the variants' `contigs`."""
        named, keys = self.contigs_by_entry.values(), set(map(contig_key, contigs))
        if not (unmet := [next(iter(names)) for names in named if keys.isdisjoint(map(contig_key, names))]):
            return []
        problem = f"`{self.key}` names contigs with no record: {with_nearest(unmet, contigs)}."
        return [Doubt("regions", f"{problem} Spell them as the variants do.")]

"""How a scan is cut into jobs."""

import math

MOST_CHUNKS = 256  # limits the number of jobs that `auto` makes
_SECONDS_PER_CHUNK = 60  # a rule of thumb: shorter chunks spread better over cores, but each has to start up


def chunk_count(setting: int | str, snps: int, seconds: float) -> int:
    """Choose the number of chunks. It ignores the cores, so a rerun elsewhere keeps finished chunks."""
    if setting == "auto":
        count = max(math.ceil(seconds / _SECONDS_PER_CHUNK), min(4, int(seconds / 8)))
        setting = min(count + count % 2, MOST_CHUNKS) if count > 1 else 1
    return max(1, min(int(setting), snps))


def chunk_rows(snps: int, chunk: int, chunks: int) -> tuple[int, int]:
    return snps * chunk // chunks, snps * (chunk + 1) // chunks

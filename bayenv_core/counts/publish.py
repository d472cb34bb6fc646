"""Writing the user's tables: the allele counts, and how many records of each file were kept or dropped."""

import re

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.files import PathArg, read_json, write_text
from bayenv_core.io.results import indexed_table, text_of
from bayenv_core.io.values import as_text
from bayenv_core.jit import kernel, step
from bayenv_core.model.reads import HAPLOID, RULED_OUT, Likelihoods
from bayenv_core.study.inputs import folder_remover
from bayenv_core.variants.count_tables import KEYS
from bayenv_core.variants.records import SnpBlock

_TAB, _NEWLINE, _COMMA, _ZERO, _DOT, _SLASH, _SEMICOLON = b"\t\n,0./;"
_I, _N, _F = b"inf"


@step
def _put_number(text: np.ndarray, at: int, number: int) -> int:
    """Write `number` in ASCII at `text[at]`. Like every `_put_` function, return the next free offset."""
    stop, rest = at + 1, number // 10
    while rest:
        stop, rest = stop + 1, rest // 10
    for offset in range(stop - 1, at - 1, -1):
        text[offset] = _ZERO + number % 10
        number //= 10
    return stop


@kernel
def _put_lines(
    names: np.ndarray, counts: np.ndarray, codes: np.ndarray, starts: np.ndarray, text: np.ndarray
) -> int:
    """Write into `text` each line of `names`, followed by each population's likelihoods, or else its counts.

    `names` holds the bytes of the five leading columns. `counts` is (snps, populations, 2), and `codes` is
    (snps, individuals, 3). Population j has the individuals `starts[j]:starts[j + 1]`.
    """
    at = row = 0
    for byte in names:
        if byte == _NEWLINE:
            for population in range(counts.shape[1]):
                if starts[population + 1] > starts[population]:
                    at = _put_individuals(text, at, codes[row, starts[population] : starts[population + 1]])
                    continue
                text[at] = _TAB
                at = _put_number(text, at + 1, np.int64(counts[row, population, 0]))
                text[at] = _COMMA
                at = _put_number(text, at + 1, np.int64(counts[row, population, 1]))
            row += 1
        text[at] = byte
        at += 1
    return at


@step
def _put_phred(text: np.ndarray, at: int, code: int) -> int:
    """Write a likelihood on the Phred scale, from its `code` in hundredths of a Phred unit."""
    if code == RULED_OUT:
        text[at], text[at + 1], text[at + 2] = _I, _N, _F
        return at + 3
    at = _put_number(text, at, code // 100)
    if code % 100:
        text[at], text[at + 1], text[at + 2] = _DOT, _ZERO + code // 10 % 10, _ZERO + code % 10
        at += 3 if code % 10 else 2
    return at


@step
def _put_individuals(text: np.ndarray, at: int, codes: np.ndarray) -> int:
    """Write one population's cell, with `;` between individuals and `/` between genotypes."""
    for individual in range(len(codes)):
        for genotype in range(3):
            if codes[individual, genotype] != HAPLOID:
                text[at] = _SLASH if genotype else _SEMICOLON if individual else _TAB
                at = _put_phred(text, at + 1, np.int64(codes[individual, genotype]))
    return at


def _lines(block: SnpBlock) -> bytes:
    """Return the block's SNPs as lines of the count table."""
    keys = text_of(block.sites)
    counts = block.counts.astype(np.int32, copy=False)
    likelihoods = block.likelihoods or Likelihoods(
        np.empty((len(block), 0, 3), np.uint16), np.zeros(counts.shape[1], int)
    )
    text = np.empty(
        len(keys) + counts.size * (1 + len(str(counts.max()))) + 7 * likelihoods.codes.size, np.uint8
    )
    return text[
        : _put_lines(np.frombuffer(keys, np.uint8), counts, likelihoods.codes, likelihoods.starts, text)
    ].tobytes()


def write_count_table(store_folder: PathArg, path: PathArg) -> None:
    """Write all SNPs of a store to `path`, as a compressed and indexed table."""
    store = CountStore(store_folder)
    with indexed_table(path, [*KEYS, *map(as_text, store.populations)]) as write:
        for start, stop in store.spans():
            write(_lines(store.read(start, stop)))


def write_record_table(account: PathArg, path: PathArg) -> None:
    """Write how many records of each file had each fate, from `account`, the JSON summary of counting."""
    lines = ["file\tfate\trecords\n"]
    by_file = read_json(account)["by_file"]
    without_folders = folder_remover(list(by_file))
    for file, fates in by_file.items():
        name = as_text(re.sub(r"[\t\r\n]", " ", without_folders(file)))
        lines += [f"{name}\t{fate}\t{count}\n" for fate, count in {"kept": 0, **fates}.items()]
    write_text(path, "".join(lines))

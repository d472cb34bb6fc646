"""Finding the fields of a VCF line's FORMAT, and of its samples' cells."""

import numpy as np

from bayenv_core.jit import kernel
from bayenv_core.variants.text.cells import COLON, ends_cell

FINE = -1  # what a tally returns, if not the first sample whose values make no sense
MISSING_VALUE, PADDED_VALUE = -(2**31), 1 - 2**31  # as cyvcf2 marks them

# From AD on, they hold reads of alleles.
KEYS = ("GT", "DP", "PL", "GL", "AD", "RD", "RO", "AO", "ADf", "ADr", "ADb")
GT, DP, PL, GL, AD, RD, RO, AO, AD_FORWARD, AD_REVERSE, AD_BOTH = range(len(KEYS))
KEY_COUNT = len(KEYS)
_KEY_CODES = np.array([int.from_bytes(key.encode(), "big") for key in KEYS])


@kernel
def ends_field(byte: int) -> bool:
    return (byte == COLON) | ends_cell(byte)


@kernel
def field_stop(text: np.ndarray, at: int) -> int:
    while not ends_field(text[np.uint64(at)]):
        at += 1
    return at


@kernel
def read_keys(text: np.ndarray, at: int, places: np.ndarray) -> tuple[int, int]:
    """Put the place in FORMAT of each of KEYS in `places`, or −1. Returns FORMAT's length and end."""
    places[:] = -1
    keys = 0
    while True:
        stop, code = field_stop(text, at), 0
        for byte in range(at, min(stop, at + 4)):
            code = 256 * code + text[byte]
        for key in range(KEY_COUNT):
            if code == _KEY_CODES[key]:
                places[key] = keys
        keys += 1
        if text[stop] != COLON:
            return keys, stop
        at = stop + 1

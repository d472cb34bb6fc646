"""Finding the fields of a VCF line's FORMAT, and of its samples' cells.

A cell is a tab-separated column of a line, and its fields lie between colons. `text` is a uint8 array of
whole lines, and `at` is an offset into it.
"""

import numpy as np

from bayenv_core.jit import kernel, step
from bayenv_core.variants.text.cells import COLON, ends_cell

FINE = -1  # returned on success by kernels that otherwise return the index of the first faulty sample
MISSING_VALUE, PADDED_VALUE = -(2**31), 1 - 2**31  # cyvcf2's marks for `.` and for unused places in a row

# The FORMAT keys that are used. Those from AD on hold read counts of alleles.
KEYS = ("GT", "DP", "PL", "GL", "FT", "AD", "RD", "RO", "AO", "ADf", "ADr", "ADb")
GT, DP, PL, GL, FT, AD, RD, RO, AO, AD_FORWARD, AD_REVERSE, AD_BOTH = range(len(KEYS))
KEY_COUNT = len(KEYS)
_KEY_CODES = np.array([int.from_bytes(key.encode(), "big") for key in KEYS])


@step
def ends_field(byte: int) -> bool:
    return (byte == COLON) | ends_cell(byte)


@step
def field_stop(text: np.ndarray, at: int) -> int:
    """Return the offset of the next colon, tab or newline."""
    while not ends_field(text[np.uint64(at)]):
        at += 1
    return at


@kernel
def read_keys(text: np.ndarray, at: int, key_indices: np.ndarray) -> tuple[int, int]:
    """Parse the FORMAT cell at `at`. Return its number of keys and the offset of its end.

    `key_indices` is overwritten with the index in FORMAT of each of KEYS, or −1 if it is absent.
    """
    key_indices[:] = -1
    keys = 0
    while True:
        stop, code = field_stop(text, at), 0
        for byte in range(at, min(stop, at + 4)):
            code = 256 * code + text[byte]
        for key in range(KEY_COUNT):
            if code == _KEY_CODES[key]:
                key_indices[key] = keys
        keys += 1
        if text[stop] != COLON:
            return keys, stop
        at = stop + 1

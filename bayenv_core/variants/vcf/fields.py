"""Finding the fields of a VCF line's FORMAT, and of its samples' cells."""

import numpy as np

from bayenv_core.jit import kernel, step
from bayenv_core.variants.text.cells import COLON, ends_cell

FINE = -1  # returned on success by kernels that otherwise return the index of the first faulty sample
MISSING_VALUE, PADDED_VALUE = -(2**31), 1 - 2**31  # as cyvcf2 marks them

# The FORMAT keys that are used. Those from AD on hold read counts of alleles.
KEYS = ("GT", "DP", "PL", "GL", "AD", "RD", "RO", "AO", "ADf", "ADr", "ADb")
GT, DP, PL, GL, AD, RD, RO, AO, AD_FORWARD, AD_REVERSE, AD_BOTH = range(len(KEYS))
KEY_COUNT = len(KEYS)
_KEY_CODES = np.array([int.from_bytes(key.encode(), "big") for key in KEYS])


@step
def ends_field(byte: int) -> bool:
    return (byte == COLON) | ends_cell(byte)


@step
def field_stop(text: np.ndarray, at: int) -> int:
    while not ends_field(text[np.uint64(at)]):
        at += 1
    return at


@kernel
def read_keys(text: np.ndarray, at: int, key_indices: np.ndarray) -> tuple[int, int]:
    """Fill in the index in FORMAT of each of KEYS, or −1. Return FORMAT's number of keys and its end."""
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

"""Notes and warnings whose numbers are summed over all of a study's files before they are shown."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np


class Remark(NamedTuple):
    text: str  # with a `{}` for each number
    numbers: list[int]
    is_warning: bool = True


def in_words(remarks: Iterable[Remark], warnings: bool) -> list[str]:
    """Format the warnings (or else the notes), merging those with the same text by summing their numbers."""
    sums: dict[str, np.ndarray] = {}
    for text, numbers, is_warning in remarks:
        if is_warning == warnings:
            sums[text] = sums.get(text, 0) + np.array(numbers, np.int64)
    return [text.format(*(f"{number:,}" for number in numbers)) for text, numbers in sums.items()]

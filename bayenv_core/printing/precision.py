"""The precision of printed numbers. Ranks and q-values use the rounded values, so users can redo them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_WIDEST_CELL = 24  # bytes reserved per number: enough for a sign, 15 digits, a point, an exponent and a tab


class Precision(NamedTuple):
    digits: int  # significant digits
    decimals: int = 308  # the most decimal places; the default is float64's own limit

    def round(self, values: np.ndarray) -> np.ndarray:
        """Return the values as a table would show them, with NaN for any that is not finite."""
        from bayenv_core.printing.digits import round_all  # jobs that print nothing need not load numba

        rounded = np.full(len(values), np.nan)
        round_all(np.ascontiguousarray(values, np.float64), self.digits, self.decimals, rounded)
        return rounded


WHOLE = Precision(15, 0)
STATISTIC = Precision(5, 4)
FREQUENCY = Precision(4, 9)
EFFECT = Precision(4, 7)
RANK = Precision(6)
PROBABILITY = Precision(4)


def format_rows(columns: Sequence[np.ndarray], precisions: Sequence[Precision]) -> list[str]:
    """Format equally long columns of numbers as one tab-separated string per row."""
    from bayenv_core.printing.digits import write_rows

    numbers = np.array(columns, np.float64)
    text = np.empty(numbers.size * _WIDEST_CELL, np.uint8)
    end = write_rows(numbers, np.array(precisions, np.int64), text)
    return str(text[:end].data, "ascii").split("\n")[:-1]

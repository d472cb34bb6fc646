"""The two-stage likelihood of a pool, tabulated on the logit of its population's frequency.

L(p) = Σᵢ Binomial(r; m, i/N)·Binomial(i; N, p), for r ALT reads of m from N haploid genomes (`chromosomes`).
The sum is exact at the knots, the table's values of logit p, and log L is so smooth in logit p that cubics
between them err by about 10⁻⁶·N.
"""

import math
from typing import Any

import numpy as np

from bayenv_core.jit import kernel
from bayenv_core.model.lanes.vectors import LANES, LaneArray

LOGIT_LIMIT = 16.0  # the table covers logit p from minus this to this; beyond, log L is extended as a line
SPACING = 0.25  # between knots, in logit p; it trades the table's size against the error given above
KNOTS = int(2 * LOGIT_LIMIT / SPACING) + 1
_NEGLIGIBLE = 1e-9  # terms of the sum below this share of the greatest are dropped


@kernel
def _tabulate(chromosomes: np.ndarray, reads: np.ndarray, alt_reads: np.ndarray, table: np.ndarray) -> None:
    """Fill each row of `table` with a pair for each knot: log L, and its slope in logit p times SPACING."""
    most = chromosomes.max()
    logs = np.log(np.maximum(np.arange(most + 1.0), 1e-300))
    log_factorials = np.array([math.lgamma(i + 1) for i in range(most + 1)])
    logits = SPACING * np.arange(KNOTS) - LOGIT_LIMIT
    odds, log_refs = np.exp(logits), -np.log1p(np.exp(logits))
    log_terms, up, down = np.empty(most + 1), np.empty(most + 1), np.empty(most + 1)
    for row in range(len(reads)):
        n, m, r = chromosomes[row], reads[row], alt_reads[row]
        first, last = min(r, 1), n - min(m - r, 1)
        # Relative to the best fit of the reads, so that a fixed population with no contrary read has L = 1.
        peak = r * math.log(max(r, 1) / max(m, 1)) + (m - r) * math.log(max(m - r, 1) / max(m, 1))
        for i in range(first, last + 1):
            choose = log_factorials[n] - log_factorials[i] - log_factorials[n - i]
            log_terms[i] = choose + r * logs[i] + (m - r) * logs[n - i] - m * logs[n] - peak
        for i in range(first, last):
            up[i] = math.exp(min(max(log_terms[i + 1] - log_terms[i], -100.0), 100.0))
            down[i] = 1 / up[i]
        top = first
        for knot in range(KNOTS):
            # The terms are log-concave in i: sum outward from the greatest.
            rising, falling = odds[knot], odds[KNOTS - 1 - knot]
            while top < last and up[top] * rising > 1:
                top += 1
            total, moment, term, i = 1.0, 0.0, 1.0, top
            while i < last and term > _NEGLIGIBLE:
                term *= up[i] * rising
                i += 1
                total, moment = total + term, moment + term * (i - top)
            term, i = 1.0, top
            while i > first and term > _NEGLIGIBLE:
                i -= 1
                term *= down[i] * falling
                total, moment = total + term, moment + term * (i - top)
            table[row, 2 * knot] = log_terms[top] + top * logits[knot] + n * log_refs[knot] + math.log(total)
            table[row, 2 * knot + 1] = SPACING * (top + moment / total - n / (1 + falling))


def pool_tables(
    alt: np.ndarray, total: np.ndarray, chromosomes: np.ndarray, dtype: Any
) -> tuple[LaneArray, np.ndarray]:
    """Tabulate log L for each distinct pool size and pair of read counts.

    Returns the table, and the row of it for each cell of `alt` and `total`, which are (snps, pools). The
    table is shared by all SNPs: its `LaneArray` is only aligned memory, which `look_up` reads as plain rows.
    """
    sizes = np.broadcast_to(np.asarray(chromosomes, np.int64), alt.shape)
    keys = (sizes << 46) + (total.astype(np.int64) << 23) + alt
    distinct, rows = np.unique(keys, return_inverse=True)
    table = LaneArray((len(distinct), -(-2 * KNOTS // LANES)), dtype)
    low_bits = (1 << 23) - 1
    _tabulate(
        distinct >> 46,
        (distinct >> 23) & low_bits,
        distinct & low_bits,
        table.values.reshape(len(distinct), -1),
    )
    return table, rows.reshape(alt.shape)

"""Sums over a block's SNPs, for each population."""

import numpy as np

from bayenv_core.jit import kernel


@kernel
def depths_and_gaps(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each population's total count and number of empty SNPs, from (snps, populations, 2) counts."""
    depths, gaps = np.zeros(counts.shape[1]), np.zeros(counts.shape[1], np.int64)
    for row in range(len(counts)):
        for population in range(counts.shape[1]):
            total = counts[row, population, 0] + counts[row, population, 1]
            depths[population] += total
            gaps[population] += total == 0
    return depths, gaps

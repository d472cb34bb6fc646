"""A block of SNPs on the fast path: its fits and its chains."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from bayenv_core.model.chains.sampler import Draws, run_chains
from bayenv_core.model.fit.evidence import CAREFUL, Care, Fit, Start, cold_start
from bayenv_core.model.fit.propagation import make_problem
from bayenv_core.model.float_width import needs_float64
from bayenv_core.model.lanes.special import snp_keys
from bayenv_core.model.likelihood.packed import pack_counts, take_snps
from bayenv_core.model.observed import Observed, effective_share
from bayenv_core.model.spec import Model

_BLOCK_CELLS, _BLOCK_WIDTH = 120_000, 500_000  # the second counts individuals with likelihoods too


class Block:
    def __init__(self, observed: Observed, model: Model, seed: int, dtype: Any) -> None:
        self.observed, self.model, self.seed, self.dtype = observed, model, seed, dtype
        self.counts = pack_counts(observed, model.pool_chromosomes, dtype)
        self.keys = snp_keys(observed.alt, observed.total, seed)

    def __getitem__(self, rows: np.ndarray) -> "Block":
        part = copy.copy(self)
        part.observed, part.keys = self.observed[rows], self.keys[rows]
        part.counts = take_snps(self.counts, rows)
        return part

    def cold_start(self) -> Start:
        share = effective_share(self.observed.total, self.model.pool_chromosomes)
        return cold_start(self.observed.alt * share, self.observed.total * share)

    def fit(self, start: Start, care: Care, shifts: np.ndarray | None = None, bound: float = 0.0) -> Fit:
        """The null, or with each SNP's `shifts` an alternative. `bound` is that of the paper's β."""
        problem = make_problem(self.model.omega, self.model.ancestral_shape, self.dtype, shifts, bound)
        return Fit(self.counts, problem, start, care)

    def refit(self, start: Start, care: Care, shifts: np.ndarray | None = None, bound: float = 0.0) -> Fit:
        """A careful fit does not trust its start: it first measures where ε lies."""
        if care == CAREFUL:
            start = self.fit(start, care, shifts, bound).as_start(start)
        return self.fit(start, care, shifts, bound)

    def sample(self, null: Fit, draws: int, keep_every: int = 0) -> Draws:
        return run_chains(self.counts, null, self.model, self.keys, self.seed, draws, keep_every)


def block_size(observed: Observed, most: int) -> int:
    fitting = min(_BLOCK_CELLS // observed.populations, _BLOCK_WIDTH // observed.cells_per_snp, most)
    return max(1, fitting // 16) * 16


def blocks(
    observed: Observed, model: Model, seed: int, most: int = _BLOCK_CELLS
) -> Iterator[tuple[np.ndarray, Block]]:
    """Blocks with their row numbers. SNPs of like frequency share one, as their lanes finish together."""
    order = np.argsort(observed.frequency(), kind="stable")
    double = needs_float64(observed.total, model)[order]
    step = block_size(observed, most)
    for dtype, rows in ((np.float32, order[~double]), (np.float64, order[double])):
        for first in range(0, len(rows), step):
            chosen = rows[first : first + step]
            yield chosen, Block(observed[chosen], model, seed, dtype)

"""A block of SNPs on the fast path: its fits and its chains.

A fit is an analytic approximation to a model's posterior, which Markov chains then check. Each SNP takes one
lane of a SIMD vector. ε is a SNP's ancestral frequency, and β a covariate's effect.
"""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from bayenv_core.model.chains.sampler import Draws, run_chains
from bayenv_core.model.fit.evidence import CAREFUL, Fit, FitSettings, Start, cold_start
from bayenv_core.model.fit.propagation import make_problem
from bayenv_core.model.lanes.special import snp_keys
from bayenv_core.model.likelihood.packed import pack_counts, take_snps
from bayenv_core.model.observed import Observed, effective_share
from bayenv_core.model.spec import Model

# Rules of thumb that bound a block's memory: SNPs × populations, and SNPs × `Observed.cells_per_snp`.
_BLOCK_CELLS, _BLOCK_CELLS_WITH_INDIVIDUALS = 120_000, 500_000


class Block:
    """Some SNPs packed into lanes at one float precision. Indexing selects SNPs."""

    def __init__(self, observed: Observed, model: Model, seed: int, dtype: Any) -> None:
        self.observed, self.model, self.seed, self.dtype = observed, model, seed, dtype
        self.counts = pack_counts(observed, model.pool_chromosomes, dtype)
        self.keys = snp_keys(observed.alt, observed.total, seed)  # each SNP's own random seed

    def __getitem__(self, rows: np.ndarray) -> "Block":
        part = copy.copy(self)
        part.observed, part.keys = self.observed[rows], self.keys[rows]
        part.counts = take_snps(self.counts, rows)
        return part

    def cold_start(self) -> Start:
        """Guess a fit's starting values from the counts alone."""
        share = effective_share(self.observed.total, self.model.pool_chromosomes)
        return cold_start(self.observed.alt * share, self.observed.total * share)

    def fit(
        self, start: Start, settings: FitSettings, shifts: np.ndarray | None = None, bound: float = 0.0
    ) -> Fit:
        """Fit the null or, given each SNP's `Effect` rows in `shifts`, an alternative.

        `bound` is the greatest |β|, or 0 if the effect is not a β.
        """
        problem = make_problem(self.model.omega, self.model.ancestral_shape, self.dtype, shifts, bound)
        return Fit(self.counts, problem, start, settings)

    def refit(
        self, start: Start, settings: FitSettings, shifts: np.ndarray | None = None, bound: float = 0.0
    ) -> Fit:
        """As `fit`, but a CAREFUL fit runs twice: the first run only finds where ε's posterior lies."""
        if settings == CAREFUL:
            start = self.fit(start, settings, shifts, bound).as_start(start)
        return self.fit(start, settings, shifts, bound)

    def sample(self, null: Fit, draws: int, keep_every: int = 0) -> Draws:
        """Run each SNP's chain on the null posterior, and keep every `keep_every`th draw (none if 0)."""
        return run_chains(self.counts, null, self.model, self.keys, self.seed, draws, keep_every)


def block_size(observed: Observed, most: int) -> int:
    """Return the SNPs per block: up to `most`, but a positive multiple of 16, to fill whole vectors."""
    fitting = min(
        _BLOCK_CELLS // observed.populations, _BLOCK_CELLS_WITH_INDIVIDUALS // observed.cells_per_snp, most
    )
    return max(1, fitting // 16) * 16


def blocks(
    observed: Observed, model: Model, seed: int, most: int = _BLOCK_CELLS
) -> Iterator[tuple[np.ndarray, Block]]:
    """Yield row numbers and their block. SNPs are sorted by frequency, so that lanes converge together."""
    order = np.argsort(observed.frequency(), kind="stable")
    double = model.needs_float64(observed.total)[order]
    step = block_size(observed, most)
    for dtype, rows in ((np.float32, order[~double]), (np.float64, order[double])):
        for first in range(0, len(rows), step):
            chosen = rows[first : first + step]
            yield chosen, Block(observed[chosen], model, seed, dtype)

"""Spearman's ρ and Pearson's r between the standardised frequencies X and a whitened covariate Y′.

Both have a value for each of J populations. Whitening removes the covariance between populations.
"""

import numpy as np


def _unit_rows(rows: np.ndarray) -> np.ndarray:
    """Centre each row and scale it to length 1. A row that centres to zeros stays so."""
    centred = rows - rows.mean(axis=-1, keepdims=True)
    return centred / np.maximum(np.linalg.norm(centred, axis=-1, keepdims=True), 1e-300)


def _tied_ranks(values: np.ndarray) -> np.ndarray:
    """Return ranks centred on 0, averaged over ties. Values that differ by rounding alone are tied."""
    gaps = values[:, None] - values[None, :]
    return np.where(np.abs(gaps) > 1e-9 * np.abs(values).max(), np.sign(gaps), 0).sum(axis=1) / 2


def mean_ranks_and_direction(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Average X's centred ranks, and X centred and scaled to unit length, over draws: (draws, J) → (J,)."""
    ranks = draws.argsort(axis=-1).argsort(axis=-1) - (draws.shape[-1] - 1) / 2
    return ranks.mean(axis=-2), _unit_rows(draws).mean(axis=-2)


def correlations(
    ranks: np.ndarray, direction: np.ndarray, whitened: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the posterior means of ρ and r, (...), from `mean_ranks_and_direction`, (..., J), and Y′."""
    populations = len(whitened)
    rank_length = np.sqrt(populations * (populations**2 - 1) / 12)
    rho = (ranks * _unit_rows(_tied_ranks(whitened))).sum(axis=-1) / rank_length
    return np.clip(rho, -1, 1), np.clip((direction * _unit_rows(whitened)).sum(axis=-1), -1, 1)

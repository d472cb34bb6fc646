"""The power of each statistic, and its false positives when one population is an outlier."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from bayenv_core import api
from bayenv_core.model.fast import draw_standardized
from bayenv_core.model.observed import Observed
from bayenv_core.model.spec import Model
from bayenv_core.scan.planning import power, simulate_snps
from benchmarks.paper.world import CHROMOSOMES, World

BETAS = tuple(np.arange(1, 10) / 100)
_DRAWS = 50
_SNPS_AT_ONCE = 2000


def _pearson(values: np.ndarray, y: np.ndarray) -> np.ndarray:
    centred, y = values - values.mean(axis=-1, keepdims=True), y - y.mean()
    return centred @ y / np.maximum(np.linalg.norm(centred, axis=-1) * np.linalg.norm(y), 1e-12)


def _spearman(values: np.ndarray, y: np.ndarray) -> np.ndarray:
    return _pearson(rankdata(values, axis=-1), rankdata(y))


def _with_plain_y(alt: np.ndarray, total: np.ndarray, model: Model, y: np.ndarray) -> np.ndarray:
    """ρ and r of X with Y in place of Y′, (2, snps). This is `api.posterior_mean`, many draws at once."""
    parts = []
    for start in range(0, len(alt), _SNPS_AT_ONCE):
        rows = slice(start, start + _SNPS_AT_ONCE)
        draws = draw_standardized(Observed(alt, total)[rows], model, _DRAWS, seed=1)
        parts.append([_spearman(draws, y).mean(axis=1), _pearson(draws, y).mean(axis=1)])
    return np.concatenate(parts, axis=1)


def statistics(
    alt: np.ndarray, total: np.ndarray, omega: np.ndarray, y: np.ndarray, plain_y: bool
) -> dict[tuple[str, str], np.ndarray]:
    """By statistic and whitening. Greater is more extreme."""
    found = {("raw ρ", "none"): _spearman(alt / total, y), ("raw r", "none"): _pearson(alt / total, y)}
    for whitening in ("symmetric", "cholesky"):
        table = api.scan(alt, total, omega, y, whitening=whitening)
        found["ρ", whitening], found["r", whitening] = table["rho"].to_numpy(), table["r"].to_numpy()
        if plain_y:
            model = Model(omega, whitening=whitening)
            found["ρ with Y", whitening], found["r with Y", whitening] = _with_plain_y(alt, total, model, y)
    return {("Bayes factor", "none"): table["log10_bf"].to_numpy()} | {k: np.abs(v) for k, v in found.items()}


def power_experiment(world: World, covariate: str, snps: int, betas: Sequence[float] = BETAS) -> pd.DataFrame:
    rng, omega, y = np.random.default_rng(1), world.omega.to_numpy(), world.covariates()[covariate].to_numpy()

    def at(beta: float, count: int) -> dict[tuple[str, str], np.ndarray]:
        drawn = simulate_snps(rng, omega, y, np.full(count, beta), CHROMOSOMES)
        return statistics(drawn.alt, drawn.total, omega, y, plain_y=True)

    null = at(0, 5 * snps)
    rows = [
        (covariate, beta, *key, *power(null[key], values))
        for beta in betas
        for key, values in at(beta, snps).items()
    ]
    return pd.DataFrame(rows, columns=["covariate", "beta", "statistic", "whitening", "power", "low", "high"])


def outlier_experiment(world: World, snps: int) -> pd.DataFrame:
    """Neutral SNPs whose frequency is set to 0 in the population with the coldest winter."""
    rng, omega, y = np.random.default_rng(2), world.omega.to_numpy(), world.covariates()["winter"].to_numpy()
    neutral, altered = (simulate_snps(rng, omega, y, np.zeros(snps), CHROMOSOMES) for _ in range(2))
    altered.alt[:, list(world.omega).index(world.outlier)] = 0
    kept = altered.alt.any(axis=1)
    null = statistics(neutral.alt, neutral.total, omega, y, plain_y=False)
    found = statistics(altered.alt[kept], altered.total[kept], omega, y, plain_y=False)
    rows = [(*key, *power(null[key], values)) for key, values in found.items()]
    return pd.DataFrame(rows, columns=["statistic", "whitening", "false_positives", "low", "high"])

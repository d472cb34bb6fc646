"""Whether Bayes factors and β's intervals mean what they say, for SNPs drawn from the priors."""

import numpy as np
import pandas as pd
from scipy.stats import norm

from bayenv_core import api
from bayenv_core.model.simulate import draw_counts, draw_frequencies
from bayenv_core.scan.planning import wilson_rate
from benchmarks.paper.world import CHROMOSOMES, World

_BOUND = 0.2
_LOG10_BF_EDGES = (-1.0, -0.75, -0.5, -0.25, 0.0, 0.25, 0.5, 1.0, 2.0)
_LEVELS = (0.5, 0.8, 0.95)


def calibration_experiment(world: World, snps: int, depth: int | None = None) -> pd.DataFrame:
    """Half of the SNPs are neutral, so a Bayes factor of B says that a share B/(1 + B) is not."""
    rng, omega, y = (
        np.random.default_rng(4),
        world.omega.to_numpy(),
        world.covariates()["latitude"].to_numpy(),
    )
    beta = np.where(np.arange(snps) % 2, rng.uniform(-_BOUND, _BOUND, snps), 0)
    pools = None if depth is None else np.full(len(y), CHROMOSOMES)
    total = np.full((snps, len(y)), depth or CHROMOSOMES)
    alt = draw_counts(rng, draw_frequencies(rng, rng.random(snps), omega, beta[:, None] * y), total, pools)
    found = api.scan(alt, total, omega, y, pool_chromosomes=pools, beta_bound=_BOUND)

    data, real, rows = "individuals" if depth is None else "pools", beta != 0, []
    log10_bf = found["log10_bf"].to_numpy(np.float64)
    bins = np.digitize(log10_bf, _LOG10_BF_EDGES)
    for number in np.unique(bins):
        inside = bins == number
        stated, count = np.mean(1 / (1 + 10 ** -log10_bf[inside])), int(inside.sum())
        rows.append(
            (data, "share of true effects", count, stated, *wilson_rate(int(real[inside].sum()), count))
        )
    errors = (np.abs(found["beta"] - beta) / found["beta_sd"])[real]
    for level in _LEVELS:
        covered = int((errors < norm.ppf((1 + level) / 2)).sum())
        rows.append((data, "coverage of β", len(errors), level, *wilson_rate(covered, len(errors))))
    return pd.DataFrame(rows, columns=["data", "measure", "snps", "stated", "observed", "low", "high"])

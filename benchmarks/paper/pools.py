"""What pooling costs, and what the pooled likelihood wins back."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayenv_core import api
from bayenv_core.model.spec import standardize
from bayenv_core.scan.planning import Simulated, power, simulate_snps, wilson_rate
from benchmarks.paper.world import CHROMOSOMES, World

DEPTHS = (2, 5, 10, 20, 50, 100, 200)
TREATMENTS = ("true counts", "reads as counts", "pooled model")


def _treatments(drawn: Simulated, omega: np.ndarray, y: np.ndarray) -> dict[str, pd.DataFrame]:
    scans = (
        api.scan(drawn.sample_alt, drawn.sample_total, omega, y),
        api.scan(drawn.alt, drawn.total, omega, y),
        api.scan(drawn.alt, drawn.total, omega, y, pool_chromosomes=CHROMOSOMES),
    )
    return dict(zip(TREATMENTS, scans, strict=True))


def pool_experiment(world: World, subset: str, snps: int, depths: Sequence[float] = DEPTHS) -> pd.DataFrame:
    """The power of Z, and how often a neutral SNP's Bayes factor passes 1."""
    names, effect = world.subsets()[subset]
    rng, omega = np.random.default_rng(3), world.omega.loc[names, names].to_numpy()
    y = standardize(world.latitude[names].to_numpy()[None])[0]
    rows = []
    for depth in depths:
        null, selected = (
            _treatments(simulate_snps(rng, omega, y, betas, CHROMOSOMES, depth), omega, y)
            for betas in (np.zeros(2 * snps), rng.choice([-effect, effect], snps))
        )
        for treatment in TREATMENTS:
            found = power(null[treatment]["z"].to_numpy(), selected[treatment]["z"].to_numpy())
            inflated = wilson_rate(int((null[treatment]["log10_bf"] > 0).sum()), 2 * snps)
            rows.append((subset, depth, treatment, "power of Z", *found))
            rows.append((subset, depth, treatment, "neutral SNPs with BF > 1", *inflated))
    return pd.DataFrame(rows, columns=["subset", "depth", "treatment", "measure", "rate", "low", "high"])

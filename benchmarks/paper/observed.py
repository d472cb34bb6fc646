"""Experiments on the observed SNPs: the covariance of X, the distribution of XᵀX, and F_ST."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from bayenv_core import api
from bayenv_core.scan.planning import wilson_rate
from benchmarks.paper.world import World


class Observed(NamedTuple):
    frequencies: np.ndarray  # (snps, J): sample frequencies, centred and scaled like θ but not whitened
    x: np.ndarray  # (snps, J): one draw each
    xtx: np.ndarray  # posterior means
    fst: np.ndarray


def _fst(alt: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Weir and Cockerham's estimator, from allele counts."""
    sampled, copies = (total > 0).sum(axis=1), total.sum(axis=1)
    frequency, mean = alt / np.maximum(total, 1), alt.sum(axis=1) / copies
    between = (total * (frequency - mean[:, None]) ** 2).sum(axis=1) / (sampled - 1)
    within = (total * frequency * (1 - frequency)).sum(axis=1) / (copies - sampled)
    size = (copies - (total**2).sum(axis=1) / copies) / (sampled - 1)
    return (between - within) / (between + (size - 1) * within)


def observe(world: World) -> Observed:
    alt, total, omega = world.alt, world.total, world.omega.to_numpy()
    mean = (alt.sum(axis=1) / total.sum(axis=1))[:, None]
    frequencies = np.where(total > 0, alt / np.maximum(total, 1) - mean, 0) / np.sqrt(mean * (1 - mean))
    x = api.posterior_mean(lambda x, _: x, alt, total, omega, draws=1).to_numpy()
    return Observed(frequencies, x, api.scan(alt, total, omega)["xtx"].to_numpy(), _fst(alt, total))


def _off_diagonal(values: np.ndarray) -> float:
    correlation = np.corrcoef(values.T)
    return float(np.sqrt(np.mean(correlation[np.triu_indices_from(correlation, 1)] ** 2)))


def summarize(observed: Observed) -> pd.DataFrame:
    """Intervals are from resampling SNPs, which takes no account of linkage."""
    snps, populations = observed.x.shape
    single = (observed.x**2).sum(axis=1)
    measures = {
        "mean of XᵀX, single draws": lambda rows: single[rows].mean(),
        "variance of XᵀX, single draws": lambda rows: single[rows].var(),
        "mean of XᵀX, posterior means": lambda rows: observed.xtx[rows].mean(),
        "variance of XᵀX, posterior means": lambda rows: observed.xtx[rows].var(),
        "rank correlation of XᵀX and F_ST": lambda rows: stats.spearmanr(
            observed.xtx[rows], observed.fst[rows]
        )[0],
    }
    resamples = np.random.default_rng(0).integers(snps, size=(400, snps))
    table: dict[str, tuple[float, ...]] = {
        "RMS correlation between populations, sample frequencies": (_off_diagonal(observed.frequencies),),
        "RMS correlation between populations, X": (_off_diagonal(observed.x),),
        "RMS correlation expected of independent values": (snps**-0.5,),
        "least variance of X in a population": (observed.x.var(axis=0).min(),),
        "greatest variance of X in a population": (observed.x.var(axis=0).max(),),
        "degrees of freedom": (populations,),
    }
    for name, measure in measures.items():
        table[name] = (
            measure(np.arange(snps)),
            *np.quantile([measure(r) for r in resamples], [0.025, 0.975]),
        )
    for share in (0.01, 0.05):
        top = max(1, round(share * snps))
        shared = len(set(np.argsort(-observed.xtx)[:top]) & set(np.argsort(-observed.fst)[:top]))
        table[f"share of XᵀX's top {share:.0%} in F_ST's"] = wilson_rate(shared, top)
    return pd.DataFrame(
        [(name, *row) for name, row in table.items()], columns=["measure", "value", "low", "high"]
    )

"""What one scenario means for each population, each covariate and each site's choice of seed.

`new` holds the scenario's values, as (populations, covariates). `populations` and `covariates` are names. A
seed source is a population from which plants or animals could be moved to a site.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayenv_core.offset.effects import Effects
from bayenv_core.printing.small_tables import DIGITS

SOURCES_PER_SITE = 5  # how many seed sources are listed for each site


def population_table(
    effects: Effects, new: np.ndarray, populations: Sequence[Any], covariates: Sequence[Any]
) -> pd.DataFrame:
    """Tabulate each population's offset to the `new` covariates. Any missing value gives no offset."""
    change = new - effects.today
    offsets, (low, high), outside = effects.offsets(change), effects.interval(change), effects.outside(new)
    columns = {
        "population": populations,
        "offset": offsets,
        "offset_low": low,
        "offset_high": high,
        "rank": pd.Series([float(f"{value:.{DIGITS}g}") for value in offsets]).rank(
            method="min", ascending=False
        ),
        "distance": np.linalg.norm(change / effects.scales, axis=1),
        "extrapolates": np.where(outside.any(axis=1), "yes", np.where(np.isnan(offsets), "NA", "no")),
        "outside": [", ".join(str(covariates[k]) for k in np.flatnonzero(row).tolist()) for row in outside],
    }
    return pd.DataFrame(columns)


def importance_table(effects: Effects, new: np.ndarray, covariates: Sequence[Any]) -> pd.DataFrame:
    """Tabulate each covariate's share of the offset: for a change of one SD in each, and in this scenario."""
    change = (new - effects.today) / effects.scales
    change = change[~np.isnan(change).any(axis=1)]
    own, resampled = effects.mean_square.diagonal(), effects.resampled.diagonal(axis1=1, axis2=2)
    low, high = np.quantile(resampled / resampled.sum(axis=1, keepdims=True), [0.025, 0.975], axis=0)
    parts = (change * (change @ effects.mean_square)).sum(axis=0)
    columns = {
        "covariate": covariates,
        "importance": own / own.sum(),
        "importance_low": low,
        "importance_high": high,
        "mean_change_sd": change.mean(axis=0),
        "share_of_offset": parts / (parts.sum() or np.nan),
        "populations_outside": effects.outside(new).sum(axis=0),
    }
    return pd.DataFrame(columns).sort_values("importance", ascending=False, kind="stable", ignore_index=True)


def seed_table(
    effects: Effects, new: np.ndarray, populations: Sequence[Any], kilometres: np.ndarray | None = None
) -> pd.DataFrame:
    """For each site, the populations whose environment today is least offset from the site's new one.

    `kilometres` holds the distances between all populations, and adds the column `km`.
    """
    known = np.flatnonzero(~np.isnan(effects.today).any(axis=1))
    pairs = [
        (site, rank, known[choice])
        for site in np.flatnonzero(~np.isnan(new).any(axis=1))
        for order in [np.argsort(effects.offsets(new[site] - effects.today[known]), kind="stable")]
        for rank, choice in enumerate(order[:SOURCES_PER_SITE], 1)
    ]
    sites, ranks, sources = np.array(pairs).T
    change = new[sites] - effects.today[sources]
    low, high = effects.interval(change)
    columns = {
        "site": [populations[site] for site in sites],
        "rank": ranks,
        "source": [populations[source] for source in sources],
        "offset": effects.offsets(change),
        "offset_low": low,
        "offset_high": high,
        "local_offset": effects.offsets(new - effects.today)[sites],
        "extrapolates": np.where(effects.outside(new[sites]).any(axis=1), "yes", "no"),
    }
    return pd.DataFrame(columns if kilometres is None else columns | {"km": kilometres[sites, sources]})

"""The workflow's jobs: the effects once, and the tables and maps of each scenario.

`Covariates` maps each name to a value per population, with None where it is missing. `targets` maps the names
of a job's outputs to their paths.
"""

import logging
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from bayenv_core.counts.store import CountStore
from bayenv_core.files import PathArg
from bayenv_core.model.observed import observed_frequencies
from bayenv_core.offset.effects import Effects, fit_effects
from bayenv_core.offset.maps import BandSources, Coordinates, bands_at, write_maps
from bayenv_core.offset.tables import importance_table, population_table, seed_table
from bayenv_core.printing.small_tables import write_frame
from bayenv_core.rasters.sampling import kilometres
from bayenv_core.user_tables.names import listing

log = logging.getLogger(__name__)

Covariates = Mapping[str, Sequence[float | None]]


def _matrix(covariates: Covariates) -> np.ndarray:
    """Return a (populations, covariates) array, with NaN for a missing value."""
    return np.array(list(covariates.values()), dtype=np.float64).T


def _lon_lat(coordinates: Coordinates) -> np.ndarray:
    return np.array([site or [np.nan, np.nan] for site in coordinates])


def _stored_frequencies(store: CountStore, left_out: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Return the (SNPs, populations) ALT frequencies of the store's rows from `start` up to `stop`.

    The rows in `left_out` have no data.
    """
    counts = store.counts(start, stop)
    counts[left_out[(left_out >= start) & (left_out < stop)] - start] = 0
    return observed_frequencies(counts[:, :, 1], counts.sum(axis=2))


def write_effects(
    store_folder: PathArg,
    covariates: Covariates,
    seed: int,
    target: PathArg,
    adjusted_for: Sequence[Sequence[float]] = (),
    doubtful: Sequence[int] | np.ndarray = (),
) -> None:
    """Fit the effects of today's `covariates`, allowing for the variables `adjusted_for`, and save them.

    The SNPs at the rows `doubtful` take no part.
    """
    store, today = CountStore(store_folder), _matrix(covariates)
    effects = fit_effects(
        partial(_stored_frequencies, store, np.array(doubtful, np.int64)),
        store.snps,
        today,
        list(covariates),
        seed,
        adjusted_for,
    )
    log.info(
        "SNPs used: %d. The distance has %.0f%% of the weight.", effects.snps, 100 * effects.distance_share
    )
    log.info("SNPs left out, as flagged, invariant or missing in most populations: %d.", effects.skipped)
    if sparse := np.array(store.populations)[~effects.fitted & ~np.isnan(today).any(axis=1)].tolist():
        log.warning("The offset's effects leave out %s, with data at too few SNPs.", listing(sparse))
    if effects.distance_share > 0.5 and len(covariates) > 1:
        log.warning(
            "Hardly any locus stands out from drift, so %.0f%% of the offset is the plain distance.",
            100 * effects.distance_share,
        )
    effects.save(target)


def write_covariates(
    populations: Sequence[str], coordinates: Coordinates, covariates: Covariates, target: PathArg
) -> None:
    """Write the covariates used, as a table that can be given as `populations` or as a scenario."""
    table = pd.DataFrame(_matrix(covariates), columns=list(covariates))
    for column, (name, degrees) in enumerate(
        zip(("longitude", "latitude"), _lon_lat(coordinates).T, strict=True)
    ):
        if name not in map(str.casefold, covariates) and not np.isnan(degrees).all():
            table.insert(column, name, degrees)
    table.insert(0, "population", list(populations), allow_duplicates=True)
    write_frame(target, table, digits=15)


def write_scenario(
    effects_file: PathArg,
    populations: Sequence[str],
    coordinates: Coordinates,
    covariates: Covariates,
    targets: Mapping[str, PathArg],
) -> None:
    """Write the four tables of the scenario whose new values are `covariates`."""
    effects, new, names = Effects.load(effects_file), _matrix(covariates), list(covariates)
    east, north = _lon_lat(coordinates).T
    apart = kilometres(east[:, None], north[:, None], east, north)
    write_frame(targets["offsets"], population_table(effects, new, populations, names))
    write_frame(targets["importance"], importance_table(effects, new, names))
    write_frame(targets["sources"], seed_table(effects, new, populations, apart))
    write_covariates(populations, coordinates, covariates, targets["covariates"])


def write_scenario_maps(
    effects_file: PathArg,
    bands: Sequence[BandSources],
    coordinates: Coordinates,
    targets: Mapping[str, PathArg],
) -> None:
    """Write a scenario's maps and the report's picture. `bands` holds today's bands, then the scenario's."""
    today, new = map(bands_at, bands)
    picture = write_maps(
        Effects.load(effects_file), today, new, coordinates, targets["masked"], targets["unmasked"]
    )
    log.info("Cells with data: %d, of which %d extrapolate.", picture.cells, picture.masked)
    if picture.masked == picture.cells:
        log.warning(
            "Every cell of %s extrapolates, and is masked. See %s.", targets["masked"], targets["unmasked"]
        )
    picture.save(targets["picture"])

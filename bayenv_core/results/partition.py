"""How much of the variance in allele frequencies the covariates, geography and structure each explain.

This is the partition of Borcard, Legendre and Drapeau (1992), as vegan's `varpart` makes it: redundancy
analyses on each union of the three sets of predictors, with adjusted R².

J is the number of populations, and k the number of predictors in a set.
"""

import logging
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.files import PathArg, write_json
from bayenv_core.io.results import write_small_table
from bayenv_core.linkage.background import Background, sample_rows
from bayenv_core.loci.table import StoredLoci
from bayenv_core.model.algebra import leading_axes
from bayenv_core.model.alternatives import main_components
from bayenv_core.model.observed import observed_frequencies
from bayenv_core.model.simulate import draw_covariates
from bayenv_core.model.spec import Model, standardize

logger = logging.getLogger(__name__)

LEAST_POPULATIONS = 6  # with fewer, the workflow makes no partition
RANDOM_SETS = 199  # sets of random covariates to compare with, so the smallest p-value is 1/200
_LEAST_FOR_GEOGRAPHY = 9  # populations needed for coordinates to be predictors (a rule of thumb)
_MOST_STRUCTURE_AXES, _POPULATIONS_PER_AXIS = 3, 6  # principal components of structure (rules of thumb)
_MOST_USED = 2 / 3  # most predictors per degree of freedom. Past that, adjusted R² is mostly noise
_COLUMNS = (
    "snps",
    "snp_count",
    "fraction",
    "share",
    "random_median",
    "random_low",
    "random_high",
    "random_p",
)

Predictors = dict[str, dict[str, np.ndarray]]  # each set's columns, by name


def products(frequencies: np.ndarray) -> np.ndarray:
    """Return the (J, J) cross-products of centred (snps, J) frequencies, taking a NaN as the SNP's mean."""
    centred = np.nan_to_num(frequencies - np.nanmean(frequencies, axis=1, keepdims=True))
    return np.asarray(centred.T @ centred)


def partition(summed: np.ndarray, sets: Mapping[str, np.ndarray]) -> dict[str, float]:
    """Return the shares of variance: each set's total, each unique or shared fraction, and the residual.

    `summed` is from `products`, and each of `sets` is a (k, J) array of predictors.
    """
    groups = [group for size in range(1, len(sets) + 1) for group in combinations(sets, size)]
    sets = {name: standardize(own) for name, own in sets.items()}
    basis = np.linalg.qr(np.vstack(list(sets.values())).T)[0]  # so that `summed` is read once
    within, degrees = basis.T @ summed @ basis / summed.trace(), len(summed) - 1
    explained = []
    for group in groups:  # Ezekiel's adjusted R², for predictors that are collinear or not
        predictors = np.vstack([sets[name] for name in group]) @ basis
        _, singular_values, axes = np.linalg.svd(predictors, full_matrices=False)
        axes = axes[singular_values > 1e-7 * singular_values[0]]
        explained.append(float(1 - (1 - (axes @ within * axes).sum()) * degrees / (degrees - len(axes))))
    # A union of sets explains every part that any of them has a share in.
    parts = np.linalg.solve([[not set(a).isdisjoint(b) for b in groups] for a in groups], explained)
    names = ["_and_".join(group) + "_alone" * (len(group) == 1) for group in groups]
    totals = dict(zip(sets, explained, strict=False))
    return totals | dict(zip(names, parts.tolist(), strict=True)) | {"unexplained": 1 - explained[-1]}


def _geography(coordinates: Sequence[Sequence[float] | None]) -> dict[str, np.ndarray]:
    """Return longitude and latitude as predictors, or none if populations are few or any lacks them."""
    if len(coordinates) < _LEAST_FOR_GEOGRAPHY or not all(coordinates):
        return {}
    east, north = np.array(coordinates).T
    east = east % 360 if np.ptp(east % 360) < np.ptp(east) - 1e-9 else east  # across the date line
    return {name: values for name, values in (("longitude", east), ("latitude", north)) if np.ptp(values)}


def choose_predictors(
    background: np.ndarray,
    covariates: Mapping[str, Sequence[float | None]],
    coordinates: Sequence[Sequence[float] | None],
    adjusted_for: Mapping[str, Sequence[float | None]],
) -> Predictors:
    """Return the three sets of predictors: covariates, geography and structure. An empty set is left out.

    `background` is the `products` matrix of the background SNPs. Covariates that are too many for the number
    of populations are replaced by their principal components. Structure is the background's first principal
    components, and as many of the variables `adjusted_for` as there is room for.
    """
    room, geography = int(_MOST_USED * (len(background) - 1)), _geography(coordinates)
    axes = leading_axes(background, _MOST_STRUCTURE_AXES)[1].T[
        : min(_MOST_STRUCTURE_AXES, len(background) // _POPULATIONS_PER_AXIS)
    ]
    structure = {f"structure_pc{number}": axis for number, axis in enumerate(axes, 1)}
    for name in list(adjusted_for)[: max(room - len(geography) - len(structure) - 1, 0)]:
        structure[f"adjusted_{name}"] = np.array(adjusted_for[name], np.float64)
    room -= len(geography) + len(structure)
    values = np.array(list(covariates.values()), np.float64)
    chosen = dict(
        zip(covariates, np.where(np.isnan(values), np.nanmean(values, axis=1)[:, None], values), strict=True)
    )
    if len(chosen) > min(room, len(background) // 4):
        main = main_components(values).axes[:room]
        chosen = {f"covariates_pc{number}": axis for number, axis in enumerate(main, 1)}
    return {
        name: own
        for name, own in {"covariates": chosen, "geography": geography, "structure": structure}.items()
        if own
    }


def _rows(
    name: str, snps: int, summed: np.ndarray, predictors: Predictors, random: np.ndarray
) -> list[list[Any]]:
    """Return a table row per fraction, for the group of `snps` SNPs called `name`.

    Fractions that involve the covariates are compared with those of the (sets, k, J) `random` covariates.
    """
    sets = {label: np.array(list(columns.values())) for label, columns in predictors.items()}
    by_chance = [partition(summed, sets | {"covariates": covariates}) for covariates in random]
    rows = []
    for fraction, share in partition(summed, sets).items():
        others = np.array([each[fraction] for each in by_chance])
        compared = [
            *np.quantile(others, [0.5, 0.025, 0.975]),
            (1 + (others >= share).sum()) / (1 + len(others)),
        ]
        rows.append([name, snps, fraction, share, *(compared if "covariates" in fraction else [None] * 4)])
    return rows


def write_partition(
    store_folder: PathArg,
    background_file: PathArg,
    findings: PathArg,
    model: Model,
    covariates: Mapping[str, Sequence[float | None]],
    coordinates: Sequence[Sequence[float] | None],
    adjusted_for: Mapping[str, Sequence[float | None]],
    seed: int,
    targets: Mapping[str, PathArg],
) -> None:
    """Partition the variance of the background SNPs, and of the loci's lead SNPs, and write the results.

    `targets` has the paths of the `table`, the table of `predictors`, and the report's `account`.
    """
    store, loci = CountStore(store_folder), StoredLoci.load(findings)

    def frequencies(start: int, stop: int) -> np.ndarray:
        snps = store.observed(start, stop)
        return observed_frequencies(snps.alt, snps.total)

    sampled = sample_rows(store)
    firsts, lasts = loci.extents.reshape(-1, 2).T
    in_loci = np.searchsorted(np.sort(firsts), sampled, "right") > np.searchsorted(np.sort(lasts), sampled)
    usable = ~Background.load(background_file).left_out.contains(sampled)
    chosen = {
        # A few strong loci would make the whole background seem to follow the covariates.
        "background": sampled[usable & ~in_loci if (usable & ~in_loci).any() else usable],
        "loci": np.sort(loci.leads),
    }
    summed = {name: products(store.at(rows, frequencies)) for name, rows in chosen.items() if len(rows)}
    predictors = choose_predictors(summed["background"], covariates, coordinates, adjusted_for)
    count = len(predictors["covariates"])
    random = draw_covariates(model.drift, RANDOM_SETS * count, seed).reshape(RANDOM_SETS, count, -1)
    varying = {name: own for name, own in summed.items() if own.trace() > 1e-12}
    rows = [
        row
        for name, own in varying.items()
        for row in _rows(name, len(chosen[name]), own, predictors, random)
    ]
    logger.info("Predictors: %s.", "; ".join(f"{len(own)} of {name}" for name, own in predictors.items()))

    in_full = ([name, str(snps), *values] for name, snps, *values in rows)  # the count is not to be rounded
    write_small_table(targets["table"], [_COLUMNS, *in_full], 4)
    columns = {name: values.tolist() for own in predictors.values() for name, values in own.items()}
    by_population = zip(store.populations, *columns.values(), strict=True)
    write_small_table(targets["predictors"], [["population", *columns], *by_population], 15)
    account = {
        "predictors": {name: list(own) for name, own in predictors.items()},
        "as_components": list(predictors["covariates"]) != list(covariates),
        "random_sets": RANDOM_SETS,
        "rows": [dict(zip(_COLUMNS, row, strict=True)) for row in rows],
    }
    write_json(targets["account"], account)

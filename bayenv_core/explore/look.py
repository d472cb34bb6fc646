"""The look at a study's data that comes before any scan, and its tables. `look_at` has every step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayenv_core.counts.convert import SURVEY
from bayenv_core.counts.kinship import LEAST_SNPS
from bayenv_core.counts.samples import KEPT, Sample
from bayenv_core.counts.store import CountStore
from bayenv_core.explore.karyotypes import Inversion, find_inversions
from bayenv_core.explore.misfits import Misfits, find_misfits
from bayenv_core.explore.structure import (
    Components,
    Differences,
    Standardised,
    affordable,
    batches,
    principal_components,
)
from bayenv_core.files import PathArg, atomic
from bayenv_core.io.results import Columns, text_of, write_sheet
from bayenv_core.limits import MAX_COMPARED_INDIVIDUALS
from bayenv_core.linkage.background import Background, sample_rows
from bayenv_core.linkage.patterns import COMMON, evenly_spaced
from bayenv_core.quality.samples import can_tell_swaps, sample_warnings
from bayenv_core.quality.snps import Snps, individuals_of
from bayenv_core.rasters.geotiff import kilometres
from bayenv_core.study.design import Study
from bayenv_core.variants.records import Individuals

_CHECKED_SNPS = 5000  # the most that samples are compared on, which trades precision against time
_SURVEYED_SNPS = 5000  # the most whose depths and missing data are shown, where no calls are stored


@dataclass(frozen=True)
class Look:
    """`members` are the points of the PCA: the individuals if all are known, or else the populations."""

    store: CountStore
    samples: Columns  # results/samples.tsv
    snps: Columns  # for a sample of the SNPs, the measures that filters are set on
    members: Individuals
    of_individuals: bool
    components: Components
    pca_rows: np.ndarray
    misfits: Misfits | None
    differences: Differences
    distances: np.ndarray  # (J, J), in km
    individuals: Individuals
    searched: bool  # for inversions
    inversions: list[Inversion]
    checks: dict[str, Any]  # the account of the checks of samples


def _check_samples(store: CountStore, rows: np.ndarray) -> dict[str, Any]:
    """Return warnings of duplicate, related or misassigned samples, or why they could not be checked."""
    rows, warnings, unchecked = evenly_spaced(rows, _CHECKED_SNPS), [], ""
    if not store.called:
        unchecked = "that needs individuals' called genotypes"
    elif len(rows) < LEAST_SNPS:
        unchecked = f"that needs {LEAST_SNPS} or more common SNPs"
    elif len(store.called.names) > MAX_COMPARED_INDIVIDUALS:
        unchecked = f"there are more than {MAX_COMPARED_INDIVIDUALS:,}"
    elif calls := Snps.at(store, rows).calls:
        if (found := sample_warnings(calls, store.populations)) is None:
            unchecked = f"no two are both called at {LEAST_SNPS} common SNPs"
        warnings = found or []
    for_swaps = can_tell_swaps(np.array(store.called.populations)) if store.called else np.empty(0)
    counts = {"snps": len(rows), "samples": len(for_swaps), "checked_for_swaps": int(for_swaps.sum())}
    return counts | {"unchecked": unchecked, "warnings": warnings}


def _survey(store: CountStore, individuals: Individuals, pools: np.ndarray) -> tuple[list[Sample], Columns]:
    """Measure the populations, any individuals with likelihoods, and the SNPs, on a sample of the SNPs."""
    snps = Snps.at(
        store, rows := evenly_spaced(np.arange(store.snps), min(_SURVEYED_SNPS, 10**7 // store.cells_per_snp))
    )
    totals, maf = snps.totals, store.at(rows, store.index)["maf"]
    depths = np.where(pools > 0, totals.mean(axis=0), np.nan)
    rates = (totals > 0).mean(axis=0)
    samples = [
        Sample(name, name, KEPT, rates[j], depths[j], None) for j, name in enumerate(store.populations)
    ]
    measures = {"maf": maf}
    if pools.any():
        measures |= {
            "least_depth": totals[:, pools > 0].min(axis=1),
            "most_depth": totals[:, pools > 0].max(axis=1),
        }
    if snps.likelihoods:
        measures["call_rate"] = snps.typed.mean(axis=1)
        own = zip(*individuals, snps.typed.mean(axis=0), strict=True)
        samples += [Sample(name, store.populations[j], KEPT, rate, None, None) for name, j, rate in own]
    return samples, measures


def _samples_table(
    samples: Sequence[Sample], first_member: int, members: Individuals, scores: np.ndarray
) -> Columns:
    """Add the components' columns. The members are among the `samples` from `first_member` on."""
    cells = dict(zip(Sample._fields, zip(*samples, strict=True), strict=True))
    table = {
        name: np.array(own, object if name in Sample._fields[:3] else float) for name, own in cells.items()
    }
    row_of = {each.sample: row for row, each in enumerate(samples) if row >= first_member}
    columns = np.full((len(samples), max(scores.shape[1], 2)), np.nan)
    columns[[row_of[name] for name in members.names], : scores.shape[1]] = scores
    return table | {f"pc{number}": column for number, column in enumerate(columns.T, 1)}


def look_at(store: CountStore, background: Background, study: Study, called: Sequence[Sample]) -> Look:
    """`called` has the individuals whose calls were read, with those that were dropped."""
    pools = np.array(study.design.pool_chromosomes or [0] * len(store.populations))
    individuals, common = individuals_of(store, study.design.samples), sample_rows(store, COMMON)
    inversions = find_inversions(store, common, len(individuals.names), background.sex_linked)
    neutral = ~background.left_out.contains(common)
    for each in inversions or ():
        neutral &= (common < each.start) | (common >= each.stop)
    rows = common[neutral] if neutral.any() else sample_rows(store)

    of_individuals = 2 < len(individuals.names) <= MAX_COMPARED_INDIVIDUALS and not pools.any()
    members = individuals if of_individuals else Individuals(store.populations, list(range(len(pools))))
    pca_rows = evenly_spaced(rows, affordable(len(members.names)))
    standardise = Standardised.of_individuals if of_individuals else Standardised.of_populations
    components = principal_components(map(standardise, batches(store, pca_rows)), len(members.names))

    surveyed, snps = _survey(store, individuals, pools)
    whole, parts = surveyed[: len(pools)], [*called, *surveyed[len(pools) :]]
    samples = parts if of_individuals else parts + whole
    if called:
        survey = np.load(store.folder / SURVEY).T
        snps |= dict(zip(("call_rate", "heterozygosity", "depth", "maf"), survey, strict=True))
    table = _samples_table(samples, 0 if of_individuals else len(parts), members, components.scores)

    misfits, checks = find_misfits(components.scores, members, study), _check_samples(store, rows)
    checks["warnings"] += misfits.warnings(store.populations) if misfits else []
    east, north = np.array([site or [np.nan] * 2 for site in study.coordinates or [None] * len(pools)]).T
    distances = kilometres(east[:, None], north[:, None], east, north)
    return Look(
        store,
        table,
        snps,
        members,
        of_individuals,
        components,
        pca_rows,
        misfits,
        Differences(store, pools),
        distances,
        individuals,
        inversions is not None,
        inversions or [],
        checks,
    )


def _write_fst(look: Look, path: PathArg) -> None:
    """Write a row for each pair, a few populations at a time: thousands of them make millions of rows."""
    names, fst = np.array(look.store.populations, object), look.differences.fst()
    with atomic(path) as scratch, scratch.open("wb") as file:
        file.write(b"population1\tpopulation2\tfst\tdistance_km\n")
        for start in range(0, len(names), step := 1 + 500_000 // len(names)):
            first, second = np.nonzero(
                np.arange(len(names))[start : start + step, None] < np.arange(len(names))
            )
            pairs = start + first, second
            columns = {"population1": names[pairs[0]], "population2": names[second], "fst": fst[pairs]}
            file.write(text_of(columns | {"distance_km": look.distances[pairs]}))


def _karyotypes_table(look: Look) -> Columns:
    store, (names, homes), inversions = look.store, look.individuals, look.inversions
    first, last = (
        store.take(each.start for each in inversions),
        store.take(each.stop - 1 for each in inversions),
    )
    places = {"chrom": first.chrom, "start": first.pos, "end": last.pos}
    return {name: values.repeat(len(names)) for name, values in places.items()} | {
        "sample": np.array(names * len(inversions), object),
        "population": np.array(store.populations, object)[homes * len(inversions)],
        "karyotype": np.concatenate([np.empty(0), *(each.karyotypes for each in inversions)]),
    }


def write_tables(look: Look, paths: Mapping[str, PathArg]) -> None:
    """`paths` has the tables `samples`, `diversity`, `fst` and `karyotypes`."""
    write_sheet(paths["samples"], look.samples)
    write_sheet(paths["diversity"], look.differences.diversity())
    write_sheet(paths["karyotypes"], _karyotypes_table(look))
    _write_fst(look, Path(paths["fst"]))

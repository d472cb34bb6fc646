"""Reading a study's tables and joining them by name.

`kept` names the populations that are analysed. Functions that take `notes` (what was assumed) or `warnings`
add to those lists.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from bayenv_core.errors import InputError
from bayenv_core.io.names import listing, suggestion
from bayenv_core.io.tables import Row
from bayenv_core.rasters.bands import band_listing, list_bands
from bayenv_core.study.coordinates import known_coordinates, read_sites
from bayenv_core.study.covariates import (
    BATCH_HEADING,
    GroupedTable,
    Values,
    check_adjustment,
    read_covariates,
)
from bayenv_core.study.design import Design, Study, settled
from bayenv_core.study.populations import Populations, pool_chromosomes, read_if_environment, read_populations
from bayenv_core.study.raster_covariates import read_with_rasters
from bayenv_core.study.samples import (
    Samples,
    absent_populations,
    lone_samples,
    mentioned_names,
    read_if_sheet,
    read_samples,
    read_sexes,
    read_sheet,
    renamed_to_match_variants,
)
from bayenv_core.study.scenarios import Today, read_scenarios


def _kept_populations(populations: Populations, samples: Samples | None, excluded: list[str]) -> list[str]:
    """Return the populations not `excluded`, in order. Refuses an unknown name, or fewer than 2 left."""
    path = populations.table.path
    sampled = set(samples.population.values()) if samples else set()
    for name in excluded:
        if name not in populations.rows and name not in sampled:
            raise InputError(
                f"`filters.exclude_populations` names {name!r}, which is not in this table.",
                f"{suggestion(name, populations.rows)} In the config, quote names such as '01'.",
                path,
            )
    kept = [name for name in populations.rows if name not in excluded]
    if len(kept) < 2:
        raise InputError(f"{len(kept)} population(s) are left to analyse.", "A scan needs at least 2.", path)
    return kept


def _require_samples(populations: Populations, samples: Samples, names: list[str]) -> None:
    """Refuse any population in `names` that has no row in the samples table."""
    sampled = set(samples.population.values())
    if empty := [name for name in names if name not in sampled]:
        raise InputError(
            f"Population {listing(empty)} has no sample in {samples.table.path}.",
            "Add its samples, or leave it out with `filters.exclude_populations`.",
            populations.table.path,
            populations.rows[empty[0]].line,
        )


def _read_populations(
    path: str, columns: list[str], mentioned: Collection[str], notes: list[str]
) -> Populations:
    """Read a table with a row per population, or else an environment file with a column for each.

    `columns` are the covariates' headings, and `mentioned` are the cells of the samples table. For an
    environment file, `notes` is replaced, to drop those from the attempt to read it as a table.
    """
    environment_notes: list[str] = []
    try:
        populations = read_populations(path, columns, mentioned, notes)
    except InputError:
        if not (environment := read_if_environment(path, columns, environment_notes)):
            raise
    else:
        transposed = populations.rows.keys() & columns and not set(populations.table.header) & set(columns)
        if not (transposed and (environment := read_if_environment(path, columns, environment_notes))):
            return populations
    notes[:] = environment_notes
    return environment


def _read_tables(config: Mapping[str, Any], notes: list[str]) -> tuple[Populations, Samples | None]:
    """Read the populations and the samples, from two files or from one that describes both."""
    path, samples, names = (
        config["populations"],
        config["samples"],
        [*config["covariates"], *config["adjust_for"]],
    )
    columns = list(dict.fromkeys([*names, *(name.partition("=")[0] for name in names)]))
    if samples is not None and (path is None or Path(path).resolve() == Path(samples).resolve()):
        return read_sheet(samples, columns, notes)
    if samples is not None:
        populations = _read_populations(path, columns, mentioned_names(samples), notes)
        known = dict.fromkeys([*populations.rows, *config["filters"]["exclude_populations"]])
        return populations, read_samples(samples, known, notes)
    try:
        return _read_populations(path, columns, (), notes), None
    except InputError:
        notes.clear()
        if sheet := read_if_sheet(path, columns, notes):
            return sheet
        raise


def _grouped_tables(populations: Populations, samples: Samples | None, kept: list[str]) -> list[GroupedTable]:
    """Return the tables that may hold covariates, with their rows grouped by population."""
    tables = [GroupedTable(populations.table, {name: [populations.rows[name]] for name in kept})]
    if samples is None:
        return tables
    groups: dict[str, list[Row]] = {name: [] for name in kept}
    for sample, population in samples.population.items():
        if population in groups:
            groups[population].append(samples.rows[sample])
    one_sheet = samples.table.path == populations.table.path
    return [*([] if one_sheet else tables), GroupedTable(samples.table, groups)]


def _sample_map(populations: Populations, samples: Samples | None, pooled: bool) -> dict[str, str] | None:
    """Return sample → population for `Design.samples`, or None if the study needs no such map.

    `pooled` says that every population is a pool. A sample is then one sequencing library of a pool.
    """
    if samples is None:
        found = None if pooled else lone_samples(populations)
    elif pooled:
        # Unsorted, as unnamed columns follow this order. No map is needed if each library is its own pool.
        return samples.population if any(name != pool for name, pool in samples.population.items()) else None
    else:
        found = samples.population
    # Sorted, so that reordering the table reruns nothing.
    return dict(sorted(found.items())) if found else None


def _without_absent_populations(
    kept: list[str],
    populations: Populations,
    samples: Samples | None,
    variant_samples: Collection[str],
    warnings: list[str],
) -> list[str]:
    """Return `kept` without the populations that have no sample in the variants."""
    members = samples.population if samples else lone_samples(populations) or {name: name for name in kept}
    absent = absent_populations(kept, members, variant_samples)
    if len(kept) - len(absent) < 2:
        problem = f"The variants have no sample of {listing(absent)}, which leaves too few populations."
        raise InputError(problem, "Correct the samples' names.", (samples or populations).table.path)
    if absent:
        warnings.append(
            f"{len(absent):,} of the {len(kept):,} populations have no sample in the variants, and are "
            f"skipped (`skip_absent_samples`): {listing(absent, 200)}."
        )
    return [name for name in kept if name not in absent]


def _without_samples(
    names: list[str], populations: Populations, samples: Samples | None, variant_samples: Collection[str]
) -> tuple[Samples | None, list[str]]:
    """Return the samples without `filters.exclude_samples`, and the populations that this empties."""
    members = (
        samples.population
        if samples
        else lone_samples(populations) or {name: name for name in populations.rows}
    )
    known = [*members, *(() if samples else variant_samples)]
    if unknown := [name for name in names if name not in known]:
        problem = f"`filters.exclude_samples` names {listing(unknown)}, which is no sample of the study."
        raise InputError(problem, suggestion(unknown[0], known), (samples or populations).table.path)
    left = {name: home for name, home in members.items() if name not in names}
    emptied = sorted(set(members.values()) - set(left.values()))
    return samples and replace(
        samples, rows={name: samples.rows[name] for name in left}, population=left
    ), emptied


def _batches(samples: Samples | None, adjust_for: list[str]) -> dict[str, dict[str, str]]:
    """Return each sample's cell in the columns that `adjust_for` names, or that are headed like a batch."""
    return (
        {
            heading: {name: row.cells[column] for name, row in sorted(samples.rows.items())}
            for column, heading in enumerate(samples.table.header)
            if heading in adjust_for or BATCH_HEADING.search(heading)
        }
        if samples
        else {}
    )


def _design(
    config: Mapping[str, Any], variant_samples: Collection[str], notes: list[str], warnings: list[str]
) -> tuple[Design, Populations, Samples | None]:
    populations, samples = _read_tables(config, notes)
    warnings += populations.warnings
    if samples and variant_samples:
        samples = renamed_to_match_variants(samples, variant_samples, notes)
    samples, emptied = _without_samples(
        config["filters"]["exclude_samples"], populations, samples, variant_samples
    )
    excluded = [*config["filters"]["exclude_populations"], *emptied]
    kept = _kept_populations(populations, samples, excluded)
    if excluded:
        notes.append(f"Populations left out: {listing(excluded, 50)}.")
    pools = pool_chromosomes(populations, kept, config["ploidy"], notes)
    pooled = pools is not None and all(pools)
    if config["skip_absent_samples"] and pools is None:
        kept = _without_absent_populations(kept, populations, samples, variant_samples, warnings)
    if samples:  # in a study that also has individuals, a pool needs no row in the samples table
        need_samples = [name for j, name in enumerate(kept) if pooled or not (pools and pools[j])]
        _require_samples(populations, samples, need_samples)
    design = Design(
        populations=kept,
        all_populations=list(populations.rows),
        pool_chromosomes=pools,
        samples=_sample_map(populations, samples, pooled),
        ploidy=None if pooled else config["ploidy"],
        skip_absent_samples=config["skip_absent_samples"],
        likelihoods=config["genotypes"] == "likelihoods",
        imputed=config["genotypes"] == "imputed",
        structural=config["structural_variants"],
        least_of_a_call=[config["filters"]["min_call_depth"], config["filters"]["min_call_quality"]],
        confirmed=config["confirm"],
        sample_rows=samples.order if samples else list(lone_samples(populations) or ()) or None,
    )
    return design, populations, samples


def load_design(config: Mapping[str, Any], variant_samples: Collection[str]) -> Design:
    """Read the populations and samples alone."""
    return _design(config, variant_samples, [], [])[0]


def load_study(
    config: Mapping[str, Any],
    variant_samples: Collection[str] = (),
    variant_sexes: Mapping[str, bool] | None = None,
) -> Study:
    """Read the study that a config from `load_config` describes.

    `variant_samples` are the sample names in the variant files, if those have any. `variant_sexes` says
    whether each is female, as a .fam file does.
    """
    notes, warnings = list[str](), list[str]()
    design, populations, samples = _design(config, variant_samples, notes, warnings)
    kept = design.populations
    tables = _grouped_tables(populations, samples, kept)
    sites = cache(partial(read_sites, populations, samples, kept))
    names, bands = config["covariates"], list_bands(config["rasters"])
    adjust_for, adjusted_for = config["adjust_for"], dict[str, Values]()
    if config["rasters"]:
        if adjust_for:
            adjusted_for = read_with_rasters(
                adjust_for, bands, tables, sites(), notes, warnings, batches=True
            )[0]
            names = names or [band.names[0] for band in bands if set(adjust_for).isdisjoint(band.names)]
        covariates, file_names, chosen = read_with_rasters(names, bands, tables, sites(), notes, warnings)
        if not chosen:
            warnings.append(f"No covariate comes from `rasters`. {band_listing(bands)}")
        coordinates = sites().centres(kept)
    else:
        (covariates, file_names), chosen = read_covariates(names, tables, notes), {}
        adjusted_for = read_covariates(adjust_for, tables, notes, batches=True)[0]
        coordinates = known_coordinates(populations, samples, kept, warnings)
    warnings += check_adjustment(adjusted_for, covariates, kept, (samples or populations).table.path)
    females = read_sexes(samples, kept, notes, warnings) if samples else {}
    if not females and variant_sexes and len(set(variant_sexes.values())) == 2:
        females = dict(sorted(variant_sexes.items()))
        notes.append("The sexes in the .fam file are used to look for sex-linked SNPs.")
    band_sources = {name: [band.raster.path, band.index] for name, band in chosen.items()}
    study = Study(
        design,
        covariates,
        file_names,
        notes,
        coordinates,
        {},
        warnings,
        adjusted_for,
        females,
        _batches(samples, adjust_for),
        band_sources,
    )
    scenarios = read_scenarios(config["offset"], study, Today(list(covariates), tables, bands, chosen), sites)
    return replace(
        study,
        notes=list(dict.fromkeys(notes)),
        warnings=settled(warnings, design.confirmed),
        scenarios=scenarios,
    )

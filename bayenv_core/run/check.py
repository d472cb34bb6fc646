"""`bayenv check`, with which every run begins: the quick checks of a study, and the text that sums it up.

Ω is the covariance of allele frequencies between populations, and is estimated from the control SNPs.
"""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from bayenv_core.counts.convert import inspect_controls
from bayenv_core.counts.preview import Inspection, Preview, inspect_variants, preview_variants
from bayenv_core.counts.snp_lists import read_snp_list
from bayenv_core.genes.annotation import annotated_contigs, no_contig_joins, read_genes
from bayenv_core.genes.sets import read_gene_sets
from bayenv_core.io.names import contig_key, listing, name_keys
from bayenv_core.omega.matrix_file import order_warnings, read_omega
from bayenv_core.omega.moments import sample_sizes
from bayenv_core.run import design_warnings
from bayenv_core.run.design_warnings import covariate_pairs
from bayenv_core.run.folder import check_files, leftover_warnings, refuse_others_files
from bayenv_core.run.forecast import Forecast, forecast, share_in_float64
from bayenv_core.scan.cost import expected_factors
from bayenv_core.scan.tests import chosen_types
from bayenv_core.study.covariates import axis_correlations, axis_warnings
from bayenv_core.study.design import Design, Doubt, Study, settled
from bayenv_core.study.inputs import expand_globs
from bayenv_core.study.load import load_study
from bayenv_core.variants.formats import open_sources, sample_names, sample_sexes
from bayenv_core.variants.records import Config

# Check that the annotation matches the variants' contigs and the gene sets, reading little of each.

# Rules of thumb that keep the check to seconds.
_MOST_CHUNKS = 30  # of variants, about 2 MB each, that are searched for an annotated contig
_MOST_MATCHED_BYTES = 3_000_000  # if the annotation and gene sets total more, they are not matched here


def _contigs_by_chunk(config: Config, design: Design, format_name: str) -> Iterator[list[str]]:
    """Yield the contigs of each chunk of records, or a file's all at once if its header lists them."""
    for _, source in open_sources(config, design, format_name):
        declared = source.declared_contigs()
        with closing(source.read()) as chunks:
            for records in chunks:
                met = list(dict.fromkeys(records.snps.chrom))
                if set(met) <= set(declared):
                    yield declared
                    break
                yield met


def annotation_warnings(config: Config, design: Design, format_name: str, preview: Preview) -> list[str]:
    """Check that some contig of the variants is in the annotation.

    If none is, raise InputError, or only return a warning if some of the variants are still unread.
    """
    path, contigs = config["regions"]["annotation"], dict.fromkeys(preview.snps.chrom)
    if not path or not contigs:
        return []
    wanted, annotated, known = set(map(contig_key, contigs)), [], set[str]()
    for contig, aliases in annotated_contigs(path):
        known.update(keys := name_keys(contig, aliases))
        if not wanted.isdisjoint(keys):
            return []
        annotated.append(contig)
    later = iter(()) if preview.whole else _contigs_by_chunk(config, design, format_name)
    for met in islice(later, _MOST_CHUNKS):
        if not known.isdisjoint(map(contig_key, met)):
            return []
        contigs |= dict.fromkeys(met)
    error = no_contig_joins(path, annotated, contigs)
    if next(later, None) is None:
        raise error
    return [f"{error} Only the first records were read: unless a later contig joins, the run will stop."]


def gene_set_notes(config: Config) -> list[str]:
    """Return notes on matching the gene sets to the annotation; raise InputError if hardly any gene matches.

    Large files are skipped here, and checked by the run's first jobs.
    """
    path, annotation = config["gene_sets"], config["regions"]["annotation"]
    files = filter(None, (path, annotation, config["ontology"]))
    if not path or sum(Path(file).stat().st_size for file in files) > _MOST_MATCHED_BYTES:
        return []
    return read_gene_sets(path, annotation, read_genes(annotation), {}, config["ontology"])[1]


# Run all the quick checks of a study. Bad input raises InputError.

PREVIEW_SNPS = 2000  # read from the start of the variants; a rule of thumb that keeps the check to seconds


@dataclass(frozen=True)
class Checked:
    """What the checks learnt about a study."""

    config: dict[str, Any]
    study: Study
    variants: Inspection
    preview: Preview  # its warnings are not in `warnings`, as counting repeats them for all records
    control_snps: int | None  # the most that Ω will be estimated from; None if Ω is given
    axis_correlations: dict[str, float]  # of each covariate with Ω's main axis, where that is known
    factors: int | None  # how many Ω's low-rank form has, or is expected to have; None for a full matrix
    forecast: Forecast
    notes: list[str]
    warnings: list[str]


def with_rasters_expanded(config: dict[str, Any]) -> dict[str, Any]:
    """Return the config with the patterns in `rasters` and `offset.scenarios` replaced by their files."""
    rasters = expand_globs(config["rasters"], "rasters")
    scenarios = {
        name: expand_globs(files, "offset.scenarios") for name, files in config["offset"]["scenarios"].items()
    }
    return {**config, "rasters": rasters, "offset": {**config["offset"], "scenarios": scenarios}}


def check_study(config: dict[str, Any]) -> Checked:
    """Check a study's inputs and forecast its cost. The working directory must be the study's folder."""
    expanded = {key: expand_globs(config[key], key) for key in ("variants", "snp_map")}
    config = with_rasters_expanded(config | expanded)
    check_files(config)
    study = load_study(config, sample_names(config), sample_sexes(config))
    refuse_others_files(study)
    test_types = chosen_types(config["scan"]["tests"], len(study.covariates))
    design, settings = study.design, config["omega"]
    if methods := config["comparison"]["methods"]:
        from bayenv_core.comparison.methods import require_populations

        values = np.array(list(study.covariates.values()), float).reshape(-1, len(design.populations))
        require_populations(methods, values, len(study.adjusted_for), config["comparison"]["factors"])
    if config["followup"]["snps"]:
        read_snp_list(config["followup"]["snps"])  # only to refuse a faulty list now
    omega = read_omega(settings["file"], design, study.notes) if settings["file"] else None
    listed = read_snp_list(settings["control_list"]) if settings["control_list"] else None
    variants = inspect_variants(config, design)
    preview = preview_variants(config, design, PREVIEW_SNPS)
    warnings = [
        *variants.warnings,
        *design_warnings.sampling_warnings(design, variants.samples_per_population),
    ]
    if settings["file"] and variants.by_order:
        doubts = (Doubt("population_order", each) for each in order_warnings(settings["file"], design))
        warnings += settled(doubts, design.confirmed)
    control_snps, float64_share = None, share_in_float64(preview.snps.totals, study, omega)
    factors = expected_factors(omega, settings["estimator"], len(design.populations))
    estimator, notes, estimator_warnings = design_warnings.estimator_remarks(
        preview.snps, design, settings["estimator"]
    )
    available = min(len(listed) if listed else settings["control_snps"], variants.estimated_records)
    if settings["control_file"]:
        controls = inspect_controls(config, design, variants.format)
        available = controls.estimated_records
        variants = replace(variants, samples_by_order=variants.samples_by_order or controls.samples_by_order)
        warnings += [warning for warning in controls.warnings if warning not in warnings]
    if omega is None:
        control_snps = available
        warnings += estimator_warnings
        warnings += design_warnings.control_warnings(control_snps, len(design.populations))
        if study.covariates:
            omega = design_warnings.rough_omega(preview.snps, design)
    along_axis = {} if omega is None else axis_correlations(omega, study.covariates)
    of_axis = axis_warnings(along_axis, len(design.populations))
    if settings["file"]:
        warnings += of_axis
    else:  # the first SNPs may all lie in one inversion, so the report judges by the Ω that was used
        preview = replace(preview, warnings=preview.warnings + of_axis)
    warnings += design_warnings.covariate_warnings(study.covariates, design.populations)
    warnings += [
        f"`scan.tests`: {name} needs more `covariates`, and is not run."
        for name in config["scan"]["tests"]
        if name not in test_types
    ]
    warnings += study.warnings
    warnings += annotation_warnings(config, design, variants.format, preview)
    warnings += leftover_warnings(config, study, test_types, Path("results"))
    if not variants.samples_by_order:  # so that reordering the samples table reruns nothing
        study = replace(study, design=replace(design, sample_rows=None))
    return Checked(
        config,
        study,
        variants,
        preview,
        control_snps,
        along_axis,
        factors,
        forecast(
            {**config, "omega": {**settings, "estimator": estimator}}, study, variants, float64_share, factors
        ),
        notes=[*study.notes, *variants.notes, *([] if settings["file"] else notes), *gene_set_notes(config)],
        warnings=warnings,
    )


_MOST_PAIRS = 15  # correlations between covariates that are printed


def _aligned(rows: list[list[str]]) -> Iterator[str]:
    """Yield the rows as indented lines, with the columns padded to line up."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()


def _size_text(megabytes: float) -> str:
    return (
        f"{megabytes / 1000:,.1f} GB"
        if megabytes >= 1000
        else f"{megabytes:.{0 if megabytes > 10 else 1}f} MB"
    )


def _duration_text(seconds: float) -> str:
    if seconds < 100:
        return f"{round(seconds, -1):.0f} seconds"
    return f"{seconds / 3600:,.1f} hours" if seconds > 5400 else f"{seconds / 60:.0f} minutes"


def _population_lines(checked: Checked) -> Iterator[str]:
    """Yield a heading and a table of the populations: sizes, the first four covariates and missing data."""
    design, covariates = checked.study.design, checked.study.covariates
    columns = {"no.": [str(design.all_populations.index(name) + 1) for name in design.populations]}
    columns["population"] = design.populations
    if (samples := checked.variants.samples_per_population) is not None:
        columns["samples"] = [str(samples.get(name, 0)) for name in design.populations]
    if design.pool_chromosomes:
        columns["pool chromosomes"] = [str(size or "") for size in design.pool_chromosomes]
    shown = [
        (name, ["NA" if value is None else f"{value:g}" for value in values])
        for name, values in list(covariates.items())[:4]
    ]
    if (missing := checked.preview.missing) and missing["overall"]:
        shares = [f"{share:.1%}" for share in missing["shares"]]
        shown.append(("no reads" if missing["likelihoods"] else "missing", shares))
    if missing and all(design.are_pools):
        shown.append(("mean reads", [f"{depth:.0f}" for depth in missing["mean_depths"]]))
    if missing and missing["likelihoods"]:
        pools = np.array(design.pool_chromosomes) if design.pool_chromosomes else None
        sizes = sample_sizes(np.array(missing["mean_depths"]), pools)
        shown.append(("effective chromosomes", [f"{size:.1f}" for size in sizes]))
    description = "pools" if all(design.are_pools) else "populations of individuals"
    if 0 < sum(design.are_pools) < len(design.populations):
        description = f"populations, {sum(design.are_pools)} of them pools"
    yield f"{len(design.populations)} {description}, in this order:"
    cells = ([name, *values] for name, values in [*columns.items(), *shown])
    yield from _aligned([list(row) for row in zip(*cells, strict=True)])


def _preview_lines(preview: Preview) -> Iterator[str]:
    """Yield lines on how many of the records read were kept or dropped, and how much data is missing."""
    fates = "; ".join(f"{fate}: {count:,}" for fate, count in preview.fates.items())
    records = f"{'All' if preview.whole else 'The first'} {sum(preview.fates.values()):,} records"
    yield f"{records} ({fates})" if fates else "It has no records."
    if missing := preview.missing:
        what = "calls" if missing["of_calls"] else "populations (no copies or reads)"
        what = "individuals have no read" if missing["likelihoods"] else what
        yield f"Missing at the kept SNPs: {missing['overall']:.1%} of the {what}"


def _covariate_lines(checked: Checked) -> Iterator[str]:
    """Yield tables of each covariate's range, and of the strongest correlations between covariates."""
    covariates = checked.study.covariates
    if not covariates:
        yield "Covariates: none, so the scan gives XᵀX only."
        return
    yield "Covariates:"
    rows = [["name", "least", "greatest", "|r| with Ω's main axis"]]
    for name, values in covariates.items():
        r, known = checked.axis_correlations.get(name), [value for value in values if value is not None]
        rows.append([name, f"{min(known):g}", f"{max(known):g}", "unknown" if r is None else f"{abs(r):.2f}"])
    yield from _aligned(rows)
    if pairs := covariate_pairs(covariates):
        yield "Correlations between covariates" + (", the strongest:" if len(pairs) > _MOST_PAIRS else ":")
        yield from _aligned([[a, b, f"{r:+.2f}"] for a, b, r in pairs[:_MOST_PAIRS]])


def _scenario_lines(checked: Checked) -> Iterator[str]:
    for name, scenario in checked.study.scenarios.items():
        what = "an offset for each population" + ", and a map" * scenario["mapped"]
        yield f"Scenario {name!r}: {what}, from {listing(scenario['values'], 6)}"


def summary(checked: Checked) -> str:
    """Return the whole text: inputs, populations, covariates, forecast, notes and warnings."""
    variants, forecast, config = checked.variants, checked.forecast, checked.config
    preview = checked.preview
    scope = "" if preview.whole else "(From the first records.) "
    omega = (
        f"read from {config['omega']['file']}"
        if checked.control_snps is None
        else f"to be estimated from about {checked.control_snps:,} control SNPs"
    )
    lines = [
        f"Variants: {listing(config['variants'], 4)}",
        f"Format: {variants.format}, {_size_text(variants.input_bytes / 1e6)}, "
        f"about {variants.estimated_records:,} records",
        *_preview_lines(preview),
        *_population_lines(checked),
        *_covariate_lines(checked),
        *([f"Adjusted for: {listing(ignored, 20)}"] if (ignored := checked.study.adjusted_for) else []),
        *_scenario_lines(checked),
        f"Ω: {omega}",
        f"Forecast, if every record is kept: {_duration_text(forecast.cpu_seconds)} of CPU time, "
        f"{_size_text(forecast.job_memory_mb)} of memory per job, {_size_text(forecast.disk_mb)} of disk",
        *(f"Note: {note}" for note in checked.notes),
        *(f"Note: {scope}{note}" for note in preview.notes),
        *(f"Warning: {warning}" for warning in checked.warnings),
        *(f"Warning: {scope}{warning}" for warning in preview.warnings),
    ]
    return "\n".join(lines)

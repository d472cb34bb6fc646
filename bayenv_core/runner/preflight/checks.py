"""Run all the quick checks of a study. Bad input raises InputError.

Ω is the covariance of allele frequencies between populations, and is estimated from the control SNPs.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bayenv_core.counts.control_file import inspect_controls
from bayenv_core.counts.preview import Inspection, Preview, inspect_variants, preview_variants
from bayenv_core.omega.matrix_file import order_warnings, read_omega
from bayenv_core.runner.preflight import design_warnings
from bayenv_core.runner.preflight.annotation import annotation_warnings, gene_set_notes
from bayenv_core.runner.preflight.forecast import Forecast, forecast, share_in_float64
from bayenv_core.runner.preflight.leftovers import leftover_warnings
from bayenv_core.scans.cost import expected_factors
from bayenv_core.scans.test_types.registry import chosen_types
from bayenv_core.study.design import Study
from bayenv_core.study.doubts import Doubt, settled
from bayenv_core.study.globs import expand_globs
from bayenv_core.study.inputs import check_files
from bayenv_core.study.load import load_study
from bayenv_core.study.snp_list import read_snp_list
from bayenv_core.variants.sample_names import sample_names, sample_sexes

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
    test_types = chosen_types(config["scan"]["tests"], len(study.covariates))
    design, settings = study.design, config["omega"]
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
    axis_correlations = {}
    if omega is not None:
        axis = design_warnings.main_axis(omega)
        axis_correlations = {
            name: design_warnings.correlation(axis, y) for name, y in study.covariates.items()
        }
    warnings += design_warnings.covariate_warnings(study.covariates, design.populations, axis_correlations)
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
        axis_correlations,
        factors,
        forecast(
            {**config, "omega": {**settings, "estimator": estimator}}, study, variants, float64_share, factors
        ),
        notes=[*study.notes, *variants.notes, *([] if settings["file"] else notes), *gene_set_notes(config)],
        warnings=warnings,
    )

"""Choose which figures a study gets, and save them in results/figures."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayenv_core.model.spec import Model
from bayenv_core.omega.estimation.record import burn_in
from bayenv_core.report.covariate_figures import alike_together, correlations_figure, whitening_figure
from bayenv_core.report.flag_figures import flags_figure, pictured_flags
from bayenv_core.report.loci_figures import evidence_figure, loci_figure, site_coordinates, sites_figure
from bayenv_core.report.saving import save
from bayenv_core.report.scan_figures import TestTypeFigure
from bayenv_core.report.structure_figures import cluster, convergence_figure, omega_figure
from bayenv_core.report.summaries import Findings, Outcome
from bayenv_core.study.design import Study


def draw_study(
    folder: Path,
    findings: Findings,
    study: Study,
    model: Model,
    omega: Mapping[str, Any],
    main_covariates: list[str],
) -> dict[str, str]:
    """Save the figures that belong to no single test, and return them as data URLs by file stem.

    `omega` is the summary of how Ω, the populations' covariance matrix, was estimated. `main_covariates` are
    those that the report features, best first.
    """
    populations, covariates = study.design.populations, findings.covariates
    pictures = {"omega": save(omega_figure(model.drift, populations), folder, "omega")}
    if findings.loci:
        figure = loci_figure(findings, study, cluster(model.drift)[0])
        pictures["loci"] = save(figure, folder, "loci", vectors=True)
    figures = {}
    if findings.loci and (coordinates := site_coordinates(study)) is not None:
        figures["loci_sites"] = sites_figure(findings.loci, study, coordinates)
    if flagged := pictured_flags(findings.loci):
        figures["flags"] = flags_figure(flagged)
    if names := (main_covariates or list(study.covariates))[:3]:
        figures["covariates"] = whitening_figure(model, {n: study.covariates[n] for n in names}, populations)
    if len(covariates) > 1:
        groups = alike_together(covariates, findings.groups)
        figures["correlations"] = correlations_figure(covariates, groups)
        if associated := [locus for locus in findings.loci if locus["covariates"]]:
            figures["loci_covariates"] = evidence_figure(associated, list(covariates), groups)
    if omega["trace_sweeps"]:
        traces = omega["trace_sweeps"], omega["log_det_traces"]
        figures["convergence"] = convergence_figure(*traces, burn_in(omega["sweeps"]))
    return pictures | {stem: save(figure, folder, stem) for stem, figure in figures.items()}


def draw_tests(
    folder: Path, findings: Findings, summaries: Path, config: Mapping[str, Any], shown: list[Outcome]
) -> tuple[dict[str, str], dict[str, dict[str, str]]]:
    """Save every test's figure in `folder`, from the points in the folder `summaries`.

    Returns the data URLs of the tests that are `shown`, by file stem, and each test type's panel letters.
    """
    pictures, letters = {}, {}
    for test_type, outcomes in findings.by_test_type.items():
        figure = TestTypeFigure(outcomes, findings, summaries, config)
        letters[test_type.name] = figure.letters
        for outcome in outcomes:
            picture = figure.save(outcome, folder, vectors=outcome is shown[0])
            if outcome in shown:
                pictures[outcome.test.stem] = picture
    return pictures, letters

"""Writes results/report.html, its figure files and the text of its conclusion."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup

from bayenv_core import __version__
from bayenv_core.files import PathArg, atomic, read_json, write_text
from bayenv_core.io.values import from_text
from bayenv_core.loci.history import LEAST_TWINS
from bayenv_core.model import alternatives
from bayenv_core.model.spec import Model
from bayenv_core.omega.convergence import burn_in
from bayenv_core.quality.checks import FLAGS
from bayenv_core.report import loci_figures, summaries
from bayenv_core.report.conclusion import Conclusion, group_name
from bayenv_core.report.drawing import figure_style, save
from bayenv_core.report.loci_figures import (
    evidence_figure,
    flags_figure,
    loci_figure,
    pictured_flags,
    site_coordinates,
    sites_figure,
)
from bayenv_core.report.scan_figures import TestTypeFigure
from bayenv_core.report.study_figures import (
    METHOD_NAMES,
    alike_together,
    cluster,
    comparison_figure,
    convergence_figure,
    correlations_figure,
    gene_sets_figure,
    omega_figure,
    partition_figure,
    pca_figure,
    whitening_figure,
)
from bayenv_core.report.summaries import Findings, OffsetFiles, Outcome, Row, named_in, read_findings
from bayenv_core.report.templates import environment
from bayenv_core.results.findings import GEOGRAPHY_P
from bayenv_core.scan.cost import null_count
from bayenv_core.scan.tests import Test
from bayenv_core.significance.p_values import MIN_SNPS_FOR_TAIL
from bayenv_core.study import covariates
from bayenv_core.study.covariates import LEFT_OUT
from bayenv_core.study.design import Study
from bayenv_core.study.inputs import input_files

# The data of the small plots that `assets/report.js` draws in the tables' rows.


class RowPlots:
    """Collects the data for each table row's plot while the templates are rendered."""

    def __init__(self, study: Study, model: Model) -> None:
        self._study, self._order, self._coordinates = study, cluster(model.drift)[0], site_coordinates(study)
        self._rows: list[dict[str, Any]] = []

    @property
    def has_sites(self) -> bool:
        return self._coordinates is not None

    def add(self, snp: Row, covariates: list[str]) -> int:
        """Register a plot of the SNP's frequencies, and return its index in the `rows` of `data`.

        Its x axis is the first of `covariates` or, with none, the populations, with related ones together.
        """
        self._rows.append({"counts": snp["counts"], "covariate": next(iter(covariates), None)})
        return len(self._rows) - 1

    def data(self) -> dict[str, Any]:
        """Return all that the script needs, for JSON. `ranks` are the populations' places in the tree."""
        used, coordinates = {row["covariate"] for row in self._rows}, self._coordinates
        return {
            "populations": self._study.design.populations,
            "ranks": np.argsort(self._order).tolist(),
            "sites": None
            if coordinates is None
            else [None if np.isnan(x) else [x, y] for x, y in coordinates.tolist()],
            "covariates": {name: values for name, values in self._study.covariates.items() if name in used},
            "rows": self._rows,
        }


# Choose which figures a study gets, and save them in results/figures.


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


# Limits on the rows per table of candidates, and on the allele counts (SNPs × populations) that all those
# tables embed for their plots. They are rules of thumb that keep the page small.
_MOST_ROWS, _MOST_COUNTS = 25, 150_000
_LIBRARIES = ("snakemake", "numpy", "scipy", "numba", "pysam", "matplotlib")


@dataclass(frozen=True)
class Sources:
    """The paths of the earlier jobs' outputs that the report is made from."""

    findings: PathArg
    records: PathArg
    omega: PathArg
    background: PathArg
    samples: PathArg
    explored: PathArg  # the section that explore.html has too
    genes: PathArg | None
    chance_hits: PathArg | None
    offset: OffsetFiles | None = None
    gene_sets: PathArg | None = None
    partition: PathArg | None = None
    gradients: PathArg | None = None  # a folder
    comparison: PathArg | None = None  # a folder


def _chance_hits(path: PathArg | None) -> dict[str, Any] | None:
    """Compare each real covariate's hits with those of the random ones in null_covariates.tsv.

    `measures` names the file's numeric columns. For each, `real` has every covariate's value and how many
    random covariates reach it, and `random` has the median, minimum and maximum of the `count` random ones.
    """
    if not path:
        return None
    with Path(path).open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
    measures = [name for name in rows[0] if name not in ("covariate", "kind")]
    values = np.array([[float(row[name].replace("NA", "nan")) for name in measures] for row in rows])
    is_random = np.array([row["kind"] == "random" for row in rows])
    random = values[is_random]
    real = {
        from_text(row["covariate"]): list(zip(own, (random >= own).sum(axis=0), strict=True))
        for row, own in zip(rows, values, strict=True)
        if row["kind"] != "random"
    }
    spread = np.quantile(random, [0.5, 0, 1], axis=0).T
    return {"measures": measures, "real": real, "random": spread, "count": len(random)}


def _left_out(findings: Findings, populations: list[str]) -> dict[tuple[str, ...], list[str]]:
    """Map each set of populations with missing values to the covariates that they are missing for."""
    lacking: dict[tuple[str, ...], list[str]] = {}
    for name, values in findings.covariates.items():
        if absent := tuple(p for p, value in zip(populations, values, strict=True) if value is None):
            lacking.setdefault(absent, []).append(name)
    return lacking


def _warnings(
    findings: Findings, config: Mapping[str, Any], accounts: Iterable[Mapping[str, Any]]
) -> list[str]:
    """Collect the warnings in `accounts`, the earlier jobs' summaries, each once.

    One more is added if too few null SNPs were simulated.
    """
    warnings = [warning for account in accounts for warning in account.get("warnings", ())]
    if 0 < config["calibration"]["null_snps"] < MIN_SNPS_FOR_TAIL:
        warnings.append(
            f"With fewer than {MIN_SNPS_FOR_TAIL:,} null SNPs the null's tail is not extended, so no p-value "
            "can be small. Raise calibration.null_snps."
        )
    # Drop the warning about nearly identical covariates: their own section lists the groups.
    redundant = covariates.alike_warning(findings.groups)
    return [warning for warning in dict.fromkeys(warnings) if warning != redundant]


def _meaning_section(
    sources: Sources, study: Study, fdr: float, folder: Path
) -> tuple[dict[str, Any], dict[str, str]]:
    """Save the figures of gene sets, variance partition and adaptive gradients in `folder`.

    Returns their summaries (None for any that was not run), and their images as data URLs by file stem.
    """
    gradients_file = sources.gradients and Path(sources.gradients, "gradients.json")
    sets, partition, gradients = (
        read_json(path) if path else None for path in (sources.gene_sets, sources.partition, gradients_file)
    )
    partition = partition if partition and partition["rows"] else None  # identical populations have none
    figures = {}
    if sets and sets["listed"]:
        figures["gene_sets"] = gene_sets_figure(sets["listed"], fdr)
    if partition:
        figures["partition"] = partition_figure(partition["rows"])
    if sources.gradients and gradients and gradients["loci"]:
        from bayenv_core.report.landscape import gradients_figure

        figures["gradients"] = gradients_figure(
            Path(sources.gradients), gradients["gradients"], study.design.populations
        )
    pictures = {stem: save(figure, folder, stem) for stem, figure in figures.items()}
    return {"gene_sets": sets, "partition": partition, "gradients": gradients}, pictures


def write_report(
    sources: Sources,
    study: Study,
    tests: Sequence[Test],
    model: Model,
    config: Mapping[str, Any],
    check_warnings: list[str],
    page: PathArg,
    figures: PathArg,
    conclusion_file: PathArg | None = None,
) -> None:
    """Write the HTML report to `page`, its figures into the folder `figures`, and any `conclusion_file`.

    `check_warnings` are shown along with the warnings in `sources`.
    """
    findings, populations = read_findings(Path(sources.findings), tests, study), study.design.populations
    null_snps = null_count(config["calibration"]["null_snps"], findings.genome.snps, len(populations))
    config = {**config, "calibration": config["calibration"] | {"null_snps": null_snps}}
    records, omega = read_json(sources.records), read_json(sources.omega)
    genes = read_json(sources.genes) if sources.genes else {"notes": [], "warnings": []}
    samples = read_json(sources.samples)
    main_covariates = summaries.top_covariates(findings)
    shown = summaries.shown_outcomes(findings, main_covariates)

    with atomic(figures) as folder, figure_style():
        folder.mkdir()
        pictures, letters = draw_tests(folder, findings, Path(sources.findings), config, shown)
        pictures |= draw_study(folder, findings, study, model, omega, main_covariates)
        meaning, meaning_pictures = _meaning_section(sources, study, config["candidates"]["fdr"], folder)
        offset, offset_pictures = dict[str, Any](), dict[str, str]()
        if sources.offset:
            from bayenv_core.report.landscape import offset_section

            offset, offset_pictures = offset_section(sources.offset, study, folder)
        if compared := sources.comparison and read_json(Path(sources.comparison, "account.json")):
            pictures["comparison"] = save(
                comparison_figure(findings.comparison, compared), folder, "comparison"
            )
        if samples["pca"]["shares"]:
            save(pca_figure(samples["pca"], study, main_covariates), folder, "pca")

    of_findings, background = read_json(Path(sources.findings, "account.json")), read_json(sources.background)
    along_axis = covariates.axis_correlations(model.drift, study.covariates)
    of_design = {"warnings": check_warnings + covariates.axis_warnings(along_axis, len(populations))}
    accounts = of_findings, samples, background, omega, records, of_design, genes
    warnings = _warnings(findings, config, [*accounts, meaning["gene_sets"] or {}])
    conclusion = Conclusion(findings, config, len(populations), bool(omega["warnings"]), len(warnings))
    notes = [note for note in study.notes if LEFT_OUT not in note]  # the covariates' section names them all
    templates = environment(input_files(config))
    templates.filters.update(group_name=group_name, named_in=named_in)
    html = templates.get_template("report.html").render(
        explored=Markup(Path(sources.explored).read_text(encoding="utf-8")),
        config=config,
        study=study,
        model=model,
        findings=findings,
        genome=findings.genome,
        records=records,
        omega=omega,
        samples=samples,
        flags=FLAGS,
        geography_p=GEOGRAPHY_P,
        conclusion=conclusion.sentences(),
        top_snps=[] if findings.has_p_values else summaries.top_snps(findings),
        shown=shown,
        main_covariates=main_covariates,
        most_rows=int(np.clip(_MOST_COUNTS // (len(shown) * len(populations)), 3, _MOST_ROWS)),
        left_out=_left_out(findings, populations),
        pictures=pictures | meaning_pictures | offset_pictures,
        letters=letters,
        plots=RowPlots(study, model),
        offset=offset,
        compared=compared,
        rda_populations=sum(None not in own for own in zip(*study.covariates.values(), strict=True)),
        method_names=METHOD_NAMES,
        **meaning,
        chance=_chance_hits(sources.chance_hits),
        warnings=warnings,
        notes=list(dict.fromkeys([*notes, *records["notes"], *genes["notes"]])),
        tail_extended=null_snps >= MIN_SNPS_FOR_TAIL,
        burn_in=burn_in,
        least_twins=LEAST_TWINS,
        components=alternatives,
        nearly_the_same=covariates.NEARLY_THE_SAME,
        most_mapped=loci_figures.MOST_ROWS,
        version=__version__,
        libraries={name: metadata.version(name) for name in _LIBRARIES},
    )
    for target, text in ((page, html), (conclusion_file, conclusion.text())):
        if target:
            write_text(target, text)

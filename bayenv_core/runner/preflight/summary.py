"""The text that `bayenv check` prints, so that the user can confirm how the study was read."""

from collections.abc import Iterator

import numpy as np

from bayenv_core.counts.preview import Preview
from bayenv_core.omega.estimation.control_counts import sample_sizes
from bayenv_core.runner.preflight.checks import Checked
from bayenv_core.runner.preflight.design_warnings import covariate_pairs
from bayenv_core.user_tables.names import listing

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

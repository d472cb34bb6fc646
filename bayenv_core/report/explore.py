"""The job that looks at the data: it writes the tables, explore.html, and the same section for the report."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup

from bayenv_core.counts.samples import KEPT, Sample
from bayenv_core.counts.store import CountStore
from bayenv_core.explore.karyotypes import Inversion
from bayenv_core.explore.look import Look, look_at, write_tables
from bayenv_core.explore.structure import isolation_by_distance
from bayenv_core.files import PathArg, read_json, write_text
from bayenv_core.io.results import records_of
from bayenv_core.jobs import write_account
from bayenv_core.linkage.background import Background
from bayenv_core.linkage.patterns import evenly_spaced
from bayenv_core.report.svg import BLUE, GREY, ORANGE, Plot, group_colours, histogram, shades
from bayenv_core.report.templates import environment
from bayenv_core.study.design import Study

# Limits on what is drawn, which keep the page small.
_MOST_COVARIATES, _MOST_BATCHES, _MOST_LABELS, _MOST_PAIRS, _MOST_CELLS = 3, 3, 40, 2000, 500
_MOST_DOTS = 6000  # over all inversions


class Cut(NamedTuple):
    """A measure of samples or SNPs, and the filter that is set on it."""

    title: str
    of: str  # "samples" or "SNPs"
    measure: str
    key: str = ""
    usual: float | None = None  # a common choice. With None, it is three times the median
    unset: float | None = 0  # the key's value if it drops nothing


_CUTS = (
    Cut("Call rate", "samples", "call_rate", "min_sample_call_rate", 0.5),
    Cut("Mean depth", "samples", "depth", "min_call_depth", 5),
    Cut("Heterozygosity", "samples", "heterozygosity"),
    Cut("Call rate", "SNPs", "call_rate", "min_call_rate", 0.8),
    Cut("Mean depth", "SNPs", "depth", "min_call_depth", 5),
    Cut("Heterozygosity", "SNPs", "heterozygosity", "max_heterozygosity", 0.7, 1),
    Cut("Reads in the shallowest pool", "SNPs", "least_depth", "min_depth", 10),
    Cut("Reads in the deepest pool", "SNPs", "most_depth", "max_depth", None, None),
    Cut("Minor allele frequency", "SNPs", "maf", "min_maf", 0.05),
)


def _filter_panels(look: Look, filters: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield a histogram of each measure that the input has, with its config line and what that drops."""
    for cut in _CUTS:
        values = (look.samples if cut.of == "samples" else look.snps).get(cut.measure, np.empty(0))
        if not np.isfinite(values).any():
            continue
        key = (
            "" if cut.key in ("min_sample_call_rate", "min_call_depth") and not look.store.called else cut.key
        )
        is_set = bool(key) and filters[key] != cut.unset
        value = filters[key] if is_set else cut.usual or round(3 * np.nanmedian(values))
        beyond = values > value if key.startswith("max") else values < value
        names = look.samples["sample"].tolist() if cut.of == "samples" else []
        if cut.of == "SNPs" and "depth" in cut.measure:  # repeats would squeeze the rest into one bar
            values = values.clip(max=5 * np.nanmedian(values) + 1)
        yield {
            "plot": histogram(
                f"{cut.title} of {cut.of}", values, cut.of, value if key else None, is_set, names
            ),
            **{"key": key, "value": value, "is_set": is_set, "of": cut.of},
            **{"beyond": int(beyond.sum()), "share": float(beyond.mean())},
        }


def _member_names(look: Look) -> list[str]:
    homes = (look.store.populations[home] for home in look.members.populations)
    return [
        name if name == home else f"{name} ({home})"
        for name, home in zip(look.members.names, homes, strict=True)
    ]


def _along_components(scores: np.ndarray, values: np.ndarray) -> float:
    """Return the share of a covariate's variance that lies along the first two components."""
    known = np.isfinite(values)
    centred = values[known] - values[known].mean()
    fitted = scores[known] @ np.linalg.lstsq(scores[known], centred)[0]
    return float(fitted @ fitted / max(centred @ centred, 1e-300))


def _pca_plots(look: Look, study: Study) -> Iterator[Plot]:
    """Yield the first two components by population, covariate, batch and call rate, and the next two."""
    (scores, shares), homes, names = look.components, np.array(look.members.populations), _member_names(look)

    def plot(title: str, colours: list[str], cells: list[Any] | None = None, first: int = 0) -> Plot:
        x, y = scores[:, first : first + 2].T
        x_label, y_label = (f"PC{number + 1} ({shares[number]:.1%})" for number in (first, first + 1))
        titles = list(map("{}: {}".format, names, cells)) if cells else names
        return Plot(title, x, y, (495, 340)).axes(x_label, y_label).dots(x, y, colours, titles)

    def by_group(title: str, groups: np.ndarray, levels: list[str], first: int = 0) -> Plot:
        cells = None if levels is look.store.populations else [levels[group] for group in groups]
        drawn = plot(title, group_colours(groups), cells, first)
        x, y = (
            np.bincount(groups, own) / np.bincount(groups).clip(1) for own in scores[:, first : first + 2].T
        )
        return drawn.labels(x, y, levels[: len(x)]) if len(levels) <= _MOST_LABELS else drawn

    def by_value(title: str, values: np.ndarray) -> Plot:
        drawn = plot(title, shades(values), [f"{value:.4g}" for value in values]).key(values)
        far = look.misfits.far if look.misfits and title in study.covariates else np.arange(0)
        return drawn.rings(*scores[far, :2].T)

    if len(shares) < 2:
        return
    yield by_group("Population", homes, look.store.populations)
    covariates = {name: np.array(values, float)[homes] for name, values in study.covariates.items()}
    for name in sorted(covariates, key=lambda name: -_along_components(scores[:, :2], covariates[name]))[
        :_MOST_COVARIATES
    ]:
        yield by_value(name, covariates[name])
    if look.of_individuals:
        for heading, cells in list(study.batches.items())[:_MOST_BATCHES]:
            levels, groups = np.unique(
                [cells.get(name, "") for name in look.members.names], return_inverse=True
            )
            yield by_group(heading, groups, levels.tolist())
    else:
        for name, values in list(study.adjusted_for.items())[:_MOST_BATCHES]:
            yield by_value(name, np.array(values, float))
    rates = dict(zip(look.samples["sample"], look.samples["call_rate"], strict=True))
    if np.ptp(own := np.array([rates[name] for name in look.members.names])):
        yield by_value("Call rate", own)
    if len(shares) >= 4:
        yield by_group("Population, on the next two", homes, look.store.populations, 2)


def _misfit_plots(look: Look) -> Iterator[Plot]:
    if not (misfits := look.misfits):
        return
    colours, names = np.where(misfits.far, ORANGE, BLUE).tolist(), _member_names(look)
    x, y, rows = misfits.predicted, misfits.values, misfits.homes + 1.0
    plot = Plot(f"{misfits.covariate} against ancestry", x, y, (495, 280))
    ends = np.array([max(x.min(), np.nanmin(y)), min(x.max(), np.nanmax(y))])
    yield (
        plot.axes("As the components predict it", "As the table gives it")
        .line(ends, ends)
        .dots(x, y, colours, names)
    )
    plot = Plot("The same, in the table's order", rows, y - x, (495, 280))
    if misfits.run:
        plot.bars(np.add(misfits.run, [0.5, 1.5]), np.array([np.inf]), "#fdf3ea", ["A run of misfits"])
    yield plot.axes("Population's number", "Given less predicted").dots(rows, y - x, colours, names)


def _fst_plots(look: Look) -> Iterator[Plot]:
    fst, names = look.differences.fst(), np.array(look.store.populations, object)
    np.fill_diagonal(fst, np.nan)
    if np.isnan(fst).all():
        return
    homes, along = np.array(look.members.populations), look.components.scores[:, :1].sum(axis=1)
    order = np.argsort(
        np.bincount(homes, along, len(names)) / np.bincount(homes, minlength=len(names)).clip(1)
    )
    order = evenly_spaced(order, _MOST_CELLS)
    shown = fst[np.ix_(order, order)]
    yield (
        Plot("Pairwise FST", np.zeros(1), np.zeros(1), (495, 420))
        .cells(shown, names[order].tolist())
        .key(shown)
    )
    pairs = evenly_spaced(np.flatnonzero(np.triu(np.isfinite(fst + look.distances))), _MOST_PAIRS)
    if len(pairs):
        x, y, (first, second) = look.distances.flat[pairs], fst.flat[pairs], np.divmod(pairs, len(names))
        plot = Plot("FST against distance", x, y, (495, 420)).axes("Kilometres", "FST")
        yield plot.dots(x, y, [BLUE] * len(x), list(map("{} and {}".format, names[first], names[second])))


def _inversion(look: Look, inversion: Inversion, study: Study, is_drawn: bool) -> dict[str, Any]:
    """Return an inversion's place, the sizes of its groups, and its plots."""
    from bayenv_core.loci.search import fitted_frequencies

    (names, homes), karyotypes = look.individuals, inversion.karyotypes
    ends, known = look.store.take([inversion.start, inversion.stop - 1]), np.isfinite(karyotypes)
    about = {
        "chrom": ends.chrom[0],
        "start": int(ends.pos[0]),
        "end": int(ends.pos[1]),
        "markers": inversion.markers,
    }
    about |= {"sizes": [f"{(karyotypes == each).sum():,}" for each in range(3)], "plots": []}
    if not is_drawn:
        return about
    colours = np.where(known, group_colours(np.nan_to_num(karyotypes).astype(int)), GREY).tolist()
    x, y = inversion.copies, inversion.heterozygosity
    plot = Plot("The groups", x, y, (495, 250)).axes(
        "Copies of the rarer arrangement, by its markers", "Heterozygosity there", (0, 1, 2)
    )
    about["plots"].append(plot.dots(x, y, colours, names))
    count = len(look.store.populations)
    sizes = np.bincount(homes, known, count)
    y = np.bincount(homes, np.nan_to_num(karyotypes), count) / np.where(sizes > 0, 2 * sizes, np.nan)
    covariates = {name: np.array(values, float) for name, values in study.covariates.items()}
    centred = np.nan_to_num(y - np.nanmean(y))[:, None]
    name = max(covariates, key=lambda name: _along_components(centred, covariates[name]), default="")
    x = covariates[name] if name else np.arange(1.0, count + 1)
    plot = Plot("Its frequency", x, np.arange(2.0), (495, 250)).axes(
        name or "Population's number", "Rarer arrangement"
    )
    if name:
        seen = np.flatnonzero(np.isfinite(x))[np.argsort(x[np.isfinite(x)])]
        plot.line(x[seen], fitted_frequencies(y[None, seen], {name: x[seen]})[0])
    about["plots"].append(plot.dots(x, y, [ORANGE] * count, look.store.populations))
    return about


def write_exploration(
    inputs: Mapping[str, PathArg],
    study: Study,
    filters: Mapping[str, Any],
    files: Mapping[str, Any],
    outputs: Mapping[str, PathArg],
) -> None:
    """`inputs` has the `store`, its `records`, the `background` and its `account`. `files` are the user's.

    `outputs` has the paths that `write_tables` takes, and the `page`, its `section` and the job's `account`.
    """
    store, records = CountStore(inputs["store"]), read_json(inputs["records"])
    look = look_at(
        store, Background.load(inputs["background"]), study, [Sample(*row) for row in records["samples"]]
    )
    write_tables(look, outputs)
    most_drawn = max(1, _MOST_DOTS // max(len(look.individuals.names), 1))
    templates = environment(files)
    section = templates.get_template("explored.html").render(
        look=look,
        study=study,
        dropped=[row for row in records_of(look.samples) if row["fate"] != KEPT],
        panels=list(_filter_panels(look, filters)),
        pca=list(_pca_plots(look, study)),
        misfits=list(_misfit_plots(look)),
        diversity=records_of(look.differences.diversity()),
        fst=list(_fst_plots(look)),
        mantel=isolation_by_distance(look.differences.fst(), look.distances),
        inversions=[
            _inversion(look, each, study, number < most_drawn) for number, each in enumerate(look.inversions)
        ],
    )
    warnings = [*look.checks["warnings"], *read_json(inputs["account"])["warnings"], *records["warnings"]]
    page = templates.get_template("explore.html").render(
        section=Markup(section), records=records, study=study, warnings=warnings
    )
    write_text(outputs["section"], section)
    write_text(outputs["page"], page)
    scores, shares = look.components
    pca = {"scores": scores[:, :2].tolist(), "homes": look.members.populations, "snps": len(look.pca_rows)}
    pca["shares"] = shares[:2].tolist() if len(shares) > 1 else []
    write_account(outputs["account"], look.checks | {"pca": pca, "inversions": len(look.inversions)})

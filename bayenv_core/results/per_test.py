"""Each test's results: its table of all SNPs, candidates, regions, tracks and plotted points."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np
from isal import igzip

from bayenv_core.counts.store import CountStore
from bayenv_core.files import PathArg, write_json
from bayenv_core.genes.annotation import GeneIndex
from bayenv_core.genes.regions import Regions, RegionSums, region_table
from bayenv_core.io.results import (
    Columns,
    indexed_table,
    join,
    preformatted,
    records_of,
    select,
    text_of,
    write_sheet,
)
from bayenv_core.loci.evidence import SmallP
from bayenv_core.loci.leads import leave_one_out_columns
from bayenv_core.model.spec import Model, Sampling
from bayenv_core.scan.chunks import Scans
from bayenv_core.scan.measuring import rescan
from bayenv_core.scan.tests import Cutoffs, Test
from bayenv_core.significance.p_values import Calibration
from bayenv_core.significance.ranks import RankedTable, Ranking, quantile

# The tables with one row per SNP.


def write_tables(scans: Scans, rankings: PathArg, tests: Sequence[Test], paths: Sequence[PathArg]) -> None:
    """Write each test's indexed table to its path. `rankings` is the folder of saved rankings."""
    sites = {span: preformatted(scans.store.sites(*span)) for span in scans.store.spans()}
    for test, path in zip(tests, paths, strict=True):
        columns = RankedTable(scans, test, Ranking.load(rankings, test)).columns
        with indexed_table(path, [*scans.store.sites(0, 0), *columns]) as write:
            for span, own in sites.items():
                write(text_of({"sites": own} | select(columns, slice(*span))))
        del columns  # before the next test's are made


# The points that the figures plot, thinned so that their number does not grow with the genome.

_QQ_POINTS = 400


class Genome:
    """The x axis of a Manhattan plot: the contigs laid end to end, each from its first SNP to its last."""

    def __init__(self, store: CountStore) -> None:
        self.first = np.full(len(store.contigs), np.iinfo(np.int64).max)
        self.last = np.zeros(len(store.contigs), np.int64)
        for span in store.spans():
            sites = store.index(*span)
            np.minimum.at(self.first, sites["contig"], sites["pos"])
            np.maximum.at(self.last, sites["contig"], sites["pos"])
        lengths = self.last - self.first + 1
        # A gap of one SNP's spacing gives contigs with a single SNP their share of the axis.
        self._gap = lengths.sum() / store.snps
        self.edges = np.concatenate([[0], (lengths + self._gap).cumsum()])
        # The position on the first contig at which the axis starts.
        self.origin = self.first[0] - self._gap / 2

    def plot_x(self, contigs: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Return the x coordinate of each site, given its contig's number and its position in bases."""
        within = positions.clip(self.first[contigs], self.last[contigs]) - self.first[contigs]
        return np.asarray(self.edges[contigs] + self._gap / 2 + within)


def _thinned(x: np.ndarray, y: np.ndarray, limits: np.ndarray, cells: tuple[int, int]) -> np.ndarray:
    """Return the first point in each cell of a grid that is finer than the marks. `limits` is (x or y, 2)."""
    points = np.column_stack([x, y])[np.isfinite(x + y)]
    scaled = (points - limits[:, 0]) * (cells / np.maximum(np.ptp(limits, axis=1), 1e-9))
    taken = np.ravel_multi_index(tuple(scaled.astype(np.int64).T), np.add(cells, 1), mode="clip")
    return np.asarray(points[np.unique(taken, return_index=True)[1]])


# Tracks for IGV and the UCSC browser. Positions start at 0, and ends are not included.

_LONGEST_NAME = 255
# Zoomed out, browsers average a pixel's SNPs unless told otherwise. IGV's web app has its own word for it.
_PEAKS = "visibility=full graphType=points autoScale=on windowingFunction=maximum windowFunction=max"
_UNSAFE = re.compile(r"""[\s"'<>&\\%=]""")  # browsers split lines on blanks, and show names as HTML


def _name(name: str) -> str:
    """Make a feature's name safe for browsers: percent-encode what they misread, and cut it to length."""
    return _UNSAFE.sub(lambda found: quote(found[0], safe=""), name)[:_LONGEST_NAME]


def _track_line(title: str, settings: str, type_field: str = "") -> bytes:
    title = " ".join(_UNSAFE.sub(" ", title).split())
    return f'track {type_field}name="{title}" description="{title}" {settings}\n'.encode()


def write_snp_track(path: Path, title: str, chrom: np.ndarray, pos: np.ndarray, values: np.ndarray) -> None:
    """Write a bedGraph of SNPs in order. Where several share a position, the greatest value is shown."""
    shown = np.isfinite(values) & (pos > 0)
    chrom, pos, values = chrom[shown], pos[shown], values[shown]
    with igzip.IGzipFile(path, "wb", compresslevel=1, mtime=0) as file:
        file.write(_track_line(title, _PEAKS, "type=bedGraph "))
        if len(pos):
            firsts = np.flatnonzero(np.append(True, (np.diff(pos) != 0) | (chrom[1:] != chrom[:-1])))
            spans = {"chrom": chrom[firsts], "start": pos[firsts] - 1, "end": pos[firsts]}
            file.write(text_of(spans | {"value": np.maximum.reduceat(values, firsts)}, escape=False))


def write_feature_track(
    path: Path, title: str, spans: Columns, names: Iterable[str], shades: np.ndarray
) -> None:
    """Write a BED file. `spans` has each feature's `chrom`, `start` and `end`, and `shades` are 0 to 1."""
    columns = {
        "chrom": spans["chrom"],
        "start": (spans["start"] - 1).clip(0),
        "end": spans["end"],
        "name": np.array(list(map(_name, names)), object),
        "score": np.rint(1000 * shades).clip(1, 1000).astype(int),  # IGV's web app draws 0 darkest
    }
    # With a type, the UCSC browser would refuse a track that has no feature.
    path.write_bytes(_track_line(title, "visibility=dense useScore=1") + text_of(columns, escape=False))


# A test's candidates, regions and tracks, and its summary for the report.

LISTED_SNPS, LISTED_REGIONS = 50, 10  # of each test, kept for the report
_MANHATTAN_CELLS, _SQUARE_CELLS = (600, 130), (130, 130)  # grids that plotted points are thinned to
_FULL_SHADE = 5  # the corrected score of the darkest regions in a track


@dataclass(frozen=True)
class Settings(Cutoffs):
    by: str  # regions are genes if this is "genes", and otherwise windows
    window: int  # in bases
    sampling: Sampling


@dataclass(frozen=True)
class Context:
    """What the findings of all tests are made from, and where they are written."""

    settings: Settings
    model: Model
    genome: Genome
    genes: GeneIndex | None
    regions: Regions
    null_store: CountStore | None  # the simulated neutral SNPs
    controls: CountStore | None  # the user's own neutral SNPs
    sexes: np.ndarray | None  # of the stored individuals
    folders: dict[str, Path]  # candidates, regions, tracks and summaries


class FindingsOfTest(NamedTuple):
    summary: dict[str, Any]
    small_p: SmallP
    calibration: Calibration | None


def _strongest(table: RankedTable, mask: np.ndarray) -> np.ndarray:
    """Return the rows of `mask`, from the greatest statistic down."""
    rows = np.flatnonzero(mask)
    return np.asarray(rows[np.argsort(-table.values[rows], kind="stable")])


def _candidates(context: Context, table: RankedTable, rows: np.ndarray) -> Columns:
    """Return these rows of the table, with the further columns that candidates have."""
    test_type, model, sampling = table.test.test_type, context.model, context.settings.sampling
    candidates: Columns = {}
    for start, stop in table.store.spans(0, max(len(rows), 1)):
        snps = table.store.take(rows[start:stop])
        batch = snps.sites | select(table.columns, rows[start:stop])
        if test_type.per_covariate and test_type.is_bayes_factor:
            batch |= leave_one_out_columns(snps, batch, table, model, sampling)
        batch |= test_type.annotate(
            table.test, model, sampling.seed, partial(rescan, snps.observed, model, sampling)
        )
        batch |= context.genes.nearest(snps.chrom, snps.pos, snps.pos) if context.genes else {}
        candidates = join(candidates, batch)
    return candidates


def _summary(
    context: Context, table: RankedTable, chosen: np.ndarray, candidates: Columns, plot_x: np.ndarray
) -> dict[str, Any]:
    """Return what the report says of a test. `chosen` is the mask of the `candidates`."""
    settings, values = context.settings, table.values
    significant = table.q < settings.fdr

    def drawn(rows: np.ndarray) -> Columns:
        return {"counts": table.store.take(rows).counts, "plot_x": plot_x[rows]}

    # SNPs that are no candidates are notable if they are significant, or stronger than every candidate.
    in_tail = table.columns[f"{table.prefix}_rank"] <= settings.tail
    notable = significant | in_tail & (values > values[chosen].max(initial=-np.inf))
    rows = _strongest(table, notable & ~chosen)[:LISTED_SNPS]
    others = table.store.take(rows).sites | select(table.columns, rows) | drawn(rows)
    others |= context.genes.nearest(others["chrom"], others["pos"], others["pos"]) if context.genes else {}
    listed = select(candidates, slice(LISTED_SNPS)) | drawn(_strongest(table, chosen)[:LISTED_SNPS])
    sizes = {name: np.abs(table.columns[name]) for name in table.test.test_type.also_ranked}
    summary = {
        "candidates": int(chosen.sum()),
        "significant_candidates": int((significant & chosen).sum()),
        "median": quantile(values, 0.5),
        "greatest": quantile(values, 1),
        "tail_start": quantile(values, 1 - settings.tail),
        "size_tail_starts": {name: quantile(own, 1 - settings.tail) for name, own in sizes.items()},
        "diagnostics": Counter(table.columns["diagnostic"].tolist()),
        "listed": records_of(listed),
        "not_robust": records_of(others),
    }
    if calibration := table.calibration:
        summary["significant"] = int(significant.sum())
        summary["inflation"], summary["unevenness"] = calibration.inflation, calibration.unevenness
    return summary


def _points(context: Context, table: RankedTable, chosen: np.ndarray, plot_x: np.ndarray) -> Columns:
    """Return the points of a test's figure: of its Manhattan plot, its QQ plot, and its plots against ρ."""
    values, heights = table.values, [quantile(table.values, 0), quantile(table.values, 1)]
    masks = {"snps": np.isfinite(values), "candidates": chosen, "significant": table.q < context.settings.fdr}
    limits = np.array([[0, context.genome.edges[-1]], heights])
    points = {
        name: _thinned(plot_x[mask], values[mask], limits, _MANHATTAN_CELLS) for name, mask in masks.items()
    }
    for name in table.test.test_type.also_ranked:
        x = table.columns[name]
        limits = np.array([np.array([-1, 1]) * max(1, quantile(np.abs(x), 1)), heights])
        points[name] = _thinned(x, values, limits, _SQUARE_CELLS)
        points[f"{name}_candidates"] = _thinned(x[chosen], values[chosen], limits, _SQUARE_CELLS)
    p = np.sort(table.p[np.isfinite(table.p)])
    places = np.union1d(np.geomspace(1, max(len(p), 1), _QQ_POINTS).round(), np.arange(1, 101)).astype(int)
    places = places[places <= len(p)]
    return points | {"qq": np.column_stack([places, p[places - 1]])}


def _write_regions(context: Context, snps: RankedTable, title: str) -> tuple[dict[str, Any], Columns]:
    """Write a test's table and track of regions, and return their summary and the points to plot."""
    # Ranks are within frequency bins: the weighted Z weights SNPs by frequency, and would otherwise take the
    # statistic's dependence on frequency for signal.
    stem, sums = snps.test.stem, RegionSums.of(context.regions, snps.index, snps.empirical_p(), snps.values)
    table = region_table(
        context.regions, sums, "" if snps.store.has_positions else "positions are row numbers"
    )
    contigs = table.pop("contig_number")
    write_sheet(context.folders["regions"] / f"{stem}.tsv", table)
    scored, contigs = select(table, table["snps"] > 0), contigs[table["snps"] > 0]
    significant = scored["wza_q"] < context.settings.fdr

    in_genome_order = select(scored, np.lexsort((scored["start"], contigs)))
    names = (
        in_genome_order["genes"]
        if context.settings.by == "genes"
        else [f"Z:{z:.2f}" for z in in_genome_order["wza_corrected"]]
    )
    track, shades = (
        context.folders["tracks"] / f"{stem}.regions.bed",
        in_genome_order["wza_corrected"] / _FULL_SHADE,
    )
    write_feature_track(track, f"{title} regions", in_genome_order, names, shades)

    plot_x = context.genome.plot_x(contigs, (scored["start"] + scored["end"]) // 2)
    heights = scored["wza_corrected"]
    limits = np.array([[0, context.genome.edges[-1]], [heights.min(initial=0), heights.max(initial=0)]])
    summary = {
        "by": context.settings.by,
        "scored": len(contigs),
        "median_snps": float(np.median(scored["snps"])) if len(contigs) else 0,
        "tested": bool(np.isfinite(scored["wza_q"]).any()),
        "significant": int(significant.sum()),
        "listed": records_of(select(scored, slice(LISTED_REGIONS))),
    }
    return summary, {
        "regions": _thinned(plot_x, heights, limits, _MANHATTAN_CELLS),
        "significant_regions": np.column_stack([plot_x, heights])[significant],
    }


def write_test_findings(context: Context, table: RankedTable) -> FindingsOfTest:
    """Write one test's candidates, regions, tracks and summary. Return the summary and small p-values."""
    test, stem, tracks = table.test, table.test.stem, context.folders["tracks"]
    title, contigs, pos = (
        test.test_type.track_title.format(test.covariate),
        table.index["contig"],
        table.index["pos"],
    )
    chosen = test.test_type.is_candidate(table.columns, context.settings)
    rows = _strongest(table, chosen)
    candidates = _candidates(context, table, rows)
    write_sheet(context.folders["candidates"] / f"{stem}.tsv", candidates)

    write_snp_track(
        tracks / f"{stem}.snps.bedgraph.gz", title, table.store.contigs[contigs], pos, table.values
    )
    marked = select(candidates, np.argsort(rows))
    spans = {"chrom": marked["chrom"], "start": marked["pos"], "end": marked["pos"]}
    write_feature_track(
        tracks / f"{stem}.candidates.bed", f"{title} candidates", spans, marked["id"], np.ones(len(rows))
    )

    regions, points = _write_regions(context, table, title)
    plot_x = context.genome.plot_x(contigs, pos)
    summary = _summary(context, table, chosen, candidates, plot_x) | {"regions": regions}
    write_json(context.folders["summaries"] / f"{stem}.json", summary)
    points |= _points(context, table, chosen, plot_x)
    np.savez(context.folders["summaries"] / f"{stem}.npz", allow_pickle=False, **points)
    return FindingsOfTest(summary, SmallP.among(table.p), table.calibration)

"""One pass over each table, which writes its candidates, regions and tracks and sums it up for the report."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.files import write_json
from bayenv_core.findings.leave_one_out import leave_one_out_columns
from bayenv_core.findings.loci.evidence import SmallP
from bayenv_core.findings.points import Genome, Scatter, distribution_points
from bayenv_core.findings.ranking.calibration import Calibration
from bayenv_core.findings.ranking.ranked import RankedTable
from bayenv_core.findings.regions.genes import GeneIndex
from bayenv_core.findings.regions.intervals import Regions
from bayenv_core.findings.regions.tracks import feature_track, snp_track
from bayenv_core.findings.regions.wza import RegionSums, region_table
from bayenv_core.findings.snp_tables import snp_columns
from bayenv_core.model.spec import Model, Sampling
from bayenv_core.printing.columns import Columns, join, records_of, select
from bayenv_core.printing.sheets import strongest_first, write_sheet
from bayenv_core.scans.measuring import rescan
from bayenv_core.scans.test_types.base import Cutoffs
from bayenv_core.variants.blocks.snps import SnpBlock

LISTED_SNPS, LISTED_REGIONS = 50, 10  # of each test, kept for the report
_MANHATTAN_CELLS, _SQUARE_CELLS = (1200, 260), (300, 300)  # grids that plotted points are thinned to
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


def _strongest(listed: Columns, more: Columns, statistic: str) -> Columns:
    """Merge two sets of rows, and keep the `LISTED_SNPS` with the greatest statistic."""
    both = join(listed, more)
    return select(both, np.argsort(-both[statistic], kind="stable")[:LISTED_SNPS])


class _TablePass:
    """Accumulates one test's counts, top SNPs, region sums and plotted points as its SNPs are read."""

    def __init__(self, context: Context, table: RankedTable) -> None:
        self.context, self.table, self.test_type = context, table, table.test.test_type
        heights = table.histogram.quantile(0), table.histogram.quantile(1)
        genome = 0, context.genome.edges[-1]
        self.scatters = {
            name: Scatter(genome, heights, _MANHATTAN_CELLS) for name in ("snps", "candidates", "significant")
        }
        for name, sizes in table.size_histograms.items():
            limit = max(1, sizes.quantile(1))
            for key in (name, f"{name}_candidates"):
                self.scatters[key] = Scatter((-limit, limit), heights, _SQUARE_CELLS)
        self.sums = RegionSums(context.regions)
        self.small_p: list[SmallP] = []
        self.listed: Columns = {}
        self.not_robust: Columns = {}  # the strongest non-candidates that are in the tail or significant
        self.diagnostics: Counter[str] = Counter()
        self.counts = Counter(candidates=0, significant_candidates=0)

    def _candidates(
        self, block: SnpBlock, columns: Columns, plot_x: np.ndarray, chosen: np.ndarray
    ) -> Columns:
        """Return the annotated rows of the `chosen` SNPs, and update the counts and lists of top SNPs."""
        context, table, snps = self.context, self.table, block[chosen]
        rows = snp_columns(snps) | select(columns, chosen)
        if self.test_type.per_covariate and self.test_type.is_bayes_factor:
            rows |= leave_one_out_columns(snps, rows, table, context.model, context.settings.sampling)
        sampling = context.settings.sampling
        rows |= self.test_type.annotate(
            table.test, context.model, sampling.seed, partial(rescan, snps.observed, context.model, sampling)
        )
        if context.genes is not None:
            rows |= context.genes.nearest(snps.chrom, snps.pos, snps.pos)
        self.counts["candidates"] += len(snps)
        if table.calibration:
            significant = columns[f"{table.prefix}_q"] < context.settings.fdr
            self.counts["significant_candidates"] += int((significant & chosen).sum())
        in_tail = columns[f"{table.prefix}_rank"] <= context.settings.tail
        passed_over = (in_tail | significant if table.calibration else in_tail) & ~chosen
        others = select(
            snp_columns(block) | columns | {"counts": block.counts, "plot_x": plot_x}, passed_over
        )
        self.not_robust = _strongest(self.not_robust, others, table.statistic)
        drawn = {"counts": snps.counts, "plot_x": plot_x[chosen]}
        self.listed = _strongest(self.listed, rows | drawn, table.statistic)
        return rows

    def add(self, start: int, stop: int) -> tuple[Columns, Columns]:
        """Process the SNPs from row `start` up to `stop`. Return the rows of all, and of the candidates."""
        table = self.table
        sites, columns = table.store.index(start, stop), table.columns(start, stop)
        values, chosen = columns[table.statistic], self.test_type.is_candidate(columns, self.context.settings)
        # Rank within frequency bins: the weighted Z weights SNPs by frequency, and would otherwise take
        # the statistic's dependence on frequency for signal.
        self.sums.add(sites, table.histogram.empirical_p(values, columns["maf_bin"] - 1), values)
        self.diagnostics.update(columns["diagnostic"].tolist())
        plot_x = self.context.genome.plot_x(sites["contig"], sites["pos"])
        self.scatters["snps"].add(plot_x, values)
        self.scatters["candidates"].add(plot_x[chosen], values[chosen])
        for name in self.test_type.also_ranked:
            self.scatters[name].add(columns[name], values)
            self.scatters[f"{name}_candidates"].add(columns[name][chosen], values[chosen])
        block = table.store.read(start, stop)
        candidates = self._candidates(block, columns, plot_x, chosen)
        significant = columns.get(f"{table.prefix}_q", np.ones(stop - start)) < self.context.settings.fdr
        self.small_p.append(SmallP.among(columns.get(f"{table.prefix}_p", np.empty(0)), start))
        self.scatters["significant"].add(plot_x[significant], values[significant])
        return snp_columns(block) | columns, candidates

    def _notable(self) -> Columns:
        """Return the SNPs that are not candidates, yet are significant or stronger than every candidate."""
        table, snps, genes = self.table, self.not_robust, self.context.genes
        notable = snps[table.statistic] > self.listed[table.statistic].max(initial=-np.inf)
        if table.calibration:
            notable |= snps[f"{table.prefix}_q"] < self.context.settings.fdr
        snps = select(snps, notable)
        return snps | (genes.nearest(snps["chrom"], snps["pos"], snps["pos"]) if genes else {})

    def summary(self) -> dict[str, Any]:
        """Return what the report says of the test. Call it once all SNPs have been added."""
        table, settings = self.table, self.context.settings
        summary = dict(self.counts) | {
            "median": table.histogram.quantile(0.5),
            "greatest": table.histogram.quantile(1),
            "tail_start": table.histogram.quantile(1 - settings.tail),
            "size_tail_starts": {n: h.quantile(1 - settings.tail) for n, h in table.size_histograms.items()},
            "diagnostics": dict(self.diagnostics),
            "listed": records_of(self.listed),
            "not_robust": records_of(self._notable()),
        }
        if not table.calibration:
            return summary
        return summary | {
            "significant": table.significant(settings.fdr),
            "inflation": table.calibration.inflation,
            "unevenness": table.calibration.unevenness,
        }


def _write_regions(
    context: Context, sums: RegionSums, stem: str, title: str, has_positions: bool
) -> tuple[dict[str, Any], Columns]:
    """Write a test's table and track of regions, and return their summary and the points to plot."""
    table = region_table(context.regions, sums, "" if has_positions else "positions are row numbers")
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
    with feature_track(context.folders["tracks"] / f"{stem}.regions.bed", f"{title} regions") as write:
        write(
            in_genome_order["chrom"],
            in_genome_order["start"],
            in_genome_order["end"],
            names,
            in_genome_order["wza_corrected"] / _FULL_SHADE,
        )

    plot_x, heights = (
        context.genome.plot_x(contigs, (scored["start"] + scored["end"]) // 2),
        scored["wza_corrected"],
    )
    scatter = Scatter(
        (0, context.genome.edges[-1]), (heights.min(initial=0), heights.max(initial=0)), _MANHATTAN_CELLS
    )
    scatter.add(plot_x, heights)
    summary = {
        "by": context.settings.by,
        "scored": len(contigs),
        "median_snps": float(np.median(scored["snps"])) if len(contigs) else 0,
        "tested": bool(np.isfinite(scored["wza_q"]).any()),
        "significant": int(significant.sum()),
        "listed": records_of(select(scored, slice(LISTED_REGIONS))),
    }
    return summary, {
        "regions": scatter.points(),
        "significant_regions": np.column_stack([plot_x, heights])[significant],
    }


def write_test_findings(context: Context, table: RankedTable) -> FindingsOfTest:
    """Write one test's candidates, regions, tracks and summary. Return the summary and small p-values."""
    test, stem, tracks = table.test, table.test.stem, context.folders["tracks"]
    title, table_pass = test.test_type.track_title.format(test.covariate), _TablePass(context, table)
    with (
        strongest_first(context.folders["candidates"] / f"{stem}.tsv", table.statistic) as list_candidates,
        snp_track(tracks / f"{stem}.snps.bedgraph.gz", title, table.statistic) as draw_snps,
        feature_track(tracks / f"{stem}.candidates.bed", f"{title} candidates") as mark_candidates,
    ):
        for span in table.store.spans():
            snps, rows = table_pass.add(*span)
            draw_snps(snps)
            list_candidates(rows)
            mark_candidates(rows["chrom"], rows["pos"], rows["pos"], rows["id"], np.ones(len(rows["pos"])))
    regions, points = _write_regions(context, table_pass.sums, stem, title, table.store.has_positions)
    summary: dict[str, Any] = table_pass.summary() | {"regions": regions}
    write_json(context.folders["summaries"] / f"{stem}.json", summary)
    points |= {name: scatter.points() for name, scatter in table_pass.scatters.items()}
    points |= distribution_points(table)
    np.savez(context.folders["summaries"] / f"{stem}.npz", allow_pickle=False, **points)
    small_p = SmallP(*map(np.concatenate, zip(*table_pass.small_p, strict=True)))
    return FindingsOfTest(summary, small_p, table.calibration)

"""Figures that help to interpret the loci: gene set enrichment, and the partition of the variance."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bayenv_core.report.drawing import BLUE, DARK, LIGHT, ORANGE, heading, new_figure, panel, short

_ROW_INCHES = 0.17
_TITLES = {"background": "The background: {:,} SNPs", "loci": "The loci: {:,} lead SNP{}"}


def gene_sets_figure(listed: Sequence[Mapping[str, Any]], fdr: float) -> Figure:
    """Draw each gene set's observed and expected score, and its p-value. Sets with q < `fdr` are orange."""
    rows, height = np.arange(len(listed)), _ROW_INCHES * max(len(listed), 3)
    figure = new_figure(height + 0.85)
    scores, p_values = (panel(figure, left, 0.35, 2.1, height) for left in (2.4, 4.9))
    p, q, observed, expected = np.array(
        [[row[key] for row in listed] for key in ("p", "q", "score", "expected")]
    )
    colours = np.where(q < fdr, ORANGE, LIGHT).tolist()
    scores.barh(rows, observed, 0.65, color=colours)
    scores.plot(expected, rows, "|", color="black", markersize=7, markeredgewidth=1, label="Expected")
    scores.set_yticks(rows, [f"{short(row['set'], 34)} ({row['genes']:,})" for row in listed])
    scores.set(xlabel="Summed score of the set's genes")
    scores.legend(loc="lower left", bbox_to_anchor=(0, 1))
    p_values.barh(rows, -np.log10(p), 0.65, color=colours)
    p_values.set(xlabel="−log₁₀ p", yticks=[], xlim=(0, max(3, -1.05 * np.log10(p.min()))))
    for axes, letter in ((scores, "a"), (p_values, "b")):
        axes.set_ylim(max(len(listed), 3) - 0.4, -0.6)
        axes.tick_params(axis="y", length=0)
        heading(axes, letter)
    return figure


def _label(fraction: str) -> str:
    """Turn the name of a fraction of the variance into a label. `a_and_b_and_c` gives "All three"."""
    return "All three" if fraction.count("_and_") == 2 else fraction.replace("_", " ").capitalize()


def partition_figure(table: Sequence[Mapping[str, Any]]) -> Figure:
    """Draw the variance fractions in the rows of results/partition.tsv, omitting the predictors' totals."""
    parts = [row for row in table if "_" in row["fraction"] or row["fraction"] == "unexplained"]
    by_snps = {
        name: [row for row in parts if row["snps"] == name]
        for name in dict.fromkeys(r["snps"] for r in parts)
    }
    height = _ROW_INCHES * len(by_snps["background"]) + 0.1
    figure = new_figure(height + 1.05)
    least = min(min(row["share"], row["random_low"] or 0, 0) for row in parts)
    most = max(max(row["share"], row["random_high"] or 0) for row in parts)
    for number, (name, own) in enumerate(by_snps.items()):
        axes, rows = panel(figure, 1.5 + 2.9 * number, 0.35, 2.5, height), np.arange(len(own))
        shares, median, low, high = np.array(
            [[row[key] for row in own] for key in ("share", "random_median", "random_low", "random_high")],
            float,
        )
        axes.barh(rows, shares, 0.65, color=np.where(np.isnan(median), LIGHT, BLUE).tolist())
        axes.errorbar(
            median,
            rows,
            xerr=[median - low, high - median],
            fmt="o",
            color="black",
            markersize=3,
            elinewidth=0.7,
            label="Random covariates: median and 95%",
        )
        axes.axvline(0, color=DARK, linewidth=0.6)
        axes.set_yticks(rows, [_label(row["fraction"]) * (not number) for row in own])
        axes.set(
            xlim=(least - 0.02, most + 0.02), ylim=(len(own) - 0.4, -0.6), xlabel="Share of the variance"
        )
        axes.xaxis.set_major_formatter(PercentFormatter(1, 0))
        axes.tick_params(axis="y", length=0)
        heading(
            axes, "ab"[number], _TITLES[name].format(own[0]["snp_count"], "s" * (own[0]["snp_count"] > 1))
        )
        if not number:
            axes.legend(loc="upper left", bbox_to_anchor=(0, -0.42 / height))
    return figure

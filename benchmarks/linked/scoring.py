"""A list of loci against the events that were selected. Events are counted, not SNPs."""

from typing import NamedTuple

import numpy as np
import pandas as pd

NEAR = 100_000  # an event this near to a locus's extent is found
REACH = 1_500_000  # a lead SNP farther than this from every event is false


class Score(NamedTuple):
    events: int
    listed: int
    found: int
    false: int
    repeats: int  # further loci whose lead SNP is nearest to an event that already has one
    megabases: float  # the loci's total length, so that wide loci cannot pass for good ones


class CausalSet(NamedTuple):
    """The `likely_snps` of a locus that is near a typed causal SNP."""

    size: int
    holds_cause: bool


def summed(scores: list[Score]) -> Score:
    return Score(*map(sum, zip(Score(0, 0, 0, 0, 0, 0.0), *scores, strict=True)))


def on_chromosomes(loci: pd.DataFrame, scaffolds: pd.DataFrame | None) -> pd.DataFrame:
    """`chrom`, `start`, `end` and `lead_pos` on chromosomes, and any `likely_snps` as lists of positions."""
    chrom, offsets = loci["chrom"].astype(str).to_numpy(), np.zeros(len(loci), int)
    if scaffolds is not None:
        holders = scaffolds.loc[chrom]
        chrom, offsets = holders["chrom"].to_numpy(), holders["offset"].to_numpy()
    positions = {column: loci[column].to_numpy(int) + offsets for column in ("start", "end", "lead_pos")}
    moved = pd.DataFrame({"chrom": chrom} | positions)
    if "likely_snps" in loci:
        moved["likely_snps"] = [
            [] if pd.isna(text) else [offset + int(float(position)) for position in str(text).split(",")]
            for text, offset in zip(loci["likely_snps"], offsets, strict=True)
        ]
    return moved


def score(truth: pd.DataFrame, loci: pd.DataFrame) -> Score:
    """Both tables are on chromosomes. A neutral inversion is no event."""
    events = truth[truth["effect"] != 0]
    found = (gaps(events, loci, "start", "end") <= NEAR).any(axis=0)
    from_leads = gaps(events, loci, "lead_pos", "lead_pos")
    true = (from_leads <= REACH).any(axis=1)
    repeats = int(true.sum()) - len({row.argmin() for row in from_leads[true]})
    megabases = float((loci["end"] - loci["start"]).sum() / 1e6)
    return Score(len(events), len(loci), int(found.sum()), int((~true).sum()), repeats, megabases)


def causal_sets(truth: pd.DataFrame, loci: pd.DataFrame) -> list[CausalSet]:
    """Both tables are on chromosomes. Empty if `loci` has no `likely_snps`."""
    if "likely_snps" not in loci:
        return []
    causes = truth[truth["typed"] == 1]
    positions = causes["start"].to_numpy()
    return [
        CausalSet(len(likely), bool(np.isin(positions[near], likely).any()))
        for likely, near in zip(loci["likely_snps"], gaps(causes, loci, "start", "end") <= NEAR, strict=True)
        if near.any() and len(likely)
    ]


def gaps(events: pd.DataFrame, loci: pd.DataFrame, start: str, end: str) -> np.ndarray:
    """[loci, events]: the bases between each event and the stretch that two columns of `loci` bound."""
    after = events["start"].to_numpy(float) - loci[end].to_numpy(float)[:, None]
    before = loci[start].to_numpy(float)[:, None] - events["end"].to_numpy(float)
    linked = loci["chrom"].to_numpy(str)[:, None] == events["chrom"].to_numpy(str)
    return np.where(linked, np.maximum(after, before).clip(0), np.inf)

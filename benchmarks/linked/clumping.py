"""A peer's significant SNPs as a list of loci, with the settings that serve the peer best."""

from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.linked.scoring import Score, on_chromosomes, score, summed

_DISTANCES = (100_000, 300_000, 1_000_000)


class Scanned(NamedTuple):
    """A study, as one peer saw it."""

    scan: pd.DataFrame  # as in `peers`
    truth: pd.DataFrame
    scaffolds: pd.DataFrame | None


class Outcome(NamedTuple):
    settings: str
    scores: list[Score]  # one for each study


def clump(snps: pd.DataFrame, distance: int) -> pd.DataFrame:
    """SNPs of one contig that are at most `distance` apart are one locus. `snps` are in order."""
    chrom, pos, strength = (snps[column].to_numpy() for column in ("chrom", "pos", "strength"))
    opens = np.ones(len(snps), bool)
    opens[1:] = (chrom[1:] != chrom[:-1]) | (np.diff(pos) > distance)
    leads = np.lexsort((-strength, opens.cumsum()))[opens]
    return pd.DataFrame(
        {"chrom": chrom[opens], "start": pos[opens], "end": pos[np.roll(opens, -1)], "lead_pos": pos[leads]}
    )


def at_customary_threshold(studies: list[Scanned]) -> Outcome:
    """With the way and distance at which events found most outnumber false loci, over all studies."""
    outcomes = [
        Outcome(settings, [_scored(study, study.scan["significant"], distance) for study in one_way])
        for settings, one_way, distance in _settings(studies)
    ]
    return max(outcomes, key=lambda outcome: summed(outcome.scores).found - summed(outcome.scores).false)


def at_false_loci(studies: list[Scanned], false: int) -> Outcome:
    """With the way, distance and one threshold that find most events, for at most `false` loci in all."""
    outcomes = []
    for settings, one_way, distance in _settings(studies):
        threshold, scores = _lowest_threshold(one_way, distance, false)
        outcomes.append(Outcome(f"{settings}, from {threshold:.2f}", scores))
    return max(outcomes, key=lambda outcome: summed(outcome.scores).found)


def _settings(studies: list[Scanned]) -> Iterator[tuple[str, list[Scanned], int]]:
    for way in sorted({way for study in studies for way in study.scan["way"].unique()}):
        one_way = [study._replace(scan=study.scan[study.scan["way"] == way]) for study in studies]
        for distance in _DISTANCES:
            yield f"{way}, merged within {distance // 1000} kb", one_way, distance


def _lowest_threshold(studies: list[Scanned], distance: int, false: int) -> tuple[float, list[Score]]:
    falling = np.unique(np.concatenate([[np.inf], *(study.scan["strength"] for study in studies)]))[::-1]
    known: dict[tuple[int, int], Score] = {}

    def scores(rank: int) -> list[Score]:
        found = []
        for number, study in enumerate(studies):
            passed = study.scan["strength"].to_numpy() >= falling[rank]
            if (key := (number, passed.sum())) not in known:
                known[key] = _scored(study, passed, distance)
            found.append(known[key])
        return found

    def false_loci(rank: int) -> int:
        return summed(scores(rank)).false

    # The search comes from above: at a very low threshold, false loci merge and so seem few again.
    end = 1
    while end < len(falling) and false_loci(end) <= false:
        end *= 2
    rank = bisect_right(range(len(falling)), false, end // 2, min(end, len(falling)), key=false_loci) - 1
    return falling[rank], scores(rank)


def _scored(study: Scanned, passed: np.ndarray | pd.Series, distance: int) -> Score:
    return score(study.truth, on_chromosomes(clump(study.scan[passed], distance), study.scaffolds))

"""From the SNPs' evidence to loci: every step of docs/reference/loci.md, in order.

Evidence is a weighted 1/p, and a locus's lead is its strongest SNP.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.findings.loci.clumps import find_clumps
from bayenv_core.findings.loci.evidence import Evidence, false_discovery_rates
from bayenv_core.findings.loci.joining import join_pieces
from bayenv_core.findings.loci.listing import Locus, expected_by_chance, learnt_weights
from bayenv_core.structure.background import Background
from bayenv_core.structure.stretches import Stretches

CHANCE, HISTORY, HITCHHIKING = "not_significant", "history", "hitchhiking"  # why a locus is not listed


class Candidate(NamedTuple):
    locus: Locus
    expected: float  # how many loci as strong a neutral genome would have
    q: float
    set_aside: str = ""  # HISTORY or HITCHHIKING, if it is not listed whatever its q


@dataclass(frozen=True)
class Search:
    """Every locus that was considered, strongest first. Nothing here depends on the error rate."""

    candidates: list[Candidate]
    weights: np.ndarray  # of the tests, for any further locus

    def listed(self, fdr: float) -> list[Candidate]:
        return [each for each in self.candidates if each.q < fdr and not each.set_aside]

    def suggestive(self, fdr: float, most: int) -> list[Candidate]:
        """Return the best loci that are not listed, up to `most` for each reason, which `set_aside` gives."""
        extents = np.array([each.locus.extent for each in self.listed(fdr)]).reshape(-1, 2)
        by_reason: dict[str, list[Candidate]] = {CHANCE: [], HISTORY: [], HITCHHIKING: []}
        for each in self.candidates:
            # A locus is worth showing if either its q or being set aside keeps it off the list, but not both.
            if (each.q < fdr) != bool(each.set_aside) or len(by_reason[each.set_aside or CHANCE]) == most:
                continue
            if not ((extents[:, 0] <= each.locus.lead) & (each.locus.lead <= extents[:, 1])).any():
                by_reason[each.set_aside or CHANCE].append(each._replace(set_aside=each.set_aside or CHANCE))
        return sorted((each for own in by_reason.values() for each in own), key=lambda each: each.expected)

    def of_blocks(self, blocks: Stretches) -> list[Candidate | None]:
        """Return the strongest candidate that lies on each block and is not due to history, if any."""
        best: dict[int, Candidate] = {}
        for each in (each for each in reversed(self.candidates) if each.set_aside != HISTORY):
            first, last = each.locus.extent
            spanned = np.flatnonzero((blocks.starts <= last) & (first < blocks.stops))
            best |= dict.fromkeys([*spanned, *blocks.index_of(np.array(each.locus.elsewhere, int))], each)
        return [best.get(number) for number in range(len(blocks))]


def search(
    store: CountStore,
    background: Background,
    contigs: Stretches,
    evidence: Evidence,
    of_history: Evidence,
    covariates: Mapping[str, np.ndarray],
    window: int,
) -> Search:
    """Gather the SNPs into loci, and give each a q-value. `of_history` has the SNPs that were set aside."""
    clumps, flanks = find_clumps(store, background, contigs, evidence)
    events = join_pieces(clumps, store, contigs, covariates, window)
    loci = [Locus.of(pieces, evidence, contigs) for pieces in events]
    own_weights, weights = learnt_weights(loci, evidence.test_weights, store.snps)
    expected = expected_by_chance(loci, own_weights, store.snps)
    candidates = list(map(Candidate, loci, expected, false_discovery_rates(expected)))

    lineages, _ = find_clumps(store, background, contigs, of_history)
    for reason, source, aside in ((HITCHHIKING, evidence, flanks), (HISTORY, of_history, lineages)):
        others = [Locus.of([[clump]], source, contigs) for clump in aside]
        own = expected_by_chance(others, weights, store.snps)
        q = false_discovery_rates(np.append(own, expected))  # as if they had been listed too
        candidates += [Candidate(*each, reason) for each in zip(others, own, q, strict=False)]
    return Search(sorted(candidates, key=lambda each: each.expected), weights)

"""Gathering SNPs into loci: the strongest first, each with the neighbours that share its pattern."""

from typing import NamedTuple

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.findings.loci.evidence import Evidence
from bayenv_core.structure.background import Background
from bayenv_core.structure.patterns import COMMON, MOST_GAIN, Reach, core_of, reach_of, unit
from bayenv_core.structure.stretches import Stretches

_LEAST_GAIN = 2 * MOST_GAIN  # a single neighbour can share a cline without being linked
_TAGGING_R2 = 0.5
# Hitchhiking fades with distance. A peak on a locus's flank is a locus itself only if it has this much of
# the other's log evidence, and would be significant alone.
_RIVAL_SHARE, _RIVAL_EVIDENCE = 0.6, 20


class Clump(NamedTuple):
    lead: int  # the row of its strongest SNP
    start: int
    stop: int
    reach: Reach  # with its flanks
    pattern: np.ndarray  # of the lead
    evidence: float  # of the lead

    def is_flank_of(self, stronger: "Clump", snps: int) -> bool:
        if self.start < stronger.stop and stronger.start < self.stop:
            return True
        near = any(a.reach.start <= b.lead < a.reach.stop for a, b in ((self, stronger), (stronger, self)))
        return near and self.evidence < max(stronger.evidence**_RIVAL_SHARE, _RIVAL_EVIDENCE * snps)


def _around(
    store: CountStore, background: Background, contigs: Stretches, lead: int, evidence: float
) -> Clump:
    least_maf = min(COMMON, store.index(lead, lead + 1)["maf"][0] / 2)

    def patterns(start: int, stop: int) -> np.ndarray:
        # A much rarer allele could not share the pattern however tight the linkage, so it has no say.
        telling = store.index(start, stop)["maf"] >= least_maf
        return np.where(telling[:, None], background.patterns(store.counts(start, stop)), np.nan)

    contig, (pattern,) = int(contigs.number_of(np.array(lead))), patterns(lead, lead + 1)
    reach = reach_of(patterns, lead, int(contigs.starts[contig]), int(contigs.stops[contig]))
    reach = reach if reach.gain >= _LEAST_GAIN else Reach(lead, lead + 1, 0)
    start, stop = core_of(patterns, lead, reach)
    # Blocks were found in a thinned genome, where gaps are shorter. A SNP that tags one takes all of it.
    if (block := int(background.blocks.number_of(np.array(lead)))) >= 0:
        (tag,) = patterns(background.tags[block], background.tags[block] + 1)
        if (unit(tag) @ unit(pattern)) ** 2 > _TAGGING_R2:
            start, stop = (
                min(start, background.blocks.starts[block]),
                max(stop, background.blocks.stops[block]),
            )
    return Clump(lead, int(start), int(stop), reach, pattern, evidence)


def _leads(store: CountStore, background: Background, evidence: Evidence) -> np.ndarray:
    """Places, strongest first: the notable SNPs, and the best of each block, where weak ones may add up."""
    places = evidence.notable(store.snps).tolist()
    for inside in map(evidence.within, background.blocks.starts, background.blocks.stops):
        if inside.stop > inside.start:
            places.append(inside.start + int(evidence.totals[inside].argmax()))
    distinct = np.unique(np.array(places, np.int64))
    return distinct[np.argsort(-evidence.totals[distinct], kind="stable")]


def find_clumps(
    store: CountStore, background: Background, contigs: Stretches, evidence: Evidence
) -> list[Clump]:
    """They do not overlap."""
    clumps, settled = list[Clump](), np.zeros(store.snps, bool)
    nearest = np.full(store.snps, -1, np.int32)  # the clump that holds each SNP, or else first reached it
    for place in _leads(store, background, evidence):
        if settled[lead := int(evidence.rows[place])]:
            continue
        clump = _around(store, background, contigs, lead, float(evidence.totals[place]))
        span = slice(min(clump.start, clump.reach.start), max(clump.stop, clump.reach.stop))
        if not any(
            clump.is_flank_of(clumps[other], store.snps) for other in np.unique(nearest[span]) if other >= 0
        ):
            nearest[span][nearest[span] < 0] = nearest[clump.start : clump.stop] = len(clumps)
            clumps.append(clump)
        settled[clump.start : clump.stop] = True
    return clumps

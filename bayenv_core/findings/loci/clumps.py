"""Gathering SNPs into loci: the strongest first, each with the neighbours that share its pattern.

A SNP's pattern is how its frequency varies over the populations, and a stretch's gain measures how well its
SNPs share one (see structure/patterns.py). Evidence is a weighted 1/p. `snps` is the number of SNPs in the
study.
"""

from typing import NamedTuple

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.findings.loci.evidence import Evidence
from bayenv_core.structure.background import Background
from bayenv_core.structure.patterns import COMMON, MOST_GAIN, Reach, core_of, reach_of
from bayenv_core.structure.stretches import Stretches

# Linkage needs the gain of two perfect neighbours, since one can share a cline without being linked.
_LEAST_GAIN = 2 * MOST_GAIN
# Hitchhiking fades with distance. A peak on a locus's flank is a locus itself only if it has this much of
# the other's log evidence (a rule of thumb), and would be significant alone: evidence of 20 times the
# number of SNPs is a Bonferroni-corrected p of 0.05.
_RIVAL_SHARE, _RIVAL_EVIDENCE = 0.6, 20


class Clump(NamedTuple):
    lead: int  # the row of its strongest SNP
    start: int  # the rows from start up to stop are its core
    stop: int
    reach: Reach  # the stretch that shares any of the lead's pattern, with the hitchhiking flanks
    pattern: np.ndarray  # of the lead
    evidence: float  # of the lead

    def is_flank_of(self, stronger: "Clump", snps: int) -> bool:
        """Return whether this clump is near enough to `stronger`, and weak enough, to be hitchhiking."""
        near = any(a.reach.start <= b.lead < a.reach.stop for a, b in ((self, stronger), (stronger, self)))
        return near and self.evidence < max(stronger.evidence**_RIVAL_SHARE, _RIVAL_EVIDENCE * snps)


def _clump_around(
    store: CountStore, background: Background, contigs: Stretches, lead: int, evidence: float
) -> Clump:
    """Return the clump of SNPs that share the pattern of the SNP at row `lead`."""
    least_maf = min(COMMON, store.index(lead, lead + 1)["maf"][0] / 2)

    def patterns(start: int, stop: int) -> np.ndarray:
        # A much rarer allele could not share the pattern however tight the linkage, so it is ignored.
        informative = store.index(start, stop)["maf"] >= least_maf
        return np.where(informative[:, None], background.patterns(store.counts(start, stop)), np.nan)

    contig, (pattern,) = int(contigs.index_of(np.array(lead))), patterns(lead, lead + 1)
    reach = reach_of(patterns, lead, int(contigs.starts[contig]), int(contigs.stops[contig]))
    reach = reach if reach.gain >= _LEAST_GAIN else Reach(lead, lead + 1, 0)
    start, stop = core_of(patterns, lead, reach)
    return Clump(lead, int(start), int(stop), reach, pattern, evidence)


def find_clumps(
    store: CountStore, background: Background, contigs: Stretches, evidence: Evidence
) -> tuple[list[Clump], list[Clump]]:
    """Return clumps that do not overlap, and apart from them those that only flank a stronger one.

    Both are strongest first.
    """
    clumps, flanks = list[Clump](), list[Clump]()
    settled, taken = np.zeros((2, store.snps), bool)
    nearest = np.full(store.snps, -1, np.int32)  # the clump that holds each SNP, or else first reached it
    for index in evidence.notable():
        if settled[lead := int(evidence.rows[index])]:
            continue
        clump = _clump_around(store, background, contigs, lead, float(evidence.totals[index]))
        core = slice(clump.start, clump.stop)
        settled[core] = True
        if taken[core].any():
            continue
        around = nearest[min(clump.start, clump.reach.start) : max(clump.stop, clump.reach.stop)]
        if any(clump.is_flank_of(clumps[other], store.snps) for other in np.unique(around) if other >= 0):
            flanks.append(clump)
            continue
        around[around < 0] = len(clumps)
        nearest[core] = len(clumps)
        taken[core] = True
        clumps.append(clump)
    return clumps, flanks

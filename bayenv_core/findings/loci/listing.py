"""Loci and their false discovery rate, which holds over the whole list, whichever tests found them.

A locus is one or more pieces, each of them neighbouring clumps of linked SNPs. Its lead is its strongest SNP.
Evidence is a weighted 1/p. Rows are those of the count store, and `snps` is the number of SNPs in the study.
"""

from dataclasses import dataclass

import numpy as np

from bayenv_core.findings.loci.clumps import Clump
from bayenv_core.findings.loci.evidence import Evidence
from bayenv_core.structure.stretches import Stretches

_PRIOR_LOCI = 3  # the tests' prior weights count as this many loci in `learnt_weights` (a rule of thumb)
# A locus spans the SNPs with this share of its lead's log evidence, since linkage alone reaches much further
# (a rule of thumb).
_SUPPORT = 0.4
_LEADING = 0.75  # SNPs with this share of the lead's log evidence are about as strong (a rule of thumb)


def _span(piece: list[Clump]) -> tuple[int, int]:
    return min(clump.start for clump in piece), max(clump.stop for clump in piece)


def _contiguous(main: list[Clump], pieces: list[list[Clump]], contigs: Stretches) -> tuple[int, int]:
    """Return the span of the `main` piece, grown over pieces whose gap is less than their lengths."""
    start, stop = _span(main)
    contig = contigs.index_of(np.array(start))
    for first, last in sorted(map(_span, pieces), key=lambda span: abs(span[0] - start)):
        gap = max(first - stop, start - last)
        if gap <= stop - start + last - first and contigs.index_of(np.array(first)) == contig:
            start, stop = min(start, first), max(stop, last)
    return start, stop


@dataclass(frozen=True)
class Locus:
    clump: Clump  # the strongest within its extent
    rows: np.ndarray  # of its SNPs that have any evidence, strongest first
    evidence: np.ndarray  # of each of those SNPs
    by_test: np.ndarray  # (tests,): its evidence in each test, summed over its SNPs
    support: np.ndarray  # the rows of the SNPs that make its extent, ascending
    elsewhere: list[int]  # the lead rows of its pieces that lie outside its extent

    @property
    def lead(self) -> int:
        return self.clump.lead

    @property
    def extent(self) -> tuple[int, int]:
        """The first and last supporting rows."""
        return int(self.support[0]), int(self.support[-1])

    @property
    def leading(self) -> np.ndarray:
        """The rows of the SNPs that are about as strong as its lead, strongest first."""
        return np.asarray(self.rows[self.evidence >= min(self.clump.evidence**_LEADING, self.clump.evidence)])

    @classmethod
    def of(cls, pieces: list[list[Clump]], evidence: Evidence, contigs: Stretches) -> "Locus":
        """Make the locus of some pieces, strongest first. It is placed where most of its support lies."""
        strongest = pieces[0][0].evidence
        least = min(strongest**_SUPPORT, strongest, evidence.snps)
        runs = [[evidence.within(clump.start, clump.stop) for clump in piece] for piece in pieces]
        by_piece = [np.concatenate([np.arange(run.start, run.stop) for run in own]) for own in runs]
        # A marker that the map misplaces can be stronger than any that it places.
        main = pieces[int(np.argmax([(evidence.totals[own] >= least).sum() for own in by_piece]))]
        start, stop = _contiguous(main, pieces, contigs)

        indices = np.sort(np.concatenate(by_piece))
        indices = indices[np.argsort(-evidence.totals[indices], kind="stable")]
        rows, totals = evidence.rows[indices], evidence.totals[indices]
        clump = next(piece[0] for piece in pieces if start <= piece[0].lead < stop)
        support = np.sort(rows[(totals >= least) & (rows >= start) & (rows < stop)])
        elsewhere = [piece[0].lead for piece in pieces if not start <= piece[0].lead < stop]
        return cls(clump, rows, totals, evidence.by_test[indices].sum(axis=0), support, elsewhere)


def expected_by_chance(loci: list[Locus], weights: np.ndarray, snps: int) -> np.ndarray:
    """Return how many loci as strong as each a neutral genome would have, given the tests' `weights`."""
    return np.asarray(snps / (_by_test(loci, weights) * weights).sum(axis=1))


def _by_test(loci: list[Locus], weights: np.ndarray) -> np.ndarray:
    return np.array([locus.by_test for locus in loci]).reshape(len(loci), weights.shape[-1])


def learnt_weights(loci: list[Locus], prior: np.ndarray, snps: int) -> tuple[np.ndarray, np.ndarray]:
    """Return weights that favour the tests which found loci: each locus's own, and those of any other.

    Covariates that select nothing then cost little power. No locus counts toward its own weights, and one
    that chance would give does not count at all.
    """
    shares = _by_test(loci, prior) * prior
    credit = np.maximum(1 - expected_by_chance(loci, prior, snps), 0)
    shares *= (credit / shares.sum(axis=1))[:, None]
    overall = shares.sum(axis=0) + _PRIOR_LOCI * prior
    own = overall - shares
    return own / own.sum(axis=1, keepdims=True), overall / overall.sum()

"""From the SNPs' evidence to loci, as docs/reference/loci.md describes. `search`, at the end, has every step.

A clump is a lead SNP with the linked SNPs around it, and a piece is a list of neighbouring clumps, strongest
first. A locus is one or more pieces. Loci under one cline have like frequencies, so only likeness beyond that
shows linkage.

Evidence is a weighted 1/p. Patterns and gains are those of linkage/patterns.py. Rows are the count store's,
and `snps` is their number. The J populations count equally, since drift scatters them more than sampling
does.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, expit

from bayenv_core.counts.store import CountStore
from bayenv_core.linkage.background import Background
from bayenv_core.linkage.patterns import (
    COMMON,
    COPY_R2,
    LINKED_R2,
    MOST_GAIN,
    Reach,
    Stretches,
    core_of,
    reach_of,
    unit,
)
from bayenv_core.loci.evidence import Evidence, false_discovery_rates
from bayenv_core.model.alternatives import main_components
from bayenv_core.model.observed import Observed, observed_frequencies
from bayenv_core.quality.snps import FAR, Snps

# Logistic clines through the populations' allele frequencies, and what they leave unexplained.

_NEWTON_STEPS = 30
_RIDGE = 0.001  # keeps the slope finite where one allele is fixed at each end
_MANY_LOCI, _LEAST_LIKENESS = 10, 0.05  # that count as sharing a pattern: their number, and mean correlation


def _fit(frequencies: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Return the (snps, k) coefficients of (snps, J) frequencies, with NaN for none, on a (J, k) design."""
    seen, terms = np.isfinite(frequencies), design.shape[1]
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    coefficients = np.zeros((len(frequencies), terms))
    for _ in range(_NEWTON_STEPS):
        fitted = expit(coefficients @ design.T)
        gradient = np.nan_to_num(frequencies - fitted) @ design - _RIDGE * coefficients
        curvature = ((seen * fitted * (1 - fitted)) @ products).reshape(-1, terms, terms)
        step = np.linalg.solve(curvature + _RIDGE * np.eye(terms), gradient[:, :, None])[:, :, 0]
        coefficients += step / np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
    return coefficients


def frequency_change(snps: Observed, covariate: np.ndarray) -> np.ndarray:
    """Return each SNP's change in ALT frequency over the covariate's range."""
    known = np.isfinite(covariate)
    scaled = (covariate[known] - covariate[known].min()) / np.ptp(covariate[known])
    design = np.column_stack([1 - scaled, scaled])  # the coefficients are the log odds at the two ends
    ends = expit(_fit(observed_frequencies(snps.alt, snps.total)[:, known], design))
    return np.asarray(ends[:, 1] - ends[:, 0])


def fitted_frequencies(frequencies: np.ndarray, covariates: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return the (snps, J) frequencies that the covariates' main components predict."""
    populations = frequencies.shape[1]
    axes = (
        main_components(np.array(list(covariates.values()))).axes
        if covariates
        else np.empty((0, populations))
    )
    design = np.column_stack([np.ones(populations), axes.T * np.sqrt(populations)])
    return np.asarray(expit(_fit(frequencies, design) @ design.T))


def shared_pattern(
    leads: Observed, covariates: Mapping[str, np.ndarray], background: Background, populations: Sequence[str]
) -> list[str]:
    """Return the three populations that depart most in a pattern that many loci share, or none.

    Each locus scatters about its own cline by drift. Ancestry that follows the covariate, gene flow or a
    cause that was not measured moves them all off their clines in the same way.
    """
    if len(leads) < _MANY_LOCI:
        return []
    frequencies = observed_frequencies(leads.alt, leads.total)
    fitted = fitted_frequencies(frequencies, covariates)
    clines = fitted - fitted.mean(axis=1, keepdims=True)
    signs = np.sign(clines @ np.linalg.svd(clines, full_matrices=False)[2][0])  # whichever allele is ALT
    residuals = signs[:, None] * np.nan_to_num(frequencies - fitted)
    patterns, pairs = unit(residuals @ background.whitener), len(leads) * (len(leads) - 1)
    likeness = (np.square(patterns.sum(axis=0)).sum() - np.square(patterns).sum()) / pairs
    by_chance = np.sqrt(2 / pairs / patterns.shape[1])
    if likeness < max(_LEAST_LIKENESS, FAR * by_chance):
        return []
    return [populations[number] for number in np.argsort(-np.abs(residuals.mean(axis=0)), kind="stable")[:3]]


# Gathering SNPs into loci: the strongest first, each with the neighbours that share its pattern.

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
    store: CountStore, background: Background, contigs: Stretches, leads: np.ndarray, evidence: np.ndarray
) -> tuple[list[Clump], list[Clump]]:
    """Return clumps that do not overlap, and apart from them those that only flank a stronger one.

    Both are strongest first, as are the rows that may be `leads`, and their `evidence`.
    """
    clumps, flanks = list[Clump](), list[Clump]()
    settled, taken = np.zeros((2, store.snps), bool)
    nearest = np.full(store.snps, -1, np.int32)  # the clump that holds each SNP, or else first reached it
    for lead, strength in zip(leads.tolist(), evidence.tolist(), strict=True):
        if settled[lead]:
            continue
        clump = _clump_around(store, background, contigs, lead, strength)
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


# Joining the clumps that are pieces of one event: neighbours, and pieces that the assembly has parted.

# Without genotypes, pieces are one haplotype if their patterns have this r², and unlinked SNPs would be so
# alike with at most this probability (rules of thumb).
_SAME_R2, _SAME_P = 0.9, 1e-4
_NEAR_END = 15  # a piece within this many SNPs of a contig's end may continue on another (a rule of thumb)
_LONG = 5  # SNPs in a clump that is more than one RAD tag (a rule of thumb)
# Genotypes must agree by this many standard errors, which takes nine individuals. One migrant alone makes a
# perfect correlation between any two loci that are otherwise fixed.
_LEAST_AGREEMENT = 3


def _neighbours(clumps: list[Clump], store: CountStore, contigs: Stretches, window: int) -> list[list[Clump]]:
    """Return the pieces, strongest first. A clump joins a stronger one whose lead is within `window`."""
    leads = np.array([clump.lead for clump in clumps])
    numbers, positions = contigs.index_of(leads), store.take(leads).pos
    pieces: list[list[Clump]] = []
    on_contig: dict[int, list[tuple[int, list[Clump]]]] = {}
    for clump, contig, position in zip(clumps, numbers.tolist(), positions.tolist(), strict=True):
        placed = on_contig.setdefault(contig, [])
        piece = next((piece for other, piece in placed if abs(other - position) <= window), [])
        if not piece:
            pieces.append(piece)
        piece.append(clump)
        placed.append((position, piece))
    return pieces


class _Genotypes:
    """The pieces' lead SNPs in the individuals, which show linkage disequilibrium."""

    def __init__(self, snps: Snps, covariates: Mapping[str, np.ndarray]) -> None:
        sizes = np.bincount(snps.population_numbers)
        if np.mean(sizes[snps.population_numbers] > 1) >= 0.5:
            self._residuals = self._compared = unit(snps.departures_from(snps.frequencies))
            self._least_r2 = LINKED_R2
        else:
            # A site of one individual has no frequency of its own. The covariates predict one, but leave the
            # ancestry that unlinked SNPs share, so only near copies count.
            self._residuals = unit(snps.departures_from(fitted_frequencies(snps.frequencies, covariates)))
            self._compared, self._least_r2 = unit(snps.centred_genotypes()), COPY_R2

    def linked_to(self, number: int) -> np.ndarray:
        """Mark the earlier SNPs that are in disequilibrium with this one."""
        linked = np.square(self._compared[:number] @ self._compared[number]) > self._least_r2
        products = self._residuals[:number][linked] * self._residuals[number]
        linked[linked] = np.abs(products.sum(axis=1)) > _LEAST_AGREEMENT * np.linalg.norm(products, axis=1)
        return np.asarray(linked)


def _same_pattern(clump: Clump, frequencies: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Mark the `others`, patterns of length 1, that are too like a clump's to be unlinked."""
    pattern, mean, room = clump.pattern, np.nanmean(frequencies), 1.0
    # Where an allele is nearly fixed, drift and sampling have little room to tell two loci apart. Only a long
    # haplotype then gives reason to expect more pieces.
    if clump.stop - clump.start < _LONG:
        room = np.nanmean(frequencies * (1 - frequencies)) / (mean * (1 - mean))
    squared_length = float(pattern @ pattern)
    by_chance = room * chdtri(max(len(pattern) - 1, 1), 1 - _SAME_P)
    residual = squared_length - np.square(others @ pattern)
    return np.asarray(residual < min(by_chance, (1 - _SAME_R2) * squared_length))


def _at_contig_end(piece: list[Clump], contigs: Stretches) -> bool:
    contig = int(contigs.index_of(np.array(piece[0].lead)))
    start, stop = min(clump.start for clump in piece), max(clump.stop for clump in piece)
    return bool(min(start - contigs.starts[contig], contigs.stops[contig] - stop) <= _NEAR_END)


def join_pieces(
    clumps: list[Clump],
    store: CountStore,
    contigs: Stretches,
    covariates: Mapping[str, np.ndarray],
    window: int,
) -> list[list[list[Clump]]]:
    """Return each event's pieces. `clumps`, the events and their pieces are all strongest first.

    A piece joins a stronger one anywhere in the genome if individuals' genotypes link them. It also does if
    both run off the ends of contigs and have the same pattern, as an inversion does on many scaffolds.
    """
    if not clumps:
        return []
    pieces = _neighbours(clumps, store, contigs, window)
    leads = np.array([piece[0].lead for piece in pieces])
    snps, directions = Snps.at(store, leads), unit(np.array([piece[0].pattern for piece in pieces]))
    frequencies, genotypes = (
        snps.frequencies,
        _Genotypes(snps, covariates) if len(snps.population_numbers) else None,
    )
    open_ended = np.array([_at_contig_end(piece, contigs) for piece in pieces])
    open_ended &= store.has_positions & (store.take(leads).pos > 0)

    events: list[list[list[Clump]]] = []
    event_of = np.zeros(len(pieces), np.int64)
    for number, piece in enumerate(pieces):
        linked = genotypes.linked_to(number) if genotypes else np.zeros(number, bool)
        if open_ended[number]:
            same = _same_pattern(piece[0], frequencies[number], directions[:number])
            linked |= same & open_ended[:number]
        event_of[number] = event_of[linked.argmax()] if linked.any() else len(events)
        if not linked.any():
            events.append([])
        events[event_of[number]].append(piece)
    return events


# Loci and their false discovery rate, which holds over the whole list, whichever tests found them.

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
    clumps, flanks = find_clumps(store, background, contigs, *evidence.leads())
    events = join_pieces(clumps, store, contigs, covariates, window)
    loci = [Locus.of(pieces, evidence, contigs) for pieces in events]
    own_weights, weights = learnt_weights(loci, evidence.test_weights, store.snps)
    expected = expected_by_chance(loci, own_weights, store.snps)
    candidates = list(map(Candidate, loci, expected, false_discovery_rates(expected)))

    lineages, _ = find_clumps(store, background, contigs, *of_history.leads())
    for reason, source, aside in ((HITCHHIKING, evidence, flanks), (HISTORY, of_history, lineages)):
        others = [Locus.of([[clump]], source, contigs) for clump in aside]
        own = expected_by_chance(others, weights, store.snps)
        q = false_discovery_rates(np.append(own, expected))  # as if they had been listed too
        candidates += [Candidate(*each, reason) for each in zip(others, own, q, strict=False)]
    return Search(sorted(candidates, key=lambda each: each.expected), weights)

"""Joining the clumps that are pieces of one event: neighbours, and pieces that the assembly has parted.

A clump is a lead SNP with the linked SNPs around it, and a piece is a list of neighbouring clumps, strongest
first. Loci under one cline have like frequencies, so only likeness beyond that shows linkage.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import chdtri

from bayenv_core.counts.store import CountStore
from bayenv_core.findings.loci.clines import fitted_frequencies
from bayenv_core.findings.loci.clumps import Clump
from bayenv_core.quality.snps import Snps
from bayenv_core.structure.patterns import COPY_R2, LINKED_R2, unit
from bayenv_core.structure.stretches import Stretches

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

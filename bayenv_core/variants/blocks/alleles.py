"""Choosing each SNP's two alleles from the counts of all alleles at its site.

A slot is an allele's index in an array of counts: 0 to 3 for A, C, G and T, and OTHER for any other allele. A
record's fate is KEPT, or the reason why it is dropped.
"""

import numpy as np

from bayenv_core.jit import kernel
from bayenv_core.variants.blocks.codes import OTHER, READS_PER_ERROR, SLOTS, Fate


@kernel
def commonest(totals: np.ndarray, reference: int, first: int, second: int) -> int:
    """Return the slot with the highest of `totals`, leaving out the slots `first` and `second` (or −1).

    Ties go to the slot `reference`, unless that is OTHER, and then to the lowest slot.
    """
    best = -1
    for slot in range(SLOTS):
        if slot == first or slot == second:  # noqa: SIM109
            continue
        if (
            best < 0
            or totals[slot] > totals[best]
            or (totals[slot] == totals[best] and slot == reference != OTHER)
        ):
            best = slot
    return best


@kernel
def choose_alleles(
    tallies: np.ndarray, references: np.ndarray, reads: bool, fates: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the slots of REF and ALT, (records, 2), and their counts, (records, populations, 2).

    `tallies` is (records, populations, SLOTS). The two commonest alleles are chosen. REF is the record's slot
    in `references` if that is one of them, and else the commoner. `reads` says that the tallies count reads,
    so a rare third allele is tolerated as error. Only KEPT records are examined, and one that is not a
    biallelic SNP has the reason written to `fates`.
    """
    records, populations, _ = tallies.shape
    alleles = np.zeros((records, 2), np.int8)
    counts = np.zeros((records, populations, 2), np.int32)
    totals = np.zeros(SLOTS, np.int64)
    for row in range(records):
        if fates[row] != Fate.KEPT:
            continue
        everything = 0
        for slot in range(SLOTS):
            total = 0
            for population in range(populations):
                total += tallies[row, population, slot]
            totals[slot] = total
            everything += total
        first = commonest(totals, references[row], -1, -1)
        if totals[first] == everything:
            fates[row] = Fate.ONE_ALLELE if everything else Fate.NO_DATA
            continue
        second = commonest(totals, references[row], first, -1)
        third = totals[commonest(totals, references[row], first, second)]
        if first == OTHER or second == OTHER:  # noqa: SIM109
            fates[row] = Fate.NOT_A_SNP
        elif third > (max(1, everything // READS_PER_ERROR) if reads else 0):
            fates[row] = Fate.MANY_ALLELES
        else:
            ref, alt = (second, first) if second == references[row] else (first, second)
            alleles[row, 0], alleles[row, 1] = ref, alt
            for population in range(populations):
                counts[row, population, 0] = tallies[row, population, ref]
                counts[row, population, 1] = tallies[row, population, alt]
    return alleles, counts

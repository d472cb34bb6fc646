"""Turning VCF records into sites: one for most records, and one for each SNP inside a haplotype.

A haplotype record has a REF of several bases and an ALT of the same length, as FreeBayes writes them. A slot
is an allele's index in an array of counts: 0 to 3 for A, C, G and T, and OTHER for any other allele.
NO_ALLELE is the slot of `*` and <NON_REF>. A site's fate is KEPT, or the reason why it is dropped.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayenv_core.limits import MAX_POSITION
from bayenv_core.variants.blocks.codes import BASES, NO_ALLELE, OTHER, Fate
from bayenv_core.variants.vcf.file import Batch

MOST_DIFFERENCES = 20  # an ALT that differs from REF at more bases counts as an indel; a rule of thumb

_SLOT_OF = {base: slot for slot, base in enumerate(BASES)} | dict.fromkeys(
    ("*", "<NON_REF>", "<*>", "<X>", "."), NO_ALLELE
)
# Alleles written as codes (digits, or A and B) instead of bases, by arrays, simulators and PLINK's exports.
_CODED = re.compile(r"([0-4])\t(?!\1)[0-4]|A\tB|B\tA")
_SEQUENCE = re.compile("[ACGTN]+")


class _Site(NamedTuple):
    offset: int  # from the record's position
    fate: Fate
    slots: list[int]  # of REF, then of each ALT
    in_haplotype: bool = False


def _differences(ref: str, allele: str) -> list[int] | None:
    """Return the offsets at which an allele differs from REF, or None if it is no simple substitution."""
    if len(allele) != len(ref) or not _SEQUENCE.fullmatch(allele):
        return None
    offsets = [at for at, base in enumerate(allele) if base != ref[at] and base != "N"]
    return offsets if len(offsets) <= MOST_DIFFERENCES else None


def _haplotype_sites(names: list[str]) -> list[_Site]:
    """Return a site for each position at which the alleles `names` (REF, then the ALTs) differ.

    At each site, an allele has the slot of its base there. An indel has OTHER.
    """
    differences = [_differences(names[0], name) for name in names]
    if differences[0] is None:
        return []

    def slots_at(offset: int) -> list[int]:
        return [
            (NO_ALLELE if _SLOT_OF.get(name) == NO_ALLELE else OTHER)
            if offsets is None
            else _SLOT_OF.get(name[offset], OTHER)
            for name, offsets in zip(names, differences, strict=True)
        ]

    varying = sorted({offset for offsets in differences for offset in offsets or ()})
    return [_Site(offset, Fate.KEPT, slots_at(offset), True) for offset in varying]


def _classify(alleles: str, split: bool) -> list[_Site]:
    """Return the sites of a record, judged from its `alleles`: REF, a tab, and the ALTs between commas.

    With `split`, a haplotype record gives a site for each of its SNPs.
    """
    names = re.split("[\t,]", alleles.upper())
    if split and len(names[0]) > 1 and (sites := _haplotype_sites(names)):
        return sites
    slots = [0, 1] if _CODED.fullmatch(alleles) else [_SLOT_OF.get(name, OTHER) for name in names]
    if len(names[0]) == 1 and any(0 <= slot < OTHER for slot in slots[1:]):
        fate = Fate.KEPT
    elif all(slot == NO_ALLELE for slot in slots[1:]) and "*" not in names:
        fate = Fate.ONE_ALLELE
    else:
        fate = Fate.NOT_A_SNP
    return [_Site(0, fate, slots)]


class Sites:
    """The sites of a batch in record order. For speed, each distinct REF and ALT is classified only once.

    `rows`, `pos`, `fates`, `spans` and `references` (REF's slot) have an entry for each site.
    """

    def __init__(self, batch: Batch, split_haplotypes: bool) -> None:
        distinct = {alleles: index for index, alleles in enumerate(set(batch.alleles))}
        indices = np.fromiter(map(distinct.__getitem__, batch.alleles), np.int64, len(batch.alleles))
        classified = [_classify(alleles, split_haplotypes) for alleles in distinct]
        offsets, fates, slots, in_haplotype = zip(
            *(site for sites in classified for site in sites), strict=True
        )
        firsts = np.cumsum([0, *map(len, classified)])
        per_record = np.diff(firsts)[indices]

        self.rows = np.arange(len(indices)).repeat(per_record)  # the record of each site
        within = np.arange(len(self.rows)) - (per_record.cumsum() - per_record)[self.rows]
        # Each site's index among the sites of the distinct REF and ALT combinations.
        self._distinct = firsts[indices][self.rows] + within
        self._coded = {
            firsts[index]: alleles for alleles, index in distinct.items() if _CODED.fullmatch(alleles)
        }

        self.pos = batch.pos[self.rows] + np.array(offsets)[self._distinct]
        self.fates = np.array(fates, np.uint8)[self._distinct]
        self.fates[self.pos > MAX_POSITION] = Fate.NOT_A_SNP
        self.fates[~batch.passed[self.rows]] = Fate.FAILED_FILTER

        self._edges = edges = np.cumsum([0, *map(len, slots)])
        self.slots = np.array([slot for site in slots for slot in site], np.int8)
        self.spans = np.stack(
            [edges[self._distinct], edges[self._distinct + 1]], axis=1
        )  # its range in `slots`
        self.references = self.slots[self.spans[:, 0]]

        of_haplotypes = np.array(in_haplotype)[self._distinct]
        self.haplotype_records = int(np.count_nonzero(of_haplotypes & (within == 0)))
        self.haplotype_sites = int(np.count_nonzero(of_haplotypes))

    def slots_of(self, sites: np.ndarray) -> Iterator[np.ndarray]:
        """Yield, for each of the given sites, the slots of its REF and ALTs."""
        return map(np.split(self.slots, self._edges[1:-1]).__getitem__, self._distinct[sites].tolist())

    def restore_codes(self, ref: np.ndarray, alt: np.ndarray) -> None:
        """Put coded alleles (such as 1 and 2) back into `ref` and `alt`: they were counted as A and C."""
        for index, alleles in self._coded.items():
            ref[self._distinct == index], alt[self._distinct == index] = alleles.split("\t")

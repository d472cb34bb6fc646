"""Haplotypes as bits, [haplotypes, chromosomes, words], and their recombination.

Rows 2i and 2i + 1 are the two haplotypes of individual i.
"""

import numpy as np

from bayenv_core.jit import kernel


def packed(chromosomes: list[np.ndarray]) -> np.ndarray:
    """From each chromosome's alleles, [haplotypes, sites]."""
    words = max(alleles.shape[1] for alleles in chromosomes) // 64 + 1
    padded = np.zeros((len(chromosomes[0]), len(chromosomes), 64 * words), bool)
    for number, alleles in enumerate(chromosomes):
        padded[:, number, : alleles.shape[1]] = alleles
    return np.packbits(padded, axis=2, bitorder="little").view(np.uint64)


def unpacked(haplotypes: np.ndarray, chromosome: int, sites: int) -> np.ndarray:
    """[haplotypes, sites] of one chromosome."""
    return np.unpackbits(haplotypes[:, chromosome].view(np.uint8), axis=1, count=sites, bitorder="little")


def alleles_at(haplotypes: np.ndarray, chromosomes: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """[haplotypes, sites], for a few sites on any chromosomes."""
    return (haplotypes.view(np.uint8)[:, chromosomes, sites // 8] >> (sites % 8).astype(np.uint8)) & 1


def mutate(haplotype: np.ndarray, chromosome: int, site: int) -> None:
    haplotype[chromosome, site // 64] |= np.uint64(1) << np.uint64(site % 64)


@kernel
def make_gametes(
    rng: np.random.Generator,
    haplotypes: np.ndarray,
    parents: np.ndarray,
    morgans: np.ndarray,
    inversions: np.ndarray,
    heterokaryotypes: np.ndarray,
    gametes: np.ndarray,
) -> None:
    """Fills `gametes` with one from each of `parents`. Crossovers do not interfere.

    morgans: [chromosomes, sites], each row padded with its last value.
    inversions: [inversions, 3]: the chromosome, the first site and the last.
    heterokaryotypes: [individuals, inversions]. They have no crossover within the inversion.
    """
    _, chromosomes, words = haplotypes.shape
    for child, parent in enumerate(parents):
        for chromosome in range(chromosomes):
            gamete, strand = gametes[child, chromosome], 2 * parent + (rng.random() < 0.5)
            copied, crossover = 0, rng.standard_exponential()
            while crossover < morgans[chromosome, -1]:
                site = int(np.searchsorted(morgans[chromosome], crossover))
                crossover += rng.standard_exponential()
                suppressed = False
                for number in range(len(inversions)):
                    within = inversions[number, 1] < site <= inversions[number, 2]
                    if within and inversions[number, 0] == chromosome and heterokaryotypes[parent, number]:
                        suppressed = True
                if suppressed:
                    continue
                last = site // 64
                # Unsigned indices cannot wrap round, which lets the compiler vectorise the copy.
                for word in range(np.uint64(copied), np.uint64(last + 1)):
                    gamete[word] = haplotypes[strand, chromosome, word]
                copied, strand = last + 1, strand ^ 1
                before = (np.uint64(1) << np.uint64(site % 64)) - np.uint64(1)
                gamete[last] = (gamete[last] & before) | (haplotypes[strand, chromosome, last] & ~before)
            for word in range(np.uint64(copied), np.uint64(words)):
                gamete[word] = haplotypes[strand, chromosome, word]

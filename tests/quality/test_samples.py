"""Duplicates, relatives and swapped samples."""

import re

import numpy as np
import pytest
from made_up import line_omega

from bayenv_core.model.simulate import draw_frequencies
from bayenv_core.quality.samples import can_tell_swaps, sample_warnings
from bayenv_core.variants.records import DIPLOID, NO_CALL, Calls, Individuals

SNPS, POPULATIONS, SIZE = 2000, 8, 12
HOMES = np.arange(POPULATIONS).repeat(SIZE)


def genomes(rng, drift=0.05, homes=HOMES, copies=2):
    """(snps, individuals, copies)."""
    frequencies = draw_frequencies(rng, rng.uniform(0.1, 0.9, SNPS), line_omega(homes.max() + 1, drift))
    return rng.random((SNPS, len(homes), copies)) < frequencies[:, homes, None]


def warned(rng, haplotypes, homes=HOMES):
    """With a tenth of the calls missing, and one in a hundred wrong."""
    genotypes = haplotypes.any(axis=2) * 1 + haplotypes.all(axis=2)
    genotypes = np.where(rng.random(genotypes.shape) < 0.01, rng.integers(0, 3, genotypes.shape), genotypes)
    genotypes = np.where(rng.random(genotypes.shape) < 0.1, NO_CALL, genotypes)
    individuals = Individuals([f"i{number}" for number in range(len(homes))], homes.tolist())
    calls = Calls.of(DIPLOID[genotypes], None, individuals)
    return sample_warnings(calls, [f"p{home}" for home in range(homes.max() + 1)])


def test_linked_snps_make_no_siblings_of_strangers():
    rng = np.random.default_rng(1)
    assert warned(rng, genomes(rng)[:100].repeat(SNPS // 100, axis=0)) == []


def test_small_populations_are_not_said_to_be_checked_for_swaps():
    assert can_tell_swaps(np.repeat([0, 1, 2], [4, 2, 5])).tolist() == [True] * 4 + [False] * 2 + [True] * 5
    assert not can_tell_swaps(np.repeat([0, 1], [9, 3])).any()


def child(rng, mother, father):
    return np.stack(
        [parent[np.arange(SNPS), rng.integers(0, 2, SNPS)] for parent in (mother, father)], axis=1
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_duplicate_full_siblings_and_a_swap_are_named_and_nothing_else(seed):
    rng = np.random.default_rng(seed)
    people = genomes(rng)
    people[:, 1] = people[:, 0]
    people[:, 20], people[:, 21] = (child(rng, people[:, 20].copy(), people[:, 21].copy()) for _ in "ab")
    people[:, [30, 80]] = people[:, [80, 30]]
    same, related, strays = warned(rng, people)
    assert "one individual" in same and re.findall(r"i\d+", same) == ["i0", "i1"]
    assert "full siblings" in related and re.findall(r"i\d+", related) == ["i20", "i21"]
    assert re.findall(r"i\d+ \(p\d\) fits p\d", strays) == ["i30 (p2) fits p6", "i80 (p6) fits p2"]


@pytest.mark.parametrize(
    "study",
    [{}, {"drift": 0.001}, {"drift": 0.6}, {"copies": 4}, {"homes": np.arange(40)}]
    + [{"homes": np.repeat(np.arange(6), [40, 4, 4, 4, 2, 2]), "drift": 0.01}],
    ids=["usual", "no drift", "isolated", "tetraploid", "single individuals", "uneven"],
)
def test_sound_samples_get_no_warning(study):
    rng = np.random.default_rng(4)
    assert warned(rng, genomes(rng, **study), study.get("homes", HOMES)) == []


def test_inbred_lines_are_warned_of_only_if_they_are_the_same():
    rng = np.random.default_rng(5)
    lines = genomes(rng, copies=1)
    assert warned(rng, lines) == []
    lines[:, 7] = lines[:, 3]
    assert [re.findall(r"i\d+", warning) for warning in warned(rng, lines)] == [["i3", "i7"]]


def test_a_sex_chromosome_or_a_contaminated_sample_makes_no_strangers_or_relatives():
    rng = np.random.default_rng(6)
    people = genomes(rng, drift=0.002)
    males = (HOMES % 2 == 0) != (np.arange(len(HOMES)) % SIZE == 0)  # one of each population is the odd one
    people[:250] = np.column_stack([males, np.zeros_like(males)])
    assert not any("another population" in warning for warning in warned(rng, people))
    people = genomes(rng)
    people[:, 5] = np.column_stack([people[:, 5:7].any(axis=(1, 2)), people[:, 5:7].all(axis=(1, 2))])
    assert set(re.findall(r"i\d+", " ".join(warned(rng, people)))) <= {"i5", "i6"}

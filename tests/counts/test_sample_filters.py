"""The filters on calls, samples and SNPs give the counts that a file without those would."""

from dataclasses import replace

import numpy as np
import pytest
from variants.helpers import count, individuals, write_vcf

NAMES = [f"i{number:02}" for number in range(20)]
DESIGN = individuals(north=" ".join(NAMES[:10]), south=" ".join(NAMES[10:]))


@pytest.fixture
def genotypes():
    rng = np.random.default_rng(2)
    return rng.binomial(2, rng.uniform(0.2, 0.8, (600, 1)), (600, 20))


def written(folder, genotypes, tags="GT", more=""):
    cells = np.array(["0/0", "0/1", "1/1", "./."], object)[genotypes] + more
    records = "\n".join(f"1 {n + 1} A C . {tags} {' '.join(row)}" for n, row in enumerate(cells))
    return write_vcf(folder / "a.vcf", " ".join(NAMES), records)


def counts_of(genotypes):
    alt, called = (each.reshape(-1, 2, 10).sum(axis=2) for each in (genotypes.clip(0), genotypes >= 0))
    return np.stack([2 * called - alt, alt], axis=2).tolist()


def fates(counted):
    return {name: fate for name, _, fate, *_ in counted.account["samples"] if fate != "kept"}


def test_samples_go_before_the_snps_call_rates_are_taken(genotypes, tmp_path):
    genotypes[:400, 3] = genotypes[:5, 12:16] = -1
    counted = count(written(tmp_path, genotypes), DESIGN, min_sample_call_rate=0.5, min_call_rate=0.97)
    assert list(fates(counted)) == ["i03"] and counted.account["samples"][3][3] == pytest.approx(1 / 3)
    genotypes[:, 3] = -1
    assert counted.counts == counts_of(genotypes[5:]) and list(counted.dropped.values()) == [5]


def test_a_clone_counts_once_within_a_population_only(genotypes, tmp_path):
    genotypes[:, [2, 4, 15]] = genotypes[:, [1]]
    genotypes[:9, [1, 4]] = -1
    path = written(tmp_path, genotypes)
    assert count(path, DESIGN, keep_clones=True).counts == counts_of(genotypes)
    genotypes[:, [1, 4]] = -1
    counted = count(path, DESIGN)
    assert counted.counts == counts_of(genotypes) and list(fates(counted)) == ["i01", "i04"]


def test_paralogues_go_by_their_heterozygosity(genotypes, tmp_path):
    genotypes[7] = 1
    kept = (genotypes == 1).mean(axis=1) <= 0.7
    assert count(written(tmp_path, genotypes), DESIGN, max_heterozygosity=0.7).counts == counts_of(
        genotypes[kept]
    )


def test_shallow_and_doubtful_calls_are_missing(genotypes, tmp_path):
    rng = np.random.default_rng(3)
    depths, qualities = rng.integers(3, 30, genotypes.shape), rng.integers(15, 99, genotypes.shape)
    more = ":" + depths.astype(str).astype(object) + ":" + qualities.astype(str).astype(object)
    counted = count(written(tmp_path, genotypes, "GT:DP:GQ", more), replace(DESIGN, least_of_a_call=[5, 20]))
    good = (depths >= 5) & (qualities >= 20)
    assert counted.counts == counts_of(np.where(good, genotypes, -1))
    assert sum(int(note.split()[0]) for note in counted.account["notes"]) == (~good).sum()
    assert counted.account["samples"][0][4] == pytest.approx(depths[:, 0].mean())
    assert f"{(depths < 5).sum()} of" in next(note for note in counted.account["notes"] if "depth" in note)

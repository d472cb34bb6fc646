import random

import pytest
from variants.helpers import count, populations, write

from bayenv_core.counts import convert, store
from bayenv_core.counts.convert import MOST_JOBS, count_parts
from bayenv_core.errors import InputError
from bayenv_core.io import text

DESIGN = populations("a", "b")
HEADER = "chrom pos id ref alt a b\n"


@pytest.fixture
def held(monkeypatch):
    """Makes runs of about 50 SNPs, and lists the size of each block that the merge holds."""
    sizes = []

    def merge_runs(runs):
        for block, files in store.merge_runs(runs):
            sizes.append(len(block))
            yield block, files

    monkeypatch.setattr(store, "RUN_SNPS", 50)
    monkeypatch.setattr(text, "CHUNK_BYTES", 300)
    monkeypatch.setattr(convert, "merge_runs", merge_runs)
    return sizes


@pytest.mark.parametrize("contigs, positions", [(3, 10**6), (2000, 50), (1, 1), (2, 3), (1, 40)])
@pytest.mark.parametrize("files, parts", [(1, 1), (5, 2)])
def test_any_order_is_sorted_stably_in_small_blocks(contigs, positions, files, parts, held, tmp_path):
    rng = random.Random(contigs)
    sites = [(rng.randrange(contigs), rng.randrange(positions), number) for number in range(2000)]
    lines = [f"chr{contig} {pos} snp{number} A C {number},1 1,1" for contig, pos, number in sites]
    size = len(lines) // files
    paths = [
        write(tmp_path / str(n), HEADER + "\n".join(lines[n * size : (n + 1) * size])) for n in range(files)
    ]
    snps = count(paths, DESIGN, parts).snps
    assert list(zip(snps.chrom, snps.pos, snps.id, snps.counts[:, 0, 0], strict=True)) == [
        (f"chr{contig}", pos, f"snp{number}", number) for contig, pos, number in sorted(sites)
    ]
    assert max(held) <= 300


def test_a_snp_in_two_files_counts_once(tmp_path):
    first = write(
        tmp_path / "x", HEADER + "1 1 . A C 1,2 3,4\n1 2 . A C 1,2 3,4\n1 3 u A C 1,2 3,4\n1 4 . A C 1,1 1,1"
    )
    second = write(
        tmp_path / "y",
        HEADER + "1 1 rs1 A C 1,2 3,4\n1 2 . C A 2,1 4,3\n1 3 v A C 9,2 3,4\n1 4 . A G 1,1 1,1",
    )
    counted = count([first, second], DESIGN)
    assert counted.snps.pos.tolist() == [1, 2, 3, 3, 4, 4]
    assert counted.account["by_file"] == {
        str(first): {"kept": 4},
        str(second): {"kept": 2, "repeats a SNP of an earlier file": 2},
    }
    assert "2 SNPs of" in counted.account["warnings"][0]


def test_a_snp_with_other_counts_in_another_file_is_refused(tmp_path):
    files = [write(tmp_path / name, f"{HEADER}1 7 . A C {ref},2 3,4") for name, ref in (("x", 1), ("y", 2))]
    with pytest.raises(InputError, match="y: The SNP at 1:7 is also in .*x, with other counts"):
        count(files, DESIGN)


def test_the_number_of_jobs_is_bounded():
    assert [count_parts({"variants": ["f"] * files}, "vcf") for files in (1, 3, 5000)] == [1, 3, MOST_JOBS]

import gzip

import numpy as np
import pysam
import pytest
from variants.helpers import count, populations, rows_of

from bayenv_core.counts.publish import write_count_table
from bayenv_core.counts.store import write_store
from bayenv_core.io.results import indexed_table
from bayenv_core.variants.records import SnpBlock


@pytest.mark.parametrize("position", [500, 2**29 + 1, 2**32 - 1])
def test_tabix_finds_any_position(position, tmp_path, capfd):
    with indexed_table(tmp_path / "t.gz", ["chrom", "pos"]) as write:
        write(f"a\t7\na\t{position}\nb\t1\n".encode())
    with pysam.TabixFile(str(tmp_path / "t.gz")) as table:
        assert list(table.fetch("a", 10)) == [f"a\t{position}"]
    assert capfd.readouterr().err == ""


def test_a_failed_table_leaves_nothing(tmp_path):
    with pytest.raises(KeyError), indexed_table(tmp_path / "t.gz", ["chrom", "pos"]):
        raise KeyError
    assert not list(tmp_path.iterdir())


def test_the_count_table_keeps_names_as_text_and_reads_back(tmp_path):
    names = ["=x", "id", 'two "words"', "'+y"]
    texts = [
        np.array(column, dtype=object) for column in (["-c", "a b", "é"], ["@id", '"q', "x,y;z"], list("A-C"))
    ]
    counts = np.array([0, 9, 10, 99, 100, 999_900, 1, 0, 5, 7, 1234, 0] * 2).reshape(3, 4, 2)
    block = SnpBlock(texts[0], np.array([0, 5, 2**31]), texts[1], texts[2], texts[2][::-1], counts)
    write_store(tmp_path / "store", names, [block])
    write_count_table(tmp_path / "store", tmp_path / "counts.tsv.gz")
    assert gzip.decompress((tmp_path / "counts.tsv.gz").read_bytes()).decode().splitlines()[:2] == [
        "chrom\tpos\tid\tref\talt\t'=x\tid\ttwo \"words\"\t''+y",
        "'-c\t0\t'@id\tA\tC\t0,9\t10,99\t100,999900\t1,0",
    ]
    again = count(tmp_path / "counts.tsv.gz", populations(*names)).snps
    assert (rows_of(again), again.id.tolist()) == (rows_of(block), block.id.tolist())

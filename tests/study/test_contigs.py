import pytest

from bayenv_core.genes.annotation import annotated_contigs
from bayenv_core.io.names import join_contigs


@pytest.mark.parametrize(
    ("theirs", "ours", "joined"),
    [
        ("Chr01 Chr10 LG007", "1 10 lg7", {"Chr01": "1", "Chr10": "10", "LG007": "lg7"}),
        ("chr1 chrX chrM", "1 23 MT", {"chr1": "1", "chrM": "MT", "chrX": "23"}),
        ("chr23 chrX", "23", {"chr23": "23"}),
        ("23 X", "23", {}),
        ("chr1 chr01", "1", {}),
        ("chr1", "1 01", {}),
    ],
)
def test_contigs_join_where_there_is_one_way(theirs, ours, joined):
    assert join_contigs(dict.fromkeys(theirs.split(), ()), ours.split()) == joined


def test_an_annotation_gives_its_contigs_other_names(tmp_path):
    rows = [
        ("NC_1.1", "region", "chromosome=2L;genome=chromosome"),
        ("NW_2.1", "region", "chromosome=3;genome=genomic"),
        ("4", "chromosome", "ID=chromosome:4;Alias=CM4.1,NC_4.2"),
    ]
    line = "{}\t.\t{}\t1\t90\t.\t+\t.\t{}\n".format
    (tmp_path / "a.gff").write_text("".join(line(*row) + line(row[0], "gene", "ID=g") for row in rows))
    theirs = dict(annotated_contigs(tmp_path / "a.gff"))
    assert join_contigs(theirs, ["chr2L", "3", "NC_4.2"]) == {"NC_1.1": "chr2L", "4": "NC_4.2"}

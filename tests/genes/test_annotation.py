import gzip

import numpy as np
import pytest
from made_up import store_counts

from bayenv_core.errors import InputError
from bayenv_core.files import read_json
from bayenv_core.genes.annotation import NO_GENE, Gene, GeneIndex, read_genes, write_genes

GENES = [Gene("1", 101, 500, "Adh"), Gene("2", 11, 90, "é;b")]
GFF = """##gff-version 3
##sequence-region 1 1 9000
1\tsrc\tchromosome\t1\t9000\t.\t.\t.\tID=chromosome:1
2\tsrc\tncRNA_gene\t11\t90\t.\t-\t.\tID=gene:g2;Name=é%3Bb
###
1\tsrc\tmRNA\t101\t400\t.\t+\t.\tID=t1;Parent=g1;Name=Adh-201
1\tsrc\tgene\t101\t500\t.\t+\t.\tID=g1;description=a "quoted" gene_name x;Name=Adh
##FASTA
>1
ACGT
"""
GTF_OF_EXONS = """#!genome-build x
1\tsrc\texon\t101\t150\t.\t+\t.\tgene_id "g1"; transcript_id "t1"; gene_name "Adh";
1\tsrc\texon\t300\t400\t.\t+\t.\tgene_id "g1"; transcript_id "t1"; gene_name "Adh";
1\tsrc\texon\t350\t500\t.\t+\t.\tgene_id "g1"; transcript_id "t2"; gene_name "Adh";
2\tsrc\tCDS\t11\t90\t.\t-\t0\tgene_id "é;b"; transcript_id "t3";
"""
BED = 'browser position 1:1-9\ntrack name="x y"\n1\t100\t500\tAdh\t0\t+\n2\t10\t90\té;b\t0\t-'


@pytest.mark.parametrize(
    "text", [GFF, GTF_OF_EXONS, BED, "chrom start end name\n1 1e+02 500 Adh\n2 10 90 é;b\n"]
)
@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("cp1252"),
    ],
)
def test_every_format_gives_the_same_genes(tmp_path, text, save):
    (tmp_path / "genes").write_bytes(save(text))
    assert read_genes(tmp_path / "genes") == GENES


@pytest.mark.parametrize("order", [1, -1])
def test_features_without_a_gene_count_beside_those_with_one(tmp_path, order):
    features = [
        "1 gene 100 900 ID=g;Name=whole",
        "1 mRNA 100 800 ID=t;Parent=g",
        "1 exon 100 200 Parent=t",
        "1 gene 150 160 ID=nested",
        "1 exon 700 800 Parent=t",
        "1 mRNA 1000 3000 ID=transcript",
        "1 CDS 1000 1500 Parent=transcript",
        "1 gene 2000 2070 ID=in_an_intron",
        "1 CDS 2990 3500 ID=cds1;locus_tag=protein",
        "2 CDS 100 200 ID=cds2;gene=elsewhere",
        "3 gene 10 90 g7",
        "3 transcript 10 90 g7.t1",
        '3 CDS 10 50 transcript_id "g7.t1"; gene_id "g7";',
    ]
    rows = (feature.split(" ", 4) for feature in features[::order])
    (tmp_path / "genes").write_text("".join("{}\t.\t{}\t{}\t{}\t.\t+\t.\t{}\n".format(*row) for row in rows))
    assert read_genes(tmp_path / "genes") == [
        ("1", 100, 900, "whole"),
        ("1", 150, 160, "nested"),
        ("1", 1000, 3000, "transcript"),
        ("1", 2000, 2070, "in_an_intron"),
        ("1", 2990, 3500, "protein"),
        ("2", 100, 200, "elsewhere"),
        ("3", 10, 90, "g7"),
    ]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "features",
    [
        ["gene 100 900 ID=g;Name=Adh", "lnc_RNA 60 900 ID=t;Parent=g;Name=t.1", "exon 800 950 Parent=t"],
        ["gene 100 900 ID=g;Name=Adh", "V_gene_segment 100 900 ID=t;Parent=g", "CDS 60 950 ID=c;Parent=t"],
        [
            'gene 100 900 gene_id "g"; gene_name "Adh";',
            'transcript 60 900 gene_id "g"; transcript_id "t";',
            'exon 800 950 gene_id "g"; transcript_id "t";',
        ],
        ["gene 100 900 Adh", "transcript 60 950 Adh.t1"],
    ],
)
def test_what_overhangs_its_gene_belongs_to_it(tmp_path, features, order):
    rows = (feature.split(" ", 3) for feature in [*features, "gene 920 2000 ID=next"][::order])
    (tmp_path / "genes").write_text("".join("1\t.\t{}\t{}\t{}\t.\t+\t.\t{}\n".format(*row) for row in rows))
    assert read_genes(tmp_path / "genes") == [("1", 60, 950, "Adh"), ("1", 920, 2000, "next")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no genes"),
        (b">1\nACGT\n", "no genes"),
        (b"1\t5\t9\ta\n1\t20\n", "line 2: Columns 2 and 3"),
        (b"1\t1,000\t2,000\ta\n1\t5\t9\tb\n", "line 1: "),
        (b"# note\n1\t9\t5\ta\n", "line 2: 9 to 5"),
        (b"1\tsrc\tgene\t5\t90\t.\t+\t.\tID=a\n1\tsrc\tgene\t100\t20", "line 2: "),
        (b"\x00\x01\x02", "not text"),
        (gzip.compress(GFF.encode(), mtime=0)[:60], "cut short"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, content, message):
    (tmp_path / "genes").write_bytes(content)
    with pytest.raises(InputError, match=f"genes.*{message}"):
        read_genes(tmp_path / "genes")


def joined(folder, contigs):
    (folder / "genes.bed").write_text(BED, encoding="utf-8")
    store_counts(
        folder, contigs, [5] * len(contigs), np.ones((len(contigs), 2), int), np.full((len(contigs), 2), 4)
    )
    write_genes(folder / "genes.bed", folder / "counts", folder / "genes.json")
    return read_json(folder / "genes.json")


def test_contigs_join_across_a_chr_prefix_or_the_user_is_told(tmp_path):
    found = joined(tmp_path, ["chr1", "chr2"])
    assert [gene[0] for gene in found["genes"]] == ["chr1", "chr2"]
    assert not found["warnings"]
    assert "50% of the SNPs" in joined(tmp_path, ["1", "NC_2"])["warnings"][0]
    with pytest.raises(InputError, match="'1', '2'.*'NC_1'"):
        joined(tmp_path, ["NC_1"])


def test_nearest_genes_are_those_of_a_full_search():
    rng = np.random.default_rng(1)
    spans = zip(rng.integers(100, 3000, 40).tolist(), rng.geometric(0.02, 40).tolist(), strict=True)
    genes = sorted(Gene("c", start, start + size, f"g{n}") for n, (start, size) in enumerate(spans))
    starts = np.arange(1, 3400)
    ends = starts + starts % 3 * 10
    found = GeneIndex(genes).nearest(np.full(len(starts), "c"), starts, ends)
    for start, end, names, distance in zip(starts, ends, *found.values(), strict=True):
        gaps = {gene.name: max(0, gene.start - end, start - gene.end) for gene in genes}
        assert distance == min(gaps.values())
        assert names.split(", ") == [name for name, gap in gaps.items() if gap == distance]
    assert GeneIndex(genes).nearest(np.array(["d"]), starts[:1], ends[:1])["genes"][0] == NO_GENE

"""Gene sets as people have them, joined to an annotation by any of its names."""

import gzip

import openpyxl
import pytest

from bayenv_core.errors import InputError
from bayenv_core.genes.annotation import read_genes
from bayenv_core.genes.sets import read_gene_sets

GFF = """##gff-version 3
chr1\t.\tgene\t100\t900\t.\t+\t.\tID=gene:AT1G01;Name=HSP1;Ontology_term=GO:0009408
chr1\t.\tmRNA\t100\t900\t.\t+\t.\tID=transcript:AT1G01.1;Parent=gene:AT1G01
chr1\t.\tgene\t2000\t2900\t.\t+\t.\tID=gene:AT1G02;Name=HSP2;Dbxref=GeneID:4242
chr1\t.\tmRNA\t2000\t2900\t.\t+\t.\tID=t2;Parent=gene:AT1G02;Ontology_term=GO:0009408,GO:0005524
chr1\t.\tgene\t5000\t5900\t.\t-\t.\tID=gene:AT1G03;Name=hypothetical
chr1\t.\tmRNA\t5000\t5900\t.\t-\t.\tID=t3;Parent=gene:AT1G03
chr1\t.\tCDS\t5100\t5500\t.\t-\t0\tID=c3;Parent=t3;protein_id=XP_3.1;go_function=ATP binding|0005524||IEA
chr2\t.\tgene\t100\t900\t.\t+\t.\tID=gene:AT2G04;Name=hypothetical
"""
HEAT, ATP = "GO:0009408", "GO:0005524"
WANTED = {HEAT: {0, 1}, ATP: {1, 2}}
PAIRS = [("AT1G01", HEAT), ("AT1G02", HEAT), ("AT1G02", ATP), ("AT1G03", ATP)]


def lines(rows, separator="\t"):
    return "".join(separator.join(row) + "\n" for row in rows)


def gaf_row(gene, qualifier, term, evidence):
    return [
        "DB",
        "X1",
        gene,
        qualifier,
        term,
        "PMID:1",
        "IC",
        evidence,
        "F",
        "",
        gene,
        "gene",
        "taxon:1",
        "2024",
        "DB",
    ]


FORMS = {
    "sets.gmt": f"{HEAT}\theat\tHSP1\tHSP2\n{ATP}\tna\tHSP2\tAT1G03\t\n",
    "gmt_by_another_name.txt": f"{HEAT}\t\tHSP1\tHSP2\n{ATP}\t\tHSP2\tAT1G03\n",
    "no_header.tsv": lines(PAIRS),
    "set_first.csv": lines([("term", "gene"), *(pair[::-1] for pair in PAIRS)], ","),
    "titled.csv": "GO terms of my genes\r\n" + lines([("Gene ID", "GO"), *PAIRS], ";").replace("\n", "\r\n"),
    "from_r.txt": '"gene" "set"\n'
    + lines([(f'"{n}"', f'"{g}"', f'"{s}"') for n, (g, s) in enumerate(PAIRS, 1)], " "),
    "from_r_set_first.txt": lines([("set", "gene"), *((str(n), s, g) for n, (g, s) in enumerate(PAIRS, 1))]),
    "topgo.map": f"AT1G01\t{HEAT}\nAT1G02\t{HEAT}, {ATP}\nAT1G03\t{ATP}\nAT2G04\t\n",
    "eggnog.tsv": f"## emapper\n#query\tscore\tGOs\nAT1G01.1\t80\t{HEAT}\n"
    f"t2\t9\t{HEAT},{ATP}\nXP_3.1\t7\t{ATP}\nAT2G04\t5\t-\n",
    "run_on.csv": f"AT1G01,{HEAT}\nAT1G02,{HEAT},{ATP}\nAT1G03,{ATP}\n",
    "genes_in_a_cell.tsv": f"{HEAT}\tHSP1,HSP2\n{ATP}\t4242,AT1G03\n",
    "other_spellings.tsv": lines([("hsp1", HEAT), ("at1g02.2", HEAT), ("4242", ATP), ("XP_3", ATP)]),
    "described.tsv": lines(
        [("GO id", "description", "gene"), *((term, "a, b", gene) for gene, term in PAIRS)]
    ),
    "terms.gff3": GFF,
    "mine.gaf": "!gaf-version: 2.2\n"
    + lines(gaf_row(gene, "enables", term, "GO:0005634") for gene, term in PAIRS)
    + lines([gaf_row("AT2G04", "NOT|enables", ATP, "")]),
    "gene2go": lines(
        [
            ("#tax_id", "GeneID", "GO_ID", "Evidence", "Qualifier", "GO_term"),
            *(("3702", gene, term, "IEA", "enables", "a role") for gene, term in PAIRS),
            ("3702", "AT2G04", ATP, "IDA", "NOT enables", "a role"),
        ]
    ),
    "trinotate.xls.txt": f"#gene_id\ttranscript_id\tgo_blast\tgo_pfam\n"
    f"AT1G01\tAT1G01.1\t{HEAT}^process^heat\t.\n"
    f"AT1G02\tt2\t{HEAT}^process^heat\t{ATP}^function^ATP, bound\nAT1G03\tt3\t.\t{ATP}^function^ATP\n",
    "counted.txt": f"SeqName\t#GO\tGO IDs\nAT1G01\t1\tP:{HEAT}\n"
    f"AT1G02\t2\tP:{HEAT}; F:{ATP}\nAT1G03\t1\tF:{ATP}\n",
    "many_names.csv": lines(
        [
            ("Gene stable ID", "Gene name", "Transcript stable ID", "Protein", "GO term accession"),
            ("AT1G01", "HSP1", "AT1G01.1", "AT1G01.1", HEAT),
            *(("AT1G02", "HSP2", "t2", "t2", term) for term in (HEAT, ATP)),
            ("AT1G03", "AT1G03", "t3", "XP_3.1", ATP),
        ],
        ",",
    ),
}


@pytest.fixture
def read(tmp_path):
    annotation = tmp_path / "genes.gff3"
    annotation.write_text(GFF)

    def read_sets(name, content=None, ontology=None):
        if content is not None:
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_gene_sets(tmp_path / name, annotation, read_genes(annotation), {}, ontology)

    return read_sets


def members(found):
    return {name: own.genes for name, own in found[0].items()}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_sets(read, name):
    found = read(name, FORMS[name])
    assert members(found) == WANTED and not found[2]


def test_other_encodings_and_containers(read, tmp_path):
    assert members(read("sets.gmt.gz", gzip.compress(FORMS["sets.gmt"].encode()))) == WANTED
    assert members(read("sets.txt", lines(PAIRS).encode("utf-16"))) == WANTED
    book = openpyxl.Workbook()
    for row in [("gene", "set"), *PAIRS]:
        book.active.append(row)
    book.save(tmp_path / "sets.xlsx")
    assert members(read("sets.xlsx")) == WANTED


def test_names_and_descriptions_stay_whole(read):
    sets = read("sets.tsv", "gene\tpathway\nHSP1\tresponse to heat, or cold\nHSP2\t=1+1\n")[0]
    assert list(sets) == ["response to heat, or cold", "=1+1"]
    assert read("terms.gff3", GFF)[0][ATP].description == "ATP binding"
    assert [own.description for own in read("sets.gmt", FORMS["sets.gmt"])[0].values()] == ["heat", ""]


def test_a_column_that_describes_the_genes_describes_no_set(read):
    text = "query\tDescription\tGOs\n"
    text += f"HSP1\tchaperone\t{HEAT}\nHSP2\tkinase\t{HEAT}\nt3\ta pump\t{ATP}\n"
    assert [own.description for own in read("mine.tsv", text)[0].values()] == ["", ""]


def test_a_table_of_many_columns_needs_go_ids_or_a_heading(read):
    with pytest.raises(InputError, match="no column is called `set`"):
        read("wide.tsv", "HSP1\t3\tx\theat\nHSP2\t4\ty\theat\n")


def test_a_table_longer_than_a_batch_is_read_whole(read):
    rows = [("AT1G01", ",".join(f"GO:{term:07}" for term in range(300)))] * 11_000 + [("AT1G03", ATP)]
    found = members(read("genome.tsv", lines(rows)))
    assert len(found) == 301 and found[ATP] == {2}


def test_an_ontology_names_terms_and_passes_genes_up(read, tmp_path):
    (tmp_path / "go.obo").write_text(
        f"format-version: 1.2\n\n[Term]\nid: GO:0000001\nname: stress\n\n[Term]\nid: GO:0000002\nname: heat\n"
        f"alt_id: {HEAT}\nis_a: GO:0000001 ! stress\n\n[Term]\nid: {ATP}\nname: ATP binding\n"
        "relationship: part_of GO:0000002 ! heat\nrelationship: regulates GO:0000009\n"
        "\n[Typedef]\nid: part_of\n"
    )
    found = read("sets.tsv", lines(PAIRS), tmp_path / "go.obo")
    assert members(found) == {"GO:0000001": {0, 1, 2}, "GO:0000002": {0, 1, 2}, ATP: {1, 2}}
    assert found[0]["GO:0000001"].description == "stress"


def test_a_gtf_has_names_and_terms_too(tmp_path):
    gtf = tmp_path / "genes.gtf"
    rows = [
        (
            f"chr1\t.\texon\t{n}00\t{n}50\t.\t+\t.",
            f'gene_id "g{n}"; transcript_id "t{n}"; Ontology_term "{HEAT}";',
        )
        for n in (1, 2)
    ]
    gtf.write_text(lines(rows))
    assert members(read_gene_sets(gtf, gtf, read_genes(gtf), {})) == {HEAT: {0, 1}}


def test_a_set_is_read_from_the_column_that_r_names_it_in(read):
    (own,) = read("sets.txt", "gene\tsource\tterm\tdescription\n1\tHSP1\tKEGG\tko1\theat\n")[0].items()
    assert (own[0], own[1].description, own[1].genes) == ("ko1", "heat", {0})


def test_a_header_alone_is_refused(read):
    with pytest.raises(InputError, match="No gene is given a set"):
        read("empty.tsv", "gene\tcategory\n")


@pytest.mark.parametrize("prefix", ["", "chr"])
def test_genes_of_one_name_on_different_contigs_stay_apart(tmp_path, prefix):
    annotation, sets = tmp_path / "genes.gff3", tmp_path / "sets.tsv"
    annotation.write_text(
        "".join(
            f"{n}\t.\tgene\t{start}\t900\t.\t+\t.\tID=g{n};Name=kinase\n"
            f"{n}\t.\tmRNA\t{start + 5}\t900\t.\t+\t.\tID=t{n};Parent=g{n}\n"
            for n, start in enumerate([100, 300, 100])
        )
    )
    sets.write_text("g0\tA\nt1\tB\n")
    genes = [gene._replace(contig=prefix + gene.contig) for gene in read_genes(annotation)]
    renaming = {str(number): f"{prefix}{number}" for number in range(3)}
    assert members(read_gene_sets(sets, annotation, genes, renaming)) == {"A": {0}, "B": {1}}


def test_how_many_names_joined_is_said_and_next_to_none_is_refused(read):
    _, (note,), (warning,) = read("few.gmt", "a\t\tHSP1\tx\ty\tz\n")
    assert "1 of its 4 gene names" in note and "'x', 'y', 'z'" in warning
    with pytest.raises(InputError, match=r"Only 1 of its 41 gene names.*annotation has 'HSP1'"):
        read("human.gmt", "a\t\tHSP1\t" + "\t".join(f"ENSG{n}" for n in range(40)))
    with pytest.raises(InputError, match="Only 0 of its 2 gene names"):
        read("human.tsv", f"gene\tset\nTP53\t{HEAT}\nLCT\t{HEAT}\n")
    with pytest.raises(InputError, match="one column"):
        read("list.txt", "HSP1\nHSP2\n")
    with pytest.raises(InputError, match="No gene is given a set or a GO term"):
        read("bare.gff3", GFF.splitlines()[-1])

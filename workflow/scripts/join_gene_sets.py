from bayenv_core.genes.sets import write_gene_sets
from bayenv_core.jobs import job

files = snakemake.params.files
with job(snakemake.log[0]):
    write_gene_sets(
        files["sets"], files["annotation"], snakemake.input.genes, files["ontology"], snakemake.output.sets
    )

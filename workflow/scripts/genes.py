from bayenv_core.genes.annotation import write_genes
from bayenv_core.jobs import job

with job(snakemake.log[0]):
    write_genes(snakemake.params.files["annotation"], snakemake.input.store, snakemake.output.genes)

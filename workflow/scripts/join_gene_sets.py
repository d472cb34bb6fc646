from bayenv_core.findings.gene_sets.reading import write_gene_sets
from bayenv_core.jobs.wrapper import job

inputs = snakemake.input
with job(snakemake.log[0]):
    write_gene_sets(inputs.sets, inputs.annotation, inputs.genes, inputs.ontology, snakemake.output.sets)

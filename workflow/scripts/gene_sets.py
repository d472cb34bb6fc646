from bayenv_core.findings.gene_sets.table import write_set_table
from bayenv_core.jobs.wrapper import job

inputs, outputs = snakemake.input, snakemake.output
with job(snakemake.log[0]):
    write_set_table(
        inputs.store,
        inputs.findings,
        inputs.background,
        inputs.genes,
        inputs.sets,
        snakemake.params.fdr,
        outputs.table,
        outputs.account,
    )

from bayenv_core.jobs import job
from bayenv_core.results.enrichment import write_set_table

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

from bayenv_core.jobs import job
from bayenv_core.linkage.background import write_background

output = snakemake.output
with job(snakemake.log[0]):
    write_background(snakemake.input.store, output.background, output.account, **snakemake.params.sexes)

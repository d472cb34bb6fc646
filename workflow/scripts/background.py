from bayenv_core.jobs.wrapper import job
from bayenv_core.structure.background import write_background

output = snakemake.output
with job(snakemake.log[0]):
    write_background(snakemake.input.store, output.background, output.account, **snakemake.params.sexes)

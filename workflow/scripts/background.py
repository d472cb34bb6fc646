from bayenv_core.jobs.wrapper import job
from bayenv_core.structure.background import write_background

with job(snakemake.log[0]):
    write_background(snakemake.input.store, snakemake.output.background, snakemake.output.blocks)

from bayenv_core.jobs.wrapper import job
from bayenv_core.structure.sample_check import check_samples

with job(snakemake.log[0]):
    check_samples(snakemake.input.store, snakemake.input.background, snakemake.output.account)

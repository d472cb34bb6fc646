from bayenv_core.jobs import job
from bayenv_core.linkage.background import check_samples

with job(snakemake.log[0]):
    check_samples(snakemake.input.store, snakemake.input.background, snakemake.output.account)

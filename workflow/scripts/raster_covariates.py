from bayenv_core.jobs import job
from bayenv_core.offset.results import write_covariates

with job(snakemake.log[0]):
    write_covariates(**snakemake.params.study, target=snakemake.output.table)

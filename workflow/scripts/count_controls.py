from bayenv_core.counts.convert import count_controls
from bayenv_core.jobs import job
from bayenv_core.study.design import Design

params, output = snakemake.params, snakemake.output
with job(snakemake.log[0]):
    count_controls(params.config, Design(**params.design), output.store, output.account)

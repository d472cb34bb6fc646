from bayenv_core.counts.convert import gather_parts
from bayenv_core.jobs import job
from bayenv_core.study.design import Design

params, output = snakemake.params, snakemake.output
with job(snakemake.log[0]):
    design = Design(**params.design)
    gather_parts(params.config, design, params.format, snakemake.input.parts, output.store, output.account)

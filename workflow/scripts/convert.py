from bayenv_core.counts.convert import convert_part
from bayenv_core.jobs import job
from bayenv_core.study.design import Design

params, part = snakemake.params, int(snakemake.wildcards.part)
with job(snakemake.log[0]):
    convert_part(
        params.config, Design(**params.design), params.format, part, params.parts, snakemake.output.part
    )

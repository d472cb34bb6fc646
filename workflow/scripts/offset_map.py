from bayenv_core.jobs import job
from bayenv_core.offset.results import write_scenario_maps

with job(snakemake.log[0]):
    write_scenario_maps(
        snakemake.input.effects, **snakemake.params.study, targets=dict(snakemake.output.items())
    )

from bayenv_core.findings.partition import write_partition
from bayenv_core.jobs.wrapper import job
from bayenv_core.model.spec import Model

inputs = snakemake.input
with job(snakemake.log[0]):
    write_partition(
        inputs.store,
        inputs.background,
        inputs.findings,
        Model.load(inputs.model),
        **snakemake.params.study,
        targets=dict(snakemake.output.items()),
    )

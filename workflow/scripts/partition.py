from bayenv_core.jobs import job
from bayenv_core.model.spec import Model
from bayenv_core.results.partition import write_partition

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

from bayenv_core.jobs import job
from bayenv_core.model.spec import Model
from bayenv_core.offset.gradients import write_gradients

inputs = snakemake.input
with job(snakemake.log[0]):
    write_gradients(
        inputs.store,
        inputs.findings,
        Model.load(inputs.model).drift,
        **snakemake.params.study,
        **dict(snakemake.output.items()),
    )

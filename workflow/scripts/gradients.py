from bayenv_core.jobs.wrapper import job
from bayenv_core.offset.gradient_results import write_gradients
from bayenv_core.omega.model_file import load_model

inputs = snakemake.input
with job(snakemake.log[0]):
    write_gradients(
        inputs.store,
        inputs.findings,
        load_model(inputs.model).drift,
        **snakemake.params.study,
        **dict(snakemake.output.items()),
    )

from bayenv_core.jobs.wrapper import job
from bayenv_core.model.spec import Model
from bayenv_core.scans.null_covariates import write_covariates

with job(snakemake.log[0]):
    params = snakemake.params
    write_covariates(
        Model.load(snakemake.input.model),
        params.settings["number"],
        params.settings["seed"],
        snakemake.output.covariates,
    )

from bayenv_core.jobs import job
from bayenv_core.results.followup import export_covariates

with job(snakemake.log[0]):
    export_covariates(
        snakemake.input.model,
        snakemake.params.study["populations"],
        snakemake.params.study["covariates"],
        snakemake.output.covariates,
    )

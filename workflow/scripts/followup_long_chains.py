from bayenv_core.jobs import job
from bayenv_core.results.followup import export_long_chains

with job(snakemake.log[0]):
    export_long_chains(
        snakemake.input.store,
        snakemake.input.model,
        snakemake.params.files["snps"],
        snakemake.params.covariates,
        snakemake.params.settings["seed"],
        snakemake.params.settings["effort"],
        snakemake.output.table,
    )

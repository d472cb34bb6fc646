from bayenv_core.jobs import job
from bayenv_core.omega.estimate import neutral_model
from bayenv_core.scan.null_snps import write_null_snps

with job(snakemake.log[0]):
    params = snakemake.params
    write_null_snps(
        snakemake.input.store,
        neutral_model(snakemake.input.model, snakemake.input.account),
        snakemake.output.store,
        params.settings["snps"],
        params.settings["min_maf"],
        params.settings["min_mac"],
        params.settings["seed"],
    )

from bayenv_core.jobs.wrapper import job
from bayenv_core.model.spec import Model
from bayenv_core.scans.null_covariates import scan_null_snps

with job(snakemake.log[0]):
    inputs, seed = snakemake.input, snakemake.params.seed
    scan_null_snps(
        inputs.store,
        Model.load(inputs.model),
        *snakemake.params.test_types,
        inputs.covariates,
        seed,
        snakemake.output.scan,
    )

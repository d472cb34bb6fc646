from bayenv_core.jobs import job
from bayenv_core.omega.estimate import write_model
from bayenv_core.scan.scanning import compile_scan
from bayenv_core.study.design import Design

with job(snakemake.log[0]):
    write_model(
        snakemake.input.omega,
        snakemake.input.account,
        Design(**snakemake.params.design),
        snakemake.params.beta_bound,
        snakemake.params.whitening,
        snakemake.output.model,
        snakemake.params.adjusted_for,
    )
    compile_scan(snakemake.input.store, snakemake.output.model, snakemake.params.sampler)

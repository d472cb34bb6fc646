from bayenv_core.jobs import job
from bayenv_core.scan.scanning import compile_scan

with job(snakemake.log[0]):
    compile_scan(
        snakemake.input.store, snakemake.input.model, snakemake.params.sampler, snakemake.output.kernels
    )

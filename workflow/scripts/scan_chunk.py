import numpy as np

from bayenv_core.jobs import job
from bayenv_core.model.simulate import draw_covariates
from bayenv_core.model.spec import Model, Sampling
from bayenv_core.scan.scanning import scan_chunk

with job(snakemake.log[0]):
    sampling = Sampling(**snakemake.params.settings, sampler=snakemake.params.sampler)
    covariates = np.array(snakemake.params.covariates)
    if snakemake.params.random:
        covariates = draw_covariates(Model.load(snakemake.input.model).drift, **snakemake.params.random)
    scan_chunk(
        snakemake.input.store,
        snakemake.input.model,
        snakemake.params.test_types,
        covariates,
        int(snakemake.wildcards.chunk),
        int(snakemake.wildcards.chunks),
        sampling.for_null_snps() if snakemake.wildcards.scan == "null" else sampling,
        snakemake.output.chunk,
        f"Scanning the {snakemake.wildcards.scan} set",
    )

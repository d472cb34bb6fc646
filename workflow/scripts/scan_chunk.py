import numpy as np

from bayenv_core.jobs.wrapper import job
from bayenv_core.model.spec import Sampling
from bayenv_core.scans.scanning import scan_chunk

with job(snakemake.log[0]):
    sampling = Sampling(**snakemake.params.settings, sampler=snakemake.params.sampler)
    scan_chunk(
        snakemake.input.store,
        snakemake.input.model,
        snakemake.params.test_types,
        np.load(snakemake.input.covariates)
        if snakemake.input.covariates
        else np.array(snakemake.params.covariates),
        int(snakemake.wildcards.chunk),
        int(snakemake.wildcards.chunks),
        sampling.for_null_snps() if snakemake.wildcards.scan == "null" else sampling,
        snakemake.output.chunk,
        f"Scanning the {snakemake.wildcards.scan} set",
    )

from bayenv_core.jobs import job
from bayenv_core.scan.chunks import merge_chunks

with job(snakemake.log[0]):
    merge_chunks(snakemake.input.store, snakemake.input.chunks, snakemake.output.scan)

from bayenv_core.jobs import job
from bayenv_core.loci.table import StoredLoci
from bayenv_core.offset.results import write_effects

with job(snakemake.log[0]):
    write_effects(
        snakemake.input.store,
        dict(snakemake.params.covariates),
        snakemake.params.seed,
        snakemake.output.effects,
        snakemake.params.adjusted_for,
        StoredLoci.load(snakemake.input.findings).doubtful,
    )

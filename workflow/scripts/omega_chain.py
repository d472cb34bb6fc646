from bayenv_core.jobs.wrapper import job
from bayenv_core.omega.estimation.estimate import ChainPlan
from bayenv_core.omega.jobs import estimate_structure
from bayenv_core.study.design import Design

with job(snakemake.log[0]):
    estimate_structure(
        snakemake.input.store,
        snakemake.input.given or None,
        Design(**snakemake.params.design),
        snakemake.params.settings["shape"],
        snakemake.params.settings["estimator"],
        ChainPlan(**snakemake.params.sampling, threads=snakemake.threads),
        snakemake.output.estimate,
    )

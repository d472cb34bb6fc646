from bayenv_core.jobs import job
from bayenv_core.omega.estimate import ChainPlan, estimate_structure
from bayenv_core.study.design import Design

with job(snakemake.log[0]):
    estimate_structure(
        snakemake.input.store,
        snakemake.params.files["given"],
        Design(**snakemake.params.design),
        snakemake.params.settings["shape"],
        snakemake.params.settings["estimator"],
        ChainPlan(**snakemake.params.sampling, threads=snakemake.threads),
        snakemake.output.estimate,
    )

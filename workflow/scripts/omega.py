from bayenv_core.jobs.wrapper import job
from bayenv_core.omega.jobs import conclude_omega
from bayenv_core.study.design import Design

with job(snakemake.log[0]):
    conclude_omega(
        snakemake.input.estimate or None,
        snakemake.input.controls or None,
        snakemake.input.given or None,
        Design(**snakemake.params.design),
        snakemake.params.settings["shape"],
        snakemake.output.omega,
        snakemake.output.account,
    )

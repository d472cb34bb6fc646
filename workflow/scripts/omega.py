from bayenv_core.jobs import job
from bayenv_core.omega.estimate import conclude_omega
from bayenv_core.study.design import Design

with job(snakemake.log[0]):
    conclude_omega(
        snakemake.input.estimate or None,
        snakemake.input.controls or None,
        snakemake.params.files["given"],
        Design(**snakemake.params.design),
        snakemake.params.settings["shape"],
        snakemake.output.omega,
        snakemake.output.account,
    )

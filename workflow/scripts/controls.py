from bayenv_core.jobs.wrapper import job
from bayenv_core.omega.controls import choose_controls

with job(snakemake.log[0]):
    choose_controls(
        snakemake.input.store,
        snakemake.input.control_list or None,
        snakemake.params.settings["wanted"],
        snakemake.params.settings["distance"],
        snakemake.input.background or None,
        snakemake.output.store,
        snakemake.output.table,
        snakemake.output.account,
    )

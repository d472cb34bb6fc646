from bayenv_core.jobs import job
from bayenv_core.omega.controls import choose_controls

with job(snakemake.log[0]):
    choose_controls(
        snakemake.input.store,
        snakemake.params.files["control_list"],
        snakemake.params.settings["wanted"],
        snakemake.params.settings["distance"],
        snakemake.input.background or None,
        snakemake.output.store,
        snakemake.output.table,
        snakemake.output.account,
    )

from bayenv_core.jobs import job
from bayenv_core.results.followup import export_frequencies

with job(snakemake.log[0]):
    export_frequencies(
        snakemake.input.store,
        snakemake.input.model,
        snakemake.params.files["snps"],
        snakemake.params.settings["draws"],
        snakemake.params.settings["seed"],
        snakemake.output.means,
        snakemake.output.draws[0] if snakemake.output.draws else None,
    )

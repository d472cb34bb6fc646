from bayenv_core.comparison.scan import write_comparison
from bayenv_core.counts.store import CountStore
from bayenv_core.jobs import job

params, output = snakemake.params, snakemake.output
with job(snakemake.log[0]):
    store = CountStore(snakemake.input.store)
    write_comparison(
        store, **params.study, settings=params.settings, table=output.table, folder=output.folder
    )

from bayenv_core.counts.publish import write_count_table, write_record_table
from bayenv_core.jobs import job

with job(snakemake.log[0]):
    write_count_table(snakemake.input.store, snakemake.output.counts)
    write_record_table(snakemake.input.account, snakemake.output.records)
